/* Points that walk a tree together. In many dimensions a search meets much of the tree, so nearby
 * points lose little by sharing one, and their distances to each point are found in vectors. */
#ifndef GRAPHGP_PACKET_H
#define GRAPHGP_PACKET_H

#include "graph/tree.h"

enum { GP_PACKET_SIZE = 16 };

/* Whether a search would meet more than `most_leaves`. If so, it readies the tree for packets. */
bool gp_use_packets(gp_context *context, gp_box_tree *tree, double most_leaves);

/* Boxes are screened in double precision, and points in single. Rounding lengthens a distance by
 * less than a `slack`, from the slot's own coordinates, and then a factor `stretch`. */
typedef struct {
  double reaches[GP_PACKET_SIZE]; /* squared */
  float rounded_reaches[GP_PACKET_SIZE];
  int32_t limits[GP_PACKET_SIZE]; /* a slot meets only lower ranks */
  double slack[GP_PACKET_SIZE];
  _Alignas(64) double stretch;
  _Alignas(64) double coordinates[]; /* GP_PACKET_SIZE x dimension, and the same as floats */
} gp_packet;

static inline size_t gp_packet_bytes(int dimension) {
  return sizeof(gp_packet) + (size_t)dimension * GP_PACKET_SIZE * (sizeof(double) + sizeof(float));
}

void gp_place_in_packet(gp_packet *packet, int slot, const gp_box_tree *tree, int64_t index);

/* `radius` is squared. */
static inline void gp_set_reach(gp_packet *packet, int slot, double radius) {
  const double rounded = (sqrt(radius) + packet->slack[slot]) * packet->stretch;
  packet->reaches[slot] = radius * packet->stretch + 1e-300;
  packet->rounded_reaches[slot] = (float)(rounded * rounded);
}

typedef struct {
  const gp_box_tree *tree;
  const int32_t *ranks; /* of the tree's points, or NULL to ignore the limits */
  const gp_packet *packet;
  int count; /* of its slots that are in use; the others must repeat one of those */
  /* Called with a bit for each slot that may have the point within reach. It may lower their
   * reaches and limits. */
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
