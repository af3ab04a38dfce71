/* A kernel is a struct with a static function run(index, arguments...), and launch() calls it once
 * for each index. Threads share no memory and no barriers, so a host can run them one by one. */
#ifndef GRAPHGP_LAUNCH_CUH
#define GRAPHGP_LAUNCH_CUH

#include "cuda/device.cuh"

#ifdef __CUDACC__
#define GP_DEVICE __device__ __forceinline__
#define GP_SHARED_METHOD __host__ __device__
#define GP_UNROLL_TILE _Pragma("unroll")
#define GP_KEEP_ROLLED _Pragma("unroll 1")
#define GP_LAUNCH_ARGUMENT(type, ...) static_assert(true, "")
#else
#include "cuda/emulator.cuh"
#define GP_DEVICE inline
#define GP_SHARED_METHOD
#define GP_UNROLL_TILE
#define GP_KEEP_ROLLED

/* Lets the host build check the pointers in a struct. It compiles only if it has a name for every
 * field, so none can be forgotten. */
#define GP_LAUNCH_ARGUMENT(type, ...)                                                              \
  template <>                                                                                      \
  inline void inspect(const type &argument) {                                                      \
    const auto &[__VA_ARGS__] = argument;                                                          \
    inspect_all(__VA_ARGS__);                                                                      \
  }                                                                                                \
  static_assert(true, "")
#endif

namespace graphgp {

constexpr int BLOCK_THREADS = 128;
/* For threads that do little. */
constexpr int64_t LAUNCH_THREADS = 1 << 22;

/* How many items, of `work` multiply-adds each, one launch may take. A display's watchdog ends a
 * kernel after seconds, and the slowest multiprocessors do two multiply-adds a cycle in double: so
 * each gets 2^28 of them. Fewer items than `at_once` to a multiprocessor would be no quicker. */
inline int64_t items_for_a_launch(int64_t work, int64_t at_once) {
  const int64_t each = gp_max((int64_t{1} << 28) / work, at_once);
  return gp_min(each * device_limits().multiprocessors, LAUNCH_THREADS);
}

/* The flag may come from a cache, and so be as old as the launch, which is brief. */
template <class Kernel, class... Arguments>
GP_DEVICE void run_thread(const int32_t *stop, int64_t index, const Arguments &...arguments) {
  if (!*stop) Kernel::run(index, arguments...);
}

#ifdef __CUDACC__

template <class Kernel, class... Arguments>
__global__ void __launch_bounds__(BLOCK_THREADS)
    grid(const int32_t *stop, int64_t first, int64_t end, const Arguments... arguments) {
  const int64_t index = first + int64_t{blockIdx.x} * BLOCK_THREADS + threadIdx.x;
  if (index < end) run_thread<Kernel>(stop, index, arguments...);
}

template <class Kernel, class... Arguments>
void launch_range(int64_t first, int64_t end, Arguments... arguments) {
  const auto blocks = static_cast<unsigned>(gp_ceil_div(end - first, BLOCK_THREADS));
  grid<Kernel, Arguments...><<<blocks, BLOCK_THREADS>>>(stop_flag(), first, end, arguments...);
}

GP_DEVICE void lower_atomically(int32_t *target, int32_t value) {
  atomicMin(target, value);
}

GP_DEVICE int leading_zeros(uint32_t x) {
  return __clz(static_cast<int>(x));
}

#else

template <class Kernel, class... Arguments>
void launch_range(int64_t first, int64_t end, Arguments... arguments) {
  const int32_t *const stop = stop_flag();
  inspect_all(stop, arguments...);
  enqueue(end - first,
          [=](int64_t thread) { run_thread<Kernel>(stop, first + thread, arguments...); });
}

inline void lower_atomically(int32_t *target, int32_t value) {
  if (value < *target) *target = value;
}

inline int leading_zeros(uint32_t x) {
  return __builtin_clz(x);
}

#endif

template <class T>
T as_argument(const T &argument) {
  return argument;
}

template <class T>
T *as_argument(const device_array<T> &array) {
  return array.get();
}

/* Returns without waiting. `work` is a thread's, in multiply-adds. */
template <class Kernel, class... Arguments>
void launch_costly(int64_t work, int64_t count, const Arguments &...arguments) {
  const int64_t most = items_for_a_launch(work, BLOCK_THREADS);
  for (int64_t first = 0; first < count; first += most) {
    poll();
    launch_range<Kernel>(first, gp_min(first + most, count), as_argument(arguments)...);
    check_launch();
  }
}

template <class Kernel, class... Arguments>
void launch(int64_t count, const Arguments &...arguments) {
  launch_costly<Kernel>(1, count, arguments...);
}

struct count_from {
  static GP_DEVICE void run(int64_t i, int32_t first, int32_t *out) {
    out[i] = first + static_cast<int32_t>(i);
  }
};

} // namespace graphgp

#endif
