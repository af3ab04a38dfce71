/* A gp_packet_walker. Included by one source file for each instruction set, which defines
 * GP_LANE_BYTES and the name GP_WALK. */
#include "graph/packet.h"

#if GP_LANE_BYTES == 16 || GP_HAVE_AVX

#ifdef __SSE2__
#include <immintrin.h>
#endif
#if GP_LANE_BYTES == 32 && defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#pragma STDC FP_CONTRACT ON
#elif GP_LANE_BYTES == 32
#pragma GCC target("avx2,fma")
#endif

enum {
  WIDTH = GP_LANE_BYTES / sizeof(double),
  VECTORS = GP_PACKET_SIZE / WIDTH,
  SUMS = 8, /* enough to hide the latency of an addition */
  POINTS_AT_ONCE = SUMS / VECTORS
};

typedef double doubles __attribute__((vector_size(GP_LANE_BYTES), aligned(8), may_alias));
typedef int64_t flags __attribute__((vector_size(GP_LANE_BYTES)));

GP_ALWAYS_INLINE doubles clamp(doubles x, doubles low, doubles high) {
#if GP_LANE_BYTES == 32
  return _mm256_min_pd(_mm256_max_pd(x, low), high);
#elif defined(__SSE2__)
  return _mm_min_pd(_mm_max_pd(x, low), high);
#else
  const flags below = (flags)(x < low), above = (flags)(x > high);
  return (doubles)(((flags)low & below) | ((flags)high & above) | ((flags)x & ~(below | above)));
#endif
}

GP_ALWAYS_INLINE uint32_t slots_within(const gp_packet *packet, const doubles *sums) {
  uint32_t slots = 0;
#pragma GCC unroll 8
  for (int v = 0; v < VECTORS; v++) {
    const flags within = (flags)(sums[v] <= ((const doubles *)packet->reaches)[v]);
#if GP_LANE_BYTES == 32
    slots |= (uint32_t)_mm256_movemask_pd((__m256d)within) << v * WIDTH;
#elif defined(__SSE2__)
    slots |= (uint32_t)_mm_movemask_pd((__m128d)within) << v * WIDTH;
#else
    slots |= (uint32_t)((within[0] & 1) | (within[1] & 2)) << v * WIDTH;
#endif
  }
  return slots;
}

GP_ALWAYS_INLINE uint32_t slots_after(const gp_packet *packet, int32_t rank) {
  uint32_t slots = 0;
#ifdef __SSE2__
#pragma GCC unroll 4
  for (int first = 0; first < GP_PACKET_SIZE; first += 4) {
    const __m128i limits = _mm_loadu_si128((const void *)(packet->limits + first));
    slots |= (uint32_t)_mm_movemask_ps((__m128)_mm_cmpgt_epi32(limits, _mm_set1_epi32(rank)))
             << first;
  }
#else
  for (int slot = 0; slot < GP_PACKET_SIZE; slot++)
    slots |= (uint32_t)(packet->limits[slot] > rank) << slot;
#endif
  return slots;
}

GP_ALWAYS_INLINE uint32_t slots_near_box(const gp_packet *packet, const double *box,
                                         int dimension) {
  const doubles *x = (const doubles *)packet->coordinates;
  doubles sums[VECTORS] = {{0}};
  for (int axis = 0; axis < dimension; axis++, x += VECTORS) {
    const doubles low = box[axis] - (doubles){0}, high = box[dimension + axis] - (doubles){0};
#pragma GCC unroll 8
    for (int v = 0; v < VECTORS; v++) {
      const doubles offset = x[v] - clamp(x[v], low, high);
      sums[v] += offset * offset;
    }
  }
  return slots_within(packet, sums);
}

/* For the first POINTS_AT_ONCE of `points`. */
GP_ALWAYS_INLINE void slots_near_points(const gp_packet *packet, const double *const *points,
                                        int dimension, uint32_t *slots) {
  const doubles *x = (const doubles *)packet->coordinates;
  doubles sums[SUMS] = {{0}};
  for (int axis = 0; axis < dimension; axis++, x += VECTORS) {
#pragma GCC unroll 8
    for (int i = 0; i < SUMS; i++) {
      const doubles offset = x[i % VECTORS] - points[i / VECTORS][axis];
      sums[i] += offset * offset;
    }
  }
  slots[0] = slots_within(packet, sums);
  if (POINTS_AT_ONCE == 2) slots[1] = slots_within(packet, sums + SUMS / 2);
}

/* All the distances come first, so that no mistaken branch interrupts them. */
static void visit_points(const gp_packet_walk *walk, const int32_t *indices, int count) {
  const int dimension = walk->tree->dimension;
  uint32_t near[GP_LEAF_SIZE + GP_MAX_TREE_DEPTH + 1];
  uint64_t met = 0;
  for (int i = 0; i < count; i += POINTS_AT_ONCE) {
    const double *const points[2] = {walk->tree->points + (int64_t)indices[i] * dimension,
                                     walk->tree->points +
                                         (int64_t)indices[gp_min(i + 1, count - 1)] * dimension};
    slots_near_points(walk->packet, points, dimension, near + i);
    met |= (uint64_t)(near[i] != 0) << i;
    if (POINTS_AT_ONCE == 2) met |= (uint64_t)((near[i + 1] != 0) & (i + 1 < count)) << (i + 1);
  }
  for (; met; met &= met - 1) {
    const int i = __builtin_ctzll(met);
    if (walk->ranks) near[i] &= slots_after(walk->packet, walk->ranks[indices[i]]);
    if (near[i]) walk->meet(walk->data, indices[i], near[i]);
  }
}

/* The side of the first of `slots` or, on the boundary, the side with the lower rank. */
GP_ALWAYS_INLINE bool goes_right(const gp_packet_walk *walk, gp_subtree at, uint32_t slots) {
  const gp_box_tree *const tree = walk->tree;
  const int64_t middle = gp_middle(at.begin, at.end), axis = tree->split_axis[at.node];
  const double offset = walk->packet->coordinates[axis * GP_PACKET_SIZE + __builtin_ctz(slots)] -
                        tree->points[middle * tree->dimension + axis];
  const int32_t *const lowest = tree->lowest_rank + 2 * (int64_t)at.node;
  return offset == 0 ? lowest[1] < lowest[0] : offset > 0;
}

void GP_WALK(const gp_packet_walk *walk) {
  const gp_box_tree *const tree = walk->tree;
  gp_subtree pending[GP_MAX_TREE_DEPTH + 1] = {{1, 0, tree->n}};
  int32_t indices[GP_LEAF_SIZE + GP_MAX_TREE_DEPTH];
  for (int depth = 1, count = 0; depth > 0;) {
    const gp_subtree at = pending[--depth];
    uint32_t slots = slots_near_box(walk->packet, gp_box_of(tree, at.node), tree->dimension);
    if (walk->ranks) slots &= slots_after(walk->packet, tree->lowest_rank[at.node]);
    if (slots && at.node < tree->first_leaf) {
      const int32_t middle = gp_middle(at.begin, at.end);
      const bool right = goes_right(walk, at, slots);
      pending[depth + !right] = (gp_subtree){2 * at.node, at.begin, middle};
      pending[depth + right] = (gp_subtree){2 * at.node + 1, middle + 1, at.end};
      depth += 2;
      indices[count++] = middle;
    } else if (slots) {
      for (int32_t i = at.begin; i < at.end; i++)
        indices[count++] = i;
    }
    if (count < GP_MAX_TREE_DEPTH && depth > 0) continue;
    visit_points(walk, indices, count);
    count = 0;
  }
}

#if GP_LANE_BYTES == 32 && defined(__clang__)
#pragma clang attribute pop
#endif

#endif
