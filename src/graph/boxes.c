/* Bounding boxes over an arranged tree, from the leaves up. */
#include "graph/tree.h"

typedef struct {
  const gp_box_tree *tree;
  const int32_t *ranks;
  int32_t first_node;
} box_level;

/* The widest axis along which the node's point separates its children. */
static int32_t separating_axis(const gp_box_tree *tree, int32_t node, const double *point) {
  const int dimension = tree->dimension;
  const double *const box = gp_box_of(tree, node);
  const double *const left = gp_box_of(tree, 2 * node), *const right =
                                                            left + 2 * (int64_t)dimension;
  int32_t best = 0;
  double greatest = -1;
  for (int axis = 0; axis < dimension; axis++) {
    const double width = box[dimension + axis] - box[axis];
    if (left[dimension + axis] <= point[axis] && point[axis] <= right[axis] && width > greatest) {
      greatest = width;
      best = axis;
    }
  }
  return best;
}

static void bound_node(const gp_box_tree *tree, const int32_t *ranks, int32_t node) {
  const int dimension = tree->dimension;
  const bool is_leaf = node >= tree->first_leaf;
  double *const box = gp_box_of(tree, node);
  gp_clear_box(box, dimension);
  int32_t begin = 0, end = 0;
  gp_node_range(tree->n, node, &begin, &end);
  if (!is_leaf) {
    begin = gp_middle(begin, end);
    end = begin + 1;
  }
  int64_t lowest = INT32_MAX;
  for (int64_t i = begin; i < end; i++) {
    gp_enclose(box, tree->points + i * dimension, tree->points + i * dimension, dimension);
    if (ranks) lowest = gp_min(lowest, ranks[i]);
  }
  if (!is_leaf) {
    for (int32_t child = 2 * node; child <= 2 * node + 1; child++) {
      gp_enclose(box, gp_box_of(tree, child), gp_box_of(tree, child) + dimension, dimension);
      lowest = gp_min(lowest, tree->lowest_rank[child]);
    }
    tree->split_axis[node] = separating_axis(tree, node, tree->points + (int64_t)begin * dimension);
  }
  tree->lowest_rank[node] = (int32_t)lowest;
}

static void bound_nodes(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const box_level *const level = data;
  for (int64_t i = begin; i < end; i++)
    bound_node(level->tree, level->ranks, level->first_node + (int32_t)i);
}

gp_box_tree gp_build_boxes(gp_context *context, const double *points, const int32_t *ranks,
                           int32_t n, int dimension) {
  gp_box_tree tree = {points, n, 1, .dimension = dimension};
  while (n / tree.first_leaf > GP_LEAF_SIZE)
    tree.first_leaf *= 2;
  const int64_t nodes = 2 * (int64_t)tree.first_leaf;
  tree.boxes = gp_allocate(context, nodes * 2 * dimension, sizeof(double));
  tree.split_axis = gp_allocate(context, tree.first_leaf, sizeof(int32_t));
  tree.lowest_rank = gp_allocate(context, nodes, sizeof(int32_t));
  for (box_level level = {&tree, ranks, tree.first_leaf}; level.first_node > 0;
       level.first_node /= 2)
    gp_parallel_for(context, level.first_node,
                    gp_min(gp_max(level.first_node / GP_ENOUGH_PIECES, 16), 256), bound_nodes,
                    &level);
  return tree;
}

void gp_release_boxes(gp_context *context, const gp_box_tree *tree) {
  gp_release(context, tree->boxes);
  gp_release(context, tree->split_axis);
  gp_release(context, tree->lowest_rank);
  gp_release(context, tree->rounded);
}
