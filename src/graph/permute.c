#include "graph/permute.h"

#include <math.h>

typedef struct {
  gp_context *context;
  const gp_graph *graph;
  int64_t columns;
  const double *from;
  double *to;
} permutation;

static int64_t grain_for(int columns) {
  return gp_max(8, 16384 / gp_max(columns, 1));
}

static void gather_rows(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const permutation job = *(const permutation *)data;
  const int32_t *const rows = job.graph->rows;
  for (int64_t column = 0; column < job.columns; column++) {
    const double *const from = job.from + column * job.graph->n;
    for (int64_t position = begin; position < end; position++)
      job.to[position * job.columns + column] = from[rows[position]];
  }
}

static void scatter_rows(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const permutation job = *(const permutation *)data;
  const int32_t *const rows = job.graph->rows;
  bool finite = true;
  for (int64_t column = 0; column < job.columns; column++) {
    double *const to = job.to + column * job.graph->n;
    for (int64_t position = begin; position < end; position++) {
      const double value = job.from[position * job.columns + column];
      __builtin_prefetch(to + rows[gp_min(position + 16, end - 1)], 1);
      to[rows[position]] = value;
      finite &= isfinite(value) != 0;
    }
  }
  if (!finite) gp_fail(job.context, GP_OVERFLOW);
}

double *gp_to_positions(gp_context *context, const gp_graph *graph, int columns,
                        const gp_row_array *source) {
  if (!source->given) return NULL;
  const double *const matrix = source->all, *const dense = source->dense;
  const int64_t count = (int64_t)graph->n * columns;
  double *const array = matrix ? gp_allocate(context, count, sizeof(double))
                               : gp_allocate_zeros(context, count, sizeof(double));
  if (!array) return NULL;
  permutation job = {context, graph, columns, matrix, array};
  if (matrix) gp_parallel_for(context, graph->n, grain_for(columns), gather_rows, &job);
  for (int64_t column = 0; dense && column < columns; column++)
    for (int64_t position = 0; position < graph->n0; position++)
      array[position * columns + column] = dense[column * graph->n0 + position];
  return array;
}

void gp_to_rows(gp_context *context, const gp_graph *graph, int columns, const double *array,
                double *matrix) {
  permutation job = {context, graph, columns, array, matrix};
  gp_parallel_for(context, graph->n, grain_for(columns), scatter_rows, &job);
}
