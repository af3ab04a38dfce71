/* The threads that help the calling one. Only the files of core/ use them. */
#ifndef GRAPHGP_HELPERS_H
#define GRAPHGP_HELPERS_H

#include "core/context.h"

typedef void gp_shared_work(void *data, int thread);

/* Lets the threads numbered 1 to `threads` - 1 call `work`, if they come before the offer is
 * withdrawn. False if there are none, or they have an offer already. */
bool gp_offer_work(gp_shared_work *work, void *data, int threads);

/* Waits for those that came, and for no others. It listens for interrupts meanwhile. */
void gp_withdraw_work(gp_context *context);

/* Frees a new thread from the one place to which OpenMP may have pinned its parent. */
void gp_use_every_core(void);

#endif
