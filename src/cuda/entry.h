/* The CUDA back end, as C sees it. No exception passes these functions. */
#ifndef GRAPHGP_CUDA_ENTRY_H
#define GRAPHGP_CUDA_ENTRY_H

#include "backend/backend.h"

GP_BEGIN_C

/* R/base-devices.R has the same lists and limits. */
typedef enum { GP_CUDA_ABSENT, GP_CUDA_ON_HOST, GP_CUDA_ON_GPU } gp_cuda_build;
typedef enum { GP_NO_FAULT, GP_WRONG_NUMBERS, GP_LATE_ERROR, GP_STRAY_POINTER } gp_emulated_fault;
enum { GP_CUDA_MOST_NEIGHBORS = 64, GP_CUDA_MOST_DIMENSIONS = 64 };

extern const gp_cuda_build gp_cuda_built_as;
extern const gp_backend gp_cuda_backend;

/* Starts CUDA. Returns the number of devices, and writes what context->device is, or why there are
 * none, to context->message. */
int gp_cuda_survey(gp_context *context);

/* Whether the graph with this checksum and the values with this key are on context->device. */
bool gp_cuda_holds(const gp_context *context, double checksum, double values_key);
void gp_cuda_release(void);

typedef struct {
  int64_t live_bytes, peak_bytes, uploaded_bytes, downloaded_bytes, launches, waits;
  /* On the host's clock: all of the device's work, and what copying and allocating took of it. */
  double seconds, copy_seconds, allocation_seconds;
} gp_cuda_usage;

/* Since the last call. */
gp_cuda_usage gp_cuda_take_usage(void);

GP_END_C

#endif
