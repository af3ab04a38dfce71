/* Whitens many columns by a stored factor, for their cross products. Points are taken by position,
 * so that their neighbours' rows are in the cache. */
#include "cpu/cpu.h"

enum { MOST_PARTS = 16, RUN = 8 };

typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));

/* For each position from n0 on, its slot in the schedule. */
static int32_t *invert_schedule(gp_context *context, const gp_graph *graph) {
  int32_t *const slots = gp_allocate(context, graph->n - graph->n0, sizeof(int32_t));
  for (int32_t slot = 0; slots && slot < graph->n - graph->n0; slot++)
    slots[graph->schedule[slot] - graph->n0] = slot;
  return slots;
}

/* The position of member j of a point's block. */
static inline int32_t member_of(const gp_graph *graph, int64_t point, int32_t j) {
  return j < graph->k ? gp_neighbors_of(graph, graph->n0 + point)[j] : graph->n0 + (int32_t)point;
}

typedef struct {
  const gp_graph *graph;
  const int32_t *slots;
  const gp_dense_rows *request;
} dense_job;

static void whiten_dense_range(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const dense_job *const job = data;
  const int64_t width = job->request->width, size = job->graph->k + 1;
  for (int64_t point = begin; point < end; point++) {
    const double *const w = job->request->weights + job->slots[point] * size;
    for (int64_t next = 0; next < width; next += 2 * (int64_t)RUN) {
      const int64_t first = gp_min(next, width - 2 * (int64_t)RUN);
      pair sums[RUN] = {{0}};
      for (int32_t j = 0; j < size; j++) {
        const int64_t row = job->graph->rows[member_of(job->graph, point, j)];
        const double *const x = job->request->x + row * width + first;
#pragma GCC unroll 8
        for (int i = 0; i < RUN; i++)
          sums[i] += ((const pair *)x)[i] * w[j];
      }
      pair *const out = (pair *)(job->request->whitened + point * width + first);
#pragma GCC unroll 8
      for (int i = 0; i < RUN; i++)
        out[i] = sums[i];
    }
  }
}

void gp_cpu_whiten_rows(gp_context *context, const gp_graph *graph, const gp_dense_rows *request) {
  dense_job job = {graph, invert_schedule(context, graph), request};
  gp_parallel_for(context, graph->n - graph->n0, 256, whiten_dense_range, &job);
}

/* A point's row of the whitened columns, which has entries only where its neighbours' rows do.
 * Empty between points. */
typedef struct {
  pair *sums;       /* for each column, by the left and the right weights */
  int32_t *columns; /* of the entries */
  int32_t *listed;  /* for each column, 1 if it is among those */
  double *left;     /* for each entry */
} sparse_row;

typedef struct {
  gp_context *context;
  const gp_graph *graph;
  const int32_t *slots;
  const gp_products *request;
  int64_t part_size;
  double *parts;    /* a matrix for each part but the first */
  sparse_row *rows; /* for each thread */
} sparse_job;

/* Returns the new `count` of entries. */
static inline int64_t add_row(sparse_row z, int64_t count, gp_sparse_rows x, int32_t row,
                              pair weights) {
  for (int64_t i = x.starts[row], end = x.starts[row + 1]; i < end; i++) {
    const int32_t column = x.columns[i];
    z.sums[column] += weights * x.values[i];
    z.columns[count] = column;
    count += 1 - z.listed[column];
    z.listed[column] = 1;
  }
  return count;
}

/* If the sides are `alike`, each pair of entries is added once, and so the diagonal by half. */
static inline void add_outer_product(sparse_row z, int64_t count, int64_t width, bool alike,
                                     double *restrict sums) {
  for (int64_t a = 0; a < count; a++)
    z.left[a] = z.sums[z.columns[a]][0];
  for (int64_t b = 0; b < count; b++) {
    const int32_t own = z.columns[b];
    double *const column = sums + own * width;
    const double right = z.sums[own][1] * (alike ? 1 : 0.5);
#pragma GCC unroll 2
    for (int64_t a = 0, end = alike ? b : count; a < end; a++)
      column[z.columns[a]] += z.left[a] * right;
    if (alike) column[own] += z.left[b] * right / 2;
    z.sums[own] = (pair){0, 0};
    z.listed[own] = 0;
  }
}

static void sum_part(void *data, int64_t begin, int64_t end, int thread) {
  const sparse_job *const job = data;
  const gp_products request = *job->request;
  const gp_graph *const graph = job->graph;
  const int64_t width = request.x.width, part = begin / job->part_size;
  double *const sums = part == 0 ? request.sums : job->parts + (part - 1) * width * width;
  const sparse_row z = job->rows[thread];
  for (int64_t point = begin; point < end; point++) {
    if (point % 1024 == 0 && gp_should_stop(job->context)) return;
    int64_t count = graph ? 0 : add_row(z, 0, request.x, (int32_t)point, (pair){1, 1});
    for (int32_t j = 0; graph && j <= graph->k; j++) {
      const int64_t size = graph->k + 1, at = job->slots[point] * size + j;
      __builtin_prefetch(request.left + job->slots[gp_min(point + 1, end - 1)] * size + j);
      count = add_row(z, count, request.x, member_of(graph, point, j),
                      (pair){request.left[at], request.right[at]});
    }
    add_outer_product(z, count, width, request.left == request.right, sums);
  }
}

static gp_sparse_rows by_position(gp_context *context, const gp_graph *graph, gp_sparse_rows x) {
  int32_t *const starts = gp_allocate_zeros(context, (int64_t)x.height + 1, sizeof(int32_t));
  int32_t *const columns = gp_allocate(context, x.starts[x.height], sizeof(int32_t));
  double *const values = gp_allocate(context, x.starts[x.height], sizeof(double));
  if (gp_failed(context)) return x;
  for (int32_t position = 0, to = 0; position < x.height; starts[++position] = to) {
    const int32_t row = graph->rows[position];
    for (int32_t from = x.starts[row]; from < x.starts[row + 1]; from++, to++) {
      columns[to] = x.columns[from];
      values[to] = x.values[from];
    }
  }
  x.starts = starts;
  x.columns = columns;
  x.values = values;
  return x;
}

static void add_transpose(double *matrix, int64_t width) {
  for (int64_t top = 0; top < width; top += RUN)
    for (int64_t j = top; j < width; j++)
      for (int64_t i = top; i <= gp_min(top + RUN - 1, j); i++)
        matrix[i * width + j] = matrix[j * width + i] += matrix[i * width + j];
}

void gp_cpu_products(gp_context *context, const gp_graph *graph, const gp_products *request) {
  gp_products arranged = *request;
  if (graph) arranged.x = by_position(context, graph, request->x);
  const int64_t width = request->x.width, square = width * width;
  const int64_t count = graph ? graph->n - graph->n0 : request->x.height;
  /* The parts do not depend on the threads, and take no more memory than the weights. */
  const int64_t parts = gp_min(1 + count * (graph ? graph->k : 1) / square, MOST_PARTS);
  sparse_job job = {.context = context,
                    .graph = graph,
                    .slots = graph ? invert_schedule(context, graph) : NULL,
                    .request = &arranged,
                    .part_size = gp_max(gp_ceil_div(count, parts), 1),
                    .parts = gp_allocate_zeros(context, (parts - 1) * square, sizeof(double)),
                    .rows = gp_allocate(context, context->threads, sizeof(sparse_row))};
  for (int thread = 0; thread < context->threads && !gp_failed(context); thread++)
    job.rows[thread] = (sparse_row){gp_allocate_zeros(context, width + 4, sizeof(pair)),
                                    gp_allocate(context, width + 17, sizeof(int32_t)),
                                    gp_allocate_zeros(context, width + 16, sizeof(int32_t)),
                                    gp_allocate(context, width + 8, sizeof(double))};
  gp_parallel_for(context, count, job.part_size, sum_part, &job);
  for (int64_t part = 0; part < parts - 1 && !gp_should_stop(context); part++)
    for (int64_t i = 0; i < square; i++)
      request->sums[i] += job.parts[part * square + i];
  add_transpose(request->sums, width);
}
