/* Evaluates a gp_curve. */

enum {
  COEFFICIENTS = sizeof(real) == 4 ? (int)GP_SINGLE_COEFFICIENTS : (int)GP_DOUBLE_COEFFICIENTS,
  PIECE_WIDTH = COEFFICIENTS + 2
};

GP_KERNEL const real *table_at(const gp_model *model, int64_t offset) {
  return (const real *)(const void *)(model->tables + offset);
}

GP_KERNEL lane_bits cell_of(const gp_curve *curve, lane argument) {
  const lane clamped =
      lane_min(lane_max(argument, lane_of((real)curve->lowest)), lane_of((real)curve->highest));
  return bits_shift_right(lane_to_bits(clamped), curve->shift) - curve->first_cell;
}

GP_KERNEL lane_bits search_row(const gp_model *model, const gp_curve *curve, lane argument) {
  const real *const edges = table_at(model, curve->edges);
  const lane_bits cell = cell_of(curve, argument);
  lane first_row, first_edge;
  lane_look_up_pair(table_at(model, curve->guide), cell + cell, &first_row, &first_edge);
  lane_bits row =
      lane_to_bits(first_row) + (lane_at_most(first_edge, argument) & curve->first_step);
  for (int step = curve->first_step / 2; step > 0; step /= 2)
    row += lane_at_most(lane_look_up(edges + step, row), argument) & step;
  return row;
}

/* Even and odd powers go in separate chains, which halves the latency. */
GP_KERNEL lane polynomial_at(const real *table, lane_bits start, lane t) {
  const lane square = t * t;
  lane even, odd;
  lane_look_up_pair(table + COEFFICIENTS - 2, start, &even, &odd);
  GP_UNROLL_TILE
  for (int power = COEFFICIENTS - 4; power >= 0; power -= 2) {
    lane next_even, next_odd;
    lane_look_up_pair(table + power, start, &next_even, &next_odd);
    even = even * square + next_even;
    odd = odd * square + next_odd;
  }
  return odd * t + even;
}

/* Maps each octave onto [-1, 1). */
GP_KERNEL lane place_in_octave(lane q) {
  return lane_mantissa(q) * (real)2 - (real)3;
}

GP_KERNEL lane octave_value(const gp_model *model, const gp_curve *curve, lane q) {
  return polynomial_at(table_at(model, curve->coefficients), cell_of(curve, q) * (int)COEFFICIENTS,
                       place_in_octave(q));
}

GP_KERNEL lane piece_value(const gp_model *model, const gp_curve *curve, lane q) {
  const real *const table = table_at(model, curve->coefficients);
  const lane_bits start = search_row(model, curve, q) * (int)PIECE_WIDTH;
  lane centre, scale;
  lane_look_up_pair(table + COEFFICIENTS, start, &centre, &scale);
  const lane t = lane_min(lane_max((q - centre) * scale, lane_of(-1)), lane_of(1));
  return polynomial_at(table, start, t);
}

GP_KERNEL lane line_value(const gp_model *model, const gp_curve *curve, lane r) {
  const lane_bits row = search_row(model, curve, r);
  lane intercept, slope;
  lane_look_up_pair(table_at(model, curve->coefficients), row + row, &intercept, &slope);
  return slope * r + intercept;
}

/* sin(pi x) for |x| <= 1/2, by Taylor's series in nested form, to 2e-18. */
GP_KERNEL lane half_turn_sine(lane x) {
  const lane angle = x * (real)3.141592653589793, square = angle * angle;
  lane sum = lane_of(1);
  GP_UNROLL_TILE
  for (int power = sizeof(real) == 4 ? 13 : 21; power > 1; power -= 2)
    sum = (real)1 - sum * square * (real)(1.0 / (power * (power - 1)));
  return sum * angle;
}

GP_KERNEL lane periodic_value(const gp_curve *curve, lane q) {
  /* Adding `whole` rounds away the fraction of any number up to it. */
  const real whole = 1 / REAL_EPSILON;
  const lane r = lane_min(lane_sqrt(q), lane_of(whole)), phase = r - ((r + whole) - whole);
  const lane sine = half_turn_sine(phase), square = sine * sine;
  const lane cosine = half_turn_sine((real)0.5 - lane_max(phase, -phase));
  return (square * (real)curve->closed[1] + r * sine * cosine * (real)(2 * curve->closed[2]) +
          (real)curve->closed[0]) *
         lane_decay(lane_min(square * (real)curve->sharpness, lane_of(DECAY_LIMIT)));
}

/* Faster ways that a back end may have. */
#ifdef GP_MAPS_OCTAVES
static void map_octaves(const gp_model *model, const gp_curve *curve, lane reach, const lane *q,
                        lane *values, int count, lookahead *ahead);
#endif
#ifdef GP_MAPS_DAMPED
static void map_damped(const gp_curve *curve, const gp_curve *slope, const lane *q, lane *values,
                       lane *slopes, int count, lookahead *ahead);
#endif

/* Each loop is kept short, so that the processor can overlap many of its iterations. */
GP_KERNEL void map_closed_form(const gp_curve *curve, int kind, const lane *q, lane *values,
                               int count, lookahead *ahead) {
  const real c0 = (real)curve->closed[0], c1 = (real)curve->closed[1];
  const real c2 = (real)curve->closed[2], c3 = (real)curve->closed[3];
  const lane limit = lane_of(kind == GP_CURVE_GAUSSIAN ? 2 * DECAY_LIMIT : DECAY_LIMIT);
  if (kind == GP_CURVE_GAUSSIAN) {
    GP_UNROLL
    for (int i = 0; i < count; i++) {
      const lane x = lane_min(q[i], limit);
      look_ahead(ahead, 1);
      values[i] = (x * c1 + c0) * lane_decay(x * (real)0.5);
    }
    return;
  }
  GP_UNROLL
  for (int i = 0; i < count; i++)
    values[i] = lane_min(lane_sqrt(q[i]), limit);
  if (kind == GP_CURVE_EXPONENTIAL) {
    GP_UNROLL
    for (int i = 0; i < count; i++) {
      look_ahead(ahead, 1);
      values[i] = lane_decay(values[i]) * c0;
    }
    return;
  }
  GP_UNROLL
  for (int i = 0; i < count; i++) {
    const lane r = values[i];
    look_ahead(ahead, 1);
    values[i] = (((r * c3 + c2) * r + c1) * r + c0) * lane_decay(r);
  }
}

/* The curve at the squared distances q, which `values` may overwrite. `reach` is about the greatest
 * of them. `kind` repeats the curve's, so that a caller can make it a constant. */
GP_KERNEL_STAGE void map_curve(const gp_model *model, const gp_curve *shared_curve, int kind,
                               lane reach, const lane *q, lane *values, int count,
                               lookahead *ahead) {
#ifdef GP_MAPS_DAMPED
  if (kind == GP_CURVE_EXPONENTIAL || kind == GP_CURVE_DAMPED) {
    map_damped(shared_curve, NULL, q, values, NULL, count, ahead);
    return;
  }
#endif
  const gp_curve curve = *shared_curve; /* a copy cannot alias `values` */
  (void)reach;
  if (kind == GP_CURVE_OCTAVES) {
#ifdef GP_MAPS_OCTAVES
    map_octaves(model, shared_curve, reach, q, values, count, ahead);
#else
    GP_UNROLL
    for (int i = 0; i < count; i++) {
      look_ahead(ahead, 1);
      values[i] = octave_value(model, &curve, q[i]);
    }
#endif
  } else if (kind == GP_CURVE_PIECES) {
    GP_UNROLL
    for (int i = 0; i < count; i++) {
      look_ahead(ahead, 1);
      values[i] = piece_value(model, &curve, q[i]);
    }
  } else if (kind == GP_CURVE_LINEAR) {
    GP_UNROLL
    for (int i = 0; i < count; i++)
      values[i] = lane_sqrt(q[i]);
    GP_UNROLL
    for (int i = 0; i < count; i++) {
      look_ahead(ahead, 1);
      values[i] = line_value(model, &curve, values[i]);
    }
  } else if (kind == GP_CURVE_PERIODIC) {
    GP_UNROLL
    for (int i = 0; i < count; i++) {
      look_ahead(ahead, 1);
      values[i] = periodic_value(&curve, q[i]);
    }
  } else {
    map_closed_form(&curve, kind, q, values, count, ahead);
  }
}
