/* Where C calls in, and where every exception stops. */
#include "cuda/entry.h"

#include <cstdio>
#include <exception>
#include <new>

#include "cuda/build.cuh"
#include "cuda/step.cuh"

namespace graphgp {
namespace {

void release_device() noexcept {
  evict_resident();
  close_device();
}

void record(gp_context *context, gp_status status, const char *message) noexcept {
  std::snprintf(context->message, sizeof context->message, "%s", message);
  gp_fail(context, status);
  cancel();
}

template <class Work>
void guarded(gp_context *context, const Work &work) noexcept {
  if (gp_failed(context)) return;
  if (open_device_number() != context->device) release_device();
  use_context(context);
  try {
    open_device();
    const stopwatch timing(current_usage().seconds);
    work();
  } catch (const failure &) { /* NOLINT: fail() has told the context */
  } catch (const std::bad_alloc &error) {
    record(context, GP_OUT_OF_MEMORY, error.what());
  } catch (const std::exception &error) { /* thrust::system_error, for one */
    record(context, GP_DEVICE_FAILED, error.what());
  } catch (...) {
    record(context, GP_DEVICE_FAILED, "an unknown exception");
  }
  if (context->status == GP_DEVICE_FAILED) release_device();
  use_context(nullptr);
}

} // namespace
} // namespace graphgp

#ifdef __CUDACC__
const gp_cuda_build gp_cuda_built_as = GP_CUDA_ON_GPU;
#else
const gp_cuda_build gp_cuda_built_as = GP_CUDA_ON_HOST;
#endif

const gp_backend gp_cuda_backend = {
    [](gp_context *context, const gp_graph_input *input, gp_graph *graph) {
      graphgp::guarded(context, [&] { graphgp::order_points(input, graph); });
    },
    [](gp_context *context, const gp_graph_input *input, gp_graph *graph) {
      graphgp::guarded(context, [&] { graphgp::build_graph(input, graph); });
    },
    [](gp_context *context, const gp_graph *graph, const gp_model *model, const gp_pass *pass,
       const gp_row_arrays *arrays) {
      graphgp::guarded(context, [&] { graphgp::run_pass(graph, model, pass, arrays); });
    }};

int gp_cuda_survey(gp_context *context) {
  graphgp::use_context(context);
  const int count = graphgp::survey_devices();
  graphgp::use_context(nullptr);
  return count;
}

bool gp_cuda_holds(const gp_context *context, double checksum, double values_key) {
  return graphgp::open_device_number() == context->device &&
         graphgp::is_resident(checksum, values_key);
}

void gp_cuda_release(void) {
  graphgp::release_device();
}
