/* The variance of a' u is the squared length of solve(V', a). For a sparse a, that solve visits the
 * points of a and, through their neighbours, earlier ones, with weights that soon die away. Sums
 * that come together visit much the same points, so several are solved at once.
 *
 * Here a point's q unknowns are numbered together, from q times the point. */
#include "latent/blocks.h"

#include <math.h>
#include <string.h>

enum { WIDTH = 8, PAIRS = WIDTH / 2 };

typedef union {
  double sums[WIDTH];
  gp_pair pairs[PAIRS];
  int32_t next_free;
} entry;

/* A sparse vector for each sum, whose last unknown can be found quickly. Empty between uses. */
typedef struct {
  int32_t *slots; /* for each unknown, its entry's; or 0 */
  entry *entries; /* from 1; as few are touched as are ever in use at once */
  int32_t used, first_free;
  uint64_t *present; /* a bit for each unknown */
  uint64_t *words;   /* a bit for each word of those */
  int32_t *dense;    /* q n0: room to list the dense points' unknowns */
  entry *taken;      /* q: room for one point's */
} sparse_vector;

typedef struct {
  const gp_system *system;
  const gp_sums_request *request;
  sparse_vector *vectors; /* for each thread */
} variance_job;

static inline entry *entry_of(sparse_vector *x, int32_t at) {
  if (x->slots[at] == 0) {
    const int32_t slot = x->slots[at] = x->first_free > 0 ? x->first_free : ++x->used;
    if (x->first_free > 0) x->first_free = x->entries[slot].next_free;
    x->entries[slot] = (entry){{0}};
    x->present[at >> 6] |= UINT64_C(1) << (at & 63);
    x->words[at >> 12] |= UINT64_C(1) << (at >> 6 & 63);
  }
  return x->entries + x->slots[at];
}

static inline entry take_entry(sparse_vector *x, int32_t at) {
  const int32_t slot = x->slots[at];
  const entry taken = x->entries[slot];
  x->entries[slot].next_free = x->first_free;
  x->first_free = slot;
  x->slots[at] = 0;
  return taken;
}

/* Removes and returns the last unknown, which is not after `limit`; or -1. */
static inline int32_t take_last(sparse_vector x, int32_t limit) {
  int32_t group = limit >> 12;
  while (group >= 0 && x.words[group] == 0)
    group--;
  if (group < 0) return -1;
  const int32_t word = group * 64 + 63 - __builtin_clzll(x.words[group]);
  const int32_t bit = 63 - __builtin_clzll(x.present[word]);
  x.present[word] ^= UINT64_C(1) << bit;
  x.words[group] ^= (uint64_t)(x.present[word] == 0) << (word & 63);
  return word * 64 + bit;
}

/* Solves for one point, in those of the `count` sums from `first` on where it is not negligible. */
static inline void eliminate(const variance_job *job, sparse_vector *x, int32_t point,
                             entry weights, int64_t first, int count) {
  const gp_sums_request *const request = job->request;
  const gp_pattern *const pattern = &job->system->pattern;
  const int32_t k = pattern->k;
  bool matters = false;
  for (int i = 0; i < count; i++) {
    const bool kept =
        !(fabs(weights.sums[i]) * request->deviations[point] < request->negligible[first + i]);
    weights.sums[i] *= kept;
    matters |= kept;
  }
  if (!matters) return;
  const double *const factor = job->system->factor + gp_row_offset(pattern, point);
  const int32_t *const row = gp_pattern_row(pattern, point);
  gp_pair solved[PAIRS];
#pragma GCC unroll 4
  for (int i = 0; i < PAIRS; i++)
    solved[i] = weights.pairs[i] / factor[k];
  for (int i = 0; i < count; i++)
    request->variances[first + i] += solved[i / 2][i % 2] * solved[i / 2][i % 2];
  for (int32_t j = 0; j < k; j++) {
    const double multiple = factor[j];
    gp_pair *const sums = entry_of(x, row[j])->pairs;
#pragma GCC unroll 4
    for (int i = 0; i < PAIRS; i++)
      sums[i] -= solved[i] * multiple;
  }
}

/* The same for several fields, whose weights at the point are `taken`: see latent/blocks.h. */
GP_ALWAYS_INLINE void eliminate_block(int64_t q, const variance_job *job, sparse_vector *x,
                                      int32_t point, int64_t first, int count) {
  const gp_sums_request *const request = job->request;
  const gp_pattern *const pattern = &job->system->pattern;
  entry *const weights = x->taken;
  bool matters = false;
  for (int i = 0; i < count; i++) {
    double size = 0;
    for (int64_t f = 0; f < q; f++)
      size += fabs(weights[f].sums[i]) * request->deviations[f * pattern->n + point];
    const bool kept = !(size < request->negligible[first + i]);
    for (int64_t f = 0; f < q; f++)
      weights[f].sums[i] *= kept;
    matters |= kept;
  }
  if (!matters) return;
  const double *const blocks = job->system->factor + gp_block_offset(job->system, point);
  const double *const inverse = blocks + pattern->k * q * q;
  for (int i = 0; i < count; i++) {
    for (int64_t f = 0; f < q; f++) {
      double solved = 0;
      for (int64_t g = 0; g < q; g++)
        solved += inverse[g * q + f] * weights[g].sums[i];
      request->variances[first + i] += solved * solved;
    }
  }
  const int32_t *const row = gp_pattern_row(pattern, point);
  for (int64_t j = 0; j < pattern->k; j++) {
    for (int64_t f = 0; f < q; f++) {
      gp_pair *const sums = entry_of(x, (int32_t)(row[j] * q + f))->pairs;
      for (int64_t g = 0; g < q; g++) {
#pragma GCC unroll 4
        for (int i = 0; i < PAIRS; i++)
          sums[i] -= weights[g].pairs[i] * blocks[(j * q + f) * q + g];
      }
    }
  }
}

/* Of what is left, on `count` unknowns of the dense points. Empties x. */
static entry dense_variances(const variance_job *job, sparse_vector *x, int32_t count) {
  const int64_t side = (int64_t)job->system->pattern.n0 * job->system->fields;
  entry total = {{0}};
  for (int32_t a = 0; a < count; a++) {
    const double *const row = job->request->corner + x->dense[a] * side;
    const entry own = take_entry(x, x->dense[a]);
    gp_pair others[PAIRS] = {{0}};
    for (int32_t b = a + 1; b < count; b++) {
      const gp_pair *const weights = x->entries[x->slots[x->dense[b]]].pairs;
#pragma GCC unroll 4
      for (int i = 0; i < PAIRS; i++)
        others[i] += weights[i] * row[x->dense[b]];
    }
#pragma GCC unroll 4
    for (int i = 0; i < PAIRS; i++)
      total.pairs[i] += own.pairs[i] * (own.pairs[i] * row[x->dense[a]] + others[i] * 2);
  }
  return total;
}

static void find_variances(void *data, int64_t begin, int64_t end, int thread) {
  const variance_job *const job = data;
  const gp_sums_request *const request = job->request;
  const int32_t q = job->system->fields, n0 = job->system->pattern.n0;
  const int64_t size = request->size;
  sparse_vector x = job->vectors[thread];
  memset(request->variances + begin, 0, (size_t)(end - begin) * sizeof(double));
  for (int64_t first = begin; first < end; first += WIDTH) {
    const int count = (int)gp_min(WIDTH, end - first);
    for (int i = 0; i < count; i++) {
      const int32_t *const points = request->points + (request->sets[first + i] - 1) * size;
      for (int32_t f = 0; f < q; f++) {
        const double *const weights = request->weights + ((first + i) * q + f) * size;
        for (int64_t j = 0; j < size; j++)
          entry_of(&x, points[j] * q + f)->sums[i] += weights[j];
      }
    }
    int32_t last = take_last(x, job->system->pattern.n * q - 1), dense = 0;
    for (; last >= n0 * q; last = take_last(x, last)) {
      if (q == 1) {
        eliminate(job, &x, last, take_entry(&x, last), first, count);
        continue;
      }
      x.taken[last % q] = take_entry(&x, last);
      if (last % q == 0)
        GP_WITH_FIELDS(job->system, eliminate_block, job, &x, last / q, first, count);
    }
    for (; last >= 0; last = take_last(x, last))
      x.dense[dense++] = last;
    const entry rest = dense_variances(job, &x, dense);
    for (int i = 0; i < count; i++)
      request->variances[first + i] += rest.sums[i];
  }
}

void gp_variances_of_sums(gp_context *context, const gp_system *system,
                          const gp_sums_request *request) {
  const int64_t q = system->fields, n = system->pattern.n * q;
  variance_job job = {system, request,
                      gp_allocate(context, context->threads, sizeof(sparse_vector))};
  for (int thread = 0; thread < context->threads && !gp_failed(context); thread++)
    job.vectors[thread] =
        (sparse_vector){.slots = gp_allocate_zeros(context, n, sizeof(int32_t)),
                        .entries = gp_allocate(context, n + 1, sizeof(entry)),
                        .present = gp_allocate_zeros(context, n / 64 + 16, sizeof(uint64_t)),
                        .words = gp_allocate_zeros(context, n / 4096 + 16, sizeof(uint64_t)),
                        .dense = gp_allocate(context, system->pattern.n0 * q + 16, sizeof(int32_t)),
                        .taken = gp_allocate(context, q + 1, sizeof(entry))};
  gp_parallel_for(context, request->count, 64, find_variances, &job);
}
