/* The steps of kernel/steps.h for a point whose row w of W is known, with its derivative dw for
 * each term. They cost O(k), and are bound by memory. */
#include "cpu/sweep.h"

#include <string.h>

enum { LOOK_AHEAD = 8 };

typedef struct {
  const gp_sweep *sweep;
  gp_chunk *chunk;
  int32_t k, position;
  int terms;
  const int32_t *neighbors;
  const double *w, *dw;
  int64_t term_stride;
  double *sums, *gathered; /* columns, and (k + 1) x columns */
} known_point;

typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));

GP_ALWAYS_INLINE double dot(const double *x, const double *y, int32_t length) {
  pair first = {0, 0}, second = {0, 0};
  int32_t j = 0;
  for (; j + 4 <= length; j += 4) {
    first += *(const pair *)(x + j) * *(const pair *)(y + j);
    second += *(const pair *)(x + j + 2) * *(const pair *)(y + j + 2);
  }
  first += second;
  double sum = first[0] + first[1];
  for (; j < length; j++)
    sum += x[j] * y[j];
  return sum;
}

/* Sets `sums` to w' (the neighbours' rows of `array`), for each column. */
GP_ALWAYS_INLINE void sum_neighbors(const known_point *p, const double *array, int64_t columns) {
  const int32_t k = p->k, *const neighbors = p->neighbors;
  const double *const w = p->w;
  double *restrict const sums = p->sums;
  if (columns == 1) {
    double even = k % 2 ? w[k - 1] * array[neighbors[k - 1]] : 0, odd = 0;
    for (int32_t j = 0; j + 1 < k; j += 2) {
      even += w[j] * array[neighbors[j]];
      odd += w[j + 1] * array[neighbors[j + 1]];
    }
    *sums = even + odd;
    return;
  }
  for (int64_t column = 0; column < columns; column++)
    sums[column] = 0;
  for (int32_t j = 0; j < k; j++)
    for (int64_t column = 0; column < columns; column++)
      sums[column] += w[j] * array[neighbors[j] * columns + column];
}

/* Replaces the point's entries of `array` by the values that whiten to them plus `shift`. */
GP_ALWAYS_INLINE void unwhiten(const known_point *p, double *array, int64_t columns, double shift) {
  double *const own = array + p->position * columns;
  sum_neighbors(p, array, columns);
  for (int64_t column = 0; column < columns; column++)
    own[column] = (own[column] + shift - p->sums[column]) / p->w[p->k];
}

GP_ALWAYS_INLINE void whiten(const known_point *p, const double *array, int64_t columns,
                             double shift) {
  double *const own = p->sweep->pass->result + p->position * columns;
  sum_neighbors(p, array, columns);
  for (int64_t column = 0; column < columns; column++)
    own[column] = p->sums[column] + p->w[p->k] * array[p->position * columns + column] + shift;
}

/* The block's values, a column after another. */
GP_ALWAYS_INLINE void gather_values(const known_point *p, int64_t columns) {
  const int32_t k = p->k, *const neighbors = p->neighbors;
  for (int64_t column = 0; column < columns; column++) {
    const double *const values = p->sweep->pass->values + column;
    double *restrict const gathered = p->gathered + column * (k + 1);
    for (int32_t j = 0; j + 1 < k; j += 2)
      *(pair *)(gathered + j) =
          (pair){values[neighbors[j] * columns], values[neighbors[j + 1] * columns]};
    if (k % 2) gathered[k - 1] = values[neighbors[k - 1] * columns];
    gathered[k] = values[p->position * columns];
  }
}

/* How far a gathered column's whitened value falls along a term. */
GP_ALWAYS_INLINE double fall_along(const known_point *p, int term, int64_t column) {
  return -dot(p->dw + term * p->term_stride, p->gathered + column * (p->k + 1), p->k + 1);
}

static void add_likelihood(const known_point *p, int64_t columns) {
  const gp_likelihood_layout layout = gp_lay_out_likelihood(p->sweep->pass, p->terms);
  double *restrict const sums = p->chunk->sums, *restrict const z = p->sums;
  gather_values(p, columns);
  for (int64_t column = 0; column < columns; column++) {
    z[column] = dot(p->w, p->gathered + column * (p->k + 1), p->k + 1);
    for (int64_t other = 0; other <= column; other++)
      sums[layout.gram + column * columns + other] += z[column] * z[other];
  }
  double *products = sums + layout.products;
  for (int t = 0; t < p->terms; t++) {
    for (int64_t column = 0; column < columns; column++, products += columns) {
      const double fall = fall_along(p, t, column);
      for (int64_t other = 0; other < columns; other++)
        products[other] += fall * z[other];
    }
  }
}

static void step_forward(const known_point *p, const gp_pass *pass) {
  if (pass->operation == GP_GENERATE_JVP) unwhiten(p, pass->values, 1, 0);
  if (p->terms > 0) gather_values(p, 1);
  double fall = 0;
  for (int t = 0; t < p->terms; t++)
    fall += p->sweep->model->terms[t].direction * fall_along(p, t, 0);
  if (pass->operation == GP_GENERATE_JVP)
    unwhiten(p, pass->result, 1, fall);
  else
    whiten(p, pass->seed, 1, -fall);
}

static void step_in_reverse(const known_point *p, const gp_pass *pass) {
  const bool generating = pass->operation == GP_GENERATE_VJP;
  double *const own = pass->result + (int64_t)p->position * pass->columns;
  for (int column = 0; generating && column < pass->columns; column++)
    own[column] /= p->w[p->k];
  if (p->terms > 0) gather_values(p, 1);
  for (int t = 0; t < p->terms; t++)
    p->chunk->sums[t] += (generating ? *own : -pass->seed[p->position]) * fall_along(p, t, 0);
  gp_scatter_point(p->sweep, p->chunk, p->position, p->w);
}

static void copy_rows(const known_point *p, const gp_pass *pass, int64_t slot) {
  const int64_t size = p->k + 1, slots = p->sweep->graph->n - p->sweep->graph->n0;
  memcpy(pass->weights + slot * size, p->w, (size_t)size * sizeof(double));
  for (int t = 0; t < p->terms; t++)
    memcpy(pass->slopes + (t * slots + slot) * size, p->dw + t * p->term_stride,
           (size_t)size * sizeof(double));
}

GP_ALWAYS_INLINE void take_step(const known_point *p, const gp_pass *pass, int64_t slot) {
  switch ((gp_operation)pass->operation) {
  case GP_GENERATE:
    unwhiten(p, pass->result, pass->columns, 0);
    break;
  case GP_WHITEN:
    whiten(p, pass->values, pass->columns, 0);
    break;
  case GP_LIKELIHOOD:
    add_likelihood(p, pass->columns);
    break;
  case GP_GENERATE_JVP:
  case GP_WHITEN_JVP:
    step_forward(p, pass);
    break;
  case GP_GENERATE_VJP:
  case GP_WHITEN_VJP:
    step_in_reverse(p, pass);
    break;
  case GP_WEIGHTS:
    copy_rows(p, pass, slot);
    break;
  case GP_LOGDET_GRAD:
    for (int t = 0; t < p->terms; t++)
      p->chunk->sums[t] -= 2 * p->dw[t * p->term_stride + p->k] / p->w[p->k];
  }
}

size_t gp_known_scratch_bytes(const gp_sweep *sweep) {
  const int64_t gathered = sweep->rows->stencils ? sweep->graph->k + 1 : 0;
  const bool by_column = sweep->pass->operation == GP_LIKELIHOOD;
  const int64_t count = sweep->pass->columns + gathered * (by_column ? sweep->pass->columns : 1);
  return (size_t)gp_ceil_div(count + 512, 8) * 8 * sizeof(double);
}

bool gp_apply_known_rows(const gp_sweep *sweep, gp_chunk *chunk) {
  const gp_graph *const graph = sweep->graph;
  const gp_known_rows rows = *sweep->rows;
  const gp_pass pass = *sweep->pass;
  const int32_t k = graph->k;
  const int64_t last = graph->n - graph->n0 - 1;
  double *const scratch = (void *)(sweep->scratch + (size_t)chunk->thread * sweep->scratch_bytes);
  known_point p = {.sweep = sweep,
                   .chunk = chunk,
                   .k = k,
                   .terms = rows.terms,
                   .term_stride = rows.count * (k + 1),
                   .sums = scratch,
                   .gathered = scratch + pass.columns};
  bool all = true;
  for (int64_t slot = chunk->first_slot, end = slot + chunk->count; slot < end; slot++) {
    if (sweep->schedule) {
      const int32_t ahead = sweep->schedule[gp_min(slot + LOOK_AHEAD, last)];
      __builtin_prefetch(gp_neighbors_of(graph, ahead));
      __builtin_prefetch(gp_neighbors_of(graph, ahead) + k / 2);
      __builtin_prefetch(gp_neighbors_of(graph, ahead) + k - 1);
      if (rows.stencils) __builtin_prefetch(rows.stencils + ahead - graph->n0);
    }
    p.position = gp_position_in_slot(sweep, slot);
    const int64_t row = rows.stencils ? rows.stencils[p.position - graph->n0] : slot;
    all &= row >= 0;
    if (row < 0 || (pass.known > 0 && graph->ranks[p.position] < pass.known)) continue;
    p.neighbors = gp_neighbors_of(graph, p.position);
    p.w = rows.weights + row * (k + 1);
    if (rows.slopes) p.dw = rows.slopes + row * (k + 1);
    take_step(&p, &pass, slot);
  }
  return all;
}

void gp_cpu_apply_factor(gp_context *context, const gp_graph *graph, const gp_pass *pass) {
  const gp_known_rows rows = {.count = graph->n - graph->n0, .weights = pass->weights};
  gp_sweep sweep = {.context = context, .graph = graph, .pass = pass, .rows = &rows};
  sweep.scratch_bytes = gp_known_scratch_bytes(&sweep);
  gp_run_sweep(&sweep, true);
}
