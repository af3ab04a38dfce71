/* A point's gap is its squared distance to the points that the max-min order has chosen. It is
 * negated once the point is chosen itself. */
#ifndef GRAPHGP_GAPS_H
#define GRAPHGP_GAPS_H

#include "graph/tree.h"

typedef struct {
  double gap;
  int32_t index;
} gp_contender;

GP_ALWAYS_INLINE bool gp_goes_before(gp_contender a, gp_contender b) {
  return a.gap > b.gap || (a.gap == b.gap && a.index < b.index);
}

GP_ALWAYS_INLINE double gp_read_gap(const double *gap) {
  double value = 0;
  __atomic_load(gap, &value, __ATOMIC_ACQUIRE);
  return value;
}

/* Safe on any thread. */
// NOLINTNEXTLINE(readability-non-const-parameter): the exchange writes to it
GP_ALWAYS_INLINE void gp_narrow_gap(double *gap, double distance) {
  double seen = gp_read_gap(gap);
  while (distance < seen && !__atomic_compare_exchange(gap, &seen, &distance, true,
                                                       __ATOMIC_RELEASE, __ATOMIC_RELAXED))
    continue;
}

/* Chooses every point whose gap is above 0. For many dimensions. */
void gp_choose_in_batches(gp_context *context, const gp_box_tree *tree, double *gaps);

#endif
