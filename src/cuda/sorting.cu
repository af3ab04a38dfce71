#ifndef __CUDACC__
#define THRUST_DEVICE_SYSTEM THRUST_DEVICE_SYSTEM_CPP
#endif

#include "cuda/sorting.cuh"

#include <thrust/scan.h>
#include <thrust/sort.h>
#ifdef __CUDACC__
#include <thrust/system/cuda/execution_policy.h>
#else
#include <thrust/system/cpp/execution_policy.h>
#endif

#include "cuda/launch.cuh"

namespace graphgp {
namespace {

/* Thrust's temporary storage is counted, and can fail, like any other. */
struct temporary_storage {
  using value_type = char;
  static char *allocate(std::ptrdiff_t bytes) {
    return static_cast<char *>(graphgp::allocate(bytes));
  }
  static void deallocate(char *memory, size_t bytes) {
    release(memory, static_cast<int64_t>(bytes));
  }
};

/* Thrust cannot be interrupted, so the launches before it are waited for here. */
template <class Algorithm, class... T>
void run_algorithm(const Algorithm &algorithm, int64_t count, T *...arrays) {
  if (count == 0) return;
  wait();
  temporary_storage storage;
#ifdef __CUDACC__
  algorithm(thrust::cuda::par(storage), arrays...);
#else
  inspect_all(arrays..., (arrays + count - 1)...);
  const on_device scope;
  algorithm(thrust::cpp::par(storage), arrays...);
#endif
}

template <class Key>
void sort_pairs(Key *keys, int32_t *values, int64_t count) {
  const auto sort = [count](const auto &policy, Key *first, int32_t *carried) {
    thrust::stable_sort_by_key(policy, first, first + count, carried);
  };
  run_algorithm(sort, count, keys, values);
}

} // namespace

void sort_by_key(uint64_t *keys, int32_t *values, int64_t count) {
  sort_pairs(keys, values, count);
}

void sort_by_key(int32_t *keys, int32_t *values, int64_t count) {
  sort_pairs(keys, values, count);
}

void exclusive_scan(uint64_t *numbers, int64_t count) {
  const auto scan = [count](const auto &policy, uint64_t *first) {
    thrust::exclusive_scan(policy, first, first + count, first, uint64_t{0});
  };
  run_algorithm(scan, count, numbers);
}

} // namespace graphgp
