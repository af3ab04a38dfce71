/* Depths by parallel iteration, and the sort that turns them into batches. */
#include "cuda/build.cuh"

#include "cuda/launch.cuh"
#include "cuda/sorting.cuh"

namespace graphgp {
namespace {

constexpr int ROUNDS_BETWEEN_CHECKS = 8;
/* A round may settle only one depth. Long chains are quicker by one serial pass on the CPU. */
constexpr int MOST_ROUNDS = 1024;

/* A depth is written once those of all the neighbours are known. So it does not matter whether a
 * thread sees another's write in this round or in the next. Until then the entry is 0, or -1 less
 * the index of the neighbour that it awaits, so that most rounds look at that one alone. */
struct settle_depths {
  static GP_DEVICE void run(int64_t i, int32_t n0, int32_t k, const int32_t *neighbors,
                            volatile int32_t *depths, volatile int32_t *unsettled) {
    int32_t entry = depths[i];
    if (entry > 0) return;
    if (entry == 0 || depths[-1 - entry] > 0) {
      entry = 1;
      for (int64_t j = i * k; j < (i + 1) * k && entry > 0; j++) {
        const int32_t index = neighbors[j] - n0;
        if (index < 0) continue;
        const int32_t depth = depths[index];
        entry = depth <= 0 ? -1 - index : depth < entry ? entry : depth + 1;
      }
      depths[i] = entry;
    }
    if (entry < 0 && unsettled) *unsettled = 1;
  }
};

struct mark_batch_ends {
  static GP_DEVICE void run(int64_t slot, int32_t slots, const int32_t *depths, int32_t *offsets) {
    if (slot + 1 == slots || depths[slot + 1] != depths[slot])
      offsets[depths[slot]] = static_cast<int32_t>(slot) + 1;
  }
};

bool find_depths(const gp_graph *graph, const int32_t *neighbors, int32_t *depths) {
  const device_array<int32_t> unsettled(1);
  for (int round = 1; round <= MOST_ROUNDS; round++) {
    const bool checking = round % ROUNDS_BETWEEN_CHECKS == 0;
    if (checking) unsettled.set_to_zero();
    launch<settle_depths>(graph->n - graph->n0, graph->n0, graph->k, neighbors, depths,
                          checking ? unsettled.get() : nullptr);
    if (checking && unsettled.at(0) == 0) return true;
  }
  return false;
}

} // namespace

void schedule_batches(device_array<int32_t> neighbors, gp_graph *graph) {
  const int32_t slots = graph->n - graph->n0;
  const device_array<int32_t> depths(slots);
  depths.set_to_zero();
  if (slots == 0 || !find_depths(graph, neighbors.get(), depths.get()))
    return gp_schedule_batches(current_context(), graph);
  neighbors.reset();

  const device_array<int32_t> schedule(slots);
  launch<count_from>(slots, graph->n0, schedule);
  sort_by_key(depths.get(), schedule.get(), slots);
  schedule.copy_to(graph->schedule);

  graph->batches = depths.at(slots - 1);
  if (graph->batches < 1 || graph->batches > slots) fail(GP_DEVICE_FAILED, "impossible depths");
  const device_array<int32_t> offsets(graph->batches + 1);
  offsets.set_to_zero();
  launch<mark_batch_ends>(slots, slots, depths, offsets);
  graph->offsets =
      static_cast<int32_t *>(gp_allocate(current_context(), graph->batches + 1, sizeof(int32_t)));
  poll();
  offsets.copy_to(graph->offsets);
}

} // namespace graphgp
