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

/* dK for the pairs, from its curve's `values` and their `quotients` by q. */
GP_KERNEL void term_entries(const block *b, const gp_term &term, const own_pairs &pairs,
                            const lane *values, const lane *quotients, lane *entries) {
  const int *const i = pairs.i, *const j = pairs.j;
  if (term.axis < 0) {
    GP_UNROLL
    for (int r = 0; r < ROUNDS; r++)
      entries[r] = values[r];
  } else if (term.kind == GP_TERM_LOADING) {
    GP_UNROLL
    for (int r = 0; r < ROUNDS; r++)
      entries[r] = values[r] * (basis_of(b, term, i[r]) + basis_of(b, term, j[r]));
  } else {
    GP_UNROLL
    for (int r = 0; r < ROUNDS; r++)
      entries[r] = quotients[r] * difference(b, term.component, term.axis, i[r], j[r]) *
                   difference(b, term.component, term.other_axis, i[r], j[r]);
  }
}

/* product += S w, for the symmetric S that has these entries. */
GP_KERNEL void add_products(const block *b, const own_pairs &pairs, const lane *entries,
                            lane *product) {
  lane for_i[ROUNDS], for_j[ROUNDS];
  GP_UNROLL
  for (int r = 0; r < ROUNDS; r++) {
    for_i[r] = entries[r] * b->weights[pairs.j[r]];
    for_j[r] = entries[r] * b->weights[pairs.i[r]];
  }
  GP_UNROLL
  for (int r = 0; r < ROUNDS; r++) {
    if (pairs.active[r]) product[pairs.i[r]] += for_i[r];
    sync_warp();
    if (pairs.active[r]) product[pairs.j[r]] += for_j[r];
    sync_warp();
  }
}

/* Adds what lies off the diagonal, for the terms from `first` to `end`, which share a curve. */
GP_KERNEL void multiply_pairs(const block *b, int first, int end) {
  const gp_term *const terms = b->model->terms;
  const scaled_curve curve(b, terms[first].curve, terms[first].component);
  const bool on_axes = terms[end - 1].axis >= 0; /* those come last */
  for (pair_walk walk(b); walk.has_rounds();) {
    const own_pairs pairs = walk.take_rounds();
    lane q[ROUNDS], values[ROUNDS], quotients[ROUNDS] = {}, entries[ROUNDS];
    curve.evaluate(b, pairs, q, values);
    if (on_axes) {
      GP_UNROLL
      for (int r = 0; r < ROUNDS; r++)
        quotients[r] = values[r] / lane_max(q[r], REAL_TINY);
    }
    GP_KEEP_ROLLED
    for (int t = first; t < end; t++) {
      term_entries(b, terms[t], pairs, values, quotients, entries);
      add_products(b, pairs, entries, vector_of(b, t));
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
  for (pair_walk walk(b); walk.has_rounds();) {
    const own_pairs pairs = walk.take_rounds();
    lane q[ROUNDS];
    squared_distances(b, component, pairs, q);
    GP_UNROLL
    for (int r = 0; r < ROUNDS; r++) {
      if (!pairs.active[r] || !is_live(b)) continue;
      const int i = pairs.i[r], j = pairs.j[r];
      const lane distance = lane_sqrt(q[r]);
      const wide weight = scale * (left[i] * w[j] + left[j] * w[i]);
      bins_add(bins, search_row(b->model, &curve, distance), weight, weight * distance);
    }
  }
}
