/* A block that is small beside the range, as most are in dense data. There exp(-r) is one short
 * polynomial, whose even and odd powers need only q. So distances and exponentials are found in the
 * time that the square roots take anyway. */

#define NEAR_REACH 2.25 /* the greatest q */

/* To 6e-17: one plus r times a Chebyshev fit. */
GP_KERNEL lane near_decay(lane q, lane r) {
  static const double even[] = {1,
                                0.4999999999999921,
                                0.04166666666231943,
                                0.0013888887371377252,
                                2.4800709252518837e-05,
                                2.744572519938222e-07,
                                1.7841937802331337e-09};
  static const double odd[] = {-1,
                               -0.16666666666637112,
                               -0.008333333300066184,
                               -0.00019841225314620462,
                               -2.7545415354985247e-06,
                               -2.4336756119061942e-08,
                               -8.083010590561318e-11};
  lane evens = lane_of(even[6]), odds = lane_of(odd[6]);
  GP_UNROLL_TILE
  for (int power = 5; power >= 1; power--) {
    evens = evens * q + even[power];
    odds = odds * q + odd[power];
  }
  return (odds * q + odd[0]) * r + evens * q + even[0];
}

/* Returns the greatest q. */
GP_KERNEL lane fill_near_in(const block *b, damped_forms forms, bool exponential, bool sloped,
                            int64_t dimension) {
  const lane *const x = b->coordinates;
  lane *values = b->lower, *slopes = b->slopes, reach = lane_of(0);
  for (int64_t i = 1, size = b->size; i < size; i++) {
    const lane from[3] = {x[i * dimension], x[i * dimension + 1], x[i * dimension + dimension - 1]};
    for (const lane *to = x, *const end = x + i * dimension; to < end; to += dimension) {
      lane q = (from[0] - to[0]) * (from[0] - to[0]) + (from[1] - to[1]) * (from[1] - to[1]);
      if (dimension > 2) q += (from[2] - to[2]) * (from[2] - to[2]);
      reach = lane_max(q, reach);
      const lane r = lane_sqrt(q), decay = near_decay(q, r);
      if (sloped) *slopes++ = decay * (exponential ? r * forms.slope[1] : cubic_at(forms.slope, r));
      *values++ = decay * (exponential ? lane_of(forms.value[0]) : cubic_at(forms.value, r));
    }
  }
  return reach;
}

GP_KERNEL bool is_near(lane q) {
  for (int slot = 0; slot < LANES; slot++)
    if (!(q[slot] <= NEAR_REACH)) return false;
  return true;
}

GP_KERNEL_STAGE bool fill_near(const block *b) {
  if (!is_near(b->reaches[0])) return false;
  const gp_curve *const curve = b->model->curves + b->model->components[0].curve;
  const bool sloped = b->slope_count > 0;
  const damped_forms forms = forms_of(curve, sloped ? b->model->curves + b->slope_curves[0] : NULL);
  if (curve->kind != GP_CURVE_EXPONENTIAL || b->dimension == 3)
    return is_near(
        fill_near_in(b, forms, curve->kind == GP_CURVE_EXPONENTIAL, sloped, b->dimension));
  return is_near(sloped ? fill_near_in(b, forms, true, true, 2)
                        : fill_near_in(b, forms, true, false, 2));
}

/* A point's rounding then depends on the others in its lane. That would spoil the operations that
 * must undo one another, and kriging. */
static bool may_fill_near(const gp_sweep *sweep) {
  const gp_model *const model = sweep->model;
  return (sweep->pass->operation == GP_LIKELIHOOD || sweep->pass->slopes) &&
         is_damped(model->curves + model->components[0].curve) && model->component_count == 1 &&
         !model->loadings && sweep->graph->k < 200 && sweep->graph->dimension / 2 == 1;
}
