/* The graph that stays on the device between calls, with a likelihood's data. It is a cache of
 * plain R data, known by checksums, so nothing in R points to it and it is rebuilt when missing. */
#ifndef GRAPHGP_RESIDENT_CUH
#define GRAPHGP_RESIDENT_CUH

#include "cuda/launch.cuh"

namespace graphgp {

/* Fewer axes are padded with zeros, so that the register kernels serve 1, 2 and 3. */
constexpr int LEAST_AXES = 3;

inline int32_t axes_of(const gp_graph *graph) {
  return static_cast<int32_t>(gp_max(graph->dimension, LEAST_AXES));
}

/* A slot is a place in the schedule. */
struct graph_view {
  int32_t n, slots, k, axes, empty_axes;
  const double *points;
  const int32_t *schedule;
  const int32_t *neighbors; /* [j * slots + slot], so that a warp's reads are coalesced */
  /* The slots whose j-th neighbour is position p are children[j * slots + i], for i from
   * child_starts[j * (n + 1) + p] to the next start. Only the reverse passes have these. */
  const int32_t *children, *child_starts;
};
GP_LAUNCH_ARGUMENT(graph_view, n, slots, k, axes, empty_axes, points, schedule, neighbors, children,
                   child_starts);

struct resident_data {
  graph_view graph;
  const int32_t *positions; /* of each row, if the graph has rows */
  double *values, *noise;   /* with pass->values_key */
};

/* Checks that what the pass needs here and its other `working_bytes` fit, and uploads what is
 * missing. A graph whose checksum is NaN is never taken for the one that is here. */
resident_data make_resident(const gp_graph *graph, const gp_pass *pass, const gp_row_arrays *arrays,
                            int64_t working_bytes);

bool is_resident(double checksum, double values_key);
void evict_resident() noexcept;

} // namespace graphgp

#endif
