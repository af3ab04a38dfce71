/* Parallel loops that can be interrupted. The calling thread works through a loop's pieces, and
 * offers them to the helpers when that is likely to pay. */
#include "core/helpers.h"

/* Below this, waking a helper costs more than it saves. */
static const double LEAST_LOOP_SECONDS = 3e-4;

/* A helper that loses its core in the middle of a piece stalls the loop for a slice of the system's
 * time. After a stall, loops that are too short to risk another run alone for a while. */
static const double LEAST_STALL_SECONDS = 1e-3, SAFE_LOOP_SECONDS = 1e-2, MOST_WARY_SECONDS = 0.2;
enum { WARY_STALLS = 20 };
static double wary_until = 0;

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
} parallel_loop;

/* Does one more piece. `place` counts the runs that this thread has seen to their end. */
static bool take_piece(const parallel_loop *loop, int thread, int64_t *place) {
  for (; *place < loop->run_count && !gp_should_stop(loop->context); ++*place) {
    run_of_pieces *const run = loop->runs + (thread + *place) % loop->run_count;
    if (__atomic_load_n(&run->next, __ATOMIC_RELAXED) >= run->end) continue;
    const int64_t piece = __atomic_fetch_add(&run->next, 1, __ATOMIC_RELAXED);
    if (piece >= run->end) continue;
    const int64_t begin = piece * loop->grain;
    loop->task(loop->data, begin, gp_min(begin + loop->grain, loop->count), thread);
    return true;
  }
  return false;
}

static void take_pieces(void *loop, int thread) {
  for (int64_t place = 0; take_piece(loop, thread, &place);)
    continue;
}

/* When the calling thread has done `done` pieces since the loop `started`. A call that may be
 * small, or a machine that is busy, shares a loop only once it has proved to be long. */
static bool is_worth_sharing(const parallel_loop *loop, int64_t done, double started) {
  const double now = gp_seconds_now();
  const bool wary = now < wary_until && wary_until - now <= MOST_WARY_SECONDS;
  if (loop->pieces - done < 2) return false;
  if (!wary && now >= loop->context->small_until) return true;
  const double left = (now - started) / (double)gp_max(done, 1) * (double)(loop->pieces - done);
  return done > 0 && left > (wary ? SAFE_LOOP_SECONDS : LEAST_LOOP_SECONDS);
}

static void share_pieces(parallel_loop *loop) {
  const double started = gp_seconds_now();
  bool shared = false;
  int64_t done = 0;
  for (int64_t place = 0;; done++) {
    if (!shared && is_worth_sharing(loop, done, started))
      shared = gp_offer_work(take_pieces, loop, loop->context->threads);
    if (!take_piece(loop, 0, &place)) break;
  }
  if (!shared) return;
  const double idle_from = gp_seconds_now();
  gp_withdraw_work(loop->context);
  const double now = gp_seconds_now();
  /* Waiting for a piece or two is no stall. */
  const double stall = now - idle_from - 2 * (idle_from - started) / (double)gp_max(done, 1);
  if (stall > LEAST_STALL_SECONDS)
    wary_until =
        now + (WARY_STALLS * stall < MOST_WARY_SECONDS ? WARY_STALLS * stall : MOST_WARY_SECONDS);
}

void gp_parallel_for(gp_context *context, int64_t count, int64_t grain, gp_range_task *task,
                     void *data) {
  const int64_t pieces = gp_ceil_div(count, grain), run_count = gp_min(context->threads, MOST_RUNS);
  run_of_pieces runs[MOST_RUNS];
  for (int64_t i = 0; i < run_count; i++)
    runs[i] = (run_of_pieces){pieces * i / run_count, pieces * (i + 1) / run_count};
  parallel_loop loop = {context, task, data, count, grain, pieces, run_count, runs};
  if (context->threads > 1 && pieces > 1 && gp_thread_number() == 0)
    share_pieces(&loop);
  else
    take_pieces(&loop, gp_thread_number());
}
