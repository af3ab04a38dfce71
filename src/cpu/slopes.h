/* The terms' curves that are cheapest to find together with the first component's own: they share
 * its exponential, or its place in a table. A block keeps them until its derivatives need them. */

GP_KERNEL bool is_damped(const gp_curve *curve) {
  return curve->kind == GP_CURVE_EXPONENTIAL || curve->kind == GP_CURVE_DAMPED;
}

static bool comes_with(const gp_curve *curve, const gp_curve *slope, const block *b) {
  if (is_damped(curve)) {
    const bool linear = slope->closed[2] == 0 && slope->closed[3] == 0;
    return b->slope_count == 0 && slope->kind == GP_CURVE_DAMPED && slope->closed[0] == 0 &&
           (linear || curve->kind == GP_CURVE_DAMPED);
  }
  return GP_LANE_BYTES < 64 && b->size < 128 && GP_SAME_OCTAVES(curve, slope);
}

static void choose_slopes(block *b) {
  const gp_model *const model = b->model;
  for (int t = 0; t < model->term_count && b->slope_count < MOST_SLOPES && !model->loadings; t++) {
    const gp_term *const term = model->terms + t;
    const bool chosen = b->slope_count > 0 && b->slope_curves[b->slope_count - 1] == term->curve;
    if (term->kind == GP_TERM_CURVE && term->component == 0 && !chosen &&
        comes_with(model->curves + model->components[0].curve, model->curves + term->curve, b))
      b->slope_curves[b->slope_count++] = term->curve;
  }
}

GP_KERNEL_STAGE void map_with_slopes(const block *b, int64_t first, int count) {
  const gp_curve *const all = b->model->curves;
  const gp_curve *const curves[] = {all + b->model->components[0].curve, all + b->slope_curves[0],
                                    all + b->slope_curves[1]};
  lane *const values[] = {b->lower + first, slopes_of(b, 0) + first,
                          slopes_of(b, b->slope_count - 1) + first};
  if (is_damped(curves[0]))
    map_damped(curves[0], curves[1], values[0], values[0], values[1], count, b->ahead);
#if GP_LANE_BYTES < 64
  else if (b->slope_count == 1)
    map_parts(b->model, curves, 2, false, values[0], values, count, b->ahead);
  else if (HAS_BUNDLES && curves[0]->bundle && curves[1] == all + 1 && curves[2] == all + 2)
    map_parts(b->model, curves, 3, HAS_BUNDLES, values[0], values, count, b->ahead);
  else
    map_parts(b->model, curves, 3, false, values[0], values, count, b->ahead);
#endif
}
