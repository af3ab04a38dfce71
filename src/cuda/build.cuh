/* The stages of building a graph on the device. Each gives what its twin in graph/ gives, ties
 * included. */
#ifndef GRAPHGP_BUILD_CUH
#define GRAPHGP_BUILD_CUH

#include "cuda/device.cuh"

namespace graphgp {

struct device_tree {
  int32_t n;
  int dimension;
  device_array<double> points; /* these are all in spatial order */
  device_array<int32_t> rows, ranks;
  device_array<uint8_t> split_axes;
};

/* Everything but the ranks. `locations` is n x dimension, on the host. */
device_tree arrange_tree(const double *locations, int32_t n, int dimension);

/* gp_graph.neighbors; `positions` says where each point of the tree will be stored. */
device_array<int32_t> find_neighbors(const device_tree &tree, const int32_t *positions, int32_t n0,
                                     int32_t k);

/* Fills the graph's schedule, offsets and batches. Its neighbours must be on the host as well. */
void schedule_batches(device_array<int32_t> neighbors, gp_graph *graph);

void order_points(const gp_graph_input *input, gp_graph *graph);
void build_graph(const gp_graph_input *input, gp_graph *graph);

} // namespace graphgp

#endif
