/* Applies a stored factor: O(k) a point, and bound by memory. */
#include "cpu/sweep.h"

enum { LOOK_AHEAD = 8 };

/* out = w' (the neighbours' rows of `array`), for each column. */
static inline void sum_neighbors(const double *array, const int32_t *neighbors, const double *w,
                                 int32_t k, int64_t columns, double *restrict out) {
  if (columns == 1) {
    double even = k % 2 ? w[k - 1] * array[neighbors[k - 1]] : 0, odd = 0;
    for (int32_t j = 0; j + 1 < k; j += 2) {
      even += w[j] * array[neighbors[j]];
      odd += w[j + 1] * array[neighbors[j + 1]];
    }
    *out = even + odd;
    return;
  }
  for (int64_t column = 0; column < columns; column++)
    out[column] = 0;
  for (int32_t j = 0; j < k; j++)
    for (int64_t column = 0; column < columns; column++)
      out[column] += w[j] * array[neighbors[j] * columns + column];
}

static void apply_chunk(const gp_sweep *sweep, gp_chunk *chunk) {
  const gp_graph *const graph = sweep->graph;
  const gp_pass *const pass = sweep->pass;
  const int32_t k = graph->k;
  const int64_t columns = pass->columns, slots = graph->n - graph->n0;
  double *const sums = (void *)(sweep->scratch + (size_t)chunk->thread * sweep->scratch_bytes);
  for (int64_t slot = chunk->first_slot, end = slot + chunk->count; slot < end; slot++) {
    const int32_t *const ahead =
        gp_neighbors_of(graph, graph->schedule[gp_min(slot + LOOK_AHEAD, slots - 1)]);
    __builtin_prefetch(ahead);
    __builtin_prefetch(ahead + k - 1);

    const int32_t position = graph->schedule[slot];
    const double *const w = pass->weights + slot * (k + 1);
    double *const own = pass->result + position * columns;
    if (pass->operation == GP_GENERATE) {
      sum_neighbors(pass->result, gp_neighbors_of(graph, position), w, k, columns, sums);
      for (int64_t column = 0; column < columns; column++)
        own[column] = (own[column] - sums[column]) / w[k];
    } else if (pass->operation == GP_WHITEN) {
      sum_neighbors(pass->values, gp_neighbors_of(graph, position), w, k, columns, sums);
      for (int64_t column = 0; column < columns; column++)
        own[column] = sums[column] + w[k] * pass->values[position * columns + column];
    } else {
      for (int64_t column = 0; pass->operation == GP_GENERATE_VJP && column < columns; column++)
        own[column] /= w[k];
      gp_scatter_point(sweep, chunk, position, w);
    }
  }
}

void gp_cpu_apply_factor(gp_context *context, const gp_graph *graph, const gp_pass *pass) {
  gp_sweep sweep = {.context = context,
                    .graph = graph,
                    .pass = pass,
                    .run_chunk = apply_chunk,
                    .scratch_bytes = ((size_t)pass->columns + 512) * sizeof(double)};
  gp_run_sweep(&sweep, true);
}
