/* Shares out the choice of neighbours of cpu/choose.h, and rids the candidates of repeats. */
#include "cpu/sweep.h"

enum { WIDEST_LANE = 8 };

typedef struct {
  gp_context *context;
  const gp_kernels *kernels;
  const gp_model *model;
  const gp_choice *choice;
  gp_choice_scratch *scratch; /* for each thread */
} choice_job;

static void choose_range(void *data, int64_t begin, int64_t end, int thread) {
  const choice_job *const job = data;
  const gp_choice *const choice = job->choice;
  const gp_choice_scratch *const scratch = job->scratch + thread;
  for (int64_t target = begin; target < end; target++) {
    const int32_t *const offered = choice->candidates + target * choice->size;
    int count = 0;
    for (int32_t i = 0; i < choice->size; i++) {
      if (!scratch->listed[offered[i]]) scratch->list[count++] = offered[i];
      scratch->listed[offered[i]] = true;
    }
    for (int i = 0; i < count; i++)
      scratch->listed[scratch->list[i]] = false;
    job->kernels->choose_for(job->model, choice, target, scratch, count);
  }
  gp_advance(job->context, end - begin);
}

void gp_cpu_choose(gp_context *context, const gp_model *model, const gp_choice *choice) {
  const int64_t size = choice->size + WIDEST_LANE;
  const int64_t vectors =
      3 + choice->members + choice->k + (int64_t)model->component_count * choice->dimension;
  choice_job job = {context, gp_kernels_for(context->instructions, false), model, choice,
                    gp_allocate(context, context->threads, sizeof(gp_choice_scratch))};
  for (int thread = 0; thread < context->threads && !gp_failed(context); thread++)
    job.scratch[thread] = (gp_choice_scratch){gp_allocate(context, vectors * size, sizeof(double)),
                                              gp_allocate(context, size, sizeof(int32_t)),
                                              gp_allocate(context, size, sizeof(bool)),
                                              gp_allocate_zeros(context, choice->n, sizeof(bool))};
  gp_begin_stage(context, "Choosing neighbours", choice->count);
  gp_parallel_for(context, choice->count, gp_max(1024 / choice->k, 1), choose_range, &job);
}
