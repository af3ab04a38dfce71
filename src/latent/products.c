/* Products and triangular solves with the rows of a pattern, on panels of columns. A region writes
 * only to its own cell, so the results do not depend on the threads. */
#include "latent/blocks.h"

#include <string.h>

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
  double even[GP_PANEL] = {0}, odd[GP_PANEL] = {0};
  for (int32_t j = 0; j + 1 < k; j += 2) {
    const double *const first = job->x + (int64_t)row[j] * width;
    const double *const second = job->x + (int64_t)row[j + 1] * width;
#pragma GCC unroll 4
    for (int column = 0; column < width; column++) {
      even[column] += entries[j] * first[column];
      odd[column] += entries[j + 1] * second[column];
    }
  }
#pragma GCC unroll 4
  for (int column = 0; column < width; column++) {
    sum[column] = even[column] + odd[column];
    if (k % 2) sum[column] += entries[k - 1] * job->x[(int64_t)row[k - 1] * width + column];
  }
}

/* Adds `sign` times a segment's share of rows' x to y. */
GP_ALWAYS_INLINE void scatter(const product *job, gp_segment segment, double sign, int width) {
  const int32_t *const row = gp_pattern_row(job->pattern, segment.point);
  const double *const entries = job->rows + gp_row_offset(job->pattern, segment.point);
  double *const y = job->y;
  double source[GP_PANEL];
#pragma GCC unroll 4
  for (int column = 0; column < width; column++)
    source[column] = sign * job->x[(int64_t)segment.point * width + column];
#pragma GCC unroll 2
  for (int32_t j = segment.begin; j < segment.end; j++) {
    double *const target = y + (int64_t)row[j] * width;
    const double entry = entries[j];
#pragma GCC unroll 4
    for (int column = 0; column < width; column++)
      target[column] += entry * source[column];
  }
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
#pragma GCC unroll 4
    for (int column = 0; column < width; column++) {
      const double x = job->x[point * width + column];
      job->y[point * width + column] = solving ? (x - sum[column]) * own : sum[column] + own * x;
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
#pragma GCC unroll 4
    for (int64_t at = (int64_t)point * width, column = 0; column < width; column++)
      job->y[at + column] = (solving ? 0 : job->y[at + column]) + own * job->x[at + column];
    scatter(job, gp_own_segment(pattern, point), sign, width);
  }
}

/* Each of these has a copy of its loops for either width. */

static void multiply_range(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const product job = *(const product *)data;
  if (job.width == 1)
    go_forwards(&job, job.pattern->n0 + begin, job.pattern->n0 + end, false, 1);
  else
    go_forwards(&job, job.pattern->n0 + begin, job.pattern->n0 + end, false, GP_PANEL);
}

static void solve_region(void *data, int32_t region, int thread) {
  (void)thread;
  const product job = *(const product *)data;
  const int32_t *const starts = job.pattern->starts + region;
  if (job.width == 1)
    go_forwards(&job, starts[0], starts[1], true, 1);
  else
    go_forwards(&job, starts[0], starts[1], true, GP_PANEL);
}

static void add_to_region(void *data, int32_t region, int thread) {
  (void)thread;
  const product job = *(const product *)data;
  if (job.width == 1)
    go_backwards(&job, region, false, 1);
  else
    go_backwards(&job, region, false, GP_PANEL);
}

static void solve_region_transposed(void *data, int32_t region, int thread) {
  (void)thread;
  const product job = *(const product *)data;
  if (job.width == 1)
    go_backwards(&job, region, true, 1);
  else
    go_backwards(&job, region, true, GP_PANEL);
}

static void visit(const gp_panels *panels, bool upwards, gp_region_task *task, product *job) {
  gp_visit_regions(panels->context, panels->pattern, (int64_t)panels->pattern->k * panels->width,
                   upwards, task, job);
}

void gp_multiply_rows(const gp_panels *panels, const double *rows, const double *x, double *y) {
  product job = {panels->pattern, panels->width, rows, x, y};
  const int64_t count = job.pattern->n - job.pattern->n0;
  gp_parallel_for(panels->context, count, gp_grain_for(count), multiply_range, &job);
}

void gp_add_transposed(const gp_panels *panels, const double *rows, const double *x, double *y) {
  product job = {panels->pattern, panels->width, rows, x, y};
  visit(panels, true, add_to_region, &job);
  add_to_region(&job, 0, 0);
}

/* ---- The dense corner, whose matrices are stored by columns ---- */

/* sums += the `count` entries times the rows of x. One column has four partial sums, so that no
 * addition waits for the last. */
GP_ALWAYS_INLINE void add_products(int64_t width, const double *restrict entries, int64_t count,
                                   const double *restrict x, double *restrict sums) {
  gp_pair parts[4] = {{0}};
  int64_t j = 0;
  for (; width == 1 && j + 4 <= count; j += 4) {
    parts[0] += gp_load_pair(entries + j) * gp_load_pair(x + j);
    parts[1] += gp_load_pair(entries + j + 2) * gp_load_pair(x + j + 2);
  }
  for (; width > 1 && j + 2 <= count; j += 2) {
#pragma GCC unroll 4
    for (int64_t i = 0; i < 4; i++)
      parts[i] += entries[j + i / 2] * gp_load_pair(x + j * GP_PANEL + 2 * i);
  }
  for (int64_t column = 0; column < width; column++) {
    sums[column] += width == 1 ? (parts[0][0] + parts[0][1]) + (parts[1][0] + parts[1][1])
                               : parts[column / 2][column % 2] + parts[2 + column / 2][column % 2];
    for (int64_t last = j; last < count; last++)
      sums[column] += entries[last] * x[last * width + column];
  }
}

/* The transpose of that: the rows of x gain the entries times the `multiples`. */
GP_ALWAYS_INLINE void add_multiples(int64_t width, const double *restrict entries, int64_t count,
                                    const double *restrict multiples, double *restrict x) {
  int64_t j = 0;
  for (; width == 1 && j + 2 <= count; j += 2)
    gp_add_pair(x + j, gp_load_pair(entries + j) * multiples[0]);
  for (; width == 1 && j < count; j++)
    x[j] += entries[j] * multiples[0];
  for (; width > 1 && j < count; j++) {
    gp_add_pair(x + j * GP_PANEL, entries[j] * gp_load_pair(multiples));
    gp_add_pair(x + j * GP_PANEL + 2, entries[j] * gp_load_pair(multiples + 2));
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

static void whiten_corner(const gp_panels *panels, const double *upper, bool in_reverse,
                          double *x) {
  GP_WITH_WIDTH(panels->width, solve_corner, panels->pattern->n0, upper, in_reverse, x);
}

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
static void multiply_corner(const gp_panels *panels, int64_t fields, const double *root,
                            bool transpose, double *x) {
  const int64_t stride = (int64_t)panels->pattern->n * panels->width;
  const int64_t length = (int64_t)panels->pattern->n0 * panels->width;
  double *const result = gp_allocate_zeros(panels->context, 2 * fields * length, sizeof(double));
  if (!result) return;
  double *const values = result + fields * length;
  for (int64_t field = 0; field < fields; field++)
    memcpy(values + field * length, x + field * stride, (size_t)length * sizeof(double));
  GP_WITH_WIDTH(panels->width, multiply_square, fields * panels->pattern->n0, root, transpose,
                values, result);
  for (int64_t field = 0; field < fields; field++)
    memcpy(x + field * stride, result + field * length, (size_t)length * sizeof(double));
  gp_release(panels->context, result);
}

void gp_apply_precision(const gp_panels *panels, const gp_system *system, const double *x,
                        double *z, double *y) {
  const size_t bytes = (size_t)panels->width * sizeof(double), n0 = (size_t)panels->pattern->n0;
  const int64_t length = (int64_t)panels->pattern->n * panels->width;
  for (int32_t field = 0; field < system->fields; field++, x += length, y += length, z += length) {
    const gp_prior *const prior = system->priors + field;
    memcpy(z, x, n0 * bytes);
    whiten_corner(panels, prior->upper, false, z);
    gp_multiply_rows(panels, prior->weights, x, z);
    memset(y, 0, (size_t)panels->pattern->n * bytes);
    memcpy(y, z, n0 * bytes);
    whiten_corner(panels, prior->upper, true, y);
    gp_add_transposed(panels, prior->weights, z, y);
  }
}

/* For one field: the sparse `rows`' share of solve(rows, x), or of solve(rows', x). */
static void solve_rows(const gp_panels *panels, const double *rows, bool transposed, double *x) {
  product job = {panels->pattern, panels->width, rows, x, x};
  visit(panels, transposed, transposed ? solve_region_transposed : solve_region, &job);
  if (transposed) solve_region_transposed(&job, 0, 0);
}

void gp_apply_covariance(const gp_panels *panels, const gp_system *system, double *x) {
  const int64_t length = (int64_t)panels->pattern->n * panels->width;
  for (int32_t field = 0; field < system->fields; field++, x += length) {
    const gp_prior *const prior = system->priors + field;
    solve_rows(panels, prior->weights, true, x);
    multiply_corner(panels, 1, prior->upper, false, x);
    multiply_corner(panels, 1, prior->upper, true, x);
    solve_rows(panels, prior->weights, false, x);
  }
}

void gp_solve_factor(const gp_panels *panels, const gp_system *system, double *x) {
  if (system->fields > 0) multiply_corner(panels, system->fields, system->root, true, x);
  if (system->fields == 1) solve_rows(panels, system->factor, false, x);
  if (system->fields > 1) gp_solve_blocks(panels, system, false, x);
}

void gp_solve_transposed(const gp_panels *panels, const gp_system *system, double *x) {
  if (system->fields == 1) solve_rows(panels, system->factor, true, x);
  if (system->fields > 1) gp_solve_blocks(panels, system, true, x);
  if (system->fields > 0) multiply_corner(panels, system->fields, system->root, false, x);
}
