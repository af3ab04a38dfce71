/* The only file that uses OpenMP: parallel loops that can be interrupted. */
#include "core/context.h"

#include <sys/time.h>
#ifndef _WIN32
#include <sched.h>
#endif
#ifdef _OPENMP
#include <omp.h>
#endif

static const double POLL_SECONDS = 0.02;

static int thread_number(void) {
#ifdef _OPENMP
  return omp_get_thread_num();
#else
  return 0;
#endif
}

double gp_seconds_now(void) {
  struct timeval now;
  gettimeofday(&now, NULL);
  return (double)now.tv_sec + 1e-6 * (double)now.tv_usec;
}

int gp_available_threads(void) {
#ifdef _OPENMP
  return (int)gp_min(omp_get_num_procs(), omp_get_thread_limit());
#else
  return 1;
#endif
}

bool gp_has_openmp(void) {
#ifdef _OPENMP
  return true;
#else
  return false;
#endif
}

void gp_fail(gp_context *context, gp_status status) {
  int expected = GP_OK;
  __atomic_compare_exchange_n(&context->status, &expected, (int)status, false, __ATOMIC_RELAXED,
                              __ATOMIC_RELAXED);
}

bool gp_failed(const gp_context *context) {
  return __atomic_load_n(&context->status, __ATOMIC_RELAXED) != GP_OK;
}

bool gp_should_stop(gp_context *context) {
  if (context->interrupt_pending && thread_number() == 0 && !gp_failed(context)) {
    const double now = gp_seconds_now();
    if (now - context->last_poll > POLL_SECONDS || now < context->last_poll) {
      context->last_poll = now;
      if (context->interrupt_pending(context->interrupt_data)) gp_fail(context, GP_INTERRUPTED);
    }
  }
  return gp_failed(context);
}

/* Each thread starts on its own run of consecutive pieces, and then helps with the others. It thus
 * finds in its cache what the last loop left, and seldom shares a line or a new page. */
enum { MOST_RUNS = 64 };

typedef struct {
  int64_t next, end;
} __attribute__((aligned(64))) run_of_pieces;

typedef struct {
  gp_context *context;
  gp_range_task *task;
  void *data;
  int64_t count, grain, pieces, run_count;
  run_of_pieces *runs;
  int busy_threads;
} parallel_loop;

static void finish_run(const parallel_loop *loop, run_of_pieces *run, int thread) {
  while (__atomic_load_n(&run->next, __ATOMIC_RELAXED) < run->end &&
         !gp_should_stop(loop->context)) {
    const int64_t piece = __atomic_fetch_add(&run->next, 1, __ATOMIC_RELAXED);
    if (piece >= run->end) return;
    const int64_t begin = piece * loop->grain;
    loop->task(loop->data, begin, gp_min(begin + loop->grain, loop->count), thread);
  }
}

static void take_pieces(parallel_loop *loop) {
  const int thread = thread_number();
  __atomic_fetch_add(&loop->busy_threads, 1, __ATOMIC_RELAXED);
  for (int64_t i = 0; i < loop->run_count; i++)
    finish_run(loop, loop->runs + (thread + i) % loop->run_count, thread);
  __atomic_fetch_sub(&loop->busy_threads, 1, __ATOMIC_RELAXED);

  /* Only thread 0 hears interrupts, so it keeps listening while another finishes a long piece. */
  if (thread != 0) return;
  while (__atomic_load_n(&loop->busy_threads, __ATOMIC_RELAXED) > 0) {
    if (gp_should_stop(loop->context)) return;
#ifndef _WIN32
    sched_yield();
#endif
  }
}

static void run_loop(parallel_loop *loop) {
#ifdef _OPENMP
  if (loop->context->threads > 1 && loop->pieces > 1) {
#pragma omp parallel num_threads(loop->context->threads)
    take_pieces(loop);
    return;
  }
#endif
  take_pieces(loop);
}

void gp_parallel_for(gp_context *context, int64_t count, int64_t grain, gp_range_task *task,
                     void *data) {
  const int64_t pieces = gp_ceil_div(count, grain), run_count = gp_min(context->threads, MOST_RUNS);
  run_of_pieces runs[MOST_RUNS];
  for (int64_t i = 0; i < run_count; i++)
    runs[i] = (run_of_pieces){pieces * i / run_count, pieces * (i + 1) / run_count};
  parallel_loop loop = {context, task, data, count, grain, pieces, run_count, runs, 0};
  run_loop(&loop);
}
