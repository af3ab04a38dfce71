/* What kernel/primitives.h asks for, as CPU vectors of GP_LANE_BYTES, of floats if GP_SINGLE. */
#define GP_KERNEL GP_ALWAYS_INLINE
#define GP_KERNEL_STAGE static __attribute__((noinline))
#define GP_UNROLL /* loops over a block, whose size is not a constant on the CPU */
#define GP_UNROLL_TILE _Pragma("GCC unroll 16")

#if GP_SINGLE
typedef float real;
typedef int32_t real_bits;
typedef uint32_t unsigned_bits;
#define REAL_EPSILON FLT_EPSILON
#define REAL_TINY FLT_MIN
#define DECAY_LIMIT 88.0F /* lane_decay is 0 here, and undefined beyond */
#define INTRINSIC(prefix, name) prefix##_##name##_ps
enum { MANTISSA_BITS = 23, EXPONENT_BIAS = 127, WIDE_PARTS = 2 };
#else
typedef double real;
typedef int64_t real_bits;
typedef uint64_t unsigned_bits;
#define REAL_EPSILON DBL_EPSILON
#define REAL_TINY DBL_MIN
#define DECAY_LIMIT 709.0
#define INTRINSIC(prefix, name) prefix##_##name##_pd
enum { MANTISSA_BITS = 52, EXPONENT_BIAS = 1023, WIDE_PARTS = 1 };
#endif

#if GP_LANE_BYTES == 64
#define X86(name) INTRINSIC(_mm512, name)
#elif GP_LANE_BYTES == 32
#define X86(name) INTRINSIC(_mm256, name)
#elif defined(__SSE2__)
#define X86(name) INTRINSIC(_mm, name)
#endif

enum {
  LANES = GP_LANE_BYTES / sizeof(real),
  PART_LANES = GP_LANE_BYTES / sizeof(double),
  TILE_ROWS = GP_LANE_BYTES == 64 ? 4 : 2, /* as many as the registers hold */
  STRIP_ROWS = 8
};

typedef real lane __attribute__((vector_size(GP_LANE_BYTES)));
typedef real_bits lane_bits __attribute__((vector_size(GP_LANE_BYTES)));
typedef unsigned_bits lane_unsigned __attribute__((vector_size(GP_LANE_BYTES)));

GP_KERNEL lane lane_of(real x) {
  return x - (lane){0};
}

GP_KERNEL lane_bits lane_to_bits(lane x) {
  return (lane_bits)x;
}

GP_KERNEL lane bits_to_lane(lane_bits x) {
  return (lane)x;
}

GP_KERNEL lane_bits bits_shift_right(lane_bits x, int count) {
  return (lane_bits)((lane_unsigned)x >> count);
}

/* All ones where a <= b, and zero elsewhere. */
GP_KERNEL lane_bits lane_at_most(lane a, lane b) {
  return (lane_bits)(a <= b);
}

/* Both give b where a is NaN. */
GP_KERNEL lane lane_min(lane a, lane b) {
#ifdef X86
  return X86(min)(a, b);
#else
  const lane_bits take_a = (lane_bits)(a < b);
  return (lane)(((lane_bits)a & take_a) | ((lane_bits)b & ~take_a));
#endif
}

GP_KERNEL lane lane_max(lane a, lane b) {
#ifdef X86
  return X86(max)(a, b);
#else
  return -lane_min(-a, -b);
#endif
}

/* Stops the compiler from loading a number again for each multiplication that uses it. */
GP_KERNEL lane lane_in_register(lane x) {
#if GP_LANE_BYTES > 16
  __asm__("" : "+v"(x));
#endif
  return x;
}

/* Stops the compiler from finishing one chain of operations before it starts the next. */
GP_KERNEL lane lane_in_order(lane x) {
#ifdef __SSE2__
  __asm__ volatile("" : "+x"(x));
#endif
  return x;
}

/* x without its exponent, in [1, 2). */
GP_KERNEL lane lane_mantissa(lane x) {
  const real_bits mask = ((real_bits)1 << MANTISSA_BITS) - 1;
  return (lane)(((lane_bits)x & mask) | (lane_bits)lane_of(1));
}

#include "cpu/gather.h"
#include "cpu/lane_math.h"
#include "cpu/lookahead.h"
#include "cpu/wide.h"
