/* Derivatives of a block. For a change dK, with u = solve(L, dK w) and h the same with its last
 * entry halved,
 *
 *   d log det = w' dK w,   dw = -solve(L', h),
 *
 * so dK enters only through the product dK w, at O(k^2) and with no matrix stored. */
#include "kernel/condition.h"

GP_KERNEL lane dot(const lane *x, const lane *y, int length) {
  lane even = length % 2 ? x[length - 1] * y[length - 1] : lane_of(0), odd = lane_of(0);
  GP_UNROLL
  for (int i = 0; i + 1 < length; i += 2) {
    even += x[i] * y[i];
    odd += x[i + 1] * y[i + 1];
  }
  return even + odd;
}

/* product += S w, for the symmetric S with one strip below its diagonal. */
GP_KERNEL void multiply_strip(const block *b, int first, const lane *strip, lane *product) {
  const lane *const w = b->weights;
  const int end = strip_end(b, first);
  int i = first;
  for (; i + 1 < end; i += 2) { /* two rows at once, to share the loads and stores */
    const lane *const upper = strip, *const lower = strip + i;
    const lane upper_weight = w[i], lower_weight = w[i + 1];
    lane upper_sum = lower[i] * lower_weight, lower_sum = lower[i] * upper_weight;
    for (int j = 0; j < i; j++) {
      upper_sum += upper[j] * w[j];
      lower_sum += lower[j] * w[j];
      product[j] = product[j] + upper[j] * upper_weight + lower[j] * lower_weight;
    }
    product[i] += upper_sum;
    product[i + 1] += lower_sum;
    strip += 2 * i + 1;
  }
  if (i == end) return;
  const lane weight = w[i];
  product[i] += dot(strip, w, i);
  for (int j = 0; j < i; j++)
    product[j] += strip[j] * weight;
}

/* The same, with each entry of the strip times the differences along two axes. */
GP_KERNEL void multiply_strip_on_axis(const block *b, const gp_term *term, int first,
                                      const lane *strip, lane *product) {
  const lane *const w = b->weights, *const x = coordinates_of(b, term->component) + term->axis;
  const lane *const y = coordinates_of(b, term->component) + term->other_axis;
  const int64_t dimension = b->dimension;
  for (int i = first, end = strip_end(b, first); i < end; strip += i++) {
    const lane from_x = x[i * dimension], from_y = y[i * dimension], weight = w[i];
    lane sum = lane_of(0);
    for (int j = 0; j < i; j++) {
      const lane entry = strip[j] * (from_x - x[j * dimension]) * (from_y - y[j * dimension]);
      sum += entry * w[j];
      product[j] += entry * weight;
    }
    product[i] += sum;
  }
}

/* The members' own coordinates on the term's axis. */
GP_KERNEL const lane *load_basis(const block *b, const gp_term *term) {
  lane *const basis = b->amplitudes + (int64_t)b->component_count * b->size;
  for (int i = 0; i < b->size; i++)
    basis[i] = narrow(wide_gather(b->points + term->axis, member(b, i), b->dimension));
  return basis;
}

/* As multiply_strip(), with each entry times the sum of its two members' basis. */
GP_KERNEL_STAGE void multiply_strip_by_basis(const block *b, const gp_term *term, int first,
                                             const lane *strip, lane *product) {
  const lane *const w = b->weights, *const basis = load_basis(b, term);
  for (int i = first, end = strip_end(b, first); i < end; strip += i++) {
    for (int j = 0; j < i; j++) {
      const lane entry = strip[j] * (basis[i] + basis[j]);
      product[i] += entry * w[j];
      product[j] += entry * w[i];
    }
  }
}

GP_KERNEL_STAGE void modulate_own_entries(const block *b, const gp_term *term, lane *product) {
  const lane *const amplitudes = amplitudes_of(b, term->component);
  const lane *const basis = term->kind == GP_TERM_LOADING ? load_basis(b, term) : NULL;
  for (int i = 0; i < b->size; i++)
    product[i] *= amplitudes[i] * amplitudes[i] * (basis ? basis[i] + basis[i] : lane_of(1));
}

/* q, in the second strip. `measured` is the component whose q is there already, or -1. */
GP_KERNEL const lane *strip_distances(const block *b, int component, int first, int *measured) {
  lane *const distances = strip_of(b, 1);
  if (component != *measured) squared_distances(b, component, first, distances);
  *measured = component;
  return distances;
}

/* The term's curve on a strip. */
GP_KERNEL const lane *evaluate_term(const block *b, const gp_term *term, int first, int *measured) {
#ifdef GP_KEEPS_SLOPES
  for (int i = 0; i < b->slope_count; i++)
    if (term->curve == b->slope_curves[i]) return slopes_of(b, i) + row_start(first);
#endif
  const gp_curve *const curve = b->model->curves + term->curve;
  map_curve(b->model, curve, curve->kind, b->reaches[term->component],
            strip_distances(b, term->component, first, measured), b->strips, strip_length(b, first),
            b->ahead);
  if (amplitudes_of(b, term->component)) modulate_strip(b, term->component, first, b->strips);
  return b->strips;
}

/* The product of a component's other factors, in the third strip. It overwrites the first. */
GP_KERNEL_STAGE void find_cofactor(const block *b, int component, int first) {
  const gp_component *const own = b->model->components + component;
  const int start = component - own->earlier_factors + (own->earlier_factors == 0);
  map_factor(b, start, first, strip_of(b, 2));
  for (int other = start + 1; other <= component + own->later_factors; other++)
    if (other != component) apply_factor(b, other, first, strip_of(b, 2), b->strips);
}

/* The term's curve times its component's other factors. `cofactored` is the component whose
 * cofactor is in the third strip already, or -1. */
GP_KERNEL const lane *evaluate_in_product(const block *b, const gp_term *term, int first,
                                          int *measured, int *cofactored) {
  const bool in_product = GP_IS_FACTOR(b->model->components + term->component);
  if (in_product && term->component != *cofactored) {
    find_cofactor(b, term->component, first);
    *cofactored = term->component;
  }
  const lane *const values = evaluate_term(b, term, first, measured);
  if (!in_product) return values;
  const lane *const cofactor = strip_of(b, 2);
  lane *const products = b->strips;
  for (int i = 0, length = strip_length(b, first); i < length; i++)
    products[i] = values[i] * cofactor[i];
  return products;
}

/* Into the first strip. */
GP_KERNEL void divide_strip(const block *b, int first, const lane *values, const lane *distances) {
  lane *const quotients = b->strips;
  for (int i = 0, length = strip_length(b, first); i < length; i++)
    quotients[i] = values[i] / lane_max(distances[i], lane_of(REAL_TINY));
}

/* Sets vector t to dK w, for each term t. The terms of one curve are consecutive, with those
 * for axes last. */
GP_KERNEL_STAGE void multiply_terms(const block *b) {
  const gp_model *const model = b->model;
  const int size = b->size;
  for (int t = 0; t < model->term_count; t++) {
    const gp_term *const term = model->terms + t;
    lane *const product = vector_of(b, t);
    const real diagonal = (real)(term->kind == GP_TERM_SIGNAL ? -model->nugget : term->diagonal);
    for (int i = 0; i < size; i++)
      product[i] = b->weights[i] * diagonal;
    if (has_curve(term) && amplitudes_of(b, term->component))
      modulate_own_entries(b, term, product);
    /* K w = L e, for the last unit vector e. */
    if (term->kind == GP_TERM_SIGNAL) product[size - 1] += (real)1 / b->diagonal[size - 1];
  }
  for (int first = 1; first < size && !must_stop(b); first += STRIP_ROWS) {
    int curve = -1, measured = -1, cofactored = -1;
    const lane *values = b->strips;
    bool divided = false;
    for (int t = 0; t < model->term_count; t++) {
      const gp_term *const term = model->terms + t;
      if (!has_curve(term)) continue;
      if (term->curve != curve) {
        values = evaluate_in_product(b, term, first, &measured, &cofactored);
        divided = false;
      }
      curve = term->curve;
      if (term->kind == GP_TERM_LOADING) {
        multiply_strip_by_basis(b, term, first, values, vector_of(b, t));
      } else if (term->axis < 0) {
        multiply_strip(b, first, values, vector_of(b, t));
      } else {
        if (!divided)
          divide_strip(b, first, values, strip_distances(b, term->component, first, &measured));
        divided = true;
        multiply_strip_on_axis(b, term, first, b->strips, vector_of(b, t));
      }
    }
  }
  for (int t = 0; t < model->term_count; t++)
    for (int i = 0; i < b->padding; i++)
      vector_of(b, t)[i] = lane_of(0);
}

/* A table is linear within each of its rows, so the derivatives for its values follow from two
 * sums a row: of each pair's weight in scale * left' dK w, and of that times the pair's distance.
 */
GP_KERNEL_STAGE void pull_back_to_bins(const block *b, int component, const lane *left,
                                       wide scale) {
  const gp_model *const model = b->model;
  const gp_curve curve = model->curves[model->components[component].curve];
  double *const bins = b->bins + model->components[component].first_bin;
  const lane *const w = b->weights;
  lane *const distances = b->strips, *const rows = strip_of(b, 1);
  bins_add(bins, lane_to_bits(lane_of(0)), wide_multiply(scale, widen(dot(left, w, b->size))),
           wide_of(0));
  for (int first = 1; first < b->size; first += STRIP_ROWS) {
    squared_distances(b, component, first, distances);
    for (int at = 0, length = strip_length(b, first); at < length; at++) {
      distances[at] = lane_sqrt(distances[at]);
      rows[at] = bits_to_lane(search_row(model, &curve, distances[at]));
    }
    for (int i = first, start = 0, end = strip_end(b, first); i < end; start += i++) {
      for (int j = b->padding; j < i; j++) {
        const wide weight = wide_multiply(scale, widen(left[i] * w[j] + left[j] * w[i]));
        bins_add(bins, lane_to_bits(rows[start + j]), weight,
                 wide_multiply(weight, widen(distances[start + j])));
      }
    }
  }
}
