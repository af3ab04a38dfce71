/* Runs a pass on the device: launches batch after batch with no wait between them, then waits once.
 *
 * Results are reproducible because no floating-point number is added atomically. Each team has
 * sums of its own, which are folded in a fixed order; and in the reverse passes each point collects
 * from its children rather than adding into its neighbours. */
#include "cuda/plan.cuh"

#include <vector>

#include "cuda/permute.cuh"
#include "cuda/transfer.cuh"

namespace graphgp {
namespace {

constexpr int64_t FOLD = 32;

/* Leaves the total of each FOLD rows that are `stride` apart in the first of them. */
struct fold_sums {
  static GP_DEVICE void run(int64_t i, int64_t rows, int64_t stride, int64_t width, double *sums) {
    const int64_t first = i / width * stride * FOLD, column = i % width;
    double total = 0;
    for (int64_t row = first; row < first + stride * FOLD && row < rows; row += stride)
      total += sums[row * width + column];
    sums[first * width + column] = total;
  }
};

/* Writes the total of the rows to `host`. */
void download_total(const device_array<double> &sums, int64_t rows, int64_t width, double *host) {
  for (int64_t stride = 1; stride < rows; stride *= FOLD)
    launch<fold_sums>(gp_ceil_div(rows, stride * FOLD) * width, rows, stride, width, sums);
  download(host, sums.get(), 8 * width);
}

/* For the points of `positions`, or the first points if that is null. */
struct collect_from_children {
  static GP_DEVICE void run(int64_t i, const graph_view &graph, const gp_pass &pass,
                            const int32_t *positions) {
    const bool whitening = pass.operation == GP_WHITEN_VJP;
    const int64_t columns = pass.columns, column = i % columns;
    const int64_t position = positions ? positions[i / columns] : i / columns;
    const double *const source = (whitening ? pass.seed : pass.result) + column;
    double total = 0;
    for (int64_t j = 0; j < graph.k; j++) {
      const int32_t *const start = graph.child_starts + j * (graph.n + int64_t{1}) + position;
      for (int32_t edge = start[0]; edge < start[1]; edge++) {
        const int64_t slot = graph.children[j * graph.slots + edge];
        total += pass.weights[slot * (graph.k + 1) + j] * source[graph.schedule[slot] * columns];
      }
    }
    pass.result[position * columns + column] += whitening ? total : -total;
  }
};

struct add_own_weight {
  static GP_DEVICE void run(int64_t i, const graph_view &graph, const gp_pass &pass) {
    const int64_t slot = i / pass.columns;
    const int64_t at = int64_t{graph.schedule[slot]} * pass.columns + i % pass.columns;
    pass.result[at] += pass.weights[slot * (graph.k + 1) + graph.k] * pass.seed[at];
  }
};

/* Uploads a number for each axis of each component, or nothing if `host` is null. The axes that the
 * device adds get zeros. */
device_array<double> upload_by_axis(const double *host, const gp_graph *graph, int64_t components) {
  if (!host) return {};
  const int64_t dimension = graph->dimension, axes = axes_of(graph);
  std::vector<double> padded(static_cast<size_t>(axes * components));
  for (int64_t i = 0; i < dimension * components; i++)
    padded[static_cast<size_t>(i / dimension * axes + i % dimension)] = host[i];
  return {padded.data(), axes * components};
}

/* A copy of the model that points into device memory. */
struct device_model {
  device_array<char> tables;
  device_array<double> scales, loadings;
  gp_model model;

  device_model(const gp_model *host, const gp_graph *graph)
      : tables(host->tables, host->bytes),
        scales(upload_by_axis(host->scales, graph, host->component_count)),
        loadings(upload_by_axis(host->loadings, graph, host->component_count)),
        model(with_tables_at(*host, tables.get())) {
    model.scales = scales.get();
    model.loadings = loadings.get();
  }
};

void launch_pass(const gp_graph *graph, const step_plan &plan, const step_job &job) {
  const int64_t columns = job.pass.columns, slots = job.graph.slots;
  const int32_t *const offsets = graph->offsets, *const first_points = nullptr;
  if (job.pass.operation == GP_GENERATE_VJP) {
    for (int32_t batch = graph->batches - 1; batch >= 0; batch--) {
      launch<collect_from_children>((offsets[batch + 1] - offsets[batch]) * columns, job.graph,
                                    job.pass, job.graph.schedule + offsets[batch]);
      plan.launch_slots(job, offsets[batch], offsets[batch + 1]);
    }
    launch<collect_from_children>(graph->n0 * columns, job.graph, job.pass, first_points);
  } else if (gp_follows_batches(&job.pass)) {
    for (int32_t batch = 0; batch < graph->batches; batch++)
      plan.launch_slots(job, offsets[batch], offsets[batch + 1]);
  } else {
    plan.launch_slots(job, 0, slots);
  }
  if (job.pass.operation == GP_WHITEN_VJP) {
    launch<add_own_weight>(slots * columns, job.graph, job.pass);
    launch<collect_from_children>(graph->n * columns, job.graph, job.pass, first_points);
  }
}

/* Turns xi into the values at which the reverse derivative is taken, in that pass's memory. */
void launch_generation(const gp_graph *graph, const gp_model *model, step_plan plan, step_job job) {
  job.pass = gp_generation_of_values(&job.pass);
  plan.in_registers = suits_registers(graph, model, &job.pass, job.pass.noise != nullptr);
  launch_pass(graph, plan, job);
}

/* Without those that the device keeps under the pass's key. */
gp_row_arrays unkept_arrays(const gp_pass *pass, const gp_row_arrays *arrays) {
  gp_row_arrays rest = *arrays;
  if (pass->values_key != 0) rest.values.given = rest.noise.given = false;
  return rest;
}

/* With the buffer that one of them passes through. */
int64_t array_bytes(const gp_graph *graph, const gp_pass *pass, const gp_row_arrays &arrays) {
  const int64_t each = 8 * int64_t{graph->n} * pass->columns;
  return each * (arrays.values.given + arrays.seed.given + arrays.result.given) +
         8 * int64_t{graph->n} * arrays.noise.given +
         buffer_bytes(gp_max(each, 8 * int64_t{graph->n}));
}

} // namespace

void run_pass(const gp_graph *graph, const gp_model *model, const gp_pass *pass,
              const gp_row_arrays *arrays) {
  if (graph->n0 == graph->n) return;
  const step_plan plan(graph, model, pass, arrays->noise.given);
  const gp_row_arrays sent = unkept_arrays(pass, arrays);
  const int64_t weights_length =
      pass->weights || gp_scatters(pass) ? int64_t{graph->n - graph->n0} * (graph->k + 1) : 0;
  const int64_t slopes_length = pass->slopes ? weights_length * model->term_count : 0;
  const int64_t ranks_length = pass->known > 0 ? graph->n : 0;
  const resident_data resident =
      make_resident(graph, pass, arrays,
                    array_bytes(graph, pass, sent) + 8 * (weights_length + slopes_length) +
                        4 * ranks_length + model->bytes + plan.teams * plan.team_bytes());

  const device_model copy(model, graph);
  const int32_t *const positions = resident.positions;
  const device_array<double> values = upload_rows(graph, positions, pass->columns, sent.values);
  const device_array<double> seed = upload_rows(graph, positions, pass->columns, sent.seed);
  const device_array<double> result = upload_rows(graph, positions, pass->columns, sent.result);
  const device_array<double> noise = upload_rows(graph, positions, 1, sent.noise);
  const device_array<double> weights(weights_length), slopes(slopes_length);
  const device_array<double> sums(plan.teams * plan.sum_count);
  const device_array<double> bins(plan.teams * plan.team_size * plan.bin_count);
  const device_array<char> overflow(plan.overflows ? plan.teams * plan.layout.bytes : 0);
  const int32_t none = INT32_MAX;
  const device_array<int32_t> ranks(graph->ranks, ranks_length), failed_position(&none, 1);
  sums.set_to_zero();
  bins.set_to_zero();

  step_job job = {resident.graph,
                  copy.model,
                  *pass,
                  ranks.get(),
                  failed_position.get(),
                  plan.layout,
                  plan.shared_table_bytes,
                  overflow.get(),
                  bins.get()};
  job.pass.values = resident.values ? resident.values : values.get();
  job.pass.noise = resident.noise ? resident.noise : noise.get();
  job.pass.seed = seed.get();
  job.pass.result = result.get();
  job.pass.weights = weights.get();
  job.pass.slopes = slopes.get();
  job.pass.sums = sums.get();
  if (gp_starts_from_xi(&job.pass)) launch_generation(graph, model, plan, job);
  launch_pass(graph, plan, job);

  const int32_t position = current_context()->failed_position = failed_position.at(0);
  if (position != none) fail(GP_NOT_POSITIVE_DEFINITE);
  download_total(sums, plan.teams, plan.sum_count, pass->sums);
  if (plan.bin_count > 0)
    download_total(bins, plan.teams * plan.team_size, plan.bin_count, pass->sums + plan.sum_count);
  if (arrays->output) download_rows(graph, positions, pass->columns, result.get(), arrays->output);
  if (pass->weights) weights.copy_to(pass->weights);
  slopes.copy_to(pass->slopes);
}

} // namespace graphgp
