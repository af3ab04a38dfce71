/* Exact nearest preceding neighbours under any order, one thread to a point and with no stack.
 * Equal distances go to the lower rank. */
#include "cuda/build.cuh"

#include <cmath>

#include "cuda/node.cuh"

namespace graphgp {

struct tree_view {
  int32_t n;
  int dimension;
  const double *points;
  const int32_t *ranks;
  const uint8_t *split_axes;
  const int32_t *lowest_ranks; /* by node number: of the whole subtree */
};
GP_LAUNCH_ARGUMENT(tree_view, n, dimension, points, ranks, split_axes, lowest_ranks);

namespace {

/* Never fused with an addition, so that ties fall as they do on the CPU. */
GP_DEVICE double square(double x) {
#ifdef __CUDACC__
  return __dmul_rn(x, x);
#else
  const volatile double product = x * x;
  return product;
#endif
}

/* The bits of a node's place in its level are the turns that lead to it, first turn lowest. */
struct find_lowest_ranks {
  static GP_DEVICE void run(int64_t place, int32_t n, int level, const int32_t *ranks,
                            int32_t *lowest_ranks) {
    tree_node node = tree_node::root(n);
    while (node.level < level)
      node = node.child(place >> node.level & 1);
    int32_t lowest = ranks[node.middle];
    for (int right = 0; right < 2 && node.has_child(right); right++) {
      const int32_t below = lowest_ranks[node.child_number(right)];
      lowest = below < lowest ? below : lowest;
    }
    lowest_ranks[node.number] = lowest;
  }
};

/* The k best so far, nearest first. */
struct shortlist {
  double distances[GP_CUDA_MOST_NEIGHBORS]; /* squared */
  uint32_t indices[GP_CUDA_MOST_NEIGHBORS];
};

struct search {
  const tree_view &tree;
  shortlist &best;
  const double *x;
  int32_t rank, k;
  int32_t count = 0, last_rank = INT32_MAX;
  double radius = INFINITY;

  GP_DEVICE bool could_join(double distance, int32_t its_rank) const {
    return its_rank < rank && (distance < radius || (distance == radius && its_rank < last_rank));
  }

  GP_DEVICE void consider(uint32_t index) {
    const int32_t its_rank = tree.ranks[index];
    if (its_rank >= rank) return;
    const double *const y = tree.points + int64_t{index} * tree.dimension;
    double distance = 0;
    for (int axis = 0; axis < tree.dimension; axis++)
      distance += square(x[axis] - y[axis]);
    if (!could_join(distance, its_rank)) return;

    int32_t slot = count < k ? count++ : k - 1;
    for (; slot > 0; slot--) {
      const double other = best.distances[slot - 1];
      if (other < distance || (other == distance && tree.ranks[best.indices[slot - 1]] < its_rank))
        break;
      best.distances[slot] = other;
      best.indices[slot] = best.indices[slot - 1];
    }
    best.distances[slot] = distance;
    best.indices[slot] = index;
    if (count < k) return;
    radius = best.distances[k - 1];
    last_rank = tree.ranks[best.indices[k - 1]];
  }

  GP_DEVICE int32_t lowest_rank_below(const tree_node &node, bool right) const {
    return node.has_child(right) ? tree.lowest_ranks[node.child_number(right)] : INT32_MAX;
  }

  /* The way into a node says what is left to do there: from above, the near child and then the far
   * one; from the near child, the far one; from the far child, nothing. */
  GP_DEVICE void walk() {
    tree_node node = tree_node::root(tree.n);
    bool descending = true, came_from_right = false;
    for (;;) {
      const int axis = tree.split_axes[node.number];
      const double offset = x[axis] - tree.points[int64_t{node.middle} * tree.dimension + axis];
      const bool near =
          offset == 0 ? lowest_rank_below(node, true) < lowest_rank_below(node, false) : offset > 0;
      if (descending) consider(node.middle);
      if (descending && could_join(0, lowest_rank_below(node, near))) {
        node = node.child(near);
      } else if ((descending || came_from_right == near) &&
                 could_join(square(offset), lowest_rank_below(node, !near))) {
        node = node.child(!near);
        descending = true;
      } else if (node.level > 0) {
        came_from_right = node.is_right_child();
        node = node.parent();
        descending = false;
      } else {
        return;
      }
    }
  }
};

struct search_tree {
  static GP_DEVICE void run(int64_t i, const tree_view &tree, const int32_t *positions, int32_t n0,
                            int32_t k, int32_t *neighbors) {
    if (positions[i] < n0) return;
    shortlist best = {};
    search{tree, best, tree.points + i * tree.dimension, tree.ranks[i], k}.walk();
    int32_t *const out = neighbors + int64_t{positions[i] - n0} * k;
    for (int32_t j = 0; j < k; j++)
      out[j] = positions[best.indices[j]];
  }
};

} // namespace

device_array<int32_t> find_neighbors(const device_tree &tree, const int32_t *positions, int32_t n0,
                                     int32_t k) {
  const int32_t n = tree.n;
  const device_array<int32_t> lowest_ranks(n);
  for (int level = 30; level >= 0; level--) {
    const int64_t width = int64_t{1} << level;
    launch<find_lowest_ranks>(gp_min(width, n - (width - 1)), n, level, tree.ranks, lowest_ranks);
  }
  device_array<int32_t> neighbors(int64_t{n - n0} * k);
  const tree_view view = {n,
                          tree.dimension,
                          tree.points.get(),
                          tree.ranks.get(),
                          tree.split_axes.get(),
                          lowest_ranks.get()};
  /* A search meets about k 2^dimension points, and may shift the whole shortlist for each. */
  const int64_t met = gp_min(int64_t{k} << gp_min(tree.dimension, 31), n);
  launch_costly<search_tree>(met * (3 * tree.dimension + k + 32), n, view, positions, n0, k,
                             neighbors);
  wait();
  return neighbors;
}

} // namespace graphgp
