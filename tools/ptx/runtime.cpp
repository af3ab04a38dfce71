/* The functions of the CUDA runtime that graphgp, Thrust and nvcc's own host code call. There is
 * one device, and a launch runs to its end before it returns. */
#include <cuda_runtime_api.h>

#include <cstring>
#include <utility>

#include "control.h"
#include "thread.h"

using ptx::settings;

namespace {

constexpr int MULTIPROCESSOR_THREADS = 2048, MOST_BLOCK_THREADS = 1024;
constexpr int UNASKED_SHARED_BYTES = 48 << 10, RESERVED_SHARED_BYTES = 1024;
/* Only Thrust asks, to choose among its own kernels. */
constexpr int CAPABILITY = GRAPHGP_ARCHITECTURE;

struct registered_kernel {
  std::string name;
  size_t most_shared_bytes = UNASKED_SHARED_BYTES;
};

std::map<const void *, registered_kernel> kernels;
cudaError_t last_error = cudaSuccess;

struct {
  dim3 grid, block;
  size_t shared_bytes;
  cudaStream_t stream;
} next_launch;

cudaError_t as_error(double code) {
  return static_cast<cudaError_t>(static_cast<int>(code));
}

/* Once a kernel has failed, every call returns its error. */
cudaError_t sticky_error() {
  return settings.launches_before_sticky < 0 ? as_error(settings.sticky_error) : cudaSuccess;
}

cudaError_t answer(cudaError_t error = cudaSuccess) {
  if (sticky_error()) error = sticky_error();
  if (error) last_error = error;
  return error;
}

/* A driver compiles a kernel's PTX when it is first needed, so any use of one may fail. */
cudaError_t load_kernel() {
  return answer(as_error(settings.launch_error));
}

double free_bytes(size_t stack_bytes = ptx::stack_bytes) {
  const double reserve =
      static_cast<double>(stack_bytes) * settings.multiprocessors * MULTIPROCESSOR_THREADS;
  return settings.memory_bytes - reserve - static_cast<double>(ptx::allocated_bytes());
}

cudaError_t launch(const void *function, dim3 grid, dim3 block, void **arguments,
                   size_t shared_bytes) {
  if (const cudaError_t error = load_kernel()) return error;
  const registered_kernel &entry = kernels.at(function);
  if (grid.y * grid.z * block.y * block.z != 1 || grid.x == 0 || block.x == 0 ||
      block.x > MOST_BLOCK_THREADS)
    return answer(cudaErrorInvalidConfiguration);
  if (shared_bytes > entry.most_shared_bytes) return answer(cudaErrorInvalidValue);
  const ptx::kernel &program = ptx::find_kernel(entry.name);
  const size_t stack = program.local_bytes + static_cast<size_t>(settings.spilled_bytes);
  if (stack > ptx::stack_bytes && free_bytes(stack) < 0) return answer(cudaErrorMemoryAllocation);
  ptx::stack_bytes = std::max(ptx::stack_bytes, stack);
  if (settings.sticky_error > 0 && --settings.launches_before_sticky < 0) return cudaSuccess;
  ptx::launched_kernels()[entry.name] = true;
  ptx::run_grid(program, grid.x, block.x, shared_bytes, arguments);
  return cudaSuccess;
}

char *on_host(const void *device_pointer, size_t bytes) {
  auto address = reinterpret_cast<uint64_t>(device_pointer);
  ptx::region *const allocation = ptx::find_allocation(&address, bytes);
  if (!allocation) ptx::stop("a copy or a fill goes outside device memory");
  return allocation->at(address);
}

std::pair<const char *, const char *> describe(cudaError_t error) {
  switch (error) {
  case cudaErrorMemoryAllocation: return {"cudaErrorMemoryAllocation", "out of memory"};
  case cudaErrorUnsupportedPtxVersion:
    return {"cudaErrorUnsupportedPtxVersion",
            "the provided PTX was compiled with an unsupported toolchain."};
  case cudaErrorIllegalAddress:
    return {"cudaErrorIllegalAddress", "an illegal memory access was encountered"};
  case cudaErrorLaunchTimeout:
    return {"cudaErrorLaunchTimeout", "the launch timed out and was terminated"};
  default: ptx::stop("the runtime was misused, with error " + std::to_string(error));
  }
}

} // namespace

extern "C" {

/* ---- What nvcc's host code calls ---- */

void **__cudaRegisterFatBinary(void *) {
  static void *handle;
  return &handle;
}
void __cudaRegisterFatBinaryEnd(void **) {}
void __cudaUnregisterFatBinary(void **) {}
void __cudaRegisterVar(void **, char *, char *, const char *, int, size_t, int, int) {}

void __cudaRegisterFunction(void **, const char *function, char *, const char *name, int, void *,
                            void *, void *, void *, int *) {
  kernels[function] = {name};
  ptx::launched_kernels()[name] = false;
}

unsigned __cudaPushCallConfiguration(dim3 grid, dim3 block, size_t shared_bytes,
                                     cudaStream_t stream) {
  next_launch = {grid, block, shared_bytes, stream};
  return 0;
}

cudaError_t __cudaPopCallConfiguration(dim3 *grid, dim3 *block, size_t *shared_bytes,
                                       cudaStream_t *stream) {
  *grid = next_launch.grid;
  *block = next_launch.block;
  *shared_bytes = next_launch.shared_bytes;
  *stream = next_launch.stream;
  return cudaSuccess;
}

cudaError_t __cudaGetKernel(const void **kernel, const void *function) {
  *kernel = function;
  return cudaSuccess;
}

/* CUDA 13 launches by the first, and CUDA 12 by the second. */
cudaError_t __cudaLaunchKernel(const void *kernel, dim3 grid, dim3 block, void **arguments,
                               size_t shared_bytes, cudaStream_t) {
  return launch(kernel, grid, block, arguments, shared_bytes);
}

cudaError_t cudaLaunchKernel(const void *function, dim3 grid, dim3 block, void **arguments,
                             size_t shared_bytes, cudaStream_t) {
  return launch(function, grid, block, arguments, shared_bytes);
}

cudaError_t cudaLaunchKernelExC(const cudaLaunchConfig_t *shape, const void *function,
                                void **arguments) {
  return launch(function, shape->gridDim, shape->blockDim, arguments, shape->dynamicSmemBytes);
}

/* ---- The device and its kernels ---- */

cudaError_t cudaGetDeviceCount(int *count) {
  *count = 1;
  return cudaSuccess;
}

cudaError_t cudaGetDevice(int *device) {
  *device = 0;
  return cudaSuccess;
}

cudaError_t cudaSetDevice(int device) {
  return answer(device == 0 ? as_error(settings.context_error) : cudaErrorInvalidDevice);
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp *properties, int) {
  *properties = {};
  std::strcpy(properties->name, "an interpreter of PTX");
  properties->major = CAPABILITY / 10;
  properties->minor = CAPABILITY % 10;
  properties->totalGlobalMem = static_cast<size_t>(settings.memory_bytes);
  properties->multiProcessorCount = static_cast<int>(settings.multiprocessors);
  properties->sharedMemPerBlockOptin = static_cast<size_t>(settings.block_shared_bytes);
  properties->sharedMemPerMultiprocessor =
      properties->sharedMemPerBlockOptin + RESERVED_SHARED_BYTES;
  return cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int *value, cudaDeviceAttr attribute, int) {
  const std::map<cudaDeviceAttr, int> known = {
      {cudaDevAttrMultiProcessorCount, static_cast<int>(settings.multiprocessors)},
      {cudaDevAttrMaxGridDimX, INT32_MAX},
      {cudaDevAttrComputeCapabilityMajor, CAPABILITY / 10},
      {cudaDevAttrComputeCapabilityMinor, CAPABILITY % 10},
      {cudaDevAttrMaxSharedMemoryPerBlock, UNASKED_SHARED_BYTES}};
  if (known.count(attribute) == 0) ptx::stop("unknown attribute " + std::to_string(attribute));
  *value = known.at(attribute);
  return cudaSuccess;
}

cudaError_t cudaDeviceGetLimit(size_t *value, cudaLimit) {
  *value = ptx::stack_bytes;
  return answer();
}

cudaError_t cudaDeviceSetLimit(cudaLimit, size_t value) {
  ptx::stack_bytes = value;
  return answer();
}

cudaError_t cudaFuncGetAttributes(cudaFuncAttributes *attributes, const void *) {
  *attributes = {};
  attributes->ptxVersion = attributes->binaryVersion = CAPABILITY;
  attributes->maxThreadsPerBlock = MOST_BLOCK_THREADS;
  return load_kernel();
}

cudaError_t cudaFuncSetAttribute(const void *function, cudaFuncAttribute attribute, int value) {
  if (attribute != cudaFuncAttributeMaxDynamicSharedMemorySize ||
      value > settings.block_shared_bytes)
    return answer(cudaErrorInvalidValue);
  kernels.at(function).most_shared_bytes = static_cast<size_t>(value);
  return load_kernel();
}

cudaError_t cudaOccupancyMaxActiveBlocksPerMultiprocessorWithFlags(int *blocks, const void *, int,
                                                                   size_t, unsigned) {
  *blocks = 2;
  return load_kernel();
}

/* ---- Errors ---- */

cudaError_t cudaPeekAtLastError() {
  return answer(last_error);
}

cudaError_t cudaGetLastError() {
  answer();
  return std::exchange(last_error, cudaSuccess);
}

const char *cudaGetErrorName(cudaError_t error) {
  return describe(error).first;
}

const char *cudaGetErrorString(cudaError_t error) {
  return describe(error).second;
}

/* ---- Memory ---- */

cudaError_t cudaMemGetInfo(size_t *available, size_t *total) {
  *available = static_cast<size_t>(std::max(free_bytes(), 0.0));
  *total = static_cast<size_t>(settings.memory_bytes);
  return answer();
}

cudaError_t cudaMalloc(void **memory, size_t bytes) {
  if (sticky_error() || static_cast<double>(bytes) > free_bytes())
    return answer(cudaErrorMemoryAllocation);
  *memory = reinterpret_cast<void *>(ptx::allocate(bytes));
  return cudaSuccess;
}

cudaError_t cudaFree(void *memory) {
  if (memory) ptx::release(reinterpret_cast<uint64_t>(memory));
  return answer();
}

cudaError_t cudaMallocHost(void **memory, size_t bytes) {
  *memory = sticky_error() ? nullptr : new char[bytes];
  return answer();
}

cudaError_t cudaFreeHost(void *memory) {
  delete[] static_cast<char *>(memory);
  return answer();
}

cudaError_t cudaMemcpy(void *to, const void *from, size_t bytes, cudaMemcpyKind kind) {
  if (!sticky_error() && bytes > 0)
    std::memmove(kind == cudaMemcpyDeviceToHost ? to : on_host(to, bytes),
                 kind == cudaMemcpyHostToDevice ? from : on_host(from, bytes), bytes);
  return answer();
}

cudaError_t cudaMemcpyAsync(void *to, const void *from, size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t) {
  return cudaMemcpy(to, from, bytes, kind);
}

cudaError_t cudaMemsetAsync(void *memory, int value, size_t bytes, cudaStream_t) {
  if (!sticky_error() && bytes > 0) std::memset(on_host(memory, bytes), value, bytes);
  return answer();
}

/* ---- Streams, in which nothing is ever left to do ---- */

cudaError_t cudaStreamCreateWithFlags(cudaStream_t *stream, unsigned) {
  *stream = cudaStreamPerThread;
  return answer();
}
cudaError_t cudaStreamDestroy(cudaStream_t) {
  return answer();
}
cudaError_t cudaStreamQuery(cudaStream_t) {
  return answer();
}
cudaError_t cudaStreamSynchronize(cudaStream_t) {
  return answer();
}
cudaError_t cudaDeviceSynchronize() {
  return answer();
}
}
