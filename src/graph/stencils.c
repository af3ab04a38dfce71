/* Finds the points of a lattice that have their neighbours at the same offsets. */
#include "graph/graph.h"

/* Where stencils are few, each is worth a row of weights. Otherwise it needs this many points. */
enum { POINTS_FOR_EACH_OF_FEW = 10, LEAST_USES = 3 };

typedef struct {
  const gp_graph *graph;
  const double *keys;
  int64_t modulus;
  uint64_t *hashes;
  int32_t *firsts; /* the first slot with each slot's stencil */
} matching;

static int64_t remainder_at(const matching *job, int64_t slot) {
  return job->modulus == 1 ? 0 : (int64_t)job->keys[job->graph->n0 + slot] % job->modulus;
}

static void hash_stencils(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const matching job = *(const matching *)data;
  const int32_t k = job.graph->k;
  for (int64_t slot = begin; slot < end; slot++) {
    const double own = job.keys[job.graph->n0 + slot];
    uint64_t hash = (uint64_t)remainder_at(&job, slot);
    for (const int32_t *at = job.graph->neighbors + slot * k, *const stop = at + k; at < stop; at++)
      hash = (hash + (hash >> 32) + (uint64_t)(int64_t)(job.keys[*at] - own)) * 0x9e3779b97f4a7c15U;
    job.hashes[slot] = hash;
  }
}

static void match_hashes(gp_context *context, const matching *job, int64_t slots) {
  int bits = 1;
  while ((int64_t)1 << bits < 2 * slots)
    bits++;
  const uint64_t mask = ((uint64_t)1 << bits) - 1;
  int32_t *const table = gp_allocate_zeros(context, (int64_t)mask + 1, sizeof(int32_t));
  for (int64_t slot = 0; table && slot < slots && !gp_should_stop_at(context, slot); slot++) {
    uint64_t place = job->hashes[slot] >> (64 - bits);
    while (table[place] > 0 && job->hashes[table[place] - 1] != job->hashes[slot])
      place = (place + 1) & mask;
    if (table[place] == 0) table[place] = (int32_t)slot + 1;
    job->firsts[slot] = table[place] - 1;
  }
  gp_release(context, table);
}

/* A point that matches another only by its hash is left on its own. */
static void confirm_matches(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const matching job = *(const matching *)data;
  const int32_t k = job.graph->k, n0 = job.graph->n0;
  for (int64_t slot = begin; slot < end; slot++) {
    const int64_t first = job.firsts[slot];
    const int32_t *const own = job.graph->neighbors + slot * k;
    const int32_t *const other = job.graph->neighbors + first * k;
    const double shift = job.keys[n0 + slot] - job.keys[n0 + first];
    bool same = remainder_at(&job, slot) == remainder_at(&job, first);
    for (int32_t j = 0; j < k; j++)
      same &= job.keys[own[j]] - job.keys[other[j]] == shift;
    if (!same) job.firsts[slot] = (int32_t)slot;
  }
}

static void number_stencils(gp_context *context, const matching *job, int64_t slots) {
  int32_t *const uses = gp_allocate_zeros(context, slots, sizeof(int32_t));
  if (!uses) return;
  int64_t distinct = 0;
  for (int64_t slot = 0; slot < slots; slot++)
    distinct += uses[job->firsts[slot]]++ == 0;
  const int32_t least = distinct * POINTS_FOR_EACH_OF_FEW <= slots ? 1 : LEAST_USES;
  int32_t *const stencils = job->graph->stencils, count = 0;
  for (int64_t slot = 0; slot < slots; slot++) {
    const int32_t first = job->firsts[slot];
    stencils[slot] = first < slot ? stencils[first] : uses[slot] >= least ? count++ : -1;
  }
  gp_release(context, uses);
}

void gp_find_stencils(gp_context *context, const gp_graph *graph, const double *keys,
                      int64_t modulus) {
  const int64_t slots = graph->n - graph->n0;
  matching job = {graph, keys, modulus, gp_allocate(context, slots, sizeof(uint64_t)),
                  gp_allocate(context, slots, sizeof(int32_t))};
  gp_parallel_for(context, slots, gp_grain_for(slots), hash_stencils, &job);
  match_hashes(context, &job, slots);
  gp_release(context, job.hashes);
  gp_parallel_for(context, slots, gp_grain_for(slots), confirm_matches, &job);
  number_stencils(context, &job, slots);
  gp_release(context, job.firsts);
}
