/* Dense matrices of a curve, from the same vector code as the blocks. */
#include "cpu/sweep.h"

#include <float.h>

enum { RUN = 256, WIDEST_LANE = 8 };

typedef struct {
  const gp_kernels *kernels;
  const gp_model *model;
  const gp_pairs *pairs;
} matrix_job;

static void fill_run(const matrix_job *job, int64_t column, int64_t first_row, int count) {
  const gp_pairs *const pairs = job->pairs;
  const int64_t dimension = pairs->dimension;
  const double *const y = pairs->columns + column * dimension, *const scales = job->model->scales;
  double *const out = pairs->matrix + column * pairs->row_count + first_row;
  _Alignas(64) double values[RUN];
  double reach = 0;
  for (int i = 0; i < count; i++) {
    const double *const x = pairs->rows + (first_row + i) * dimension;
    double q = 0, share = 1;
    for (int axis = 0; axis < dimension; axis++) {
      const double offset = (x[axis] - y[axis]) * scales[axis];
      q += offset * offset;
      if (axis == pairs->axis) share *= offset;
      if (axis == pairs->other_axis) share *= offset;
    }
    values[i] = q;
    out[i] = pairs->axis < 0 ? 1 : share / (q > DBL_MIN ? q : DBL_MIN);
    reach = q > reach ? q : reach;
  }
  int padded = count;
  while (padded % WIDEST_LANE)
    values[padded++] = reach;
  job->kernels->map_first_curve(job->model, reach, values, padded);
  for (int i = 0; i < count; i++)
    out[i] *= values[i];
}

static void fill_runs(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const matrix_job *const job = data;
  const int64_t rows = job->pairs->row_count, runs_a_column = gp_ceil_div(rows, RUN);
  for (int64_t run = begin; run < end; run++) {
    const int64_t first_row = run % runs_a_column * RUN;
    fill_run(job, run / runs_a_column, first_row, (int)gp_min(RUN, rows - first_row));
  }
}

void gp_cpu_curve_matrix(gp_context *context, const gp_model *model, const gp_pairs *pairs) {
  matrix_job job = {gp_kernels_for(context->instructions, false), model, pairs};
  gp_parallel_for(context, gp_ceil_div(pairs->row_count, RUN) * pairs->column_count, 128, fill_runs,
                  &job);
}
