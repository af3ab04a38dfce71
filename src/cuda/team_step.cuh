/* The kernel for one CAPACITY: each team takes its points one after another. The teams of a warp
 * take every branch together, so one with no point to condition repeats another and writes nothing.
 */

constexpr team_shape SHAPE = shape_teams(CAPACITY, GP_SINGLE);
constexpr int TEAM = SHAPE.threads;

GP_KERNEL int team_rank() {
  return place_in_warp() % TEAM;
}

GP_KERNEL bool is_live(const block *b) {
  return b->live != 0;
}

GP_KERNEL bool leads_team(const block *b) {
  return is_live(b) && team_rank() == 0;
}

#include "cuda/team_cholesky.cuh"
#include "cuda/team_condition.cuh"
#include "cuda/team_terms.cuh"
#include "cuda/team_values.cuh"
#include "kernel/steps.h"

GP_KERNEL block block_in(char *workspace, const step_job &job, const gp_model *model) {
  const workspace_layout &layout = job.layout;
  block b = {};
  b.model = model;
  b.points = job.graph.points;
  b.noise = job.pass.noise;
  b.size = job.graph.k + 1;
  b.dimension = job.graph.axes;
  b.empty_axes = job.graph.empty_axes;
  b.component_count = model->component_count;
  b.lower = static_cast<lane *>(__builtin_assume_aligned(workspace, sizeof(quadword)));
  b.weights = reinterpret_cast<lane *>(workspace + layout.weights);
  b.vectors = reinterpret_cast<lane *>(workspace + layout.vectors);
  b.coordinates = reinterpret_cast<lane *>(workspace + layout.coordinates);
  if (model->loadings) b.amplitudes = reinterpret_cast<lane *>(workspace + layout.amplitudes);
  b.whitened = reinterpret_cast<wide *>(workspace + layout.whitened);
  b.sums = reinterpret_cast<wide *>(workspace + layout.sums);
  b.members = reinterpret_cast<int32_t *>(workspace + layout.members);
  return b;
}

GP_KERNEL void store_row(const block *b, const lane *vector, double scale, double *row) {
  for (int j = team_rank(); is_live(b) && j < b->size; j += TEAM)
    row[j] = vector[j] * scale;
}

GP_KERNEL void step_slot(const step_job &job, int64_t slot, bool wanted, block *b,
                         int32_t *members) {
  const graph_view &graph = job.graph;
  const int32_t position = graph.schedule[slot];
  b->live = wanted && !is_known(job, position);
  if (!any_in_warp(is_live(b))) return;
  sync_warp();
  for (int j = team_rank(); j < b->size; j += TEAM)
    members[j] = j < graph.k ? graph.neighbors[int64_t{j} * graph.slots + slot] : position;
  if (!(condition(b) > pivot_floor(b->model))) {
    if (leads_team(b)) lower_atomically(job.failed_position, position);
    b->live = 0;
  }
  take_step(b, &job.pass, job.pass.operation);
  if (!job.pass.weights) return;
  const double scale = 1 / b->model->deviation;
  store_row(b, b->weights, scale, job.pass.weights + slot * b->size);
  if (!job.pass.slopes) return;
  for (int64_t t = 0; t < b->model->term_count; t++)
    store_row(b, vector_of(b, t), -scale, job.pass.slopes + (t * graph.slots + slot) * b->size);
}

/* OVERFLOWS is a constant so that the compiler knows which memory holds the workspace. */
template <class Real, bool OVERFLOWS>
struct team_step {
  static constexpr int WARPS = SHAPE.warps;

  static GP_DEVICE void prepare(const thread_place &place, int64_t /*first_slot*/,
                                int64_t /*end_slot*/, const step_job &job) {
    const auto *const tables = reinterpret_cast<const quadword *>(job.model.tables);
    const auto count = static_cast<int>(job.shared_table_bytes / int64_t{sizeof(quadword)});
    for (int i = place.thread; i < count; i += place.threads)
      reinterpret_cast<quadword *>(place.shared)[i] = tables[i];
  }

  static GP_DEVICE void run(const thread_place &place, int64_t first_slot, int64_t end_slot,
                            const step_job &job) {
    const int64_t thread = int64_t{place.block} * place.threads + place.thread;
    const int64_t team = thread / TEAM, teams = int64_t{place.blocks} * (place.threads / TEAM);
    char *const workspace =
        OVERFLOWS ? job.overflow + team * job.layout.bytes
                  : place.shared + job.shared_table_bytes + place.thread / TEAM * job.layout.bytes;
    const gp_model model =
        with_tables_at(job.model, job.shared_table_bytes > 0 ? place.shared : job.model.tables);
    block b = block_in(workspace, job, &model);
    b.bins = job.bins + thread * model.bin_count;
    const int64_t sum_count = gp_count_sums(&job.pass, model.term_count);
    for (int64_t i = team_rank(); i < sum_count; i += TEAM)
      b.sums[i] = 0;
    for (int64_t slot = first_slot + team;
         any_in_warp(slot < end_slot) && !any_in_warp(*place.stop); slot += teams)
      step_slot(job, slot < end_slot ? slot : first_slot, slot < end_slot, &b,
                reinterpret_cast<int32_t *>(workspace + job.layout.members));
    sync_warp();
    for (int64_t i = team_rank(); i < sum_count; i += TEAM)
      job.pass.sums[team * sum_count + i] += b.sums[i];
  }
};
