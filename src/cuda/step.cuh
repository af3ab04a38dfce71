/* The kernels that condition points, and what they are given. */
#ifndef GRAPHGP_STEP_CUH
#define GRAPHGP_STEP_CUH

#include "cuda/resident.cuh"
#include "cuda/warp.cuh"

namespace graphgp {

GP_LAUNCH_ARGUMENT(gp_model, component_count, term_count, bin_count, single, deviation, diagonal,
                   nugget, tables, curves, components, terms, scales, loadings, bytes);
GP_LAUNCH_ARGUMENT(gp_pass, operation, columns, information, shares, known, values_key, values,
                   seed, result, noise, weights, sums, slopes);

/* The register kernels give a point to one thread. They unroll every loop for one kind of curve and
 * k = 8, or in single precision 16; a smaller k is padded. They generate and whiten, with one
 * component and no shear, basis, period or noise, in up to three dimensions. */
constexpr int most_register_neighbors(bool single) {
  return single ? 16 : 8;
}

/* Every other step gives a point to a team of threads, with a kernel for each capacity: the
 * greatest k whose matrix the team's registers can hold. */
constexpr int team_capacity(int k) {
  return k <= 16 ? 16 : k <= 32 ? 32 : k <= 40 ? 40 : GP_CUDA_MOST_NEIGHBORS;
}

struct team_shape {
  int threads, warps; /* to a team, and at most to a multiprocessor */
};

/* Teams mostly wait for their own last results, so the more warps the better, until registers
 * spill. These were the quickest on an H100. */
constexpr team_shape shape_teams(int capacity, bool single) {
  constexpr team_shape in_single[] = {{4, 16}, {8, 16}, {16, 16}, {32, 16}};
  constexpr team_shape in_double[] = {{8, 16}, {16, 16}, {32, 16}, {32, 8}};
  const int size = (capacity > 16) + (capacity > 32) + (capacity > 40);
  const team_shape shape = single ? in_single[size] : in_double[size];
  return {WARP_THREADS == 1 ? 1 : shape.threads, shape.warps};
}

/* The offsets, in bytes, of a block's arrays in its team's workspace. The matrix comes first. */
struct workspace_layout {
  int64_t weights, vectors, coordinates, amplitudes, whitened, sums, members, bytes;
};
GP_LAUNCH_ARGUMENT(workspace_layout, weights, vectors, coordinates, amplitudes, whitened, sums,
                   members, bytes);

/* Every pointer is to device memory. */
struct step_job {
  graph_view graph;
  gp_model model;
  gp_pass pass;         /* its sums have a row for each team of a launch */
  const int32_t *ranks; /* with pass.known */
  int32_t *failed_position;

  /* The rest is for teams. Shared memory holds the model's tables and then the workspaces. */
  workspace_layout layout;
  int64_t shared_table_bytes; /* 0 if the tables stay in global memory */
  char *overflow;             /* unless null, the workspaces, which are too large to be shared */
  double *bins;               /* a row for each thread of a launch */
};
GP_LAUNCH_ARGUMENT(step_job, graph, model, pass, ranks, failed_position, layout, shared_table_bytes,
                   overflow, bins);

template <class T>
GP_SHARED_FUNCTION const T *moved(const T *array, const char *from, const char *to) {
  return reinterpret_cast<const T *>(to + (reinterpret_cast<const char *>(array) - from));
}

/* The model whose allocation has been copied to `tables`, but for its scales and loadings. */
GP_SHARED_FUNCTION gp_model with_tables_at(gp_model model, const char *tables) {
  model.curves = moved(model.curves, model.tables, tables);
  model.components = moved(model.components, model.tables, tables);
  model.terms = moved(model.terms, model.tables, tables);
  model.tables = tables;
  return model;
}

GP_DEVICE bool is_known(const step_job &job, int32_t position) {
  return job.pass.known > 0 && job.ranks[position] < job.pass.known;
}

/* Each launches the step for `count` slots. `curve_kind` is that of the first component. */
using register_launcher = void(const step_job &job, int curve_kind, int64_t first_slot,
                               int64_t count);
register_launcher launch_registers_single, launch_registers_double;

using team_launcher = void(const step_job &job, const grid_shape &shape, int64_t first_slot,
                           int64_t count);
team_launcher launch_teams_single, launch_teams_double;

void run_pass(const gp_graph *graph, const gp_model *model, const gp_pass *pass,
              const gp_row_arrays *arrays);

} // namespace graphgp

#endif
