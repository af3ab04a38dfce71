/* The helpers work, and stop whenever they are told to. */
#include "harness.h"

#include <sched.h>

/* Long enough for the busiest machine to start a thread. */
static const double PATIENCE_SECONDS = 60;

/* The second piece ends only once another thread has come. The first need not wait, since a loop
 * may be offered only after it. */
static void meet(void *data, int64_t begin, int64_t end, int thread) {
  int *const helped = data;
  (void)end;
  if (thread != 0) __atomic_store_n(helped, 1, __ATOMIC_SEQ_CST);
  const double until = gp_seconds_now() + (begin == 1 ? PATIENCE_SECONDS : 0.02);
  while (!__atomic_load_n(helped, __ATOMIC_SEQ_CST) && gp_seconds_now() < until)
    sched_yield();
}

static void count(void *total, int64_t begin, int64_t end, int thread) {
  (void)thread;
  __atomic_fetch_add((int64_t *)total, end - begin, __ATOMIC_RELAXED);
}

static void test_meeting(void) {
  begin_case("a second thread takes part in a loop");
  gp_context context = new_context(2, GP_BASELINE);
  int helped = 0;
  gp_parallel_for(&context, 8, 1, meet, &helped);
  expect(helped, "a helper took a piece");
  expect(gp_available_threads() >= 1, "there is a core");
  end_case(&context);
}

/* A helper that missed the signal would never be joined. */
static void test_stopping(void) {
  enum { ROUNDS = 3000 };
  begin_case("helpers stop just after an offer");
  gp_context context = new_context(4, GP_BASELINE);
  int64_t total = 0, expected = 0;
  for (int64_t round = 0; round < ROUNDS; round++) {
    const int64_t pieces = 8 + round % 97 * 40;
    gp_parallel_for(&context, pieces, 1, count, &total);
    expected += pieces;
    gp_stop_helpers();
  }
  expect(total == expected, "every piece was done once");
  end_case(&context);
}

void test_threads(void) {
  test_meeting();
  test_stopping();
}
