/* The package's own threads. They are not OpenMP's, whose regions end only when every thread has
 * run: on a busy machine that takes milliseconds each time. */
#include "core/helpers.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <time.h>

enum { MOST_HELPERS = 1023, STACK_BYTES = 2 << 20 };

/* Waking a thread takes about this long, so one that expects work sooner does not sleep. */
static const double SPIN_SECONDS = 2e-4;

/* `state` holds the offer's number, whether it is open, and how many helpers are at work on it. */
static const uint64_t AT_WORK = 0xffff, OPEN = 0x10000, NEXT_OFFER = 0x20000;

static struct {
  uint64_t state;
  gp_shared_work *work;
  void *data;
  int wanted; /* threads, the calling one included */
  int sleepers, caller_sleeps, stopping;
  bool in_use;
  int count;
  pthread_t threads[MOST_HELPERS];
} helpers;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t offered = PTHREAD_COND_INITIALIZER, finished = PTHREAD_COND_INITIALIZER;
static _Thread_local int own_number = 0;

#define LOAD(field) __atomic_load_n(&helpers.field, __ATOMIC_SEQ_CST)
#define STORE(field, value) __atomic_store_n(&helpers.field, value, __ATOMIC_SEQ_CST)

static void wake(pthread_cond_t *condition) {
  pthread_mutex_lock(&lock);
  pthread_cond_broadcast(condition);
  pthread_mutex_unlock(&lock);
}

static bool has_spun_enough(double since) {
  const double now = gp_seconds_now();
  return now - since > SPIN_SECONDS || now < since;
}

/* Whether there is an offer whose number is not `last`, or it is time to stop. */
static bool has_news(uint64_t last) {
  return LOAD(state) / NEXT_OFFER != last || LOAD(stopping);
}

/* Returns the state once there is news. */
static uint64_t await_offer(uint64_t last) {
  const double since = gp_seconds_now();
  while (!has_news(last) && own_number < LOAD(wanted) && !has_spun_enough(since))
    sched_yield();
  if (!has_news(last)) {
    pthread_mutex_lock(&lock);
    __atomic_fetch_add(&helpers.sleepers, 1, __ATOMIC_SEQ_CST);
    while (!has_news(last))
      pthread_cond_wait(&offered, &lock);
    __atomic_fetch_sub(&helpers.sleepers, 1, __ATOMIC_SEQ_CST);
    pthread_mutex_unlock(&lock);
  }
  return LOAD(state);
}

/* `own` is the helper's place among helpers.threads. */
static void *help(void *own) {
  own_number = (int)((pthread_t *)own - helpers.threads) + 1;
  gp_use_every_core();
  for (uint64_t last = 0;;) {
    uint64_t state = await_offer(last);
    if (LOAD(stopping)) return NULL;
    bool joined = false;
    while ((state & OPEN) && own_number < LOAD(wanted) && !joined)
      joined = __atomic_compare_exchange_n(&helpers.state, &state, state + 1, false,
                                           __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
    last = state / NEXT_OFFER;
    if (!joined) continue;
    helpers.work(helpers.data, own_number);
    const uint64_t left = __atomic_sub_fetch(&helpers.state, 1, __ATOMIC_SEQ_CST) & AT_WORK;
    if (left == 0 && LOAD(caller_sleeps)) wake(&finished);
  }
}

/* Stops at the first that the system refuses. Signals are left to the calling thread. */
static void start_helpers(int count) {
  pthread_attr_t attributes;
  if (helpers.count >= count || pthread_attr_init(&attributes) != 0) return;
  pthread_attr_setstacksize(&attributes, STACK_BYTES);
#ifndef _WIN32
  sigset_t all, kept;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &kept);
#endif
  for (pthread_t thread; helpers.count < count; helpers.threads[helpers.count++] = thread)
    if (pthread_create(&thread, &attributes, help, helpers.threads + helpers.count) != 0) break;
#ifndef _WIN32
  pthread_sigmask(SIG_SETMASK, &kept, NULL);
#endif
  pthread_attr_destroy(&attributes);
}

bool gp_offer_work(gp_shared_work *work, void *data, int threads) {
  if (own_number != 0 || helpers.in_use) return false;
  start_helpers((int)gp_min(threads - 1, MOST_HELPERS));
  if (helpers.count == 0) return false;
  helpers.in_use = true;
  helpers.work = work;
  helpers.data = data;
  STORE(wanted, threads);
  __atomic_fetch_add(&helpers.state, NEXT_OFFER + OPEN, __ATOMIC_SEQ_CST);
  if (LOAD(sleepers) > 0) wake(&offered);
  return true;
}

/* Until the helpers have finished, or it is time to ask about interrupts. */
static void sleep_while_helped(void) {
  const double until = gp_seconds_now() + 0.02;
  const struct timespec deadline = {(time_t)until, (long)((until - (double)(time_t)until) * 1e9)};
  pthread_mutex_lock(&lock);
  STORE(caller_sleeps, 1);
  if (LOAD(state) & AT_WORK) pthread_cond_timedwait(&finished, &lock, &deadline);
  STORE(caller_sleeps, 0);
  pthread_mutex_unlock(&lock);
}

void gp_withdraw_work(gp_context *context) {
  __atomic_fetch_and(&helpers.state, ~OPEN, __ATOMIC_SEQ_CST);
  for (const double since = gp_seconds_now(); LOAD(state) & AT_WORK;) {
    if (!has_spun_enough(since)) continue;
    gp_should_stop(context);
    sleep_while_helped();
  }
  helpers.in_use = false;
}

void gp_stop_helpers(void) {
  STORE(stopping, 1);
  wake(&offered);
  while (helpers.count > 0)
    pthread_join(helpers.threads[--helpers.count], NULL);
  STORE(stopping, 0);
}

int gp_thread_number(void) {
  return own_number;
}
