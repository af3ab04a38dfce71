/* Products and triangular solves with the rows of a pattern, on panels of columns. A region writes
 * only to its own cell, so the results do not depend on the threads. */
#include "latent/blocks.h"

#include <string.h>

enum { LONGEST_RUN = 8 };

typedef struct {
  const gp_pattern *pattern;
  int width;
  const double *rows, *x;
  double *y;
} product;

/* The neighbours' share of a point's entry of rows x. */
GP_ALWAYS_INLINE void gather(const product *job, int64_t point, int width, double *sum) {
  const int32_t k = job->pattern->k, *const row = gp_pattern_row(job->pattern, point);
  const double *const entries = job->rows + gp_row_offset(job->pattern, point);
  const double *const x = job->x;
  const gp_quad *const wide = (const gp_quad *)x;
  double narrow_sums[4] = {0};
  gp_quad wide_sums[4] = {{0}};
  int32_t j = 0;
  for (; j + 4 <= k; j += 4) {
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
      if (width == 1) narrow_sums[i] += entries[j + i] * x[row[j + i]];
      if (width > 1) wide_sums[i] += entries[j + i] * wide[row[j + i]];
    }
  }
  for (; j < k; j++) {
    if (width == 1) narrow_sums[0] += entries[j] * x[row[j]];
    if (width > 1) wide_sums[0] += entries[j] * wide[row[j]];
  }
  if (width == 1) *sum = (narrow_sums[0] + narrow_sums[1]) + (narrow_sums[2] + narrow_sums[3]);
  if (width > 1) *(gp_quad *)sum = (wide_sums[0] + wide_sums[1]) + (wide_sums[2] + wide_sums[3]);
}

/* Adds `count` entries times the `source` to their rows of y. The rows are all read first, since a
 * load may have to wait to learn where each store before it goes. */
GP_ALWAYS_INLINE void scatter_run(const int32_t *row, const double *entries, int count,
                                  const double *source, double *y, int width) {
  int64_t targets[LONGEST_RUN];
#pragma GCC unroll 8
  for (int i = 0; i < count; i++)
    targets[i] = row[i];
#pragma GCC unroll 8
  for (int i = 0; i < count; i++) {
    if (width == 1) y[targets[i]] += entries[i] * *source;
    if (width > 1) ((gp_quad *)y)[targets[i]] += entries[i] * *(const gp_quad *)source;
  }
}

/* Adds `sign` times a segment's share of rows' x to y. */
GP_ALWAYS_INLINE void scatter(const product *job, gp_segment segment, double sign, int width) {
  const int32_t *const row = gp_pattern_row(job->pattern, segment.point);
  const double *const entries = job->rows + gp_row_offset(job->pattern, segment.point);
  double *const y = job->y;
  double source[GP_PANEL];
  if (width == 1) *source = sign * job->x[segment.point];
  if (width > 1) *(gp_quad *)source = sign * ((const gp_quad *)job->x)[segment.point];
  int32_t j = segment.begin;
  for (; width > 1 && j + LONGEST_RUN <= segment.end; j += LONGEST_RUN)
    scatter_run(row + j, entries + j, LONGEST_RUN, source, y, width);
  for (; j + 2 <= segment.end; j += 2)
    scatter_run(row + j, entries + j, 2, source, y, width);
  if (j < segment.end) scatter_run(row + j, entries + j, 1, source, y, width);
}

GP_ALWAYS_INLINE double own_entry(const product *job, int64_t point) {
  return job->rows[gp_row_offset(job->pattern, point) + job->pattern->k];
}

/* y = rows x at these points or, if `solving`, x = y is replaced by the solution. */
GP_ALWAYS_INLINE void go_forwards(const product *job, int64_t begin, int64_t end, bool solving,
                                  int width) {
  for (int64_t point = begin; point < end; point++) {
    const double own = solving ? 1 / own_entry(job, point) : own_entry(job, point);
    double sum[GP_PANEL];
    gather(job, point, width, sum);
    if (width == 1) {
      const double x = job->x[point];
      job->y[point] = solving ? (x - *sum) * own : *sum + own * x;
    } else {
      const gp_quad x = ((const gp_quad *)job->x)[point], sums = *(const gp_quad *)sum;
      ((gp_quad *)job->y)[point] = solving ? (x - sums) * own : sums + own * x;
    }
  }
}

/* The same for the transpose, in a region. */
GP_ALWAYS_INLINE void go_backwards(const product *job, int32_t region, bool solving, int width) {
  const gp_pattern *const pattern = job->pattern;
  const double sign = solving ? -1 : 1;
  for (int32_t i = pattern->segment_starts[region]; i < pattern->segment_starts[region + 1]; i++)
    scatter(job, pattern->segments[i], sign, width);
  if (region == 0) return;
  for (int32_t point = pattern->starts[region + 1] - 1; point >= pattern->starts[region]; point--) {
    const double own = solving ? 1 / own_entry(job, point) : own_entry(job, point);
    gp_quad *const wide = (gp_quad *)job->y;
    if (width == 1) job->y[point] = (solving ? 0 : job->y[point]) + own * job->x[point];
    if (width > 1)
      wide[point] = (solving ? (gp_quad){0} : wide[point]) + own * ((const gp_quad *)job->x)[point];
    scatter(job, gp_own_segment(pattern, point), sign, width);
  }
}

/* Each of these has a copy of its loops for either width. */

GP_ALWAYS_INLINE void multiply_range(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const product job = *(const product *)data;
  if (job.width == 1)
    go_forwards(&job, job.pattern->n0 + begin, job.pattern->n0 + end, false, 1);
  else
    go_forwards(&job, job.pattern->n0 + begin, job.pattern->n0 + end, false, GP_PANEL);
}

GP_ALWAYS_INLINE void solve_region(void *data, int32_t region, int thread) {
  (void)thread;
  const product job = *(const product *)data;
  const int32_t *const starts = job.pattern->starts + region;
  if (job.width == 1)
    go_forwards(&job, starts[0], starts[1], true, 1);
  else
    go_forwards(&job, starts[0], starts[1], true, GP_PANEL);
}

GP_ALWAYS_INLINE void add_to_region(void *data, int32_t region, int thread) {
  (void)thread;
  const product job = *(const product *)data;
  if (job.width == 1)
    go_backwards(&job, region, false, 1);
  else
    go_backwards(&job, region, false, GP_PANEL);
}

GP_ALWAYS_INLINE void solve_region_transposed(void *data, int32_t region, int thread) {
  (void)thread;
  const product job = *(const product *)data;
  if (job.width == 1)
    go_backwards(&job, region, true, 1);
  else
    go_backwards(&job, region, true, GP_PANEL);
}

GP_FOR_EACH_SET(multiply_range, (void *data, int64_t begin, int64_t end, int thread), data, begin,
                end, thread)
GP_REGION_TASK(solve_region)
GP_REGION_TASK(add_to_region)
GP_REGION_TASK(solve_region_transposed)

/* `upwards` ends with the dense region. */
static void visit(const gp_panels *panels, bool upwards, gp_region_task *task, product *job) {
  gp_visit_regions(panels->context, panels->pattern, (int64_t)panels->pattern->k * panels->width,
                   upwards, task, job);
  if (upwards) task(job, 0, 0);
}

void gp_multiply_rows(const gp_panels *panels, const double *rows, const double *x, double *y) {
  product job = {panels->pattern, panels->width, rows, x, y};
  const int64_t count = job.pattern->n - job.pattern->n0;
  gp_parallel_for(panels->context, count, gp_grain_for(count),
                  GP_WIDEST(panels->context, multiply_range), &job);
}

void gp_add_transposed(const gp_panels *panels, const double *rows, const double *x, double *y) {
  product job = {panels->pattern, panels->width, rows, x, y};
  visit(panels, true, GP_WIDEST(panels->context, add_to_region), &job);
}

/* ---- The dense corner, whose matrices are stored by columns ---- */

/* sums += the `count` entries times the rows of x. There are several partial sums, so that no
 * addition waits for the last. */
GP_ALWAYS_INLINE void add_products(int64_t width, const double *restrict entries, int64_t count,
                                   const double *restrict x, double *restrict sums) {
  const gp_quad *const wide = (const gp_quad *)x;
  gp_quad parts[4] = {{0}};
  int64_t j = 0;
  for (; width == 1 && j + 8 <= count; j += 8) {
    parts[0] += *(const gp_quad *)(entries + j) * wide[j / 4];
    parts[1] += *(const gp_quad *)(entries + j + 4) * wide[j / 4 + 1];
  }
  for (; width > 1 && j + 4 <= count; j += 4) {
#pragma GCC unroll 4
    for (int64_t i = 0; i < 4; i++)
      parts[i] += entries[j + i] * wide[j + i];
  }
  gp_quad total = (parts[0] + parts[1]) + (parts[2] + parts[3]);
  double sum = (total[0] + total[1]) + (total[2] + total[3]);
  for (; j < count; j++) {
    if (width == 1) sum += entries[j] * x[j];
    if (width > 1) total += entries[j] * wide[j];
  }
  if (width == 1) *sums += sum;
  if (width > 1) *(gp_quad *)sums += total;
}

/* The transpose of that: the rows of x gain the entries times the `multiples`. */
GP_ALWAYS_INLINE void add_multiples(int64_t width, const double *restrict entries, int64_t count,
                                    const double *restrict multiples, double *restrict x) {
  int64_t j = 0;
  for (; width == 1 && j + 4 <= count; j += 4)
    *(gp_quad *)(x + j) += *(const gp_quad *)(entries + j) * *multiples;
  for (; j < count; j++) {
    if (width == 1) x[j] += entries[j] * *multiples;
    if (width > 1) ((gp_quad *)x)[j] += entries[j] * *(const gp_quad *)multiples;
  }
}

/* x becomes solve(upper', x), or `in_reverse` solve(upper, x). */
GP_ALWAYS_INLINE void solve_corner(int64_t width, int64_t n0, const double *upper, bool in_reverse,
                                   double *x) {
  for (int64_t done = 0; done < n0; done++) {
    const int64_t i = in_reverse ? n0 - 1 - done : done;
    double sums[GP_PANEL] = {0};
    if (!in_reverse) add_products(width, upper + i * n0, i, x, sums);
    for (int64_t column = 0; column < width; column++) {
      x[i * width + column] = (x[i * width + column] - sums[column]) / upper[i * n0 + i];
      sums[column] = -x[i * width + column];
    }
    if (in_reverse) add_multiples(width, upper + i * n0, i, sums, x);
  }
}

GP_ALWAYS_INLINE void solve_any_corner(const gp_panels *panels, const double *upper,
                                       bool in_reverse, double *x) {
  GP_WITH_WIDTH(panels->width, solve_corner, panels->pattern->n0, upper, in_reverse, x);
}

GP_FOR_EACH_SET(solve_any_corner,
                (const gp_panels *panels, const double *upper, bool in_reverse, double *x), panels,
                upper, in_reverse, x)

GP_ALWAYS_INLINE void multiply_square(int64_t width, int64_t side, const double *root,
                                      bool transpose, const double *x, double *result) {
  for (int64_t i = 0; i < side; i++) {
    if (transpose)
      add_products(width, root + i * side, side, x, result + i * width);
    else
      add_multiples(width, root + i * side, side, x + i * width, result);
  }
}

/* At the dense points of some `fields`, x becomes root x, or root' x. */
GP_ALWAYS_INLINE void multiply_corner(const gp_panels *panels, int64_t fields, const double *root,
                                      bool transpose, double *x) {
  const int64_t stride = (int64_t)panels->pattern->n * panels->width;
  const int64_t length = (int64_t)panels->pattern->n0 * panels->width;
  double *const result = memset(panels->corner, 0, (size_t)(fields * length) * sizeof(double));
  double *const values = result + fields * length;
  for (int64_t field = 0; field < fields; field++)
    memcpy(values + field * length, x + field * stride, (size_t)length * sizeof(double));
  GP_WITH_WIDTH(panels->width, multiply_square, fields * panels->pattern->n0, root, transpose,
                values, result);
  for (int64_t field = 0; field < fields; field++)
    memcpy(x + field * stride, result + field * length, (size_t)length * sizeof(double));
}

GP_FOR_EACH_SET(multiply_corner,
                (const gp_panels *panels, int64_t fields, const double *root, bool transpose,
                 double *x),
                panels, fields, root, transpose, x)

void gp_apply_precision(const gp_panels *panels, const gp_system *system, const double *x,
                        double *z, double *y) {
  const size_t bytes = (size_t)panels->width * sizeof(double), n0 = (size_t)panels->pattern->n0;
  const int64_t length = (int64_t)panels->pattern->n * panels->width;
  for (int32_t field = 0; field < system->fields; field++, x += length, y += length, z += length) {
    const gp_prior *const prior = system->priors + field;
    memcpy(z, x, n0 * bytes);
    GP_WIDEST(panels->context, solve_any_corner)(panels, prior->upper, false, z);
    gp_multiply_rows(panels, prior->weights, x, z);
    memset(y, 0, (size_t)panels->pattern->n * bytes);
    memcpy(y, z, n0 * bytes);
    GP_WIDEST(panels->context, solve_any_corner)(panels, prior->upper, true, y);
    gp_add_transposed(panels, prior->weights, z, y);
  }
}

/* For one field: the sparse `rows`' share of solve(rows, x), or of solve(rows', x). */
static void solve_rows(const gp_panels *panels, const double *rows, bool transposed, double *x) {
  product job = {panels->pattern, panels->width, rows, x, x};
  visit(panels, transposed,
        transposed ? GP_WIDEST(panels->context, solve_region_transposed)
                   : GP_WIDEST(panels->context, solve_region),
        &job);
}

void gp_apply_root(const gp_panels *panels, const gp_prior *prior, double *x) {
  GP_WIDEST(panels->context, multiply_corner)(panels, 1, prior->upper, true, x);
  solve_rows(panels, prior->weights, false, x);
}

void gp_apply_covariance(const gp_panels *panels, const gp_system *system, double *x) {
  const int64_t length = (int64_t)panels->pattern->n * panels->width;
  for (int32_t field = 0; field < system->fields; field++, x += length) {
    const gp_prior *const prior = system->priors + field;
    solve_rows(panels, prior->weights, true, x);
    GP_WIDEST(panels->context, multiply_corner)(panels, 1, prior->upper, false, x);
    gp_apply_root(panels, prior, x);
  }
}

void gp_solve_factor(const gp_panels *panels, const gp_system *system, double *x) {
  if (system->fields > 0)
    GP_WIDEST(panels->context, multiply_corner)(panels, system->fields, system->root, true, x);
  if (system->fields == 1) solve_rows(panels, system->factor, false, x);
  if (system->fields > 1) gp_solve_blocks(panels, system, false, x);
}

void gp_solve_transposed(const gp_panels *panels, const gp_system *system, double *x) {
  if (system->fields == 1) solve_rows(panels, system->factor, true, x);
  if (system->fields > 1) gp_solve_blocks(panels, system, true, x);
  if (system->fields > 0)
    GP_WIDEST(panels->context, multiply_corner)(panels, system->fields, system->root, false, x);
}
