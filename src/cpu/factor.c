/* The steps of kernel/steps.h for a point whose row w of W is known, with its derivative dw for
 * each term. They cost O(k), and are bound by memory. */
#include "cpu/sweep.h"

#include <string.h>

enum { LOOK_AHEAD = 8, COLUMN_RUN = 16 };

typedef struct {
  const gp_sweep *sweep;
  gp_chunk *chunk;
  int32_t k, position;
  int terms;
  const int32_t *neighbors;
  const double *w, *dw;
  int64_t term_stride;
  double *sums; /* columns */
} known_point;

GP_ALWAYS_INLINE double dot_neighbors(const known_point *p, const double *w, const double *array) {
  const int32_t k = p->k, *const neighbors = p->neighbors;
  double even = k % 2 ? w[k - 1] * array[neighbors[k - 1]] : 0, odd = 0;
  for (int32_t j = 0; j + 1 < k; j += 2) {
    even += w[j] * array[neighbors[j]];
    odd += w[j + 1] * array[neighbors[j + 1]];
  }
  return even + odd;
}

/* Sets `sums` to w' (the neighbours' rows of `array`), for each column. */
GP_ALWAYS_INLINE void sum_neighbors(const known_point *p, const double *array, int64_t columns) {
  const int32_t k = p->k, *const neighbors = p->neighbors;
  const double *const w = p->w;
  double *restrict const sums = p->sums;
  if (columns == 1) {
    *sums = dot_neighbors(p, w, array);
    return;
  }
  int64_t first = 0;
  for (; first + COLUMN_RUN <= columns; first += COLUMN_RUN) {
    gp_quad parts[COLUMN_RUN / 4] = {{0}};
    for (int32_t j = 0; j < k; j++) {
      const gp_quad *const row = (const gp_quad *)(array + neighbors[j] * columns + first);
#pragma GCC unroll 4
      for (int i = 0; i < COLUMN_RUN / 4; i++)
        parts[i] += w[j] * row[i];
    }
    memcpy(sums + first, parts, sizeof parts);
  }
  for (int64_t column = first; column < columns; column++)
    sums[column] = 0;
  for (int32_t j = 0; first < columns && j < k; j++)
    for (int64_t column = first; column < columns; column++)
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

/* How far the whitened value falls along a term. */
static double fall_along(const known_point *p, int term) {
  const double *const values = p->sweep->pass->values, *const dw = p->dw + term * p->term_stride;
  return -(dot_neighbors(p, dw, values) + dw[p->k] * values[p->position]);
}

static void step_forward(const known_point *p, const gp_pass *pass) {
  if (pass->operation == GP_GENERATE_JVP) unwhiten(p, pass->values, 1, 0);
  double fall = 0;
  for (int t = 0; t < p->terms; t++)
    fall += p->sweep->model->terms[t].direction * fall_along(p, t);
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
  for (int t = 0; t < p->terms; t++)
    p->chunk->sums[t] += (generating ? *own : -pass->seed[p->position]) * fall_along(p, t);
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
    break;
  case GP_LIKELIHOOD: /* see gp_add_shared_likelihood() */
    break;
  }
}

size_t gp_known_scratch_bytes(const gp_sweep *sweep) {
  const int64_t columns = sweep->pass->columns;
  const int64_t count = columns + sweep->rows->width * columns * (columns + 1);
  return (size_t)gp_ceil_div(count + 512, 8) * 8 * sizeof(double);
}

/* Leaves `all` true if every point of the chunk had a row. */
GP_ALWAYS_INLINE void apply_rows(const gp_sweep *sweep, gp_chunk *chunk, bool *all) {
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
                   .sums = scratch};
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
    if (row < 0) *all = false;
    if (row < 0 || (pass.known > 0 && graph->ranks[p.position] < pass.known)) continue;
    p.neighbors = gp_neighbors_of(graph, p.position);
    p.w = rows.weights + row * (k + 1);
    p.dw = rows.terms > 0 ? rows.slopes + row * (k + 1) : p.w;
    take_step(&p, &pass, slot);
  }
}

GP_FOR_EACH_SET(apply_rows, (const gp_sweep *sweep, gp_chunk *chunk, bool *all), sweep, chunk, all)

bool gp_apply_known_rows(const gp_sweep *sweep, gp_chunk *chunk) {
  if (sweep->pass->operation == GP_LIKELIHOOD) return gp_add_shared_likelihood(sweep, chunk);
  bool all = true;
  GP_WIDEST(sweep->context, apply_rows)(sweep, chunk, &all);
  return all;
}

void gp_cpu_apply_factor(gp_context *context, const gp_graph *graph, const gp_pass *pass) {
  const gp_known_rows rows = {.count = graph->n - graph->n0, .weights = pass->weights};
  gp_sweep sweep = {.context = context, .graph = graph, .pass = pass, .rows = &rows};
  sweep.scratch_bytes = gp_known_scratch_bytes(&sweep);
  gp_run_sweep(&sweep, true);
}
