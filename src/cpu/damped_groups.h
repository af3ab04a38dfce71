/* Polynomials times exp(-r). The next group's roots are taken while this group's exponentials fill
 * the multipliers. */

enum { GROUP = 6 }; /* as many as the registers hold */

GP_KERNEL lane cubic_at(const real *c, lane r) {
  return ((r * c[3] + c[2]) * r + c[1]) * r + c[0];
}

typedef struct {
  real value[4], slope[4];
  bool exponential, sloped; /* constants, once inlined */
} damped_forms;

/* `slope` may be NULL. */
GP_KERNEL damped_forms forms_of(const gp_curve *curve, const gp_curve *slope) {
  damped_forms forms = {{0}, {0}, false, false};
  for (int power = 0; power < 4; power++) {
    forms.value[power] = (real)curve->closed[power];
    if (slope) forms.slope[power] = (real)slope->closed[power];
  }
  return forms;
}

/* `values` holds r on entry. */
GP_KERNEL void damp_group(const damped_forms *forms, lane *values, lane *slopes, int64_t first,
                          int width) {
  lane decays[GROUP];
  lanes_decay(values + first, decays, width);
  GP_UNROLL_TILE
  for (int i = 0; i < width; i++) {
    const lane r = values[first + i];
    if (forms->sloped)
      slopes[first + i] =
          decays[i] * (forms->exponential ? r * forms->slope[1] : cubic_at(forms->slope, r));
    values[first + i] =
        decays[i] * (forms->exponential ? lane_of(forms->value[0]) : cubic_at(forms->value, r));
  }
}

GP_KERNEL lane limited_root(lane q) {
  return lane_sqrt(lane_min(q, lane_of(DECAY_LIMIT * DECAY_LIMIT)));
}

GP_KERNEL void damp_groups(damped_forms forms, bool exponential, bool sloped, const lane *q,
                           lane *values, lane *slopes, int count, lookahead *ahead) {
  forms.exponential = exponential;
  forms.sloped = sloped;
  const int odd = count % GROUP;
  for (int i = 0; i < count && i < odd + GROUP; i++)
    values[i] = limited_root(q[i]);
  for (int i = 0; i + 2 <= odd; i += 2)
    damp_group(&forms, values, slopes, i, 2);
  if (odd % 2) damp_group(&forms, values, slopes, odd - 1, 1);
  for (int64_t first = odd; first < count; first += GROUP) {
    look_ahead(ahead, GROUP);
    if (first + GROUP < count) {
      GP_UNROLL_TILE
      for (int i = GROUP; i < 2 * GROUP; i++)
        values[first + i] = limited_root(q[first + i]);
    }
    damp_group(&forms, values, slopes, first, GROUP);
  }
}

static __attribute__((noinline)) void map_damped(const gp_curve *curve, const gp_curve *slope,
                                                 const lane *q, lane *values, lane *slopes,
                                                 int count, lookahead *ahead) {
  const damped_forms forms = forms_of(curve, slope);
  const bool exponential = curve->kind == GP_CURVE_EXPONENTIAL;
  if (exponential && slope)
    damp_groups(forms, true, true, q, values, slopes, count, ahead);
  else if (exponential)
    damp_groups(forms, true, false, q, values, slopes, count, ahead);
  else if (slope)
    damp_groups(forms, false, true, q, values, slopes, count, ahead);
  else
    damp_groups(forms, false, false, q, values, slopes, count, ahead);
}
