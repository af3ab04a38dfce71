/* Applies one of a system's operators to many columns, a panel at a time. */
#include "latent/latent.h"

#include <string.h>

/* Up to this many unknowns each thread takes whole panels. Longer ones are shared by regions. */
enum { MOST_UNKNOWNS_ALONE = 1 << 16 };

typedef struct {
  gp_context *context;
  const gp_system *system;
  const gp_columns_request *request;
  int64_t unknowns, panel_length;
  double *scratch;
  int64_t stride; /* between the threads' scratch; 0 if they have only one */
} column_job;

void gp_fill_panel(const double *columns, int64_t n, int64_t stride, int64_t used, int64_t width,
                   double *panel) {
  for (int64_t i = 0; i < n; i++)
    for (int64_t column = 0; column < width; column++)
      panel[i * width + column] = column < used ? columns[column * stride + i] : 0;
}

/* Replaces a panel, and gives a number for each of its columns. */
static void apply_to_panel(const gp_panels *panels, const column_job *job, double *x,
                           double *numbers) {
  const gp_system *const system = job->system;
  const int64_t length = gp_panel_length(panels, system);
  const int64_t first_effect = gp_fields_length(panels, system);
  const int operation = job->request->operation;
  double *const spare = panels->spare;
  if (operation == GP_PRECISION) {
    gp_apply_precision(panels, system, x, spare, spare + length);
    gp_scale_effects(panels, system, true, x, spare + length);
    for (int64_t column = 0; column < panels->width; column++) {
      double sum = 0;
      for (int64_t at = column; at < length; at += panels->width)
        sum += at < first_effect ? spare[at] * spare[at] : x[at] * spare[length + at];
      numbers[column] = sum;
    }
    memcpy(x, spare + length, (size_t)length * sizeof(double));
  } else if (operation == GP_COVARIANCE) {
    gp_apply_covariance(panels, system, x);
    gp_scale_effects(panels, system, false, x, x);
  } else if (operation == GP_COUPLING) {
    memcpy(spare, x, (size_t)length * sizeof(double));
    gp_add_coupling(panels, system, spare, memset(x, 0, (size_t)length * sizeof(double)));
  } else if (operation == GP_DRAW) {
    gp_solve_factor(panels, system, x);
  } else if (operation == GP_WHITEN_ERRORS) {
    gp_solve_transposed(panels, system, x);
  } else if (operation == GP_PRECONDITION) {
    gp_precondition(panels, system, x, spare);
  } else {
    const int32_t iterations = gp_solve_system(panels, system, job->request->tolerance, x);
    for (int column = 0; column < panels->width; column++)
      numbers[column] = iterations;
  }
}

static int64_t spare_panels(const gp_columns_request *request) {
  return request->operation == GP_SOLVE ? GP_SOLVE_PANELS : 2;
}

static void apply_to_panels(void *data, int64_t begin, int64_t end, int thread) {
  const column_job *const job = data;
  const gp_columns_request *const request = job->request;
  const int64_t n = job->unknowns;
  double *const x = job->scratch + thread * job->stride, *const spare = x + job->panel_length;
  for (int64_t first = begin * GP_PANEL; first < end * GP_PANEL && !gp_should_stop(job->context);
       first += GP_PANEL) {
    const int64_t used = gp_min(request->count - first, GP_PANEL), width = used > 1 ? GP_PANEL : 1;
    const gp_panels panels = {job->context, &job->system->pattern, (int)width, spare,
                              spare + spare_panels(request) * job->panel_length};
    double numbers[GP_PANEL] = {0};
    gp_fill_panel(request->input + first * n, n, n, used, width, x);
    apply_to_panel(&panels, job, x, numbers);
    for (int64_t column = 0; column < used; column++)
      for (int64_t i = 0; i < n; i++)
        request->output[(first + column) * n + i] = x[i * width + column];
    memcpy(request->numbers + first, numbers, (size_t)used * sizeof(double));
  }
}

void gp_apply_to_columns(gp_context *context, const gp_system *system,
                         const gp_columns_request *request) {
  const int64_t n = (int64_t)system->pattern.n * system->fields + system->border.effects;
  const int64_t panels = gp_ceil_div(request->count, GP_PANEL);
  const int64_t width = request->count > 1 ? GP_PANEL : 1;
  const int64_t numbers =
      (1 + spare_panels(request)) * n * width + 2 * width * system->pattern.n0 * system->fields + 8;
  const bool apart = panels > 1 && 2 * panels >= context->threads && n <= MOST_UNKNOWNS_ALONE;
  column_job job = {context,
                    system,
                    request,
                    n,
                    n * width,
                    gp_allocate(context, (apart ? context->threads : 1) * numbers, sizeof(double)),
                    apart * numbers};
  if (apart)
    gp_parallel_for(context, panels, 1, apply_to_panels, &job);
  else if (job.scratch)
    apply_to_panels(&job, 0, panels, 0);
}
