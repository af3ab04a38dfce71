/* Square roots and the exponential of a lane, to within a few units in the last place. */

#if GP_LANE_BYTES == 64

/* With y near 1 / sqrt(x) and e = 1 - x y^2, the series of (1 - e)^(-1/2), less 1 and over e. */
GP_KERNEL lane root_correction(lane e) {
  return GP_SINGLE ? lane_of((real)0.5) : (e * (real)0.3125 + (real)0.375) * e + (real)0.5;
}

GP_KERNEL lane lane_inverse_sqrt(lane x) {
  const lane y = X86(rsqrt14)(x), e = (real)1 - x * y * y;
  return y * e * root_correction(e) + y;
}

GP_KERNEL lane lane_inverse(lane x, lane inverse_root) {
  (void)x;
  return inverse_root * inverse_root;
}

GP_KERNEL lane lane_sqrt(lane x) {
  const lane y = X86(rsqrt14)(lane_max(x, lane_of(REAL_TINY))), root = x * y;
  const lane e = (real)1 - root * y;
  return root * e * root_correction(e) + root;
}

#else

GP_KERNEL lane lane_sqrt(lane x) {
#ifdef X86
  return X86(sqrt)(x);
#elif defined(__aarch64__) && GP_SINGLE
  return (lane)vsqrtq_f32((float32x4_t)x);
#elif defined(__aarch64__)
  return (lane)vsqrtq_f64((float64x2_t)x);
#else
  for (int slot = 0; slot < LANES; slot++)
    x[slot] = (real)sqrt(x[slot]);
  return x;
#endif
}

GP_KERNEL lane lane_inverse_sqrt(lane x) {
  return lane_sqrt(x) * ((real)1 / x);
}

/* Does not wait for the root. */
GP_KERNEL lane lane_inverse(lane x, lane inverse_root) {
  (void)inverse_root;
  return (real)1 / x;
}

#endif

#define LN_2 0.69314718055994530942

#if GP_LANE_BYTES == 64 && !GP_SINGLE

/* exp(-x) = 2^(n / 16) exp(f), for 0 <= x <= DECAY_LIMIT. Adding 1.5 * 2^48 rounds to sixteenths
 * and leaves n in the low bits, which pick 2^(n mod 16 / 16) from two registers. */
GP_KERNEL lane lane_decay(lane x) {
  const lane low = {1.0,
                    1.0442737824274138,
                    1.0905077326652577,
                    1.1387886347566916,
                    1.189207115002721,
                    1.241857812073484,
                    1.2968395546510096,
                    1.3542555469368927};
  const lane high = {1.4142135623730951, 1.4768261459394993, 1.5422108254079407,
                     1.6104903319492543, 1.681792830507429,  1.7562521603732995,
                     1.8340080864093424, 1.9152065613971474};
  const lane shifted = x * (-1 / LN_2) + 0x1.8p48, power = shifted - 0x1.8p48;
  const lane f = power * -LN_2 - x;
  lane series = f * (1.0 / 5040) + 1.0 / 720;
  series = (((series * f + 1.0 / 120) * f + 1.0 / 24) * f + 1.0 / 6) * f + 0.5;
  series = (series * f + 1.0) * f + 1.0;
  return _mm512_scalef_pd(_mm512_permutex2var_pd(low, (__m512i)shifted, high) * series, power);
}

#elif GP_LANE_BYTES == 64

/* The same in thirty-seconds. */
GP_KERNEL lane lane_decay(lane x) {
  const lane low = {1.000000000F, 1.021897149F, 1.044273782F, 1.067140401F,
                    1.090507733F, 1.114386743F, 1.138788635F, 1.163724859F,
                    1.189207115F, 1.215247360F, 1.241857812F, 1.269050957F,
                    1.296839555F, 1.325236643F, 1.354255547F, 1.383909882F};
  const lane high = {1.414213562F, 1.445180807F, 1.476826146F, 1.509164428F,
                     1.542210825F, 1.575980845F, 1.610490332F, 1.645755478F,
                     1.681792831F, 1.718619298F, 1.756252160F, 1.794709075F,
                     1.834008086F, 1.874167634F, 1.915206561F, 1.957144124F};
  const lane shifted = x * (real)(-1 / LN_2) + 0x1.8p18F, power = shifted - 0x1.8p18F;
  const lane f = power * (real)-LN_2 - x;
  const lane step = _mm512_permutex2var_ps(low, (__m512i)shifted, high);
  const lane rise = ((f * (1.0F / 6) + 0.5F) * f + 1.0F) * f;
  return _mm512_scalef_ps(step * rise + step, power);
}

#else

/* exp(-x) = 2^n exp(f), for 0 <= x <= DECAY_LIMIT and up to six lanes, which hide one another's
 * latency. The addition rounds to an integer and leaves the exponent of 2^n in the low bits. The
 * coefficients after 1 + f are a Chebyshev fit. */
GP_KERNEL void lanes_decay(const lane *x, lane *decays, int width) {
#if GP_SINGLE
  static const real series[] = {1, 1, 0.5F, 0.16666577F, 0.041666555F, 0.008363179F, 0.0013926184F};
#else
  static const real series[] = {1,
                                1,
                                0.5000000000000001,
                                0.16666666666666669,
                                0.04166666666662413,
                                0.008333333333330062,
                                0.0013888888917213717,
                                0.00019841269863053618,
                                2.4801521295954376e-05,
                                2.7557268459997064e-06,
                                2.7620088445409746e-07,
                                2.510038549551032e-08};
#endif
  const int degree = sizeof series / sizeof *series - 1;
  const real rounder = (real)(1.5 * (double)((int64_t)1 << MANTISSA_BITS) + EXPONENT_BIAS);
  lane f[6], powers[6];
  GP_UNROLL_TILE
  for (int i = 0; i < width; i++) {
    const lane shifted = x[i] * (real)(-1 / LN_2) + rounder;
    f[i] = (shifted - rounder) * (real)-LN_2 - x[i];
    powers[i] = (lane)((lane_unsigned)shifted << (int)MANTISSA_BITS);
    decays[i] = lane_of(series[degree]);
  }
  GP_UNROLL_TILE
  for (int power = degree - 1; power >= 0; power--) {
    GP_UNROLL_TILE
    for (int i = 0; i < width; i++)
      decays[i] = lane_in_order(decays[i] * f[i] + series[power]);
  }
  GP_UNROLL_TILE
  for (int i = 0; i < width; i++)
    decays[i] *= powers[i];
}

GP_KERNEL lane lane_decay(lane x) {
  lane decay;
  lanes_decay(&x, &decay, 1);
  return decay;
}

#endif

#if GP_LANE_BYTES == 64
GP_KERNEL void lanes_decay(const lane *x, lane *decays, int width) {
  GP_UNROLL_TILE
  for (int i = 0; i < width; i++)
    decays[i] = lane_decay(x[i]);
}
#endif
