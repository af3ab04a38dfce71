#include "cuda/emulator.cuh"

#include "cuda/device.cuh"
#include "cuda/emulated_runtime.cuh"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <map>
#include <numeric>
#include <random>
#include <vector>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/asan_interface.h>
#else
#define ASAN_POISON_MEMORY_REGION(start, bytes) ((void)(start), (void)(bytes))
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes) ((void)(start), (void)(bytes))
#endif

namespace graphgp {
namespace {

constexpr int DEVICES = 2;
constexpr double DEFAULT_CAPACITY = 16e9;
constexpr uint32_t POISON = 0x7ff7dead;

struct allocation {
  size_t bytes;
  int device;
};

struct queued_launch {
  size_t threads;
  std::function<void(int64_t)> thread;
};

int current_device = 0, device_scopes = 0;
std::map<const char *, allocation> allocations;
std::deque<queued_launch> queue;
std::minstd_rand shuffler;

bool has_fault(gp_emulated_fault fault) {
  return current_context() && current_context()->emulated_fault == fault;
}

bool is_device_range(const void *start, size_t bytes) {
  const char *const first = static_cast<const char *>(start);
  auto found = allocations.upper_bound(first);
  if (found == allocations.begin()) return false;
  --found;
  return found->second.device == current_device &&
         reinterpret_cast<uintptr_t>(first) + bytes <=
             reinterpret_cast<uintptr_t>(found->first) + found->second.bytes;
}

void run_queue(size_t most_launches) {
  if (queue.empty()) return;
  const on_device scope;
  for (; !queue.empty() && most_launches > 0; most_launches--) {
    std::vector<uint32_t> order(queue.front().threads);
    std::iota(order.begin(), order.end(), 0);
    std::shuffle(order.begin(), order.end(), shuffler);
    for (const uint32_t thread : order)
      queue.front().thread(thread);
    queue.pop_front();
  }
}

} // namespace

on_device::on_device() {
  if (device_scopes++ > 0) return;
  for (const auto &[start, block] : allocations)
    ASAN_UNPOISON_MEMORY_REGION(start, block.bytes);
}

on_device::~on_device() {
  if (--device_scopes > 0) return;
  for (const auto &[start, block] : allocations)
    ASAN_POISON_MEMORY_REGION(start, block.bytes);
}

void inspect_pointer(const void *pointer) {
  if (has_fault(GP_STRAY_POINTER)) pointer = &current_device;
  if (pointer && !is_device_range(pointer, 1))
    fail(GP_DEVICE_FAILED, "a kernel was given a pointer that is not in device memory");
}

void enqueue(int64_t threads, std::function<void(int64_t)> thread) {
  queue.push_back({static_cast<size_t>(threads), std::move(thread)});
}

cudaError_t cudaGetDeviceCount(int *count) {
  *count = DEVICES;
  return cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp *properties, int device) {
  *properties = {"an emulator on the host, for tests", 0, 0, 1, 100 << 10, 99 << 10, 0};
  size_t available = 0;
  cudaMemGetInfo(&available, &properties->totalGlobalMem);
  return device < DEVICES ? cudaSuccess : cudaErrorInvalidDevice;
}

cudaError_t cudaSetDevice(int device) {
  if (device < 0 || device >= DEVICES) return cudaErrorInvalidDevice;
  current_device = device;
  return cudaSuccess;
}

cudaError_t cudaDeviceGetLimit(size_t *value, cudaLimit /*limit*/) {
  *value = 1024;
  return cudaSuccess;
}

cudaError_t cudaDeviceSetLimit(cudaLimit /*limit*/, size_t /*value*/) {
  return cudaSuccess;
}

cudaError_t cudaGetLastError() {
  return cudaSuccess;
}

const char *cudaGetErrorName(cudaError_t error) {
  return error == cudaErrorLaunchFailure ? "cudaErrorLaunchFailure" : "emulated";
}

const char *cudaGetErrorString(cudaError_t error) {
  static const char *const texts[] = {"no error",      "invalid argument", "invalid device",
                                      "out of memory", "not ready",        "launch failure"};
  return texts[error];
}

cudaError_t cudaMemGetInfo(size_t *available, size_t *total) {
  const double capacity = current_context()->emulated_capacity;
  *available = *total = static_cast<size_t>(capacity > 0 ? capacity : DEFAULT_CAPACITY);
  for (const auto &entry : allocations)
    *available -= std::min(entry.second.bytes, *available);
  return cudaSuccess;
}

cudaError_t cudaMalloc(void **memory, size_t bytes) {
  size_t available = 0, total = 0;
  cudaMemGetInfo(&available, &total);
  char *const start = bytes <= available ? static_cast<char *>(std::malloc(bytes)) : nullptr;
  if (!start) return cudaErrorMemoryAllocation;
  std::memset(start, 0xff, bytes);
  for (size_t at = 0; at + sizeof POISON <= bytes; at += sizeof POISON)
    std::memcpy(start + at, &POISON, sizeof POISON);
  allocations[start] = {bytes, current_device};
  if (device_scopes == 0) ASAN_POISON_MEMORY_REGION(start, bytes);
  *memory = start;
  return cudaSuccess;
}

cudaError_t cudaFree(void *memory) {
  if (!memory) return cudaSuccess;
  if (allocations.erase(static_cast<char *>(memory)) == 0) return cudaErrorInvalidValue;
  std::free(memory);
  return cudaSuccess;
}

cudaError_t cudaMallocHost(void **memory, size_t bytes) {
  *memory = std::malloc(bytes);
  return *memory ? cudaSuccess : cudaErrorMemoryAllocation;
}

cudaError_t cudaFreeHost(void *memory) {
  std::free(memory);
  return cudaSuccess;
}

cudaError_t cudaMemcpyAsync(void *to, const void *from, size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  const bool uploading = kind == cudaMemcpyHostToDevice;
  if (!is_device_range(uploading ? to : from, bytes) || is_device_range(uploading ? from : to, 1))
    return cudaErrorInvalidValue;
  const bool spoils = !uploading && bytes >= 1000 && has_fault(GP_WRONG_NUMBERS);
  const auto copy = [=](int64_t) {
    std::memcpy(to, from, bytes);
    if (spoils) std::memset(to, 0, bytes);
  };
  if (stream) {
    const on_device scope;
    copy(0);
  } else {
    enqueue(1, copy);
  }
  return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void *memory, int value, size_t bytes, cudaStream_t /*stream*/) {
  if (!is_device_range(memory, bytes)) return cudaErrorInvalidValue;
  enqueue(1, [=](int64_t) { std::memset(memory, value, bytes); });
  return cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t *stream, unsigned /*flags*/) {
  *stream = &queue;
  return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t /*stream*/) {
  return cudaDeviceSynchronize();
}

cudaError_t cudaStreamQuery(cudaStream_t /*stream*/) {
  if (!queue.empty() && has_fault(GP_LATE_ERROR)) return cudaErrorLaunchFailure;
  run_queue(1);
  return queue.empty() ? cudaSuccess : cudaErrorNotReady;
}

cudaError_t cudaStreamSynchronize(cudaStream_t /*stream*/) {
  return cudaDeviceSynchronize();
}

cudaError_t cudaDeviceSynchronize() {
  run_queue(SIZE_MAX);
  return cudaSuccess;
}

} // namespace graphgp
