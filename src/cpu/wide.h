/* One double for each point of a lane: one register in double precision and two in single. */

typedef struct {
  wide_part part[WIDE_PARTS];
} wide;

#define FOR_EACH_PART(p)                                                                           \
  GP_UNROLL_TILE                                                                                   \
  for (int p = 0; p < WIDE_PARTS; p++) /* NOLINT */

GP_KERNEL wide wide_of(double x) {
  wide result;
  FOR_EACH_PART(p) result.part[p] = x - (wide_part){0};
  return result;
}

GP_KERNEL wide wide_add(wide a, wide b) {
  FOR_EACH_PART(p) a.part[p] += b.part[p];
  return a;
}

GP_KERNEL wide wide_subtract(wide a, wide b) {
  FOR_EACH_PART(p) a.part[p] -= b.part[p];
  return a;
}

GP_KERNEL wide wide_multiply(wide a, wide b) {
  FOR_EACH_PART(p) a.part[p] *= b.part[p];
  return a;
}

GP_KERNEL wide wide_divide(wide a, wide b) {
  FOR_EACH_PART(p) a.part[p] /= b.part[p];
  return a;
}

GP_KERNEL wide wide_multiply_add(wide a, wide b, wide c) {
  FOR_EACH_PART(p) c.part[p] += a.part[p] * b.part[p];
  return c;
}

GP_KERNEL double wide_slot(const wide *x, int slot) {
  return x->part[slot / PART_LANES][slot % PART_LANES];
}

GP_KERNEL wide wide_map(double function(double), wide x) {
  double slots[LANES];
  memcpy(slots, &x, sizeof x);
  for (int slot = 0; slot < LANES; slot++)
    slots[slot] = function(slots[slot]);
  memcpy(&x, slots, sizeof x);
  return x;
}

GP_KERNEL wide wide_log(wide x) {
  return wide_map(log, x);
}

GP_KERNEL wide wide_exp(wide x) {
  return wide_map(exp, x);
}

GP_KERNEL wide widen(lane x) {
  wide result = wide_of(0);
#if !GP_SINGLE
  result.part[0] = x;
#elif GP_LANE_BYTES == 64
  result.part[0] = _mm512_cvtps_pd(_mm512_castps512_ps256(x));
  result.part[1] = _mm512_cvtps_pd(_mm512_extractf32x8_ps(x, 1));
#elif GP_LANE_BYTES == 32
  result.part[0] = _mm256_cvtps_pd(_mm256_castps256_ps128(x));
  result.part[1] = _mm256_cvtps_pd(_mm256_extractf128_ps(x, 1));
#else
  result.part[0] = (wide_part){x[0], x[1]};
  result.part[1] = (wide_part){x[2], x[3]};
#endif
  return result;
}

GP_KERNEL lane narrow(wide x) {
#if !GP_SINGLE
  return x.part[0];
#elif GP_LANE_BYTES == 64
  return _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(x.part[0])),
                            _mm512_cvtpd_ps(x.part[1]), 1);
#elif GP_LANE_BYTES == 32
  return _mm256_set_m128(_mm256_cvtpd_ps(x.part[1]), _mm256_cvtpd_ps(x.part[0]));
#else
  return (lane){(real)x.part[0][0], (real)x.part[0][1], (real)x.part[1][0], (real)x.part[1][1]};
#endif
}

/* The `width` (1 to 3) doubles from array[position * stride] on, for each slot's position. */
GP_KERNEL void wide_gather_several(const double *array, const int32_t *positions, int64_t stride,
                                   int width, wide *found) {
  FOR_EACH_PART(p) {
    const void *at[PART_LANES], *last[PART_LANES];
    GP_UNROLL_TILE
    for (int slot = 0; slot < PART_LANES; slot++) {
      const double *const start = array + positions[p * PART_LANES + slot] * stride;
      at[slot] = start;
      last[slot] = start + width - 1;
    }
    if (width > 1) gather_two(at, &found[0].part[p], &found[1].part[p]);
    if (width != 2) found[width - 1].part[p] = gather_one(last);
  }
}

GP_KERNEL wide wide_gather(const double *array, const int32_t *positions, int64_t stride) {
  wide found = wide_of(0);
  if (stride == 1)
    wide_gather_several(array, positions, 1, 1, &found);
  else
    wide_gather_several(array, positions, stride, 1, &found);
  return found;
}

GP_KERNEL void wide_scatter(double *array, const int32_t *positions, int64_t stride, wide x) {
  for (int slot = 0; slot < LANES; slot++)
    array[positions[slot] * stride] = wide_slot(&x, slot);
}

/* Adds each slot's two amounts to the pair of sums of its row. */
GP_KERNEL void bins_add(double *bins, lane_bits row, wide first, wide second) {
  typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
  struct {
    real_bits row[LANES];
    double first[LANES], second[LANES];
  } slots;
  memcpy(slots.row, &row, sizeof row);
  memcpy(slots.first, &first, sizeof first);
  memcpy(slots.second, &second, sizeof second);
  __asm__("" : "+m"(slots));
  GP_UNROLL_TILE
  for (int slot = 0; slot < LANES; slot++)
    ((pair *)bins)[slots.row[slot]] += (pair){slots.first[slot], slots.second[slot]};
}
