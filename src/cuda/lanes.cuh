/* What kernel/primitives.h asks for, where a lane is one number. The including file defines
 * GP_SINGLE. Every function is inlined, since a call would put its block in local memory. */
#include "cuda/step.cuh"

#include <cfloat>
#include <cmath>
#include <cstring>
#include <type_traits>

#define GP_KERNEL static GP_DEVICE
#define GP_KERNEL_STAGE GP_KERNEL
#define GP_UNROLL GP_UNROLL_TILE

namespace graphgp {
namespace {

using real = std::conditional_t<GP_SINGLE, float, double>;
using lane = real;
using lane_bits = std::conditional_t<GP_SINGLE, int32_t, int64_t>;
using wide = double;

constexpr int LANES = 1, TILE_ROWS = 4;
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

/* Every pair starts at an even entry of its table, so one load fetches it. */
GP_KERNEL void lane_look_up_pair(const real *table, lane_bits index, lane *first, lane *second) {
  struct alignas(2 * sizeof(real)) pair {
    real first, second;
  };
  const pair found = *reinterpret_cast<const pair *>(table + index);
  *first = found.first;
  *second = found.second;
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

} // namespace
} // namespace graphgp
