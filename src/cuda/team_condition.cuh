/* A team fills its block's covariance matrix, factors it and finds w. */

/* Deals a block's pairs of members out to the team, a round at a time. They are listed by how far
 * apart the two are around a ring of all the members. With fewer pairs to a round than there are
 * members, no two of a round have the same `i`, and no two the same `j`. */
struct pair_walk {
  int size, width, left, i, gap = 1;

  GP_DEVICE explicit pair_walk(const block *b)
      : size(b->size), width(size > TEAM ? TEAM : size - 1), left(size * (size - 1) / 2),
        i(team_rank()) {}

  GP_DEVICE bool has_round() const { return left > 0; }
  GP_DEVICE bool has_pair() const { return team_rank() < width && team_rank() < left; }
  GP_DEVICE int j() const { return i + gap < size ? i + gap : i + gap - size; }

  GP_DEVICE void next_round() {
    left -= width;
    i += width;
    if (i < size) return;
    i -= size;
    gap++;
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

GP_KERNEL lane squared_distance(const block *b, int component, int i, int j) {
  lane sum = 0;
  GP_UNROLL
  for (int axis = 0; axis < LEAST_AXES; axis++)
    sum += difference(b, component, axis, i, j) * difference(b, component, axis, i, j);
  GP_KEEP_ROLLED
  for (int axis = LEAST_AXES; axis < b->dimension; axis++)
    sum += difference(b, component, axis, i, j) * difference(b, component, axis, i, j);
  return sum;
}

/* A curve at the squared distance q of the members i and j, times any `amplitudes` of theirs. */
GP_KERNEL lane pair_value(const block *b, const gp_curve &curve, const lane *amplitudes, lane q,
                          int i, int j) {
  lane value = 0;
  map_curve(b->model, &curve, curve.kind, q, &q, &value, 1, nullptr);
  return amplitudes ? value * amplitudes[i] * amplitudes[j] : value;
}

/* The product of a component's other factors at the members i and j; 1 if it has none. */
GP_KERNEL lane cofactor(const block *b, int component, int i, int j) {
  const gp_component *const all = b->model->components;
  const int last = component + all[component].later_factors;
  lane product = 1;
  GP_KEEP_ROLLED
  for (int other = component - all[component].earlier_factors; other <= last; other++)
    if (other != component)
      product *= pair_value(b, b->model->curves[all[other].curve], nullptr,
                            squared_distance(b, other, i, j), i, j);
  return product;
}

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
  const gp_curve curve = b->model->curves[b->model->components[component].curve];
  const lane *const amplitudes = amplitudes_of(b, component);
  const bool in_product = GP_IS_FACTOR(b->model->components + component);
  for (pair_walk pair(b); pair.has_round(); pair.next_round()) {
    if (!pair.has_pair()) continue;
    const int i = pair.i, j = pair.j();
    lane value = pair_value(b, curve, amplitudes, squared_distance(b, component, i, j), i, j);
    if (in_product) value *= cofactor(b, component, i, j);
    *entry_of(b, i, j) = component == 0 ? value : *entry_of(b, i, j) + value;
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
