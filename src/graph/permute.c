#include "graph/permute.h"

#include <math.h>

typedef struct {
  gp_context *context;
  const gp_graph *graph;
  int64_t columns;
  const double *from;
  double *to;
} permutation;

/* A task takes a run of positions in a band of columns, which fills a line of the cache. */
enum { BAND = 8, RUN = 4096 };

typedef struct {
  int64_t begin, end, first, last;
} patch;

static int64_t count_patches(const permutation *job) {
  return gp_ceil_div(job->graph->n, RUN) * gp_ceil_div(job->columns, BAND);
}

static patch patch_at(const permutation *job, int64_t index) {
  const int64_t runs = gp_ceil_div(job->graph->n, RUN);
  const int64_t begin = index % runs * RUN, first = index / runs * BAND;
  return (patch){begin, gp_min(begin + RUN, job->graph->n), first,
                 gp_min(first + BAND, job->columns)};
}

static void gather_rows(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const permutation job = *(const permutation *)data;
  const int32_t *const rows = job.graph->rows;
  const int64_t n = job.graph->n;
  for (int64_t index = begin; index < end; index++) {
    const patch at = patch_at(&job, index);
    for (int64_t position = at.begin; position < at.end; position++)
      for (int64_t column = at.first; column < at.last; column++)
        job.to[position * job.columns + column] = job.from[column * n + rows[position]];
  }
}

static void scatter_rows(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const permutation job = *(const permutation *)data;
  const int32_t *const rows = job.graph->rows;
  const int64_t n = job.graph->n;
  bool finite = true;
  for (int64_t index = begin; index < end; index++) {
    const patch at = patch_at(&job, index);
    for (int64_t position = at.begin; position < at.end; position++) {
      const int32_t ahead = rows[gp_min(position + 16, n - 1)];
      for (int64_t column = at.first; column < at.last; column++) {
        const double value = job.from[position * job.columns + column];
        __builtin_prefetch(job.to + column * n + ahead, 1);
        job.to[column * n + rows[position]] = value;
        finite &= isfinite(value) != 0;
      }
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
  if (matrix) gp_parallel_for(context, count_patches(&job), 4, gather_rows, &job);
  for (int64_t column = 0; dense && column < columns; column++)
    for (int64_t position = 0; position < graph->n0; position++)
      array[position * columns + column] = dense[column * graph->n0 + position];
  return array;
}

void gp_to_rows(gp_context *context, const gp_graph *graph, int columns, const double *array,
                double *matrix) {
  permutation job = {context, graph, columns, array, matrix};
  gp_parallel_for(context, count_patches(&job), 4, scatter_rows, &job);
}
