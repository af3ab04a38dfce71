/* Takes each panel of columns through a whole chain, so that nothing between is stored. */
#include "indirect/indirect.h"

/* Up to this height each thread takes whole panels. Longer ones are shared by rows. */
enum { MOST_ROWS_ALONE = 1 << 17 };

typedef struct {
  const gp_link *link;
  const double *sources[GP_PANEL]; /* the columns of the input */
  double *targets[GP_PANEL];       /* those of the output; NULL beyond the last */
  gp_quad *x, *y;
} panel_job;

GP_ALWAYS_INLINE void multiply_sparse(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const panel_job job = *(const panel_job *)data;
  const int32_t *const starts = job.link->starts, *const columns = job.link->columns;
  const double *const values = job.link->values;
  for (int64_t row = begin; row < end; row++) {
    gp_quad sums[4] = {{0}};
    int64_t at = starts[row];
    for (; at + 4 <= starts[row + 1]; at += 4) {
#pragma GCC unroll 4
      for (int i = 0; i < 4; i++)
        sums[i] += values[at + i] * job.x[columns[at + i]];
    }
    for (; at < starts[row + 1]; at++)
      sums[0] += values[at] * job.x[columns[at]];
    job.y[job.link->rows[row]] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }
}

GP_FOR_EACH_SET(multiply_sparse, (void *data, int64_t begin, int64_t end, int thread), data, begin,
                end, thread)

GP_ALWAYS_INLINE void scale_rows(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const panel_job job = *(const panel_job *)data;
  const double *const scales = job.link->values;
  for (int64_t row = begin; row < end; row++)
    job.x[row] *= scales[row];
}

GP_FOR_EACH_SET(scale_rows, (void *data, int64_t begin, int64_t end, int thread), data, begin, end,
                thread)

static void read_sources(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const panel_job job = *(const panel_job *)data;
  for (int64_t row = begin; row < end; row++)
    for (int column = 0; column < GP_PANEL; column++)
      job.x[row][column] = job.sources[column][row];
}

static void write_targets(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const panel_job job = *(const panel_job *)data;
  for (int64_t row = begin; row < end; row++)
    for (int column = 0; column < GP_PANEL && job.targets[column]; column++)
      job.targets[column][row] = job.x[row][column];
}

typedef struct {
  gp_context *context;
  const gp_chain *chain;
  int64_t tallest;
  gp_quad *scratch;
  int64_t stride; /* between the threads' scratch; 0 if they have only one */
} chain_job;

static void over_rows(const chain_job *job, int64_t rows, gp_range_task *task, panel_job *panel) {
  if (job->stride > 0)
    task(panel, 0, rows, 0);
  else
    gp_parallel_for(job->context, rows, gp_grain_for(rows), task, panel);
}

static void apply_link(const chain_job *job, panel_job *panel) {
  const gp_link *const link = panel->link;
  /* The idle panel has room for the dense points of two. */
  const gp_panels panels = {job->context, &link->system.pattern, GP_PANEL, NULL,
                            (double *)panel->y};
  gp_quad *const x = panel->x;
  switch (link->kind) {
  case GP_LINK_SPARSE:
    over_rows(job, link->height, GP_WIDEST(job->context, multiply_sparse), panel);
    panel->x = panel->y;
    panel->y = x;
    break;
  case GP_LINK_SCALE:
    over_rows(job, link->height, GP_WIDEST(job->context, scale_rows), panel);
    break;
  case GP_LINK_ROOT:
    gp_apply_root(&panels, link->system.priors, (double *)x);
    break;
  case GP_LINK_COVARIANCE:
    gp_apply_covariance(&panels, &link->system, (double *)x);
    break;
  }
}

static void apply_to_panels(void *data, int64_t begin, int64_t end, int thread) {
  const chain_job *const job = data;
  const gp_chain *const chain = job->chain;
  const int64_t height = chain->links[chain->length - 1].height;
  gp_quad *const scratch = job->scratch + thread * job->stride;
  for (int64_t first = begin * GP_PANEL; first < end * GP_PANEL && !gp_should_stop(job->context);
       first += GP_PANEL) {
    panel_job panel = {.x = scratch, .y = scratch + job->tallest};
    for (int column = 0; column < GP_PANEL; column++)
      panel.sources[column] = chain->input + (first + column) % chain->count * chain->height;
    over_rows(job, chain->height, read_sources, &panel);
    for (panel.link = chain->links; panel.link < chain->links + chain->length; panel.link++)
      apply_link(job, &panel);
    for (int column = 0; column < GP_PANEL && first + column < chain->count; column++)
      panel.targets[column] = chain->output + (first + column) * height;
    over_rows(job, height, write_targets, &panel);
  }
}

void gp_apply_chain(gp_context *context, const gp_chain *chain) {
  int64_t tallest = chain->height;
  for (const gp_link *link = chain->links; link < chain->links + chain->length; link++)
    tallest = gp_max(tallest, gp_max(link->height, 2 * (int64_t)link->system.pattern.n0));
  const int64_t panels = gp_ceil_div(chain->count, GP_PANEL);
  const bool apart = panels > 1 && 2 * panels >= context->threads && tallest <= MOST_ROWS_ALONE;
  chain_job job = {
      context, chain, tallest,
      gp_allocate(context, 2 * tallest * (apart ? context->threads : 1), sizeof(gp_quad)),
      2 * tallest * apart};
  if (apart)
    gp_parallel_for(context, panels, 1, apply_to_panels, &job);
  else if (job.scratch)
    apply_to_panels(&job, 0, panels, 0);
}
