/* From locations to a graph: order, neighbours, storage layout, batches. */
#include "graph/tree.h"

#include <string.h>

typedef struct {
  const double *locations;
  const gp_graph *graph;
} transposition;

static void copy_locations(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const transposition *const job = data;
  const gp_graph *const graph = job->graph;
  for (int64_t row = begin; row < end; row++) {
    graph->rows[row] = (int32_t)row;
    for (int64_t axis = 0; axis < graph->dimension; axis++) /* + 0.0 turns -0 into 0 */
      graph->points[row * graph->dimension + axis] = job->locations[axis * graph->n + row] + 0.0;
  }
}

/* Node i of a level of `width` nodes has the children i + width and i + 2 width. */
static void bit_reversed_ranks(int32_t *ranks, int32_t begin, int32_t end, int64_t node,
                               int64_t width) {
  for (; begin < end; width *= 2) {
    const int32_t middle = gp_middle(begin, end);
    ranks[middle] = (int32_t)node;
    bit_reversed_ranks(ranks, begin, middle, node + width, 2 * width);
    begin = middle + 1;
    node += 2 * width;
  }
}

/* Renumbers each level from left to right. */
static void unreverse_levels(int32_t *ranks, int32_t n) {
  int32_t seen[GP_MAX_TREE_DEPTH] = {0};
  for (int32_t i = 0; i < n; i++) {
    const int level = 31 - __builtin_clz((unsigned)ranks[i] + 1);
    ranks[i] = (1 << level) - 1 + seen[level]++;
  }
}

void gp_order_points(gp_context *context, const gp_graph_input *input, gp_graph *graph) {
  transposition job = {input->locations, graph};
  gp_parallel_for(context, graph->n, 1 << 15, copy_locations, &job);
  gp_arrange_tree(context, graph->points, graph->rows, graph->n, graph->dimension);
  if (gp_failed(context)) return;
  if (input->method == GP_ORDER_GIVEN) {
    for (int32_t i = 0; i < graph->n && !gp_should_stop_at(context, i); i++)
      graph->ranks[i] = input->rank_of_row[graph->rows[i]];
  } else if (input->method == GP_ORDER_MAXMIN) {
    gp_maxmin_ranks(context, graph->points, graph->n, graph->dimension, graph->ranks);
  } else {
    bit_reversed_ranks(graph->ranks, 0, graph->n, 0, 1);
    if (input->method == GP_ORDER_LEVEL) unreverse_levels(graph->ranks, graph->n);
  }
}

/* Moves each item to its position. Points that are not dense keep their order and only move
 * towards the end, so whole runs of them move in place, last run first. */
static void move_dense_first(gp_context *context, const gp_graph *graph, const int32_t *positions,
                             void *array, size_t size) {
  char *const items = array, *const dense = gp_allocate(context, graph->n0, size);
  if (!dense) return;
  size_t run_end = (size_t)graph->n;
  for (size_t start = run_end;; start--) {
    if (start > 0 && positions[start - 1] >= graph->n0) continue;
    if (start < run_end)
      memmove(items + (size_t)positions[start] * size, items + start * size,
              (run_end - start) * size);
    if (start == 0) break;
    run_end = start - 1;
    memcpy(dense + (size_t)positions[run_end] * size, items + run_end * size, size);
  }
  memcpy(items, dense, (size_t)graph->n0 * size);
  gp_release(context, dense);
  gp_should_stop(context);
}

void gp_build_graph(gp_context *context, const gp_graph_input *input, gp_graph *graph) {
  gp_order_points(context, input, graph);
  int32_t *const positions = gp_allocate(context, graph->n, sizeof(int32_t));
  if (!positions) return;
  for (int32_t i = 0, next = graph->n0; i < graph->n; i++)
    positions[i] = graph->ranks[i] < graph->n0 ? graph->ranks[i] : next++;

  gp_find_neighbors(context, graph, positions, input->method == GP_ORDER_TREE);
  move_dense_first(context, graph, positions, graph->points,
                   (size_t)graph->dimension * sizeof(double));
  move_dense_first(context, graph, positions, graph->rows, sizeof(int32_t));
  move_dense_first(context, graph, positions, graph->ranks, sizeof(int32_t));
  gp_release(context, positions);
  gp_schedule_batches(context, graph);
}
