#include "cuda/resident.cuh"

#include <memory>

#include "cuda/permute.cuh"
#include "cuda/sorting.cuh"
#include "cuda/transfer.cuh"

namespace graphgp {
namespace {

struct cache {
  double checksum = -1, values_key = 0;
  device_array<double> points, values, noise;
  device_array<int32_t> positions, schedule, neighbors, children, child_starts;
};

/* Never destroyed at exit, when the runtime may be gone or the process may be a forked child. */
cache *resident = nullptr;

struct pad_points {
  static GP_DEVICE void run(int64_t i, int64_t dimension, const double *from, double *to) {
    for (int64_t axis = 0; axis < LEAST_AXES; axis++)
      to[i * LEAST_AXES + axis] = axis < dimension ? from[i * dimension + axis] : 0;
  }
};

struct find_slots {
  static GP_DEVICE void run(int64_t slot, int32_t n0, const int32_t *schedule, int32_t *slot_of) {
    slot_of[schedule[slot] - n0] = static_cast<int32_t>(slot);
  }
};

struct transpose_neighbors {
  static GP_DEVICE void run(int64_t i, int64_t k, int64_t slots, const int32_t *slot_of,
                            const int32_t *from, int32_t *to) {
    to[i % k * slots + slot_of[i / k]] = from[i];
  }
};

struct list_edges {
  static GP_DEVICE void run(int64_t slot, const int32_t *neighbors, int32_t *parents,
                            int32_t *children) {
    parents[slot] = neighbors[slot];
    children[slot] = static_cast<int32_t>(slot);
  }
};

struct find_child_starts {
  static GP_DEVICE void run(int64_t position, int32_t slots, const int32_t *parents,
                            int32_t *starts) {
    int32_t low = 0, high = slots;
    while (low < high) {
      const int32_t middle = low + (high - low) / 2;
      if (parents[middle] < position)
        low = middle + 1;
      else
        high = middle;
    }
    starts[position] = low;
  }
};

device_array<double> upload_points(const gp_graph *graph) {
  const int64_t n = graph->n, dimension = graph->dimension;
  if (dimension >= LEAST_AXES) return {graph->points, n * dimension};
  device_array<double> points(n * LEAST_AXES);
  upload_in_parts(graph->points, n, 8 * dimension, [&](void *part, int64_t first, int64_t size) {
    launch<pad_points>(size, dimension, static_cast<const double *>(part),
                       points.get() + first * LEAST_AXES);
  });
  return points;
}

/* A graph with none takes its points as they are stored. */
device_array<int32_t> upload_schedule(const gp_graph *graph) {
  const int64_t slots = graph->n - graph->n0;
  if (graph->schedule) return {graph->schedule, slots};
  device_array<int32_t> schedule(slots);
  launch<count_from>(slots, graph->n0, schedule);
  return schedule;
}

device_array<int32_t> upload_neighbors(const gp_graph *graph, const int32_t *schedule) {
  const int64_t slots = graph->n - graph->n0, k = graph->k;
  const device_array<int32_t> slot_of(slots);
  launch<find_slots>(slots, graph->n0, schedule, slot_of);
  device_array<int32_t> neighbors(slots * k);
  upload_in_parts(graph->neighbors, slots, 4 * k, [&](void *part, int64_t first, int64_t size) {
    launch<transpose_neighbors>(size * k, k, slots, slot_of.get() + first,
                                static_cast<const int32_t *>(part), neighbors);
  });
  return neighbors;
}

void upload_graph(const gp_graph *graph) {
  auto fresh = std::make_unique<cache>();
  fresh->schedule = upload_schedule(graph);
  fresh->neighbors = upload_neighbors(graph, fresh->schedule.get());
  fresh->points = upload_points(graph);
  if (graph->rows) fresh->positions = upload_positions(graph);
  fresh->checksum = graph->checksum;
  resident = fresh.release();
}

void list_children(const gp_graph *graph) {
  const int32_t slots = graph->n - graph->n0;
  const int64_t starts_length = int64_t{graph->n} + 1;
  device_array<int32_t> children(int64_t{slots} * graph->k), starts(starts_length * graph->k);
  const device_array<int32_t> parents(slots);
  for (int64_t j = 0; j < graph->k; j++) {
    int32_t *const column = children.get() + j * slots;
    launch<list_edges>(slots, resident->neighbors.get() + j * slots, parents, column);
    sort_by_key(parents.get(), column, slots);
    launch<find_child_starts>(starts_length, slots, parents, starts.get() + j * starts_length);
  }
  wait();
  resident->children = std::move(children);
  resident->child_starts = std::move(starts);
}

} // namespace

bool is_resident(double checksum, double values_key) {
  return resident && resident->checksum == checksum && values_key != 0 &&
         resident->values_key == values_key;
}

void evict_resident() noexcept {
  delete std::exchange(resident, nullptr);
}

resident_data make_resident(const gp_graph *graph, const gp_pass *pass, const gp_row_arrays *arrays,
                            int64_t working_bytes) {
  if (resident && resident->checksum != graph->checksum) evict_resident();
  const int64_t n = graph->n, k = graph->k;
  const bool keeps_values = pass->values_key != 0;
  const bool lacks_values = keeps_values && !is_resident(graph->checksum, pass->values_key);
  const bool lacks_children = gp_scatters(pass) && !(resident && resident->children.get());

  /* Buffers for uploads and sorts are gone before the working memory is taken. */
  int64_t bytes = gp_max(working_bytes, lacks_children ? 13 * n : resident ? 0 : 2 * n) + (1 << 16);
  if (!resident) bytes += n * (8 * int64_t{axes_of(graph)} + 4 * k + 8);
  if (lacks_children) bytes += 8 * (n + 1) * k;
  if (lacks_values) bytes += 8 * n * (pass->columns + (arrays->noise.given ? 1 : 0));
  const bool crowded = bytes > free_bytes();
  if (resident && (lacks_values || (crowded && !keeps_values))) {
    resident->values.reset();
    resident->noise.reset();
    resident->values_key = 0;
  }
  if (resident && crowded && !gp_scatters(pass)) {
    resident->children.reset();
    resident->child_starts.reset();
  }
  need_bytes(bytes);

  if (!resident) upload_graph(graph);
  if (lacks_children) list_children(graph);
  if (lacks_values) {
    const int32_t *const positions = resident->positions.get();
    resident->values = upload_rows(graph, positions, pass->columns, arrays->values);
    resident->noise = upload_rows(graph, positions, 1, arrays->noise);
    resident->values_key = pass->values_key;
  }
  return {{graph->n, graph->n - graph->n0, graph->k, axes_of(graph),
           axes_of(graph) - graph->dimension, resident->points.get(), resident->schedule.get(),
           resident->neighbors.get(), resident->children.get(), resident->child_starts.get()},
          resident->positions.get(),
          keeps_values ? resident->values.get() : nullptr,
          keeps_values ? resident->noise.get() : nullptr};
}

} // namespace graphgp
