/* Elimination and its reverse sweep for several fields, in the notation of latent/blocks.h. */
#include "latent/blocks.h"

#include <math.h>
#include <string.h>

static inline void clear(double *x, int64_t count) {
  memset(x, 0, (size_t)count * sizeof(double));
}

/* A field's row of B. */
static inline const double *weights_of(const gp_system *system, int64_t field, int32_t point) {
  return system->priors[field].weights + gp_row_offset(&system->pattern, point);
}

/* `lower` holds P, and becomes L. Returns the log of det(P) / det(Q), or NaN. */
static double factor_block(const gp_system *system, int32_t point, double *lower) {
  const int64_t q = system->fields;
  double logdet = 0;
  for (int64_t g = 0; g < q; g++) {
    for (int64_t h = 0; h < g; h++)
      for (int64_t f = g; f < q; f++)
        lower[g * q + f] -= lower[h * q + f] * lower[h * q + g];
    const double own = weights_of(system, g, point)[system->pattern.k], pivot = lower[g * q + g];
    if (!(pivot > system->least_pivot * own * own)) return NAN;
    logdet += log(pivot / (own * own));
    for (int64_t f = g; f < q; f++)
      lower[g * q + f] /= sqrt(pivot);
  }
  return logdet;
}

static void invert_lower(int64_t q, const double *lower, double *inverse) {
  clear(inverse, q * q);
  for (int64_t g = 0; g < q; g++) {
    for (int64_t f = g; f < q; f++) {
      double rest = f == g;
      for (int64_t h = g; h < f; h++)
        rest -= lower[h * q + f] * inverse[g * q + h];
      inverse[g * q + f] = rest / lower[f * q + f];
    }
  }
}

GP_ALWAYS_INLINE double finish_row(int64_t q, const gp_system *system, gp_slots slots,
                                   int32_t point) {
  const int64_t k = system->pattern.k, size = q * q;
  double *const factor = system->factor + gp_block_offset(system, point);
  double *const work = system->work + gp_block_offset(system, point), *const e = work + k * size;
  double *const p = slots.blocks, *const inverse = p + size, *const gap = inverse + size;
  for (int64_t at = 0; at < size; at++)
    p[at] = e[at] += system->curvature[at * system->pattern.n + point];
  for (int64_t f = 0; f < q; f++)
    p[f * q + f] += weights_of(system, f, point)[k] * weights_of(system, f, point)[k];
  const double logdet = factor_block(system, point, p);
  if (isnan(logdet)) return NAN;
  invert_lower(q, p, factor + k * size);
  clear(inverse, size);
  gp_add_block_product(q, 1, factor + k * size, true, factor + k * size, false, inverse);
  for (int64_t j = 0; j < k; j++) {
    double *const v = factor + j * size, *const t = work + j * size;
    for (int64_t g = 0; g < q; g++) {
      const double *const weights = weights_of(system, g, point), b = weights[j] / weights[k];
      for (int64_t f = 0; f < q; f++)
        gap[g * q + f] = e[g * q + f] * b - t[g * q + f];
    }
    clear(v, size);
    gp_add_block_product(q, -1, inverse, false, gap, false, v);
    for (int64_t f = 0; f < q; f++) {
      const double *const weights = weights_of(system, f, point);
      for (int64_t g = 0; g < q; g++)
        t[g * q + f] = -weights[k] * weights[k] * v[g * q + f];
      v[f * q + f] += weights[j] / weights[k];
    }
  }
  return logdet;
}

double gp_finish_block_row(const gp_system *system, gp_slots slots, int32_t point) {
  return GP_WITH_FIELDS(system, finish_row, system, slots, point);
}

/* What a point's neighbour j brings to each of its updates: the damped -d[j] and b[j]. */
typedef struct {
  const double *t, *v;
  double *minus_d, *b;
} update;

GP_ALWAYS_INLINE update load_update(int64_t q, const gp_system *system, gp_slots slots,
                                    int32_t point, int64_t j) {
  const int64_t k = system->pattern.k, size = q * q, offset = gp_block_offset(system, point);
  const update own = {system->work + offset, system->factor + offset, slots.blocks,
                      slots.blocks + size};
  for (int64_t at = 0; at < size; at++)
    own.minus_d[at] = system->damping * own.t[j * size + at];
  gp_add_block_product(q, -system->damping, own.t + k * size, false, own.v + j * size, false,
                       own.minus_d);
  for (int64_t f = 0; f < q; f++)
    own.b[f] = system->damping * weights_of(system, f, point)[j] / weights_of(system, f, point)[k];
  return own;
}

GP_ALWAYS_INLINE void add_update(int64_t q, update own, int64_t l, double *restrict target) {
  gp_add_block_product(q, 1, own.minus_d, true, own.v + l * q * q, false, target);
#pragma GCC unroll 9
  for (int64_t at = 0; at < q * q; at++)
    target[at] += own.b[at % q] * own.t[l * q * q + at];
}

GP_ALWAYS_INLINE void update_rows(int64_t q, const gp_system *system, gp_slots slots,
                                  gp_segment segment) {
  const gp_pattern *const pattern = &system->pattern;
  const int32_t k = pattern->k, *const row = gp_pattern_row(pattern, segment.point);
  gp_mark_slots(slots, row, k);
  for (int32_t j = segment.begin; j < segment.end; j++) {
    const int32_t *const others = gp_pattern_row(pattern, row[j]);
    double *const target = system->work + gp_block_offset(system, row[j]);
    const update own = load_update(q, system, slots, segment.point, j);
    for (int64_t l = 0; l < k; l++)
      if (slots.slot_of[others[l]] < k)
        add_update(q, own, slots.slot_of[others[l]], target + l * q * q);
    add_update(q, own, j, target + k * q * q);
  }
  gp_clear_slots(slots, row, k);
}

void gp_update_block_rows(const gp_system *system, gp_slots slots, gp_segment segment) {
  GP_WITH_FIELDS(system, update_rows, system, slots, segment);
}

void gp_update_block_corner(const gp_system *system, gp_slots slots, gp_segment segment,
                            double *corner) {
  const int64_t q = system->fields;
  const int32_t *const row = gp_pattern_row(&system->pattern, segment.point);
  double *const block = slots.blocks + 2 * q * q;
  for (int32_t j = segment.begin; j < segment.end; j++) {
    const update own = load_update(q, system, slots, segment.point, j);
    for (int32_t l = segment.begin; l < segment.end; l++) {
      clear(block, q * q);
      add_update(q, own, l, block);
      for (int64_t at = 0; at < q * q; at++)
        corner[gp_corner_entry(q, system->pattern.n0, row[j], row[l], at)] += block[at];
    }
  }
}

/* ---- The reverse sweep. With S the derivatives for the neighbours' blocks, the point's own are
 *
 *   for d[j]: -(v S)[j], twice,   for E: solve(P) + v S v',
 *   for b[j]: 2 diag((t S)[j]),   for Q: diag(t S t') / Q^2 - diag(solve(P, E)) / Q. ---- */

typedef struct {
  const double *t, *v;
  double *t_s, *v_s; /* k blocks each */
} row_products;

/* Adds the terms of S[from, to], which is `block` or its transpose. */
GP_ALWAYS_INLINE void add_terms(int64_t q, row_products row, int64_t from, int64_t to,
                                const double *block, bool turned) {
  gp_add_block_product(q, 1, row.t + from * q * q, false, block, turned, row.t_s + to * q * q);
  gp_add_block_product(q, 1, row.v + from * q * q, false, block, turned, row.v_s + to * q * q);
}

GP_ALWAYS_INLINE void multiply_blocks(int64_t q, const gp_system *system, const double *corner,
                                      gp_slots slots, int32_t point, row_products own) {
  const gp_pattern *const pattern = &system->pattern;
  const int32_t k = pattern->k, n0 = pattern->n0, *const row = gp_pattern_row(pattern, point);
  gp_mark_slots(slots, row, k);
  for (int32_t j = 0; j < k; j++) {
    if (row[j] < n0) {
      for (int32_t l = k - 1; l >= 0 && row[l] < n0; l--) {
        for (int64_t at = 0; at < q * q; at++)
          slots.blocks[at] = corner[gp_corner_entry(q, n0, row[l], row[j], at)];
        add_terms(q, own, l, j, slots.blocks, false);
      }
      continue;
    }
    const int32_t *const others = gp_pattern_row(pattern, row[j]);
    const double *const entries = system->work + gp_block_offset(system, row[j]);
    add_terms(q, own, j, j, entries + k * q * q, false);
    for (int64_t l = 0; l < k; l++) {
      const int32_t slot = slots.slot_of[others[l]];
      if (slot >= k) continue;
      add_terms(q, own, j, slot, entries + l * q * q, false);
      add_terms(q, own, slot, j, entries + l * q * q, true);
    }
  }
  gp_clear_slots(slots, row, k);
}

/* Adds to `sums` the derivatives along the changes in one field's B. `shrunk` is solve(P, E). */
static void add_field_slopes(const gp_system *system, int32_t point, int64_t field,
                             row_products row, const double *shrunk, double *sums) {
  const int64_t q = system->fields, k = system->pattern.k, size = q * q, own = field * (q + 1);
  const gp_prior *const prior = system->priors + field;
  const double *const weights = weights_of(system, field, point), root = weights[k];
  double squares = 0, along_weights = 0;
  for (int64_t j = 0; j < k; j++) {
    along_weights += weights[j] * row.t_s[j * size + own];
    for (int64_t at = j * size + field; at < (j + 1) * size; at += q)
      squares += row.t_s[at] * row.t[at];
  }
  const double for_root =
      2 * (root * (squares / (root * root) - shrunk[own]) - along_weights) / (root * root);
  const double *slopes = prior->slopes + gp_row_offset(&system->pattern, point);
  for (int32_t term = 0; term < prior->terms; term++) {
    double sum = 0;
    for (int64_t j = 0; j < k; j++)
      sum += slopes[j] * row.t_s[j * size + own];
    sums[term] += 2 * sum / root + for_root * slopes[k];
    slopes += gp_row_offset(&system->pattern, system->pattern.n);
  }
}

GP_ALWAYS_INLINE void reverse_row(int64_t q, const gp_system *system,
                                  const gp_reverse_request *request, gp_slots slots, int32_t point,
                                  double *sums) {
  const int64_t k = system->pattern.k, size = q * q;
  double *const work = system->work + gp_block_offset(system, point);
  double *const covariance = slots.blocks + size, *const shrunk = covariance + size;
  const row_products own = {work, system->factor + gp_block_offset(system, point), shrunk + size,
                            shrunk + (k + 1) * size};
  clear(covariance, (2 * k + 2) * size);
  multiply_blocks(q, system, request->corner, slots, point, own);
  for (int64_t at = 0; at < 2 * k * size; at++)
    own.t_s[at] *= system->damping;
  gp_add_block_product(q, 1, own.v + k * size, true, own.v + k * size, false, covariance);
  gp_add_block_product(q, 1, covariance, false, work + k * size, false, shrunk);
  for (int64_t field = 0; field < q; sums += system->priors[field++].terms)
    add_field_slopes(system, point, field, own, shrunk, sums);
  for (int64_t j = 0; j < k; j++)
    gp_add_block_product(q, 1, own.v_s + j * size, false, own.v + j * size, true, covariance);
  for (int64_t at = 0; at < k * size; at++)
    work[at] = -own.v_s[at];
  for (int64_t at = 0; at < size; at++)
    request->variances[at * system->pattern.n + point] = work[k * size + at] = covariance[at];
}

void gp_reverse_block_row(const gp_system *system, const gp_reverse_request *request,
                          gp_slots slots, int32_t point, double *sums) {
  GP_WITH_FIELDS(system, reverse_row, system, request, slots, point, sums);
}
