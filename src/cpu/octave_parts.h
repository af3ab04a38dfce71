/* Tabled curves for the sets that must load each point's coefficients apart. An octave is cut into
 * parts, so that a short polynomial is as accurate as the long one of the whole. */

enum {
  PART_COEFFICIENTS =
      GP_SINGLE ? (int)GP_SINGLE_PART_COEFFICIENTS : (int)GP_DOUBLE_PART_COEFFICIENTS,
  PART_SHIFT = MANTISSA_BITS - GP_PART_BITS,
  PART_RUN = 64,
  HAS_BUNDLES = GP_LANE_BYTES == 32 && !GP_SINGLE
};

/* `t` is how far the mantissa is above the start of its part. */
GP_KERNEL lane part_value(const char *table, const unsigned_bits *offsets, lane t) {
  const char *at[LANES];
  GP_UNROLL_TILE
  for (int slot = 0; slot < LANES; slot++)
    at[slot] = table + offsets[slot];
#if GP_LANE_BYTES == 32 && !GP_SINGLE
  /* Even and odd powers stay side by side, as they were loaded, until the end. */
  const lane square = t * t;
  lane halves[2];
  GP_UNROLL_TILE
  for (int half = 0; half < 2; half++) {
    const double *const low = (const void *)at[half], *const high = (const void *)at[half + 2];
    const lane twice = half ? _mm256_permute_pd(square, 15) : _mm256_movedup_pd(square);
    halves[half] = _mm256_loadu2_m128d(high + PART_COEFFICIENTS - 2, low + PART_COEFFICIENTS - 2);
    GP_UNROLL_TILE
    for (int power = PART_COEFFICIENTS - 4; power >= 0; power -= 2)
      halves[half] = halves[half] * twice + (lane)_mm256_loadu2_m128d(high + power, low + power);
  }
  return (lane)_mm256_unpackhi_pd(halves[0], halves[1]) * t +
         (lane)_mm256_unpacklo_pd(halves[0], halves[1]);
#else
  lane sum = lane_of(0);
  GP_UNROLL_TILE
  for (int power = PART_COEFFICIENTS - 2; power >= 0; power -= 2) {
    const void *pairs[LANES];
    lane even, odd;
    GP_UNROLL_TILE
    for (int slot = 0; slot < LANES; slot++)
      pairs[slot] = at[slot] + (size_t)power * sizeof(real);
    lane_load_pairs(pairs, &even, &odd);
    sum = (power == PART_COEFFICIENTS - 2 ? odd : sum * t + odd) * t + even;
  }
  return sum;
#endif
}

/* The same for the three curves of a bundle. A vector holds one slot's, so no load is split. */
GP_KERNEL void bundle_values(const char *table, const unsigned_bits *offsets, const lane *t,
                             lane *found) {
#if GP_LANE_BYTES == 32 && !GP_SINGLE
  lane sums[LANES];
  GP_UNROLL_TILE
  for (int slot = 0; slot < LANES; slot++) {
    const lane *const c = (const void *)(table + 4 * offsets[slot]);
    const lane own = _mm256_broadcast_sd((const double *)t + slot);
    sums[slot] = ((((c[5] * own + c[4]) * own + c[3]) * own + c[2]) * own + c[1]) * own + c[0];
  }
  const lane low = _mm256_unpacklo_pd(sums[0], sums[1]),
             high = _mm256_unpacklo_pd(sums[2], sums[3]);
  found[0] = _mm256_permute2f128_pd(low, high, 0x20);
  found[1] = _mm256_permute2f128_pd(_mm256_unpackhi_pd(sums[0], sums[1]),
                                    _mm256_unpackhi_pd(sums[2], sums[3]), 0x20);
  found[2] = _mm256_permute2f128_pd(low, high, 0x31);
#else
  (void)table, (void)offsets, (void)t, (void)found;
#endif
}

/* For `width` curves with the same octaves. The addresses of a run are found first, so that no load
 * waits for the store of its address. */
GP_KERNEL void map_parts(const gp_model *model, const gp_curve *const *curves, int width,
                         bool bundled, const lane *q, lane *const *values, int count,
                         lookahead *ahead) {
  const lane lowest = lane_of((real)curves[0]->lowest), highest = lane_of((real)curves[0]->highest);
  const real_bits within_part = ((real_bits)1 << PART_SHIFT) - 1;
  /* Not the bits of `lowest`, which may be subnormal. */
  const real_bits first_octave = (real_bits)curves[0]->first_cell << MANTISSA_BITS;
  const char *tables[1 + MOST_SLOPES];
  GP_UNROLL_TILE
  for (int c = 0; c < width; c++)
    tables[c] = model->tables + (bundled ? curves[0]->bundle : curves[c]->parts);
  for (int first = 0; first < count; first += PART_RUN) {
    const int length = count - first < PART_RUN ? count - first : PART_RUN;
    lane *out[1 + MOST_SLOPES];
    GP_UNROLL_TILE
    for (int c = 0; c < width; c++)
      out[c] = values[c] + first;
    union {
      lane_bits lanes[PART_RUN];
      unsigned_bits slots[PART_RUN][LANES];
    } offsets;
    for (int i = 0; i < length; i++) {
      const lane_bits bits = lane_to_bits(lane_min(lane_max(q[first + i], lowest), highest));
      const lane_bits part = bits_shift_right(bits - first_octave, PART_SHIFT);
      offsets.lanes[i] = part * (real_bits)(PART_COEFFICIENTS * sizeof(real));
      out[0][i] = bits_to_lane((bits & within_part) | lane_to_bits(lane_of(1))) - (real)1;
    }
    for (int i = 0; i < length; i++) {
      if (i % 4 == 0) look_ahead(ahead, 4);
      lane found[1 + MOST_SLOPES];
      if (bundled) bundle_values(tables[0], offsets.slots[i], out[0] + i, found);
      GP_UNROLL_TILE
      for (int c = 0; c < width; c++)
        if (!bundled) found[c] = part_value(tables[c], offsets.slots[i], out[0][i]);
      GP_UNROLL_TILE
      for (int c = 0; c < width; c++)
        out[c][i] = found[c];
    }
  }
}

static __attribute__((noinline)) void map_octaves(const gp_model *model, const gp_curve *curve,
                                                  lane reach, const lane *q, lane *values,
                                                  int count, lookahead *ahead) {
  (void)reach;
  map_parts(model, &curve, 1, false, q, &values, count, ahead);
}
