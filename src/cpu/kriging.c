/* Shares out the tiles of cpu/krige.h. */
#include "cpu/sweep.h"

typedef struct {
  gp_context *context;
  const gp_kernels *kernels;
  const gp_model *model;
  const gp_kriging *request;
  char *scratch;
  size_t scratch_bytes; /* for each thread */
} kriging_job;

static void krige_range(void *data, int64_t begin, int64_t end, int thread) {
  const kriging_job *const job = data;
  for (int64_t tile = begin; tile < end && !gp_failed(job->context); tile++)
    job->kernels->krige_tile(job->context, job->model, job->request, tile,
                             job->scratch + (size_t)thread * job->scratch_bytes);
  gp_advance(job->context, end - begin);
}

void gp_cpu_krige(gp_context *context, const gp_model *model, const gp_kriging *request) {
  kriging_job job = {context, gp_kernels_for(context->instructions, false), model,
                     .request = request};
  job.scratch_bytes = job.kernels->tile_bytes(model, request);
  job.scratch = gp_allocate(context, context->threads, job.scratch_bytes);
  gp_begin_stage(context, "Kriging", request->tile_count);
  const int64_t grain = gp_min(request->tile_count / GP_MOST_PIECES, 1024 / request->size);
  gp_parallel_for(context, request->tile_count, gp_max(grain, 1), krige_range, &job);
}
