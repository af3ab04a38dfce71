/* The instructions that only compute. A register has 64 bits, of which an instruction reads as many
 * as its type has; the rest may hold anything. */
#ifndef PTX_ARITHMETIC_H
#define PTX_ARITHMETIC_H

#include "program.h"

#include <algorithm>
#include <cfenv>
#include <cmath>
#include <cstring>

namespace ptx {

inline uint64_t low_bits(uint64_t x, uint64_t count) {
  return count >= 64 ? x : x & ((uint64_t{1} << count) - 1);
}

/* Extends by the sign or by zeros. */
inline uint64_t extend(uint64_t x, type t) {
  const int spare = 64 - t.bits;
  return t.kind == 's' ? static_cast<uint64_t>(static_cast<int64_t>(x << spare) >> spare)
                       : x << spare >> spare;
}

template <class Real>
Real from_bits(uint64_t bits) {
  Real x;
  std::memcpy(&x, &bits, sizeof x);
  return x;
}

template <class Real>
uint64_t to_bits(Real x) {
  uint64_t bits = 0;
  std::memcpy(&bits, &x, sizeof x);
  return bits;
}

template <class T>
bool compare(const instruction &in, T a, T b) {
  if (std::isunordered(a, b)) return in.true_if_nan;
  switch (in.variant) {
  case form::equal: return a == b;
  case form::unequal: return a != b;
  case form::less: return a < b;
  case form::at_most: return a <= b;
  case form::greater: return a > b;
  case form::at_least: return a >= b;
  default: return in.variant == form::ordered;
  }
}

/* `volatile` keeps the operation between the two changes of mode. */
template <class Real>
Real fma_downwards(Real a, Real b, Real c) {
  const volatile Real x = a;
  std::fesetround(FE_DOWNWARD);
  const volatile Real result = std::fma(x, b, c);
  std::fesetround(FE_TONEAREST);
  return result;
}

template <class Real>
uint64_t compute_real(const instruction &in, uint64_t first, uint64_t second, uint64_t third) {
  const Real a = from_bits<Real>(first), b = from_bits<Real>(second), c = from_bits<Real>(third);
  switch (in.op) {
  case opcode::add: return to_bits(a + b);
  case opcode::sub: return to_bits(a - b);
  case opcode::mul: return to_bits(a * b);
  case opcode::fma:
    return to_bits(in.round == rounding::down ? fma_downwards(a, b, c) : std::fma(a, b, c));
  case opcode::div: return to_bits(a / b);
  case opcode::neg: return to_bits(-a);
  case opcode::abs: return to_bits(std::abs(a));
  case opcode::min: return to_bits(std::fmin(a, b));
  case opcode::max: return to_bits(std::fmax(a, b));
  case opcode::sqrt: return to_bits(std::sqrt(a));
  case opcode::rsqrt: return to_bits(1 / std::sqrt(a));
  case opcode::rcp: return to_bits(1 / a);
  case opcode::ex2: return to_bits(std::exp2(a));
  case opcode::setp: return compare(in, a, b);
  default: stop("an instruction for integers was given real numbers");
  }
}

inline uint64_t multiply(const instruction &in, uint64_t a, uint64_t b) {
  if (in.variant != form::high) return a * b;
  const auto widen = [&](uint64_t x) {
    return in.result.kind == 's' ? static_cast<__uint128_t>(static_cast<int64_t>(x)) : x;
  };
  return static_cast<uint64_t>(widen(a) * widen(b) >> in.result.bits);
}

/* Each digit of `selector` picks a byte or, from 8 on, that byte's sign. */
inline uint64_t permute_bytes(uint64_t bytes, uint64_t selector) {
  uint64_t result = 0;
  for (int i = 0; i < 4; i++, selector >>= 4) {
    const uint64_t byte = bytes >> 8 * (selector & 7) & 255;
    result |= (selector & 8 ? (byte >> 7) * 255 : byte) << 8 * i;
  }
  return result;
}

inline uint64_t reverse_bits(uint64_t x, int count) {
  uint64_t result = 0;
  for (int i = 0; i < count; i++)
    result = result << 1 | (x >> i & 1);
  return result;
}

inline uint64_t compute_integer(const instruction &in, uint64_t first, uint64_t second,
                                uint64_t third, uint64_t fourth) {
  const type t = in.result;
  const bool has_sign = t.kind == 's';
  const uint64_t a = extend(first, t), b = extend(second, t);
  const auto x = static_cast<int64_t>(a), y = static_cast<int64_t>(b);
  const auto shift = static_cast<uint32_t>(second);
  switch (in.op) {
  case opcode::add: return a + b;
  case opcode::sub: return a - b;
  case opcode::mul: return multiply(in, a, b);
  case opcode::mad: return multiply(in, a, b) + third;
  case opcode::div: return has_sign ? static_cast<uint64_t>(x / y) : a / b;
  case opcode::rem: return has_sign ? static_cast<uint64_t>(x % y) : a % b;
  case opcode::neg: return -a;
  case opcode::abs: return x < 0 ? -a : a;
  case opcode::min: return (has_sign ? x < y : a < b) ? a : b;
  case opcode::max: return (has_sign ? x > y : a > b) ? a : b;
  case opcode::setp: return has_sign ? compare(in, x, y) : compare(in, a, b);
  case opcode::bit_and: return a & b;
  case opcode::bit_or: return a | b;
  case opcode::bit_xor: return a ^ b;
  case opcode::bit_not: return ~a;
  case opcode::shl: return shift >= t.bits ? 0 : a << shift;
  case opcode::shr:
    if (has_sign) return static_cast<uint64_t>(x >> std::min(shift, 63U));
    return shift >= t.bits ? 0 : a >> shift;
  case opcode::shf: {
    const uint64_t count = in.wraps ? third & 31 : std::min<uint64_t>(low_bits(third, 32), 32);
    return in.variant == form::right ? (b << 32 | a) >> count : (b << 32 | a) << count >> 32;
  }
  case opcode::popc: return static_cast<uint64_t>(__builtin_popcountll(a));
  case opcode::clz:
    return a == 0 ? t.bits : static_cast<uint64_t>(__builtin_clzll(a) - (64 - t.bits));
  case opcode::brev: return reverse_bits(a, t.bits);
  case opcode::bmsk: return a > 31 ? 0 : low_bits(UINT64_MAX, b) << a;
  case opcode::bfi: {
    const uint64_t start = third & 255, field = low_bits(UINT64_MAX, fourth & 255);
    return start >= t.bits ? b : (b & ~(field << start)) | (a & field) << start;
  }
  case opcode::bfe: {
    const auto length = std::min(static_cast<uint8_t>(third), t.bits);
    return length == 0 ? 0 : extend(a >> std::min(shift & 255, 63U), {t.kind, length});
  }
  case opcode::prmt: return permute_bytes(b << 32 | a, third);
  default: stop("an instruction for real numbers was given integers");
  }
}

/* A long double holds every source exactly, so the result is rounded once. */
inline uint64_t convert(const instruction &in, uint64_t bits) {
  const uint64_t whole = extend(bits, in.source);
  if (in.source.kind != 'f' && in.result.kind != 'f' && !in.saturates)
    return extend(whole, in.result);
  long double x = whole;
  if (in.source.kind == 's') x = static_cast<int64_t>(whole);
  if (in.source.kind == 'f')
    x = in.source.bits == 64 ? from_bits<double>(bits) : from_bits<float>(bits);
  if (in.round == rounding::to_integer) x = std::nearbyint(x);
  if (in.round == rounding::to_integer_down) x = std::floor(x);
  if (in.round == rounding::to_integer_inward) x = std::trunc(x);
  if (in.result.kind == 'f') {
    if (in.saturates) x = x > 0 ? std::min(x, 1.0L) : 0;
    return in.result.bits == 64 ? to_bits(static_cast<double>(x)) : to_bits(static_cast<float>(x));
  }
  const bool has_sign = in.result.kind == 's';
  const long double end = std::ldexp(1.0L, in.result.bits - has_sign);
  x = std::isnan(x) ? 0 : std::clamp(x, has_sign ? -end : 0, end - 1);
  return has_sign ? static_cast<uint64_t>(static_cast<int64_t>(x)) : static_cast<uint64_t>(x);
}

} // namespace ptx

#endif
