/* A gp_packet_walker. Included by one source file for each instruction set, which defines
 * GP_LANE_BYTES and the name GP_WALK. */
#include "graph/packet.h"

#if GP_LANE_BYTES == 16 || GP_HAVE_AVX

#ifdef __SSE2__
#include <immintrin.h>
#endif
#if GP_LANE_BYTES == 32 && defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma,popcnt"))), apply_to = function)
#pragma STDC FP_CONTRACT ON
#elif GP_LANE_BYTES == 32
#pragma GCC target("avx2,fma,popcnt")
#endif

enum {
  WIDTH = GP_LANE_BYTES / sizeof(double),
  VECTORS = GP_PACKET_SIZE / WIDTH,
  FLOAT_VECTORS = VECTORS / 2,
  SUMS = 8, /* enough to hide the latency of an addition */
  POINTS_AT_ONCE = SUMS / FLOAT_VECTORS,
  MOST_VISITED = 64
};

typedef double doubles __attribute__((vector_size(GP_LANE_BYTES), aligned(8), may_alias));
typedef float floats __attribute__((vector_size(GP_LANE_BYTES), aligned(4), may_alias));
typedef int32_t float_flags __attribute__((vector_size(GP_LANE_BYTES), aligned(4), may_alias));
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

/* A bit for each flag that is set. */
GP_ALWAYS_INLINE uint32_t bits_of(flags x) {
#if GP_LANE_BYTES == 32
  return (uint32_t)_mm256_movemask_pd((__m256d)x);
#elif defined(__SSE2__)
  return (uint32_t)_mm_movemask_pd((__m128d)x);
#else
  return (uint32_t)((x[0] & 1) | (x[1] & 2));
#endif
}

GP_ALWAYS_INLINE uint32_t float_bits_of(float_flags x) {
#if GP_LANE_BYTES == 32
  return (uint32_t)_mm256_movemask_ps((__m256)x);
#elif defined(__SSE2__)
  return (uint32_t)_mm_movemask_ps((__m128)x);
#else
  return (uint32_t)((x[0] & 1) | (x[1] & 2) | (x[2] & 4) | (x[3] & 8));
#endif
}

/* The slots in use whose limit is above the rank at `index`. */
GP_ALWAYS_INLINE uint32_t slots_after(const gp_packet_walk *walk, const int32_t *ranks,
                                      int64_t index) {
  uint32_t slots = walk->ranks ? 0 : UINT32_MAX;
  if (walk->ranks) {
#pragma GCC unroll 4
    for (int v = 0; v < FLOAT_VECTORS; v++)
      slots |= float_bits_of(((const float_flags *)walk->packet->limits)[v] > ranks[index])
               << 2 * v * WIDTH;
  }
  return slots & ((1U << walk->count) - 1);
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
  uint32_t slots = 0;
#pragma GCC unroll 8
  for (int v = 0; v < VECTORS; v++)
    slots |= bits_of((flags)(sums[v] <= ((const doubles *)packet->reaches)[v])) << v * WIDTH;
  return slots;
}

/* For POINTS_AT_ONCE points. A sum that has overflowed into NaN rules nothing out. */
GP_ALWAYS_INLINE void screen_points(const gp_packet_walk *walk, const int32_t *indices,
                                    uint32_t *slots) {
  const gp_packet *const packet = walk->packet;
  const int64_t dimension = walk->tree->dimension;
  const floats *x = (const floats *)(packet->coordinates + dimension * GP_PACKET_SIZE);
  const float *points[POINTS_AT_ONCE];
#pragma GCC unroll 4
  for (int i = 0; i < POINTS_AT_ONCE; i++)
    points[i] = walk->tree->rounded + indices[i] * dimension;
  floats sums[SUMS] = {{0}};
  for (int64_t axis = 0; axis < dimension; axis++, x += FLOAT_VECTORS) {
#pragma GCC unroll 8
    for (int i = 0; i < SUMS; i++) {
      const floats offset = x[i % FLOAT_VECTORS] - points[i / FLOAT_VECTORS][axis];
      sums[i] += offset * offset;
    }
  }
#pragma GCC unroll 4
  for (int i = 0; i < POINTS_AT_ONCE; i++) {
    uint32_t beyond = 0;
#pragma GCC unroll 4
    for (int v = 0; v < FLOAT_VECTORS; v++)
      beyond |=
          float_bits_of(sums[i * FLOAT_VECTORS + v] > ((const floats *)packet->rounded_reaches)[v])
          << 2 * v * WIDTH;
    slots[i] = beyond ^ ((1U << GP_PACKET_SIZE) - 1);
  }
}

/* All the distances come first, so that no mistaken branch interrupts them. Up to POINTS_AT_ONCE
 * more of the `indices` are read, and must be valid. */
static void visit_points(const gp_packet_walk *walk, const int32_t *indices, int count) {
  uint32_t near[MOST_VISITED];
  uint64_t met = 0;
  for (int first = 0; first < count; first += POINTS_AT_ONCE) {
    screen_points(walk, indices + first, near + first);
#pragma GCC unroll 4
    for (int i = 0; i < POINTS_AT_ONCE; i++)
      met |= (uint64_t)(near[first + i] != 0) << (first + i);
  }
  for (met &= ((uint64_t)1 << count) - 1; met; met &= met - 1) {
    const int i = __builtin_ctzll(met);
    const uint32_t slots = near[i] & slots_after(walk, walk->ranks, indices[i]);
    if (slots) walk->meet(walk->data, indices[i], slots);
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

/* A leaf whose parent is near most of the slots is seldom far from all, so it is not asked. */
void GP_WALK(const gp_packet_walk *walk) {
  const gp_box_tree *const tree = walk->tree;
  gp_subtree pending[GP_MAX_TREE_DEPTH + 1] = {{1, 0, tree->n}};
  int32_t indices[MOST_VISITED] = {0};
  bool popular = false;
  for (int depth = 1, count = 0; depth > 0;) {
    const gp_subtree at = pending[--depth];
    uint32_t slots = slots_after(walk, tree->lowest_rank, at.node);
    if (!popular || at.node < tree->first_leaf)
      slots &= slots_near_box(walk->packet, gp_box_of(tree, at.node), tree->dimension);
    if (slots && at.node < tree->first_leaf) {
      const int32_t middle = gp_middle(at.begin, at.end);
      const bool right = goes_right(walk, at, slots);
      pending[depth + !right] = (gp_subtree){2 * at.node, at.begin, middle};
      pending[depth + right] = (gp_subtree){2 * at.node + 1, middle + 1, at.end};
      depth += 2;
      indices[count++] = middle;
      popular = 3 * __builtin_popcount(slots) > walk->count;
    } else if (slots) {
      for (int32_t i = at.begin; i < at.end; i++)
        indices[count++] = i;
    }
    if (count < MOST_VISITED - GP_LEAF_SIZE - 1 && depth > 0) continue;
    visit_points(walk, indices, count);
    count = 0;
  }
}

#if GP_LANE_BYTES == 32 && defined(__clang__)
#pragma clang attribute pop
#endif

#endif
