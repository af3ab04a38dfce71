/* Exact nearest preceding neighbours under any order, one thread to a point.
 * Equal distances go to the lower rank. */
#include "cuda/build.cuh"

#include <cmath>

#include "cuda/node.cuh"
#include "cuda/warp.cuh"

namespace graphgp {

struct tree_view {
  int32_t n;
  int dimension;
  const double *points;
  const int32_t *ranks;
  const uint8_t *split_axes;
  const int32_t *lowest_ranks; /* of the whole subtree of each point's node */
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
      const int32_t below = lowest_ranks[node.child(right).middle];
      lowest = below < lowest ? below : lowest;
    }
    lowest_ranks[node.middle] = lowest;
  }
};

constexpr int SEARCH_THREADS = 2 * WARP_THREADS;

struct candidate {
  double distance; /* squared */
  uint32_t index;
};

/* The best so far, as a heap with the worst on top. It lies in shared memory, with the same entry
 * of all the block's threads side by side, so that no two of a warp share a bank. */
struct shortlist {
  const int32_t *ranks;
  double *distances;
  uint32_t *indices;

  static GP_DEVICE int place_of(int slot) { return slot * SEARCH_THREADS; }

  GP_DEVICE candidate at(int slot) const {
    return {distances[place_of(slot)], indices[place_of(slot)]};
  }

  GP_DEVICE void put(int slot, const candidate &item) const {
    distances[place_of(slot)] = item.distance;
    indices[place_of(slot)] = item.index;
  }

  GP_DEVICE bool is_worse(const candidate &a, const candidate &b) const {
    return a.distance == b.distance ? ranks[a.index] > ranks[b.index] : a.distance > b.distance;
  }

  /* Puts the item at `slot` or below, in a heap of `count`. */
  GP_DEVICE void sift_down(int slot, const candidate &item, int count) const {
    for (int child = 2 * slot + 1; child < count; child = 2 * slot + 1) {
      candidate worst = at(child);
      if (child + 1 < count && is_worse(at(child + 1), worst)) worst = at(++child);
      if (!is_worse(worst, item)) break;
      put(slot, worst);
      slot = child;
    }
    put(slot, item);
  }
};

/* A node and all below it, none of which is nearer than `bound`. That is squared, and takes account
 * of at most the `axes` whose bits are set. */
struct subtree {
  double bound;
  uint32_t number, middle;
  uint64_t axes;
};

constexpr int MOST_LEVELS = 31;
/* A sum of squares in another order may round higher. */
constexpr double ROUNDING_MARGIN = 1 - 1e-14;

struct search {
  const tree_view &tree;
  const shortlist &best;
  const double *x;
  int32_t rank, k;
  int32_t vacancies = k, last_rank = INT32_MAX;
  double radius = INFINITY;
  /* In registers. An axis that the points lack is 0. */
  double head[3] = {x[0], tree.dimension > 1 ? x[1] : 0, tree.dimension > 2 ? x[2] : 0};

  GP_DEVICE bool could_join(double distance, int32_t its_rank) const {
    return its_rank < rank && (distance < radius || (distance == radius && its_rank < last_rank));
  }

  GP_DEVICE int32_t lowest_rank_below(const tree_node &node, bool right) const {
    return node.has_child(right) ? tree.lowest_ranks[node.child(right).middle] : INT32_MAX;
  }

  /* The heap fills from its last entry, and is in order below each. */
  GP_DEVICE void admit(const candidate &item) {
    if (vacancies > 0) vacancies--;
    best.sift_down(vacancies, item, k);
    if (vacancies > 0) return;
    radius = best.at(0).distance;
    last_rank = tree.ranks[best.at(0).index];
  }

  /* Considers the point at `index`, and returns the offset from it along `split_axis`. */
  GP_DEVICE double meet(uint32_t index, int split_axis) {
    const double *const y = tree.points + int64_t{index} * tree.dimension;
    const double first = head[0] - y[0], second = tree.dimension > 1 ? head[1] - y[1] : 0;
    const double third = tree.dimension > 2 ? head[2] - y[2] : 0;
    double distance = square(first) + square(second) + square(third);
    double offset = split_axis == 0 ? first : split_axis == 1 ? second : third;
    GP_KEEP_ROLLED
    for (int axis = 3; axis < tree.dimension; axis++) {
      distance += square(x[axis] - y[axis]);
      if (axis == split_axis) offset = x[axis] - y[axis];
    }
    if (could_join(distance, tree.ranks[index])) admit({distance, index});
    return offset;
  }

  /* Each turn of the loop meets one node, so a warp's threads stay in step. */
  GP_DEVICE void walk(subtree *put_off) {
    subtree at = {0, 0, tree_node::root(tree.n).middle, 0};
    for (int count = 0;;) {
      const tree_node node = tree_node::numbered(tree.n, at.number, at.middle);
      const int axis = tree.split_axes[node.middle];
      const int32_t left = lowest_rank_below(node, false), right = lowest_rank_below(node, true);
      const double offset = meet(node.middle, axis);
      const bool goes_right = offset == 0 ? right < left : offset > 0;
      const tree_node near = node.child(goes_right), far = node.child(!goes_right);
      const uint64_t bit = uint64_t{1} << axis;
      const double sum = at.axes & bit ? 0 : (at.bound + square(offset)) * ROUNDING_MARGIN;
      const double bound = fmax(fmax(at.bound, square(offset)), sum);
      if (could_join(bound, goes_right ? left : right))
        put_off[count++] = {bound, far.number, far.middle, at.axes | bit};
      at.number = near.number;
      at.middle = near.middle;
      for (bool found = could_join(at.bound, goes_right ? right : left); !found;) {
        if (count == 0) return;
        at = put_off[--count];
        found =
            at.bound < radius || (at.bound == radius && tree.lowest_ranks[at.middle] < last_rank);
      }
    }
  }
};

struct search_tree {
  static constexpr int WARPS = 32;

  template <class... Arguments>
  static GP_DEVICE void prepare(const Arguments &.../*arguments*/) {}

  static GP_DEVICE void run(const thread_place &place, int64_t first, int64_t end,
                            const tree_view &tree, const int32_t *positions, int32_t n0, int32_t k,
                            int32_t *neighbors) {
    const int64_t i = first + int64_t{place.block} * SEARCH_THREADS + place.thread;
    if (i >= end || positions[i] < n0 || *place.stop) return;
    auto *const distances = reinterpret_cast<double *>(place.shared);
    auto *const indices = reinterpret_cast<uint32_t *>(distances + int64_t{k} * SEARCH_THREADS);
    const shortlist best = {tree.ranks, distances + place.thread, indices + place.thread};
    subtree put_off[MOST_LEVELS];
    search{tree, best, tree.points + i * tree.dimension, tree.ranks[i], k}.walk(put_off);
    for (int32_t last = k - 1; last >= 0; last--) {
      neighbors[int64_t{positions[i] - n0} * k + last] = positions[best.at(0).index];
      best.sift_down(0, best.at(last), last);
    }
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
  /* A search meets about k 2^dimension points, and may sift each through the shortlist. */
  const int64_t met = gp_min(int64_t{k} << gp_min(tree.dimension, 31), n);
  const int64_t most = items_for_a_launch(met * (3 * tree.dimension + 64), SEARCH_THREADS);
  const int64_t shared_bytes = gp_ceil_div(int64_t{k} * SEARCH_THREADS * 12, 16) * 16;
  for (int64_t first = 0; first < n; first += most) {
    const int64_t end = gp_min(first + most, n);
    const auto blocks = static_cast<int>(gp_ceil_div(end - first, SEARCH_THREADS));
    launch_cooperating<search_tree>({blocks, SEARCH_THREADS, shared_bytes}, first, end, view,
                                    positions, n0, k, neighbors.get());
  }
  wait();
  return neighbors;
}

} // namespace graphgp
