/* Kernels whose threads cooperate. One is a struct with two static functions of (place,
 * arguments...): every thread of a thread block finishes prepare() before any starts run(). From
 * then on only the threads of a warp wait for one another, and all of them must take part. Its
 * constant WARPS limits each thread's registers, so that a multiprocessor can hold that many.
 *
 * On the host a warp is one thread, so the emulator can still run threads one by one. */
#ifndef GRAPHGP_WARP_CUH
#define GRAPHGP_WARP_CUH

#include "cuda/launch.cuh"

#include <vector>

namespace graphgp {

struct grid_shape {
  int blocks, threads; /* threads to a block */
  int64_t shared_bytes;
};

struct thread_place {
  int block, blocks, thread, threads;
  char *shared;
  const volatile int32_t *stop; /* see stop_flag() */
};

/* The unit in which shared memory is aligned and copied. */
struct alignas(16) quadword {
  uint64_t halves[2];
};

#ifdef __CUDACC__

constexpr int WARP_THREADS = 32;
constexpr unsigned WHOLE_WARP = 0xffffffff;

GP_DEVICE int place_in_warp() {
  return static_cast<int>(threadIdx.x % WARP_THREADS);
}

/* Orders the warp's reads and writes of memory, which an exchange of registers does not. */
GP_DEVICE void sync_warp() {
  __syncwarp(WHOLE_WARP);
}

GP_DEVICE bool any_in_warp(bool condition) {
  return __any_sync(WHOLE_WARP, condition);
}

/* The `x` of the thread at `rank` in the caller's own group of `width`. */
template <class T>
GP_DEVICE T broadcast(T x, int rank, int width) {
  return __shfl_sync(WHOLE_WARP, x, rank, width);
}

/* Every thread of a group of `width` gets its sum. */
template <class T>
GP_DEVICE T sum_across(T x, int width) {
#pragma unroll
  for (int distance = width / 2; distance > 0; distance /= 2)
    x += __shfl_xor_sync(WHOLE_WARP, x, distance);
  return x;
}

template <class Kernel, class... Arguments>
__global__ void __launch_bounds__(Kernel::WARPS *WARP_THREADS, 1)
    cooperating_grid(const int32_t *stop, Arguments... arguments) {
  extern __shared__ quadword shared[];
  const thread_place place = {static_cast<int>(blockIdx.x),     static_cast<int>(gridDim.x),
                              static_cast<int>(threadIdx.x),    static_cast<int>(blockDim.x),
                              reinterpret_cast<char *>(shared), stop};
  Kernel::prepare(place, arguments...);
  __syncthreads();
  Kernel::run(place, arguments...);
}

template <class Kernel, class... Arguments>
void launch_shape(const grid_shape &shape, Arguments... arguments) {
  const auto kernel = cooperating_grid<Kernel, Arguments...>;
  /* A block gets more than 48 kB only by asking. */
  const auto bytes = static_cast<int>(shape.shared_bytes);
  if (cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, bytes) ==
      cudaSuccess)
    kernel<<<shape.blocks, shape.threads, bytes>>>(stop_flag(), arguments...);
}

#else

constexpr int WARP_THREADS = 1;

inline int place_in_warp() {
  return 0;
}

inline void sync_warp() {}

inline bool any_in_warp(bool condition) {
  return condition;
}

template <class T>
T broadcast(T x, int /*rank*/, int /*width*/) {
  return x;
}

template <class T>
T sum_across(T x, int /*width*/) {
  return x;
}

template <class Kernel, class... Arguments>
void launch_shape(const grid_shape &shape, Arguments... arguments) {
  const int32_t *const stop = stop_flag();
  inspect_all(stop, arguments...);
  enqueue(shape.blocks, [=](int64_t block) {
    std::vector<quadword> shared(static_cast<size_t>(shape.shared_bytes) / sizeof(quadword),
                                 quadword{{UINT64_MAX, UINT64_MAX}}); /* NaN in either precision */
    thread_place place = {static_cast<int>(block),
                          shape.blocks,
                          0,
                          shape.threads,
                          reinterpret_cast<char *>(shared.data()),
                          stop};
    for (place.thread = 0; place.thread < shape.threads; place.thread++)
      Kernel::prepare(place, arguments...);
    for (place.thread = 0; place.thread < shape.threads; place.thread++)
      Kernel::run(place, arguments...);
  });
}

#endif

/* Returns without waiting. */
template <class Kernel, class... Arguments>
void launch_cooperating(const grid_shape &shape, const Arguments &...arguments) {
  poll();
  launch_shape<Kernel>(shape, arguments...);
  check_launch();
}

} // namespace graphgp

#endif
