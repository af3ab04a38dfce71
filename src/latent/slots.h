/* Finds the pairs of a point's neighbours that are in the pattern, without storing them: each
 * thread marks where the neighbours of its current point are in that point's row. */
#ifndef GRAPHGP_SLOTS_H
#define GRAPHGP_SLOTS_H

#include "latent/latent.h"

typedef double gp_pair __attribute__((vector_size(16)));

/* Any other point has one of these slots after the k real ones, so loops need no branch. With only
 * one, additions to it would wait for each other. */
enum { GP_SPARE_SLOTS = 16 };

typedef struct {
  int32_t *slot_of;        /* n */
  int32_t *found;          /* k, for the caller */
  gp_pair *first, *second; /* k + GP_SPARE_SLOTS each, for the caller; zero at first */
  double *blocks;          /* 2 k + 3 blocks of the fields, for the caller */
} gp_slots;

static inline int32_t gp_spare_slot(int32_t point, int32_t k) {
  return k + point % GP_SPARE_SLOTS;
}

/* One for each thread. */
static inline gp_slots *gp_allocate_slots(gp_context *context, const gp_system *system) {
  const gp_pattern *const pattern = &system->pattern;
  const int64_t block_numbers = (2 * (int64_t)pattern->k + 3) * system->fields * system->fields;
  gp_slots *const slots = gp_allocate(context, context->threads, sizeof(gp_slots));
  const int64_t length = pattern->k + GP_SPARE_SLOTS;
  for (int thread = 0; thread < context->threads && !gp_failed(context); thread++) {
    slots[thread].slot_of = gp_allocate(context, pattern->n + length + 16, sizeof(int32_t));
    slots[thread].first = gp_allocate_zeros(context, 2 * length + 256, sizeof(gp_pair));
    slots[thread].blocks = gp_allocate(context, block_numbers + 16, sizeof(double));
    if (gp_failed(context)) break;
    slots[thread].second = slots[thread].first + length;
    slots[thread].found = slots[thread].slot_of + pattern->n;
    slots[thread].slot_of[0] = -1;
  }
  return slots;
}

/* The marks are set on first use, by the thread that uses them. */
static inline gp_slots gp_slots_for(const gp_slots *slots, const gp_pattern *pattern, int thread) {
  if (slots[thread].slot_of[0] < 0)
    for (int32_t point = 0; point < pattern->n; point++)
      slots[thread].slot_of[point] = gp_spare_slot(point, pattern->k);
  return slots[thread];
}

static inline void gp_mark_slots(gp_slots slots, const int32_t *row, int32_t k) {
  for (int32_t slot = 0; slot < k; slot++)
    slots.slot_of[row[slot]] = slot;
}

static inline void gp_clear_slots(gp_slots slots, const int32_t *row, int32_t k) {
  for (int32_t slot = 0; slot < k; slot++)
    slots.slot_of[row[slot]] = gp_spare_slot(row[slot], k);
}

#endif
