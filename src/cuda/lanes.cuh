/* What kernel/primitives.h asks for, with one point in one thread, and the shared kernels over
 * it. The including file defines GP_SINGLE and GP_IN_REGISTERS. */
#include "cuda/step.cuh"

#include <cfloat>
#include <cmath>
#include <cstring>
#include <type_traits>

#define GP_KERNEL static GP_DEVICE

#if defined(__CUDACC__) && !GP_IN_REGISTERS
#define GP_KERNEL_STAGE static __device__ __noinline__
#else
#define GP_KERNEL_STAGE GP_KERNEL
#endif

#ifdef __CUDACC__
#define GP_UNROLL_TILE _Pragma("unroll")
#else
#define GP_UNROLL_TILE
#endif

#if GP_IN_REGISTERS
#define GP_UNROLL GP_UNROLL_TILE
#else
#define GP_UNROLL
#endif

namespace graphgp {
namespace {

using real = std::conditional_t<GP_SINGLE, float, double>;
using lane = real;
using lane_bits = std::conditional_t<GP_SINGLE, int32_t, int64_t>;
using wide = double;

constexpr int LANES = 1, TILE_ROWS = 4, STRIP_ROWS = GP_IN_REGISTERS ? MOST_REGISTER_NEIGHBORS : 2;
constexpr int MANTISSA_BITS = (GP_SINGLE ? FLT_MANT_DIG : DBL_MANT_DIG) - 1;
constexpr real REAL_EPSILON = real(GP_SINGLE ? FLT_EPSILON : DBL_EPSILON);
constexpr real REAL_TINY = real(GP_SINGLE ? FLT_MIN : DBL_MIN);
constexpr real DECAY_LIMIT = GP_SINGLE ? 88 : 709;

GP_KERNEL lane lane_of(real x) {
  return x;
}

GP_KERNEL lane lane_in_register(lane x) {
  return x;
}

GP_KERNEL lane_bits lane_to_bits(lane x) {
  lane_bits bits = 0;
  memcpy(&bits, &x, sizeof x);
  return bits;
}

GP_KERNEL lane bits_to_lane(lane_bits bits) {
  lane x = 0;
  memcpy(&x, &bits, sizeof x);
  return x;
}

/* Only the bits of positive numbers are shifted. */
GP_KERNEL lane_bits bits_shift_right(lane_bits x, int count) {
  return x >> count;
}

GP_KERNEL lane_bits lane_at_most(lane a, lane b) {
  return a <= b ? -1 : 0;
}

GP_KERNEL lane lane_min(lane a, lane b) {
  return a < b ? a : b;
}

GP_KERNEL lane lane_max(lane a, lane b) {
  return a > b ? a : b;
}

GP_KERNEL lane lane_mantissa(lane x) {
  return bits_to_lane((lane_to_bits(x) & ((lane_bits{1} << MANTISSA_BITS) - 1)) | lane_to_bits(1));
}

GP_KERNEL lane lane_inverse_sqrt(lane x) {
#ifdef __CUDACC__
  return rsqrt(x);
#else
  return 1 / std::sqrt(x);
#endif
}

GP_KERNEL lane lane_inverse(lane /*x*/, lane inverse_root) {
  return inverse_root * inverse_root;
}

GP_KERNEL lane lane_sqrt(lane x) {
  return std::sqrt(x);
}

GP_KERNEL lane lane_decay(lane x) {
  return std::exp(-x);
}

GP_KERNEL lane lane_look_up(const real *table, lane_bits index) {
  return table[index];
}

GP_KERNEL void lane_look_up_pair(const real *table, lane_bits index, lane *first, lane *second) {
  *first = table[index];
  *second = table[index + 1];
}

GP_KERNEL wide wide_of(double x) {
  return x;
}

GP_KERNEL wide wide_add(wide a, wide b) {
  return a + b;
}

GP_KERNEL wide wide_subtract(wide a, wide b) {
  return a - b;
}

GP_KERNEL wide wide_multiply(wide a, wide b) {
  return a * b;
}

GP_KERNEL wide wide_divide(wide a, wide b) {
  return a / b;
}

GP_KERNEL wide wide_multiply_add(wide a, wide b, wide c) {
  return a * b + c;
}

GP_KERNEL wide wide_log(wide x) {
  return std::log(x);
}

GP_KERNEL wide wide_exp(wide x) {
  return std::exp(x);
}

GP_KERNEL wide widen(lane x) {
  return x;
}

GP_KERNEL lane narrow(wide x) {
  return static_cast<lane>(x);
}

GP_KERNEL wide wide_gather(const double *array, const int32_t *position, int64_t stride) {
  return array[*position * stride];
}

GP_KERNEL void wide_gather_several(const double *array, const int32_t *position, int64_t stride,
                                   int width, wide *found) {
  GP_UNROLL_TILE
  for (int i = 0; i < width; i++)
    found[i] = wide_gather(array + i, position, stride);
}

GP_KERNEL void wide_scatter(double *array, const int32_t *position, int64_t stride, wide x) {
  array[*position * stride] = x;
}

GP_KERNEL void bins_add(double *bins, lane_bits row, wide first, wide second) {
  bins[2 * int64_t{row}] += first;
  bins[2 * int64_t{row} + 1] += second;
}

/* Other warps hide the wait for memory, so nothing is prefetched. */
struct lookahead;

GP_KERNEL void look_ahead(lookahead * /*ahead*/, int /*count*/) {}

#include "kernel/steps.h"

GP_KERNEL bool must_stop(const block * /*b*/) {
  return false;
}

/* Lists the members of the slot's block, whose size, padding and arrays are set, and conditions it.
 * False if the point is known already or the block is not positive definite. */
GP_KERNEL bool condition_slot(const step_job &job, int64_t slot, block *b, int32_t *members) {
  const int32_t position = job.graph.schedule[slot];
  if (job.pass.known > 0 && job.ranks[position] < job.pass.known) return false;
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

} // namespace
} // namespace graphgp
