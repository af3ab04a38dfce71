/* The kernels that condition points, one thread to a point. */
#ifndef GRAPHGP_STEP_CUH
#define GRAPHGP_STEP_CUH

#include "cuda/resident.cuh"

namespace graphgp {

GP_LAUNCH_ARGUMENT(gp_model, component_count, term_count, bin_count, single, deviation, diagonal,
                   nugget, tables, curves, components, terms, scales, loadings, bytes);
GP_LAUNCH_ARGUMENT(gp_pass, operation, columns, information, known, values_key, values, seed,
                   result, noise, weights, sums, slopes);

/* Every pointer is to device memory. pass.sums has `sum_count` numbers for each thread of a launch,
 * and `overflow`, unless null, has `overflow_length`. */
struct step_job {
  graph_view graph;
  gp_model model;
  gp_pass pass;
  const int32_t *ranks; /* with pass.known */
  int64_t sum_count, overflow_length;
  double *overflow;
  int32_t *failed_position;
};
GP_LAUNCH_ARGUMENT(step_job, graph, model, pass, ranks, sum_count, overflow_length, overflow,
                   failed_position);

/* The register kernels unroll every loop for k = 8 or 16 and one kind of curve; a smaller k is
 * padded. They generate and whiten, with one component and no shear, basis or noise, in up to three
 * dimensions. */
constexpr int MOST_REGISTER_NEIGHBORS = 16;

/* The general kernels keep a block in local memory, sized for k = 32 or 64. Its coordinates and
 * vectors go there too if they fit in POOL_VECTORS, and otherwise in `overflow`. */
constexpr int POOL_VECTORS = 14;

constexpr int block_capacity(int k) {
  return k <= GP_CUDA_MOST_NEIGHBORS / 2 ? GP_CUDA_MOST_NEIGHBORS / 2 + 1
                                         : GP_CUDA_MOST_NEIGHBORS + 1;
}

/* Launches the step for `count` slots. `curve_kind` is that of the first component. */
using step_launcher = void(const step_job &job, int curve_kind, int64_t first_slot, int64_t count);
step_launcher launch_registers_single, launch_registers_double;
step_launcher launch_general_single, launch_general_double;

void run_pass(const gp_graph *graph, const gp_model *model, const gp_pass *pass);

} // namespace graphgp

#endif
