/* Every operation, for any covariance and any k up to the limit, by a team of threads to a point.
 * The shared kernels are not templates, so they are included once for each capacity. The including
 * file names GP_LAUNCHER. */
#include "cuda/lanes.cuh"

#define GP_SHARES_BLOCKS

namespace graphgp {
namespace {

#include "kernel/block.h"

namespace up_to_16 {
constexpr int CAPACITY = 16;
#include "cuda/team_step.cuh"
} // namespace up_to_16

namespace up_to_32 {
constexpr int CAPACITY = 32;
#include "cuda/team_step.cuh"
} // namespace up_to_32

namespace up_to_40 {
constexpr int CAPACITY = 40;
#include "cuda/team_step.cuh"
} // namespace up_to_40

namespace up_to_64 {
constexpr int CAPACITY = 64;
#include "cuda/team_step.cuh"
} // namespace up_to_64

} // namespace

void GP_LAUNCHER(const step_job &job, const grid_shape &shape, int64_t first_slot, int64_t count) {
  const int64_t end = first_slot + count;
  if (job.overflow)
    return launch_cooperating<up_to_64::team_step<real, true>>(shape, first_slot, end, job);
  switch (team_capacity(job.graph.k)) {
  case up_to_16::CAPACITY:
    return launch_cooperating<up_to_16::team_step<real, false>>(shape, first_slot, end, job);
  case up_to_32::CAPACITY:
    return launch_cooperating<up_to_32::team_step<real, false>>(shape, first_slot, end, job);
  case up_to_40::CAPACITY:
    return launch_cooperating<up_to_40::team_step<real, false>>(shape, first_slot, end, job);
  default:
    return launch_cooperating<up_to_64::team_step<real, false>>(shape, first_slot, end, job);
  }
}

} // namespace graphgp
