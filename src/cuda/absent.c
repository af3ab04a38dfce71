/* Stands in for the CUDA back end in a build without it. */
#include "cuda/entry.h"

const gp_cuda_build gp_cuda_built_as = GP_CUDA_ABSENT;
const gp_backend gp_cuda_backend = {NULL, NULL, NULL};

int gp_cuda_survey(gp_context *context) {
  (void)context;
  return 0;
}

bool gp_cuda_holds(const gp_context *context, double checksum, double values_key) {
  (void)context;
  (void)checksum;
  (void)values_key;
  return false;
}

void gp_cuda_release(void) {}

gp_cuda_usage gp_cuda_take_usage(void) {
  return (gp_cuda_usage){0};
}
