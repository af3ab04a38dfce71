/* An implicit k-d tree. The node over [begin, end) is the point at its middle; its children are
 * the ranges on either side. Points in this arrangement are in "spatial order". */
#ifndef GRAPHGP_TREE_H
#define GRAPHGP_TREE_H

#include "graph/graph.h"

#include <math.h>

/* A fused multiply-add rounds differently, which would make ties depend on the platform. */
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__FP_FAST_FMA)
#pragma GCC optimize("fp-contract=off")
#endif

static inline int32_t gp_middle(int32_t begin, int32_t end) {
  return begin + (end - begin) / 2;
}

GP_ALWAYS_INLINE double gp_squared_distance(const double *a, const double *b, int dimension) {
  double sum = (a[0] - b[0]) * (a[0] - b[0]);
#pragma GCC unroll 2
  for (int axis = 1; axis < dimension; axis++)
    sum += (a[axis] - b[axis]) * (a[axis] - b[axis]);
  return sum;
}

/* A box is `dimension` lower bounds followed by `dimension` upper bounds. */
GP_ALWAYS_INLINE double gp_squared_distance_to_box(const double *x, const double *box,
                                                   int dimension) {
  double sum = 0;
#pragma GCC unroll 3
  for (int axis = 0; axis < dimension; axis++) {
    const double above_low = x[axis] > box[axis] ? x[axis] : box[axis];
    const double nearest = above_low < box[dimension + axis] ? above_low : box[dimension + axis];
    sum += (x[axis] - nearest) * (x[axis] - nearest);
  }
  return sum;
}

GP_ALWAYS_INLINE void gp_clear_box(double *box, int dimension) {
  for (int axis = 0; axis < dimension; axis++) {
    box[axis] = INFINITY;
    box[dimension + axis] = -INFINITY;
  }
}

GP_ALWAYS_INLINE void gp_enclose(double *box, const double *low, const double *high,
                                 int dimension) {
  for (int axis = 0; axis < dimension; axis++) {
    box[axis] = low[axis] < box[axis] ? low[axis] : box[axis];
    box[dimension + axis] = high[axis] > box[dimension + axis] ? high[axis] : box[dimension + axis];
  }
}

/* Puts the points in spatial order, carrying `labels` along. Ties in the split coordinate are
 * broken by the coordinates in turn and then by label. If it `reports`, it is a stage. */
void gp_arrange_tree(gp_context *context, double *points, int32_t *labels, int32_t n, int dimension,
                     bool reports);

/* Bounding boxes for the top of an arranged tree. Nodes are numbered from 1, with children
 * 2 i and 2 i + 1; those from `first_leaf` on are searched by brute force. */
typedef struct {
  const double *points;
  int32_t n, first_leaf;
  int dimension;
  double *boxes;
  int32_t *split_axis;  /* for each inner node */
  int32_t *lowest_rank; /* for each node, when ranks are given */
  float *rounded;       /* NULL, or the points less one central place: see gp_use_packets() */
} gp_box_tree;

typedef struct {
  int32_t node, begin, end;
} gp_subtree;

enum { GP_LEAF_SIZE = 31, GP_MAX_TREE_DEPTH = 32 };

gp_box_tree gp_build_boxes(gp_context *context, const double *points, const int32_t *ranks,
                           int32_t n, int dimension);
void gp_release_boxes(gp_context *context, const gp_box_tree *tree);

static inline double *gp_box_of(const gp_box_tree *tree, int32_t node) {
  return tree->boxes + (int64_t)node * 2 * tree->dimension;
}

/* The range of points under a node, numbered as above. */
void gp_node_range(int32_t n, int32_t node, int32_t *begin, int32_t *end);

/* Where each point will be stored: the dense points first, and the others as they are. */
int32_t *gp_plan_positions(gp_context *context, const gp_graph *graph);
void gp_move_to_positions(gp_context *context, const gp_graph *graph, const int32_t *positions);

/* Fills graph->neighbors while the points and ranks are still in spatial order. `positions` says
 * where each point will be stored. */
void gp_find_neighbors(gp_context *context, const gp_graph *graph, const int32_t *positions,
                       bool prefixes_are_trees);

/* The same by a lattice's offsets, and by the tree for a point whose list has too few. */
void gp_find_by_offsets(gp_context *context, const gp_graph *graph, const int32_t *positions,
                        const gp_offset_lists *lattice);

#endif
