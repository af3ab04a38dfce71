/* A team fills its block's covariance matrix, factors it and finds w. */

/* A thread works on its pairs of this many rounds at once, since each alone would mostly wait. */
constexpr int ROUNDS = 3;

/* Where a thread has no pair in a round, it repeats the first member and writes nothing. */
struct own_pairs {
  int i[ROUNDS], j[ROUNDS];
  bool active[ROUNDS];
};

/* Deals a block's pairs of members out to the team, in rounds. They are listed by how far apart
 * the two are around a ring of all the members. With fewer pairs to a round than there are members,
 * no two of a round have the same `i`, and no two the same `j`. */
struct pair_walk {
  int size, width, left, i, gap = 1;

  GP_DEVICE explicit pair_walk(const block *b)
      : size(b->size), width(size > TEAM ? TEAM : size - 1), left(size * (size - 1) / 2),
        i(team_rank()) {}

  GP_DEVICE bool has_rounds() const { return left > 0; }

  GP_DEVICE own_pairs take_rounds() {
    own_pairs pairs = {};
    GP_UNROLL
    for (int r = 0; r < ROUNDS; r++) {
      const bool active = pairs.active[r] = team_rank() < width && team_rank() < left;
      pairs.i[r] = active ? i : 0;
      pairs.j[r] = !active ? 0 : i + gap < size ? i + gap : i + gap - size;
      left -= width;
      i += width;
      gap += i >= size;
      i -= i >= size ? size : 0;
    }
    return pairs;
  }
};

/* Of the members i and j. */
GP_KERNEL lane *entry_of(const block *b, int i, int j) {
  const int last = b->size - 1;
  return b->lower + column_start(last - (i < j ? i : j)) + (last - (i < j ? j : i));
}

GP_KERNEL lane difference(const block *b, int component, int axis, int i, int j) {
  const lane *const x = coordinates_of(b, component);
  const int from = i * b->dimension + axis, to = j * b->dimension + axis;
  return x[from] - x[to];
}

GP_KERNEL void add_squares(const block *b, int component, int axis, const own_pairs &pairs,
                           lane *q) {
  GP_UNROLL
  for (int r = 0; r < ROUNDS; r++) {
    const lane offset = difference(b, component, axis, pairs.i[r], pairs.j[r]);
    q[r] = axis == 0 ? offset * offset : q[r] + offset * offset;
  }
}

/* A graph of one dimension has zeros on its second axis. */
GP_KERNEL void squared_distances(const block *b, int component, const own_pairs &pairs, lane *q) {
  add_squares(b, component, 0, pairs, q);
  add_squares(b, component, 1, pairs, q);
  GP_KEEP_ROLLED
  for (int axis = 2; axis < b->dimension - b->empty_axes; axis++)
    add_squares(b, component, axis, pairs, q);
}

/* Multiplies `values` by the component's other factors. */
GP_KERNEL void apply_cofactor(const block *b, int component, const own_pairs &pairs, lane *values) {
  const gp_component *const all = b->model->components;
  const int last = component + all[component].later_factors;
  GP_KEEP_ROLLED
  for (int other = component - all[component].earlier_factors; other <= last; other++) {
    if (other == component) continue;
    const gp_curve *const curve = b->model->curves + all[other].curve;
    lane factors[ROUNDS];
    squared_distances(b, other, pairs, factors);
    map_curve(b->model, curve, curve->kind, 0, factors, factors, ROUNDS, nullptr);
    GP_UNROLL
    for (int r = 0; r < ROUNDS; r++)
      values[r] *= factors[r];
  }
}

/* A curve of a component, with what multiplies it. */
struct scaled_curve {
  gp_curve curve;
  int component;
  const lane *amplitudes;
  bool in_product;

  GP_DEVICE scaled_curve(const block *b, int curve_index, int component_index)
      : curve(b->model->curves[curve_index]), component(component_index),
        amplitudes(amplitudes_of(b, component)),
        in_product(GP_IS_FACTOR(b->model->components + component)) {}

  /* Also gives the pairs' squared distances q. */
  GP_DEVICE void evaluate(const block *b, const own_pairs &pairs, lane *q, lane *values) const {
    squared_distances(b, component, pairs, q);
    map_curve(b->model, &curve, curve.kind, 0, q, values, ROUNDS, nullptr);
    if (amplitudes) {
      GP_UNROLL
      for (int r = 0; r < ROUNDS; r++)
        values[r] *= amplitudes[pairs.i[r]] * amplitudes[pairs.j[r]];
    }
    if (in_product) apply_cofactor(b, component, pairs, values);
  }
};

/* Differences are taken in double, so single precision loses nothing to a large offset. */
GP_KERNEL void load_member(const block *b, int component, int i) {
  lane *const x = coordinates_of(b, component) + int64_t{i} * b->dimension;
  const double *const scales = b->model->scales + int64_t{component} * b->dimension;
  for (int axis = 0; axis < b->dimension; axis++) {
    const wide place = wide_gather(b->points + axis, member(b, i), b->dimension);
    const wide origin = wide_gather(b->points + axis, own_position(b), b->dimension);
    x[axis] = narrow((place - origin) * scales[axis]);
  }
  const gp_component &source = b->model->components[component];
  if (source.sheared) shear_member(b, source.shear, x);
  if (lane *const amplitudes = amplitudes_of(b, component))
    amplitudes[i] = find_amplitude(b, component, i);
}

GP_KERNEL void load_members(const block *b) {
  const gp_model *const model = b->model;
  GP_KEEP_ROLLED
  for (int i = team_rank(); i < b->size; i += TEAM) {
    for (int component = 0; component < b->component_count; component++)
      load_member(b, component, i);
    lane variance = b->amplitudes ? modulated_variance(b, i) : narrow(model->diagonal);
    if (b->noise)
      variance += narrow(b->noise[*member(b, i)] / (model->deviation * model->deviation));
    *entry_of(b, i, i) = variance;
    b->weights[i] = i == b->size - 1 ? 1 : 0;
  }
}

GP_KERNEL void add_component(const block *b, int component) {
  const scaled_curve curve(b, b->model->components[component].curve, component);
  for (pair_walk walk(b); walk.has_rounds();) {
    const own_pairs pairs = walk.take_rounds();
    lane q[ROUNDS], values[ROUNDS];
    curve.evaluate(b, pairs, q, values);
    GP_UNROLL
    for (int r = 0; r < ROUNDS; r++) {
      lane *const entry = entry_of(b, pairs.i[r], pairs.j[r]);
      if (pairs.active[r]) *entry = component == 0 ? values[r] : *entry + values[r];
    }
  }
}

/* Returns the least pivot. */
GP_KERNEL lane condition(const block *b) {
  sync_warp();
  load_members(b);
  sync_warp();
  for (int component = 0; component < b->component_count; component++)
    if (b->model->components[component].earlier_factors == 0) add_component(b, component);
  sync_warp();
  const lane least = factor(b->lower, b->size);
  solve_backward(b->lower, b->diagonal, b->size, b->weights);
  return least;
}
