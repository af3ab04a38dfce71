/* Generating and whitening with a block's every number in a register: once the loops are unrolled,
 * each index into these arrays is a constant. The including file names GP_LAUNCHER. */
#include "cuda/lanes.cuh"

namespace graphgp {
namespace {

constexpr int STRIP_ROWS = most_register_neighbors(GP_SINGLE);

#include "kernel/steps.h"

GP_KERNEL bool must_stop(const block * /*b*/) {
  return false;
}

/* Lists the members of the slot's block, whose size, padding and arrays are set, and conditions it.
 * False if the point is known already or the block is not positive definite. */
GP_KERNEL bool condition_slot(const step_job &job, int64_t slot, block *b, int32_t *members) {
  const int32_t position = job.graph.schedule[slot];
  if (is_known(job, position)) return false;
  GP_UNROLL
  for (int i = 0; i < b->size; i++) {
    const int64_t j = i - b->padding;
    members[i] =
        j < 0 || i == b->size - 1 ? position : job.graph.neighbors[j * job.graph.slots + slot];
  }
  b->model = &job.model;
  b->points = job.graph.points;
  b->members = members;
  b->live = 1;
  if (condition(b) > pivot_floor(b->model)) return true;
  lower_atomically(job.failed_position, position);
  return false;
}

template <class Real, int K, gp_curve_kind KIND>
struct generate_or_whiten_in_registers {
  static GP_DEVICE void run(int64_t thread, int64_t first_slot, const step_job &job) {
    constexpr int SIZE = K + 1;
    int32_t members[SIZE];
    Real coordinates[SIZE * LEAST_AXES], reach, lower[SIZE * K / 2], diagonal[SIZE], weights[SIZE];
    block b = {};
    b.size = SIZE;
    b.padding = K - job.graph.k;
    b.dimension = LEAST_AXES;
    b.component_count = 1;
    b.curve_kind = KIND;
    b.coordinates = coordinates;
    b.reaches = &reach;
    b.lower = lower;
    b.diagonal = diagonal;
    b.weights = weights;
    if (!condition_slot(job, first_slot + thread, &b, members)) return;
    if (job.pass.operation == GP_GENERATE)
      take_step(&b, &job.pass, GP_GENERATE);
    else
      take_step(&b, &job.pass, GP_WHITEN);
  }
};

template <gp_curve_kind KIND>
void launch_for_kind(const step_job &job, int64_t first_slot, int64_t count) {
  if (job.graph.k <= 8)
    launch<generate_or_whiten_in_registers<real, 8, KIND>>(count, first_slot, job);
  else
    launch<generate_or_whiten_in_registers<real, STRIP_ROWS, KIND>>(count, first_slot, job);
}

} // namespace

void GP_LAUNCHER(const step_job &job, int curve_kind, int64_t first_slot, int64_t count) {
  switch (static_cast<gp_curve_kind>(curve_kind)) {
  case GP_CURVE_EXPONENTIAL:
    return launch_for_kind<GP_CURVE_EXPONENTIAL>(job, first_slot, count);
  case GP_CURVE_DAMPED:
    return launch_for_kind<GP_CURVE_DAMPED>(job, first_slot, count);
  case GP_CURVE_GAUSSIAN:
    return launch_for_kind<GP_CURVE_GAUSSIAN>(job, first_slot, count);
  case GP_CURVE_OCTAVES:
    return launch_for_kind<GP_CURVE_OCTAVES>(job, first_slot, count);
  case GP_CURVE_PIECES:
    return launch_for_kind<GP_CURVE_PIECES>(job, first_slot, count);
  case GP_CURVE_LINEAR:
    return launch_for_kind<GP_CURVE_LINEAR>(job, first_slot, count);
  case GP_CURVE_PERIODIC: /* suits_registers() leaves it to the teams */
    return;
  }
}

} // namespace graphgp
