/* The variance of a' u is the squared length of solve(V', a). For a sparse a, that solve visits the
 * points of a and, through their neighbours, earlier ones, with weights that soon die away. */
#include "latent/latent.h"

#include <math.h>
#include <string.h>

/* A sparse vector, whose last entry can be found quickly. All zero between uses. */
typedef struct {
  double *values;
  uint64_t *present; /* a bit for each point */
  uint64_t *words;   /* a bit for each word of those */
} sparse_vector;

typedef struct {
  const gp_system *system;
  const gp_sums_request *request;
  sparse_vector *vectors; /* for each thread */
} variance_job;

static inline void add_entry(sparse_vector x, int32_t point, double value) {
  x.values[point] += value;
  x.present[point >> 6] |= UINT64_C(1) << (point & 63);
  x.words[point >> 12] |= UINT64_C(1) << (point >> 6 & 63);
}

/* Removes and returns the last point, which is not after `limit`; or -1. */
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

static void find_variances(void *data, int64_t begin, int64_t end, int thread) {
  const variance_job *const job = data;
  const gp_sums_request *const request = job->request;
  const gp_pattern *const pattern = &job->system->pattern;
  const sparse_vector x = job->vectors[thread];
  const int32_t k = pattern->k, n0 = pattern->n0;
  for (int64_t sum = begin; sum < end; sum++) {
    double *const dense = request->dense_weights + sum * n0, variance = 0;
    memset(dense, 0, (size_t)n0 * sizeof(double));
    for (int64_t i = sum * request->size; i < (sum + 1) * request->size; i++)
      add_entry(x, request->points[i], request->weights[i]);
    for (int32_t point = take_last(x, pattern->n - 1); point >= 0; point = take_last(x, point)) {
      const double weight = x.values[point];
      x.values[point] = 0;
      if (point < n0) dense[point] = weight;
      if (point < n0 || fabs(weight) * request->deviations[point] < request->negligible[sum])
        continue;
      const double *const factor = job->system->factor + gp_row_offset(pattern, point);
      const int32_t *const row = gp_pattern_row(pattern, point);
      const double solved = weight / factor[k];
      variance += solved * solved;
      for (int32_t j = 0; j < k; j++)
        add_entry(x, row[j], -factor[j] * solved);
    }
    request->variances[sum] = variance;
  }
}

void gp_variances_of_sums(gp_context *context, const gp_system *system,
                          const gp_sums_request *request) {
  const int64_t n = system->pattern.n;
  variance_job job = {system, request,
                      gp_allocate(context, context->threads, sizeof(sparse_vector))};
  for (int thread = 0; thread < context->threads && !gp_failed(context); thread++)
    job.vectors[thread] =
        (sparse_vector){gp_allocate_zeros(context, n, sizeof(double)),
                        gp_allocate_zeros(context, n / 64 + 16, sizeof(uint64_t)),
                        gp_allocate_zeros(context, n / 4096 + 16, sizeof(uint64_t))};
  gp_parallel_for(context, request->count, 32, find_variances, &job);
}
