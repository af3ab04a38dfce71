/* Regresses each datum on its neighbours, over some draws of them all. */
#include "indirect/indirect.h"

#include <math.h>

typedef struct {
  const gp_regressions *request;
  double *blocks; /* (k + 1)^2 for each thread */
} regression_job;

/* The lower triangle of the members' covariance, by rows. */
GP_ALWAYS_INLINE void fill_block(const gp_regressions *request, const int32_t *members,
                                 int64_t size, double *block) {
  const int64_t quads = request->draws / 4;
  const gp_quad *const signal = (const gp_quad *)request->signal;
  for (int64_t i = 0; i < size; i++) {
    const gp_quad *const own = signal + members[i] * quads;
    for (int64_t j = 0; j <= i; j += 4) {
      const gp_quad *others[4];
      gp_quad sums[4] = {{0}};
      for (int64_t lane = 0; lane < 4; lane++)
        others[lane] = signal + members[gp_min(j + lane, i)] * quads;
      for (int64_t at = 0; at < quads; at++) {
#pragma GCC unroll 4
        for (int64_t lane = 0; lane < 4; lane++)
          sums[lane] += own[at] * others[lane][at];
      }
      for (int64_t lane = 0; lane < 4 && j + lane <= i; lane++)
        block[i * size + j + lane] =
            (sums[lane][0] + sums[lane][1] + sums[lane][2] + sums[lane][3]) / request->draws;
    }
    /* No pivot is left to rounding. */
    block[i * size + i] = block[i * size + i] * (1 + 1e-13) + request->noise[members[i]];
  }
}

/* The last row of the inverse of the block's Cholesky factor. Lacking members have no weight. */
GP_ALWAYS_INLINE void last_row(const int32_t *members, int64_t size, double *block, double *row) {
  for (int64_t i = 0; i < size; i++) {
    double *const own = block + i * size;
    for (int64_t j = 0; j <= i; j++) {
      double left = own[j];
      for (int64_t at = 0; at < j; at++)
        left -= own[at] * block[j * size + at];
      /* The diagonal is kept as its inverse. */
      own[j] = j < i ? left * block[j * size + j] : 1 / sqrt(fmax(left, 1e-14 * own[j]));
    }
    if (i < size - 1 && members[i] == members[size - 1]) own[i] = 0;
    row[i] = i == size - 1;
  }
  for (int64_t i = size - 1; i >= 0; i--) {
    row[i] *= block[i * size + i];
    for (int64_t j = 0; j < i; j++)
      row[j] -= block[i * size + j] * row[i];
  }
}

GP_ALWAYS_INLINE void regress_range(void *data, int64_t begin, int64_t end, int thread) {
  const regression_job *const job = data;
  const int64_t size = job->request->k + 1;
  double *const block = job->blocks + thread * size * size;
  for (int64_t datum = begin; datum < end; datum++) {
    const int32_t *const members = job->request->members + datum * size;
    fill_block(job->request, members, size, block);
    last_row(members, size, block, job->request->weights + datum * size);
  }
}

GP_FOR_EACH_SET(regress_range, (void *data, int64_t begin, int64_t end, int thread), data, begin,
                end, thread)

void gp_regress_on_neighbors(gp_context *context, const gp_regressions *request) {
  const int64_t size = request->k + 1;
  regression_job job = {request,
                        gp_allocate(context, context->threads * size * size, sizeof(double))};
  gp_parallel_for(context, request->count, 64, GP_WIDEST(context, regress_range), &job);
}
