/* From locations to a graph: order, neighbours, storage layout, batches. */
#include "graph/tree.h"

typedef struct {
  const gp_graph_input *input;
  const gp_graph *graph;
} ordering;

static void copy_locations(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const ordering *const job = data;
  const gp_graph *const graph = job->graph;
  for (int64_t row = begin; row < end; row++) {
    graph->rows[row] = (int32_t)row;
    for (int64_t axis = 0; axis < graph->dimension; axis++) /* + 0.0 turns -0 into 0 */
      graph->points[row * graph->dimension + axis] =
          job->input->locations[axis * graph->n + row] + 0.0;
  }
}

/* Node i of a level of `width` nodes has the children i + width and i + 2 width. Only the ranks
 * in [from, to) are written. */
static void bit_reversed_ranks(int32_t *ranks, int64_t from, int64_t to, int32_t begin, int32_t end,
                               int64_t node, int64_t width) {
  for (; begin < end && begin < to; width *= 2) {
    const int32_t middle = gp_middle(begin, end);
    if (from <= middle && middle < to) ranks[middle] = (int32_t)node;
    if (from < middle && begin < middle)
      bit_reversed_ranks(ranks, from, to, begin, middle, node + width, 2 * width);
    begin = middle + 1;
    node += 2 * width;
  }
}

static void fill_ranks(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const ordering *const job = data;
  const gp_graph *const graph = job->graph;
  if (job->input->method != GP_ORDER_GIVEN) {
    bit_reversed_ranks(graph->ranks, begin, end, 0, graph->n, 0, 1);
    return;
  }
  for (int64_t i = begin; i < end; i++)
    graph->ranks[i] = job->input->rank_of_row[graph->rows[i]];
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
  ordering job = {input, graph};
  const int64_t grain = gp_grain_for(graph->n);
  gp_parallel_for(context, graph->n, grain, copy_locations, &job);
  gp_arrange_tree(context, graph->points, graph->rows, graph->n, graph->dimension, true);
  if (gp_failed(context)) return;
  if (input->method == GP_ORDER_MAXMIN)
    gp_maxmin_ranks(context, graph->points, graph->n, graph->dimension, graph->ranks);
  else
    gp_parallel_for(context, graph->n, grain, fill_ranks, &job);
  if (input->method == GP_ORDER_LEVEL && !gp_failed(context))
    unreverse_levels(graph->ranks, graph->n);
}

void gp_build_graph(gp_context *context, const gp_graph_input *input, gp_graph *graph) {
  gp_order_points(context, input, graph);
  int32_t *const positions = gp_plan_positions(context, graph);
  if (!positions) return;
  if (input->lattice)
    gp_find_by_offsets(context, graph, positions, input->lattice);
  else
    gp_find_neighbors(context, graph, positions, input->method == GP_ORDER_TREE);
  gp_move_to_positions(context, graph, positions);
  gp_release(context, positions);
  gp_schedule_batches(context, graph);
}
