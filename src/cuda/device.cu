#include "cuda/device.cuh"

#include <chrono>
#include <cstdio>
#include <thread>

#ifdef __CUDACC__
#include <cuda_runtime.h>
#else
#include "cuda/emulated_runtime.cuh"
#endif

namespace graphgp {
namespace {

gp_context *context = nullptr;
gp_cuda_usage usage = {};

struct {
  int number = -1;
  hardware_limits limits = {};
  /* The driver raises its limit as kernels need, and never lowers it. */
  size_t first_stack_bytes = 0;
  int32_t *stop_flag = nullptr;
  int32_t *pinned_one = nullptr; /* a copy from pageable memory might wait for the kernels */
  cudaStream_t side_stream = nullptr;
  char *stages = nullptr; /* two */
} device;

/* Memory that runs out before the device is open is not the work's fault: less would not help. */
void check(cudaError_t error) {
  if (error == cudaSuccess) return;
  cudaGetLastError(); /* or the next launch would be blamed */
  const bool open = device.stop_flag != nullptr;
  char cause[sizeof context->message];
  std::snprintf(cause, sizeof cause, "%s%s (%s)",
                open ? "" : "CUDA could not start on it: ", cudaGetErrorString(error),
                cudaGetErrorName(error));
  fail(open && error == cudaErrorMemoryAllocation ? GP_DEVICE_FULL : GP_DEVICE_FAILED, cause);
}

} // namespace

void fail(gp_status status, const char *message) {
  if (!gp_failed(context)) std::snprintf(context->message, sizeof context->message, "%s", message);
  gp_fail(context, status);
  cancel();
  throw failure();
}

void use_context(gp_context *new_context) {
  context = new_context;
}

gp_context *current_context() {
  return context;
}

int survey_devices() {
  int count = 0;
  cudaDeviceProp properties = {};
  cudaError_t error = cudaGetDeviceCount(&count);
  if (error == cudaSuccess && context->device < count)
    error = cudaGetDeviceProperties(&properties, context->device);
  if (error != cudaSuccess) {
    cudaGetLastError();
    std::snprintf(context->message, sizeof context->message, "%s", cudaGetErrorString(error));
    return 0;
  }
  std::snprintf(context->message, sizeof context->message, "%.150s, sm_%d%d, %.1f GB",
                properties.name, properties.major, properties.minor,
                static_cast<double>(properties.totalGlobalMem) / 1e9);
  return count;
}

/* Another package may have changed the thread's device since the last call. */
void open_device() {
  if (device.number != context->device) close_device();
  check(cudaSetDevice(context->device));
  if (device.number >= 0) return;
  device.number = context->device;
  try {
    cudaDeviceProp properties = {};
    check(cudaGetDeviceProperties(&properties, device.number));
    device.limits = {properties.multiProcessorCount,
                     static_cast<int64_t>(properties.sharedMemPerMultiprocessor),
                     static_cast<int64_t>(properties.sharedMemPerBlockOptin)};
    check(cudaDeviceGetLimit(&device.first_stack_bytes, cudaLimitStackSize));
    check(cudaStreamCreateWithFlags(&device.side_stream, cudaStreamNonBlocking));
    check(cudaMallocHost(reinterpret_cast<void **>(&device.pinned_one), sizeof(int32_t)));
    *device.pinned_one = 1;
    check(cudaMallocHost(reinterpret_cast<void **>(&device.stages), 2 * STAGE_BYTES));
    check(cudaMalloc(reinterpret_cast<void **>(&device.stop_flag), sizeof(int32_t)));
    clear(device.stop_flag, sizeof(int32_t));
  } catch (...) {
    close_device();
    throw;
  }
}

const hardware_limits &device_limits() {
  return device.limits;
}

void close_device() noexcept {
  if (device.number < 0) return;
  cudaSetDevice(device.number);
  if (device.side_stream) cudaStreamDestroy(device.side_stream);
  if (device.pinned_one) cudaFreeHost(device.pinned_one);
  if (device.stages) cudaFreeHost(device.stages);
  cudaFree(device.stop_flag);
  if (device.first_stack_bytes > 0)
    cudaDeviceSetLimit(cudaLimitStackSize, device.first_stack_bytes);
  cudaGetLastError();
  device = {};
}

gp_cuda_usage &current_usage() noexcept {
  return usage;
}

int open_device_number() {
  return device.number;
}

void poll() {
  if (gp_should_stop(context)) fail(GP_INTERRUPTED);
}

void wait() {
  usage.waits++;
  for (int tries = 0;; tries++) {
    const cudaError_t state = cudaStreamQuery(nullptr);
    if (state != cudaErrorNotReady) return check(state);
    poll();
    if (gp_cuda_built_as == GP_CUDA_ON_GPU && tries > 1000)
      std::this_thread::sleep_for(std::chrono::microseconds(100));
  }
}

void cancel() noexcept {
  if (!device.stop_flag) return;
  cudaMemcpyAsync(device.stop_flag, device.pinned_one, sizeof(int32_t), cudaMemcpyHostToDevice,
                  device.side_stream);
  cudaDeviceSynchronize();
  cudaMemsetAsync(device.stop_flag, 0, sizeof(int32_t), nullptr);
  cudaGetLastError();
}

const int32_t *stop_flag() {
  return device.stop_flag;
}

/* Only the launch's own errors. Those of a running kernel come out of a later wait(). */
void check_launch() {
  usage.launches++;
  const cudaError_t error = cudaGetLastError();
  if (error != cudaErrorNotReady) check(error);
}

int64_t free_bytes() {
  size_t available = 0, total = 0;
  check(cudaMemGetInfo(&available, &total));
  return static_cast<int64_t>(available);
}

void need_bytes(int64_t bytes) {
  context->wanted_bytes = static_cast<double>(bytes);
  context->free_bytes = static_cast<double>(free_bytes());
  if (context->wanted_bytes > context->free_bytes) fail(GP_DEVICE_FULL);
}

void *allocate(int64_t bytes) {
  if (bytes == 0) return nullptr;
  const stopwatch timing(usage.allocation_seconds);
  void *memory = nullptr;
  check(gp_allocation_is_sabotaged(context) ? cudaErrorMemoryAllocation
                                            : cudaMalloc(&memory, static_cast<size_t>(bytes)));
  usage.live_bytes += bytes;
  usage.peak_bytes = gp_max(usage.peak_bytes, usage.live_bytes);
  return memory;
}

/* cudaFree() is not bound to wait for kernels that use the memory. */
void release(void *memory, int64_t bytes) noexcept {
  if (!memory) return;
  usage.waits++;
  cudaStreamSynchronize(nullptr);
  const stopwatch timing(usage.allocation_seconds);
  cudaFree(memory);
  usage.live_bytes -= bytes;
}

char *stage_for(int64_t part) {
  return device.stages + part % 2 * STAGE_BYTES;
}

void queue_upload(void *to, const char *stage, int64_t bytes) {
  usage.uploaded_bytes += bytes;
  check(cudaMemcpyAsync(to, stage, static_cast<size_t>(bytes), cudaMemcpyHostToDevice, nullptr));
}

void queue_download(char *stage, const void *from, int64_t bytes) {
  usage.downloaded_bytes += bytes;
  check(cudaMemcpyAsync(stage, from, static_cast<size_t>(bytes), cudaMemcpyDeviceToHost, nullptr));
}

void clear(void *memory, int64_t bytes) {
  if (bytes > 0) check(cudaMemsetAsync(memory, 0, static_cast<size_t>(bytes), nullptr));
}

} // namespace graphgp

gp_cuda_usage gp_cuda_take_usage(void) {
  const int64_t live = graphgp::usage.live_bytes;
  return std::exchange(graphgp::usage, gp_cuda_usage{live, live, 0, 0, 0, 0, 0, 0, 0});
}
