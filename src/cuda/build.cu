/* From locations to a graph, on the device. Each array goes to the host and is freed as soon as it
 * is final, since the device's memory is what limits the number of points. */
#include "cuda/build.cuh"

#include "cuda/node.cuh"
#include "cuda/resident.cuh"
#include "cuda/sorting.cuh"

namespace graphgp {
namespace {

struct number_nodes {
  static GP_DEVICE void run(int64_t i, int32_t n, bool by_level, int32_t *out) {
    const tree_node node = tree_node::holding(n, i);
    out[i] = by_level ? node.level : static_cast<int32_t>(node.number);
  }
};

struct invert {
  static GP_DEVICE void run(int64_t i, const int32_t *permutation, int32_t *inverse) {
    inverse[permutation[i]] = static_cast<int32_t>(i);
  }
};

struct look_up_ranks {
  static GP_DEVICE void run(int64_t i, const int32_t *rows, const int32_t *rank_of_row,
                            int32_t *ranks) {
    ranks[i] = rank_of_row[rows[i]];
  }
};

struct mark_conditioned {
  static GP_DEVICE void run(int64_t i, int32_t n0, const int32_t *ranks, uint64_t *marks) {
    marks[i] = ranks[i] >= n0;
  }
};

struct assign_positions {
  static GP_DEVICE void run(int64_t i, int32_t n0, const int32_t *ranks, const uint64_t *before,
                            int32_t *positions) {
    positions[i] = ranks[i] < n0 ? ranks[i] : n0 + static_cast<int32_t>(before[i]);
  }
};

template <class T>
struct move_to_positions {
  static GP_DEVICE void run(int64_t i, int64_t width, const int32_t *positions, const T *from,
                            T *to) {
    for (int64_t j = 0; j < width; j++)
      to[positions[i] * width + j] = from[i * width + j];
  }
};

/* The greatest of the stages' needs, and a little for Thrust's bookkeeping. */
void reserve_for_build(int64_t n, int64_t dimension, int64_t k) {
  const int64_t sorting = 12 * dimension + 25, storing = 16 * dimension + 13;
  const int64_t searching = 8 * dimension + 4 * k + 13;
  const int64_t bytes = n * (gp_max(gp_max(sorting, storing), searching) + 1) + (1 << 16);
  if (bytes > free_bytes()) evict_resident();
  need_bytes(bytes);
}

/* The max-min order is serial by nature, so the CPU finds it, with `graph` as its workspace. */
device_array<int32_t> rank_points(const gp_graph_input *input, const device_tree &tree,
                                  gp_graph *graph) {
  const int32_t n = tree.n;
  if (input->method == GP_ORDER_MAXMIN) {
    tree.points.copy_to(graph->points);
    gp_maxmin_ranks(current_context(), graph->points, n, tree.dimension, graph->ranks);
    poll();
    return {graph->ranks, n};
  }
  device_array<int32_t> ranks(n);
  if (input->method == GP_ORDER_GIVEN) {
    launch<look_up_ranks>(n, tree.rows, device_array<int32_t>(input->rank_of_row, n), ranks);
    return ranks;
  }
  launch<number_nodes>(n, n, input->method == GP_ORDER_LEVEL, ranks);
  if (input->method == GP_ORDER_LEVEL) {
    const device_array<int32_t> by_level(n);
    launch<count_from>(n, 0, by_level);
    sort_by_key(ranks.get(), by_level.get(), n);
    launch<invert>(n, by_level, ranks);
  }
  return ranks;
}

device_tree order_tree(const gp_graph_input *input, gp_graph *graph) {
  reserve_for_build(graph->n, graph->dimension, graph->n0 < graph->n ? graph->k : 0);
  device_tree tree = arrange_tree(input->locations, graph->n, graph->dimension);
  tree.ranks = rank_points(input, tree, graph);
  return tree;
}

device_array<int32_t> position_points(const device_tree &tree, int32_t n0) {
  const device_array<uint64_t> marks(tree.n);
  launch<mark_conditioned>(tree.n, n0, tree.ranks, marks);
  exclusive_scan(marks.get(), tree.n);
  device_array<int32_t> positions(tree.n);
  launch<assign_positions>(tree.n, n0, tree.ranks, marks, positions);
  return positions;
}

template <class T>
void store(const device_array<T> &array, int64_t n, int64_t width, const int32_t *positions,
           T *host) {
  const device_array<T> moved(n * width);
  launch<move_to_positions<T>>(n, width, positions, array, moved);
  moved.copy_to(host);
}

device_array<int32_t> store_points_and_search(const gp_graph_input *input, gp_graph *graph) {
  device_tree tree = order_tree(input, graph);
  const device_array<int32_t> positions = position_points(tree, graph->n0);
  store(tree.points, tree.n, tree.dimension, positions.get(), graph->points);
  store(tree.ranks, tree.n, 1, positions.get(), graph->ranks);
  store(tree.rows, tree.n, 1, positions.get(), graph->rows);
  tree.rows.reset();
  return find_neighbors(tree, positions.get(), graph->n0, graph->k);
}

} // namespace

void order_points(const gp_graph_input *input, gp_graph *graph) {
  const device_tree tree = order_tree(input, graph);
  tree.rows.copy_to(graph->rows);
  tree.ranks.copy_to(graph->ranks);
}

void build_graph(const gp_graph_input *input, gp_graph *graph) {
  device_array<int32_t> neighbors = store_points_and_search(input, graph);
  neighbors.copy_to(graph->neighbors);
  schedule_batches(std::move(neighbors), graph);
}

} // namespace graphgp
