/* The incomplete Cholesky factor, from the last point to the first. These steps are for one
 * field, and latent/blocks.h has those for several.
 *
 * Write a point's row of B as sqrt(q) (b, 1) and that of V as sqrt(p) (v, 1). Later points have
 * added (d, e) to its row of A, counting W in e. Then
 *
 *   p = q + e,   v = (q b + d) / p,
 *
 * and it adds q b b' - p v v' to its neighbours' block, wherever the pattern has an entry. For a
 * smooth field q is huge and that difference cancels. So it is taken as b t' - d v', with
 *
 *   t = q (b - v) = (e b - d) q / p.
 *
 * `work` holds (d, e) until the point's turn, and (t, e) after it. */
#include "latent/blocks.h"

#include <math.h>
#include <string.h>

typedef struct {
  gp_context *context;
  const gp_system *system;
  gp_slots *slots;
  double *logdets; /* for each region */
  int failed;
} elimination;

/* Returns log(p / q), or NaN. */
static double finish_row(const gp_system *system, int32_t point) {
  const int32_t k = system->pattern.k;
  const int64_t offset = gp_row_offset(&system->pattern, point);
  const double *const weights = system->priors->weights + offset;
  double *const factor = system->factor + offset, *const work = system->work + offset;
  const double q = weights[k] * weights[k], e = work[k] + system->curvature[point], p = q + e;
  if (!(p > system->least_pivot * q)) return NAN;
  const double root = sqrt(p), inverse_root = 1 / root, share = q / p, gain = e / weights[k];
  const double own = weights[k];
  for (int32_t j = 0; j < k; j++) {
    const double weight = weights[j], d = work[j];
    factor[j] = (own * weight + d) * inverse_root;
    work[j] = (gain * weight - d) * share;
  }
  factor[k] = root;
  work[k] = e;
  return log1p(e / q);
}

/* Puts (t, v) in the first of the slots' arrays, and the damped (b, -d) in the second. */
static void load_update(const gp_system *system, gp_slots slots, gp_segment segment) {
  const int32_t k = system->pattern.k;
  const int64_t offset = gp_row_offset(&system->pattern, segment.point);
  const double *const weights = system->priors->weights + offset, *const factor =
                                                                      system->factor + offset;
  const double *const work = system->work + offset;
  const double to_b = 1 / weights[k], to_v = 1 / factor[k], e = work[k];
  const double ratio = factor[k] * to_b * factor[k] * to_b, damping = system->damping;
  for (int32_t j = 0; j < k; j++)
    slots.first[j] = (gp_pair){work[j], factor[j] * to_v};
  for (int32_t j = segment.begin; j < segment.end; j++) {
    const double b = weights[j] * to_b;
    slots.second[j] = (gp_pair){b, ratio * work[j] - e * b} * damping;
  }
}

static inline double inner(gp_pair x, gp_pair y) {
  const gp_pair product = x * y;
  return product[0] + product[1];
}

static void update_rows(const gp_system *system, gp_slots slots, gp_segment segment) {
  const gp_pattern *const pattern = &system->pattern;
  const int32_t k = pattern->k, *const row = gp_pattern_row(pattern, segment.point);
  if (system->fields > 1) {
    gp_update_block_rows(system, slots, segment);
    return;
  }
  load_update(system, slots, segment);
  gp_mark_slots(slots, row, k);
  for (int32_t j = segment.begin; j < segment.end; j++) {
    const int32_t *const others = gp_pattern_row(pattern, row[j]);
    double *const target = system->work + gp_row_offset(pattern, row[j]);
    const gp_pair left = slots.second[j];
    const gp_pair by_t = {left[0], left[0]}, by_v = {left[1], left[1]};
    int32_t l = 0;
#pragma GCC unroll 4
    for (; l + 1 < k; l += 2) {
      const gp_pair x = slots.first[slots.slot_of[others[l]]];
      const gp_pair y = slots.first[slots.slot_of[others[l + 1]]];
      gp_pair sum;
      memcpy(&sum, target + l, sizeof sum);
      sum += (gp_pair){x[0], y[0]} * by_t + (gp_pair){x[1], y[1]} * by_v;
      memcpy(target + l, &sum, sizeof sum);
    }
    if (l < k) target[l] += inner(left, slots.first[slots.slot_of[others[l]]]);
    target[k] += inner(left, slots.first[j]);
  }
  gp_clear_slots(slots, row, k);
}

static void eliminate_region(void *data, int32_t region, int thread) {
  elimination *const job = data;
  const gp_system *const system = job->system;
  const gp_pattern *const pattern = &system->pattern;
  const int32_t begin = pattern->starts[region], end = pattern->starts[region + 1];
  const gp_slots slots = gp_slots_for(job->slots, pattern, thread);
  if (__atomic_load_n(&job->failed, __ATOMIC_RELAXED)) return;
  for (int32_t i = pattern->segment_starts[region]; i < pattern->segment_starts[region + 1]; i++) {
    if (i % 256 == 0 && gp_should_stop(job->context)) return;
    update_rows(system, slots, pattern->segments[i]);
  }
  double logdet = 0;
  for (int32_t point = end - 1; point >= begin; point--) {
    logdet +=
        system->fields > 1 ? gp_finish_block_row(system, slots, point) : finish_row(system, point);
    if (isnan(logdet)) __atomic_store_n(&job->failed, 1, __ATOMIC_RELAXED);
    if (isnan(logdet) || (point % 256 == 0 && gp_should_stop(job->context))) return;
    update_rows(system, slots, gp_own_segment(pattern, point));
  }
  job->logdets[region] = logdet;
}

static void update_corner(const gp_system *system, gp_slots slots, double *corner) {
  const gp_pattern *const pattern = &system->pattern;
  for (int32_t i = 0; i < pattern->segment_starts[1]; i++) {
    const gp_segment segment = pattern->segments[i];
    const int32_t *const row = gp_pattern_row(pattern, segment.point);
    if (system->fields > 1) {
      gp_update_block_corner(system, slots, segment, corner);
      continue;
    }
    load_update(system, slots, segment);
    for (int32_t j = segment.begin; j < segment.end; j++)
      for (int32_t l = segment.begin; l < segment.end; l++)
        corner[(int64_t)row[j] * pattern->n0 + row[l]] += inner(slots.second[j], slots.first[l]);
  }
}

static void clear_range(void *numbers, int64_t begin, int64_t end, int thread) {
  (void)thread;
  memset((double *)numbers + begin, 0, (size_t)(end - begin) * sizeof(double));
}

double gp_eliminate(gp_context *context, const gp_system *system, double *corner) {
  const gp_pattern *const pattern = &system->pattern;
  elimination job = {context, system, gp_allocate_slots(context, system),
                     gp_allocate_zeros(context, pattern->regions, sizeof(double)), 0};
  const size_t side = (size_t)pattern->n0 * (size_t)system->fields;
  memset(corner, 0, side * side * sizeof(double));
  const int64_t length = gp_block_offset(system, pattern->n), k = pattern->k;
  gp_parallel_for(context, length, 1 << 18, clear_range, system->work);
  gp_visit_regions(context, pattern, 4 * k * k, true, eliminate_region, &job);
  if (gp_failed(context) || job.failed) return NAN;
  double logdet = 0;
  for (int32_t region = 1; region < pattern->regions; region++)
    logdet += job.logdets[region];
  update_corner(system, job.slots[0], corner);
  return logdet;
}
