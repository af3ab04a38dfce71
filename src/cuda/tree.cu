/* The k-d tree, from one sort along each axis.
 *
 * There is a list of rows for each axis, and within every node each list is sorted along its axis.
 * So a node's width along an axis is the difference of that list's ends, and its point is the
 * middle of the widest list. Splitting every list stably, a level at a time, keeps this true. */
#include "cuda/build.cuh"

#include <cstring>

#include "cuda/node.cuh"
#include "cuda/sorting.cuh"

namespace graphgp {

/* The lists lie in a ring with one spare place. Each is split into the place before its own. */
struct list_ring {
  int32_t *places;
  int64_t n;
  int dimension, first; /* the place of the first axis */

  GP_SHARED_METHOD int32_t *along(int axis) const {
    const int place = first + axis;
    return places + n * (place < 0 ? dimension : place > dimension ? place - dimension - 1 : place);
  }
};
GP_LAUNCH_ARGUMENT(list_ring, places, n, dimension, first);

namespace {

enum : uint8_t { LEFT, MIDDLE, RIGHT };

/* Unsigned integers in the order of the coordinates; + 0.0 turns -0 into 0. */
struct make_keys {
  static GP_DEVICE void run(int64_t i, const double *coordinates, const int32_t *rows,
                            uint64_t *keys) {
    const double x = coordinates[rows[i]] + 0.0;
    uint64_t bits = 0;
    memcpy(&bits, &x, sizeof bits);
    keys[i] = bits >> 63 ? ~bits : bits | uint64_t{1} << 63;
  }
};

struct copy_rows {
  static GP_DEVICE void run(int64_t i, const int32_t *from, int32_t *to) { to[i] = from[i]; }
};

struct choose_sides {
  static GP_DEVICE void run(int64_t i, int32_t n, int level, const double *locations,
                            const list_ring &lists, uint8_t *sides, uint8_t *split_axes) {
    const tree_node node = tree_node::holding(n, i, level);
    if (node.level < level) return;
    int widest = 0;
    double greatest = -1;
    for (int axis = 0; axis < lists.dimension; axis++) {
      const double *const x = locations + int64_t{axis} * n;
      const int32_t *const list = lists.along(axis);
      const double width = x[list[node.end() - 1]] - x[list[node.begin()]];
      if (width > greatest) {
        greatest = width;
        widest = axis;
      }
    }
    sides[lists.along(widest)[i]] = i < node.middle ? LEFT : i > node.middle ? RIGHT : MIDDLE;
    if (i == node.middle) split_axes[i] = static_cast<uint8_t>(widest);
  }
};

/* One scan counts both sides: the left in the low half of a word, the right in the high. */
struct tally_sides {
  static GP_DEVICE void run(int64_t i, const int32_t *list, const uint8_t *sides,
                            uint64_t *tallies) {
    const uint8_t side = sides[list[i]];
    tallies[i] = side == LEFT ? 1 : side == RIGHT ? uint64_t{1} << 32 : 0;
  }
};

struct split_list {
  static GP_DEVICE void run(int64_t i, int32_t n, int level, const int32_t *list,
                            const uint8_t *sides, const uint64_t *tallies, int32_t *out) {
    const tree_node node = tree_node::holding(n, i, level);
    const uint8_t side = sides[list[i]];
    const uint64_t before = tallies[i] - tallies[node.begin()];
    out[side == LEFT    ? node.begin() + (before & UINT32_MAX)
        : side == RIGHT ? node.middle + 1 + (before >> 32)
                        : node.middle] = list[i];
  }
};

struct gather_points {
  static GP_DEVICE void run(int64_t i, int32_t n, int dimension, const double *locations,
                            const int32_t *rows, double *points) {
    for (int64_t axis = 0; axis < dimension; axis++)
      points[i * dimension + axis] = locations[axis * n + rows[i]] + 0.0;
  }
};

/* Ties go by the coordinates in turn and then by row, which is the order of the first list. */
void sort_along_axes(const double *locations, const list_ring &lists) {
  const int64_t n = lists.n;
  const device_array<uint64_t> keys(n);
  const auto sort_along = [&](int axis, int32_t *list) {
    launch<make_keys>(n, locations + axis * n, list, keys);
    sort_by_key(keys.get(), list, n);
  };
  launch<count_from>(n, 0, lists.along(0));
  for (int axis = lists.dimension - 1; axis >= 0; axis--)
    sort_along(axis, lists.along(0));
  for (int axis = 1; axis < lists.dimension; axis++) {
    launch<copy_rows>(n, lists.along(0), lists.along(axis));
    sort_along(axis, lists.along(axis));
  }
}

device_array<int32_t> split_levels(const double *locations, const device_tree &tree) {
  const int32_t n = tree.n;
  const device_array<int32_t> places(int64_t{n} * (tree.dimension + 1));
  list_ring lists = {places.get(), n, tree.dimension, 0};
  sort_along_axes(locations, lists);
  const device_array<uint8_t> sides(n);
  const device_array<uint64_t> tallies(n);
  for (int level = 0; n >> level > 1; level++) {
    launch<choose_sides>(n, n, level, locations, lists, sides, tree.split_axes);
    for (int axis = 0; axis < tree.dimension; axis++) {
      launch<tally_sides>(n, lists.along(axis), sides, tallies);
      exclusive_scan(tallies.get(), n);
      launch<split_list>(n, n, level, lists.along(axis), sides, tallies, lists.along(axis - 1));
    }
    lists.first = (lists.first + tree.dimension) % (tree.dimension + 1);
  }
  device_array<int32_t> rows(n);
  launch<copy_rows>(n, lists.along(0), rows); /* all the lists are now the same */
  wait();
  return rows;
}

} // namespace

device_tree arrange_tree(const double *host_locations, int32_t n, int dimension) {
  const device_array<double> locations(host_locations, int64_t{n} * dimension);
  device_tree tree = {n, dimension, {}, {}, {}, device_array<uint8_t>(n)};
  tree.split_axes.set_to_zero();
  tree.rows = split_levels(locations.get(), tree);
  tree.points = device_array<double>(int64_t{n} * dimension);
  launch<gather_points>(n, n, dimension, locations, tree.rows, tree.points);
  wait();
  return tree;
}

} // namespace graphgp
