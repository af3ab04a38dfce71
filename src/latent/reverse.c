/* The reverse sweep of latent/eliminate.c, in its notation, from the first point to the last.
 *
 * Let S hold the derivatives of the log determinant for the neighbours' block, with 0 off the
 * pattern. The point's own are then
 *
 *   for d: -S v (twice, as A is symmetric),   for e: 1 / p + v' S v,
 *   for b: 2 S t,                             for q: t' S t / q^2 - e / (p q).
 *
 * The first two replace its row of `work`. On a full pattern, S is the inverse of A. */
#include "latent/blocks.h"

#include <string.h>

typedef struct {
  gp_context *context;
  const gp_system *system;
  const gp_reverse_request *request;
  gp_slots *slots;
  double *sums;   /* for each region */
  int64_t stride; /* between those */
} reverse_sweep;

/* With (t, v) in the first of the slots' arrays, puts (S t, S v) in the second. */
static void multiply_block(const reverse_sweep *job, gp_slots slots, const int32_t *row) {
  const gp_pattern *const pattern = &job->system->pattern;
  const int32_t k = pattern->k, n0 = pattern->n0;
  memset(slots.second, 0, (size_t)(k + GP_SPARE_SLOTS) * sizeof(gp_pair));
  gp_mark_slots(slots, row, k);
  for (int32_t j = 0; j < k; j++) {
    if (row[j] < n0) {
      const double *const column = job->request->corner + (int64_t)row[j] * n0;
      for (int32_t l = k - 1; l >= 0 && row[l] < n0; l--)
        slots.second[j] += slots.first[l] * column[row[l]];
      continue;
    }
    const int32_t *const others = gp_pattern_row(pattern, row[j]);
    const double *const entries = job->system->work + gp_row_offset(pattern, row[j]);
    const gp_pair own = slots.first[j];
    gp_pair sum = own * entries[k];
    /* Apart, so that no load waits to learn where a store goes. */
#pragma GCC unroll 4
    for (int32_t l = 0; l < k; l++)
      slots.found[l] = slots.slot_of[others[l]];
    int32_t l = 0;
    for (; l + 3 < k; l += 4) {
      const int32_t a = slots.found[l], b = slots.found[l + 1];
      const int32_t c = slots.found[l + 2], d = slots.found[l + 3];
      const double w = entries[l], x = entries[l + 1], y = entries[l + 2], z = entries[l + 3];
      sum += slots.first[a] * w + slots.first[b] * x + (slots.first[c] * y + slots.first[d] * z);
      const gp_pair at_a = slots.second[a] + own * w, at_b = slots.second[b] + own * x;
      const gp_pair at_c = slots.second[c] + own * y, at_d = slots.second[d] + own * z;
      slots.second[a] = at_a, slots.second[b] = at_b, slots.second[c] = at_c,
      slots.second[d] = at_d;
    }
    for (; l < k; l++) {
      sum += slots.first[slots.found[l]] * entries[l];
      slots.second[slots.found[l]] += own * entries[l];
    }
    slots.second[j] += sum;
  }
  gp_clear_slots(slots, row, k);
}

static void reverse_row(const reverse_sweep *job, gp_slots slots, int32_t point, double *sums) {
  const gp_system *const system = job->system;
  const gp_pattern *const pattern = &system->pattern;
  const int32_t k = pattern->k;
  const int64_t offset = gp_row_offset(pattern, point);
  const double *const weights = system->priors->weights + offset, *const factor =
                                                                      system->factor + offset;
  double *const work = system->work + offset;
  const double own = weights[k], q = own * own, p = factor[k] * factor[k], to_v = 1 / factor[k];
  for (int32_t j = 0; j < k; j++)
    slots.first[j] = (gp_pair){work[j], factor[j] * to_v};
  multiply_block(job, slots, gp_pattern_row(pattern, point));

  gp_pair squares = {0, 0};
  double along_weights = 0;
  for (int32_t j = 0; j < k; j++) {
    slots.second[j] *= system->damping;
    squares += slots.first[j] * slots.second[j];
    along_weights += weights[j] * slots.second[j][0];
    work[j] = -slots.second[j][1];
  }
  const double for_own = 2 * (own * (squares[0] / q - work[k] / p) - along_weights) / q;
  job->request->variances[point] = work[k] = 1 / p + squares[1];

  const double *slopes = system->priors->slopes + offset;
  for (int32_t term = 0; term < job->request->terms; term++) {
    double sum = 0;
    for (int32_t j = 0; j < k; j++)
      sum += slopes[j] * slots.second[j][0];
    sums[term] += 2 * sum / own + for_own * slopes[k];
    slopes += gp_row_offset(pattern, pattern->n);
  }
}

static void reverse_region(void *data, int32_t region, int thread) {
  const reverse_sweep *const job = data;
  const gp_pattern *const pattern = &job->system->pattern;
  const gp_slots slots = gp_slots_for(job->slots, pattern, thread);
  for (int32_t point = pattern->starts[region]; point < pattern->starts[region + 1]; point++) {
    if (point % 256 == 0 && gp_should_stop(job->context)) return;
    double *const sums = job->sums + region * job->stride;
    if (job->system->fields > 1)
      gp_reverse_block_row(job->system, job->request, slots, point, sums);
    else
      reverse_row(job, slots, point, sums);
  }
}

void gp_reverse_elimination(gp_context *context, const gp_system *system,
                            const gp_reverse_request *request) {
  const gp_pattern *const pattern = &system->pattern;
  reverse_sweep job = {context, system, request, .stride = request->terms + 16};
  job.slots = gp_allocate_slots(context, system);
  job.sums = gp_allocate_zeros(context, pattern->regions * job.stride, sizeof(double));
  if (gp_failed(context)) return;
  const int64_t q = system->fields, n0 = pattern->n0;
  for (int64_t at = 0; at < q * q; at++)
    for (int64_t point = 0; point < n0; point++)
      request->variances[at * pattern->n + point] =
          request->corner[gp_corner_entry(q, n0, point, point, at)];
  gp_visit_regions(context, pattern, 4 * (int64_t)pattern->k * pattern->k, false, reverse_region,
                   &job);
  for (int32_t term = 0; term < request->terms; term++) {
    request->sums[term] = 0;
    for (int32_t region = 1; region < pattern->regions; region++)
      request->sums[term] += job.sums[region * job.stride + term];
  }
}
