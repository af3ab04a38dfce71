/* A team finds the products dK w of kernel/terms.h, and the sums for a table's bins. */

GP_KERNEL lane dot(const lane *x, const lane *y, int length) {
  lane sum = 0;
  GP_UNROLL
  for (int r = 0; r < OWN_ROWS; r++)
    if (own_row(r) < length) sum += x[own_row(r)] * y[own_row(r)];
  return sum_across(sum, TEAM);
}

GP_KERNEL lane basis_of(const block *b, const gp_term &term, int i) {
  return narrow(wide_gather(b->points + term.axis, member(b, i), b->dimension));
}

/* The share of the diagonal of dK in a member's entry of dK w. */
GP_KERNEL lane own_product(const block *b, const gp_term &term, int i) {
  /* K w = L e, for the last unit vector e. */
  if (term.kind == GP_TERM_SIGNAL)
    return (i == b->size - 1 ? 1 / b->weights[i] : 0) - b->weights[i] * narrow(b->model->nugget);
  const lane product = b->weights[i] * narrow(term.diagonal);
  const lane *const amplitudes = has_curve(&term) ? amplitudes_of(b, term.component) : nullptr;
  if (!amplitudes) return product;
  return product * amplitudes[i] * amplitudes[i] *
         (term.kind == GP_TERM_LOADING ? 2 * basis_of(b, term, i) : 1);
}

/* dK for the members i and j, from its curve's `value` and that divided by q. */
GP_KERNEL lane term_entry(const block *b, const gp_term &term, lane value, lane quotient, int i,
                          int j) {
  if (term.kind == GP_TERM_LOADING) return value * (basis_of(b, term, i) + basis_of(b, term, j));
  if (term.axis < 0) return value;
  return quotient * difference(b, term.component, term.axis, i, j) *
         difference(b, term.component, term.other_axis, i, j);
}

/* Adds what lies off the diagonal, for the terms from `first` to `end`, which share a curve. */
GP_KERNEL void multiply_pairs(const block *b, int first, int end) {
  const gp_term *const terms = b->model->terms;
  const gp_curve curve = b->model->curves[terms[first].curve];
  const int component = terms[first].component;
  const lane *const amplitudes = amplitudes_of(b, component);
  const bool on_axes = terms[end - 1].axis >= 0; /* those come last */
  const bool in_product = GP_IS_FACTOR(b->model->components + component);
  for (pair_walk pair(b); pair.has_round(); pair.next_round()) {
    const bool active = pair.has_pair();
    const int i = active ? pair.i : 0, j = active ? pair.j() : 0;
    const lane q = squared_distance(b, component, i, j);
    lane value = pair_value(b, curve, amplitudes, q, i, j);
    if (in_product) value *= cofactor(b, component, i, j);
    const lane quotient = on_axes ? value / lane_max(q, REAL_TINY) : 0;
    GP_KEEP_ROLLED
    for (int t = first; t < end; t++) {
      const lane entry = term_entry(b, terms[t], value, quotient, i, j);
      lane *const product = vector_of(b, t);
      if (active) product[i] += entry * b->weights[j];
      sync_warp();
      if (active) product[j] += entry * b->weights[i];
      sync_warp();
    }
  }
}

/* Sets vector t to dK w, for each term t. */
GP_KERNEL void multiply_terms(const block *b) {
  const gp_term *const terms = b->model->terms;
  const int count = b->model->term_count;
  sync_warp();
  for (int t = 0; t < count; t++) {
    GP_KEEP_ROLLED
    for (int i = team_rank(); i < b->size; i += TEAM)
      vector_of(b, t)[i] = own_product(b, terms[t], i);
  }
  sync_warp();
  for (int first = 0, end = 1; first < count; first = end++) {
    if (!has_curve(terms + first)) continue;
    while (end < count && has_curve(terms + end) && terms[end].curve == terms[first].curve)
      end++;
    multiply_pairs(b, first, end);
  }
}

/* Two pairs may fall in one bin, so each thread has bins of its own. */
GP_KERNEL void pull_back_to_bins(const block *b, int component, const lane *left, wide scale) {
  const gp_curve curve = b->model->curves[b->model->components[component].curve];
  double *const bins = b->bins + b->model->components[component].first_bin;
  const lane *const w = b->weights;
  const lane on_diagonal = dot(left, w, b->size);
  if (leads_team(b)) bins_add(bins, 0, scale * on_diagonal, 0);
  for (pair_walk pair(b); pair.has_round(); pair.next_round()) {
    if (!pair.has_pair() || !is_live(b)) continue;
    const int i = pair.i, j = pair.j();
    const lane distance = lane_sqrt(squared_distance(b, component, i, j));
    const wide weight = scale * (left[i] * w[j] + left[j] * w[i]);
    bins_add(bins, search_row(b->model, &curve, distance), weight, weight * distance);
  }
}
