/* Points that walk a tree together. In many dimensions a search meets much of the tree, so nearby
 * points lose little by sharing one, and their distances to each point are found in vectors. */
#ifndef GRAPHGP_PACKET_H
#define GRAPHGP_PACKET_H

#include "graph/tree.h"

enum { GP_PACKET_SIZE = 16 };

/* Packets never pay in fewer than five dimensions. */
static inline bool gp_prunes_poorly(const gp_context *context, const gp_box_tree *tree,
                                    double most_leaves) {
  return tree->dimension >= 5 && !gp_failed(context) && gp_leaves_met(tree) > most_leaves;
}

typedef struct {
  double reaches[GP_PACKET_SIZE]; /* squared; negative in a slot that is not in use */
  int32_t limits[GP_PACKET_SIZE]; /* a slot meets only lower ranks */
  double coordinates[];           /* GP_PACKET_SIZE x dimension */
} gp_packet;

static inline size_t gp_packet_bytes(int dimension) {
  return sizeof(gp_packet) + (size_t)dimension * GP_PACKET_SIZE * sizeof(double);
}

/* The vectors' sums round differently from gp_squared_distance()'s, hence the margin. */
static inline void gp_set_reach(gp_packet *packet, int slot, double radius) {
  packet->reaches[slot] = radius * (1 + 1e-9) + 1e-300;
}

static inline void gp_place_in_packet(gp_packet *packet, int slot, const gp_box_tree *tree,
                                      int64_t index) {
  for (int64_t axis = 0; axis < tree->dimension; axis++)
    packet->coordinates[axis * GP_PACKET_SIZE + slot] =
        tree->points[index * tree->dimension + axis];
}

typedef struct {
  const gp_box_tree *tree;
  const int32_t *ranks; /* of the tree's points, or NULL to ignore the limits */
  const gp_packet *packet;
  /* Called with a bit for each slot that has the point within reach. It may lower their reaches and
   * limits. */
  void (*meet)(void *data, int32_t index, uint32_t slots);
  void *data;
} gp_packet_walk;

/* Nearer parts of the tree tend to come first. */
typedef void gp_packet_walker(const gp_packet_walk *walk);
gp_packet_walker gp_baseline_walk, gp_avx2_walk;

static inline void gp_walk_packet(const gp_context *context, const gp_packet_walk *walk) {
#if GP_HAVE_AVX
  (context->instructions == GP_BASELINE ? gp_baseline_walk : gp_avx2_walk)(walk);
#else
  (void)context;
  gp_baseline_walk(walk);
#endif
}

#endif
