/* Failures and interrupts. */
#include "core/context.h"

#include <sys/time.h>

static const double POLL_SECONDS = 0.02;

double gp_seconds_now(void) {
  struct timeval now;
  gettimeofday(&now, NULL);
  return (double)now.tv_sec + 1e-6 * (double)now.tv_usec;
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
  if (context->interrupt_pending && gp_thread_number() == 0 && !gp_failed(context)) {
    const double now = gp_seconds_now();
    if (now - context->last_poll > POLL_SECONDS || now < context->last_poll) {
      context->last_poll = now;
      if (context->interrupt_pending(context->interrupt_data)) gp_fail(context, GP_INTERRUPTED);
    }
  }
  return gp_failed(context);
}
