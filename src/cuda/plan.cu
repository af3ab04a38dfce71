#include "cuda/plan.cuh"

namespace graphgp {
namespace {

/* The global memory of all the teams, unless one block's need more. */
constexpr int64_t TEAMS_BYTES = 1 << 28;
/* The driver keeps this much shared memory for each block. */
constexpr int64_t BLOCK_OVERHEAD_BYTES = 1024;
/* A launch has several times the blocks that run at once, so that they all end together. */
constexpr int64_t WAVES = 4;
constexpr int64_t CURVE_WORK = 40;

/* Generously: every term has curves of its own, one for each factor, and a solve. */
int64_t estimate_work(const gp_graph *graph, const gp_model *model, const gp_pass *pass) {
  const int64_t size = graph->k + 1;
  int64_t curves = model->component_count + model->term_count;
  for (int t = 0; t < model->term_count; t++) {
    if (model->terms[t].kind != GP_TERM_CURVE) continue;
    const gp_component &own = model->components[model->terms[t].component];
    curves += own.earlier_factors + own.later_factors;
  }
  const int64_t pair_work = size / 3 + curves * (CURVE_WORK + 2 * int64_t{axes_of(graph)}) +
                            gp_count_vectors(pass, model->term_count);
  return size * size / 2 * pair_work + (size + 32) * pass->columns +
         gp_count_sums(pass, model->term_count);
}

workspace_layout lay_out_workspace(const gp_graph *graph, const gp_model *model,
                                   const gp_pass *pass) {
  const int64_t size = graph->k + 1, lane_bytes = model->single ? 4 : 8;
  int64_t used = 0;
  const auto take = [&used](int64_t bytes) {
    return std::exchange(used, used + gp_ceil_div(bytes, 8) * 8);
  };
  workspace_layout layout = {};
  take(size * (size + 1) / 2 * lane_bytes);
  layout.weights = take(size * lane_bytes);
  layout.vectors = take(gp_count_vectors(pass, model->term_count) * size * lane_bytes);
  layout.coordinates = take(model->component_count * size * axes_of(graph) * lane_bytes);
  layout.amplitudes = take(GP_COUNT_AMPLITUDES(model) * size * lane_bytes);
  layout.whitened = take(pass->operation == GP_LIKELIHOOD ? 8 * int64_t{pass->columns} : 0);
  layout.sums = take(8 * gp_count_sums(pass, model->term_count));
  layout.members = take(4 * size);
  /* Each team of a warp then starts in the bank after those that the last one reads at once. */
  const int team_size = shape_teams(team_capacity(graph->k), model->single).threads;
  const int64_t stagger = gp_min(gp_max(team_size * lane_bytes, 16), 64);
  layout.bytes = gp_ceil_div(used - stagger, 128) * 128 + stagger;
  return layout;
}

} // namespace

bool suits_registers(const gp_graph *graph, const gp_model *model, const gp_pass *pass,
                     bool noisy) {
  return (pass->operation == GP_GENERATE || pass->operation == GP_WHITEN) &&
         model->component_count == 1 && !model->components[0].sheared && !noisy &&
         model->curves[model->components[0].curve].kind != GP_CURVE_PERIODIC && !model->loadings &&
         graph->k <= most_register_neighbors(model->single) && graph->dimension <= LEAST_AXES;
}

step_plan::step_plan(const gp_graph *graph, const gp_model *model, const gp_pass *pass, bool noisy)
    : in_registers(suits_registers(graph, model, pass, noisy)),
      curve_kind(model->curves[model->components[0].curve].kind),
      point_work(estimate_work(graph, model, pass)) {
  if (in_registers) return;
  sum_count = gp_count_sums(pass, model->term_count);
  bin_count = model->bin_count;
  layout = lay_out_workspace(graph, model, pass);
  shape_blocks(graph, model);
}

/* Shared memory goes first to one warp's workspaces, and then to the tables if they leave half of
 * it. Of the sizes of block that fit, this takes the one that keeps the most warps running. */
void step_plan::shape_blocks(const gp_graph *graph, const gp_model *model) {
  const hardware_limits &limits = device_limits();
  const int64_t room = limits.block_shared_bytes;
  team_shape shape = shape_teams(team_capacity(graph->k), model->single);
  overflows = WARP_THREADS / shape.threads * layout.bytes > room;
  if (overflows) shape = shape_teams(GP_CUDA_MOST_NEIGHBORS, model->single);
  team_size = shape.threads;
  const int warp_teams = WARP_THREADS / team_size;
  if (model->bytes <= gp_min(room / 2, room - shared_bytes(warp_teams)))
    shared_table_bytes = model->bytes;

  const int64_t affordable = gp_max(TEAMS_BYTES / gp_max(team_bytes(), 1), warp_teams);
  int64_t most_running = 0;
  for (int candidate = warp_teams; candidate <= shape.warps * warp_teams; candidate += warp_teams) {
    if (shared_bytes(candidate) > room || candidate > affordable) break;
    const int64_t blocks = limits.shared_bytes / (shared_bytes(candidate) + BLOCK_OVERHEAD_BYTES);
    const int64_t running =
        candidate * gp_min(gp_max(blocks, 1), shape.warps * warp_teams / candidate);
    if (running < most_running) continue;
    most_running = running;
    block_teams = candidate;
  }
  const int64_t wanted = current_context()->one_block
                             ? block_teams
                             : gp_min(WAVES * limits.multiprocessors * most_running, affordable);
  teams =
      block_teams * gp_min(wanted / block_teams, gp_ceil_div(graph->n - graph->n0, block_teams));
}

int64_t step_plan::shared_bytes(int64_t teams_in_block) const {
  return shared_table_bytes + (overflows ? 0 : teams_in_block * layout.bytes);
}

int64_t step_plan::team_bytes() const {
  return 8 * (sum_count + team_size * bin_count) + (overflows ? layout.bytes : 0);
}

void step_plan::launch_slots(const step_job &job, int64_t begin, int64_t end) const {
  const bool single = job.model.single;
  int64_t most = items_for_a_launch(point_work, in_registers ? BLOCK_THREADS : block_teams);
  /* With fewer blocks than multiprocessors, no block may take more than one of them could. */
  if (!in_registers)
    most = gp_min(most, teams / block_teams * (most / device_limits().multiprocessors));
  for (; begin < end; begin += most) {
    const int64_t count = gp_min(most, end - begin);
    if (in_registers) {
      (single ? launch_registers_single : launch_registers_double)(job, curve_kind, begin, count);
    } else {
      const grid_shape shape = {static_cast<int>(gp_ceil_div(gp_min(count, teams), block_teams)),
                                block_teams * team_size, shared_bytes(block_teams)};
      (single ? launch_teams_single : launch_teams_double)(job, shape, begin, count);
    }
  }
}

} // namespace graphgp
