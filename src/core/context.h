/* What every long computation needs: threads, memory, and a way to stop. */
#ifndef GRAPHGP_CONTEXT_H
#define GRAPHGP_CONTEXT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#define GP_BEGIN_C extern "C" {
#define GP_END_C }
#else
#define GP_BEGIN_C
#define GP_END_C
#endif

#define GP_ALWAYS_INLINE static inline __attribute__((always_inline))

GP_BEGIN_C

/* R/base-native.R has the same list. */
typedef enum {
  GP_OK,
  GP_INTERRUPTED,
  GP_OUT_OF_MEMORY,
  GP_NOT_POSITIVE_DEFINITE,
  GP_DAMAGED,
  GP_OVERFLOW,
  GP_DEVICE_FULL,
  GP_DEVICE_FAILED
} gp_status;

/* R/base-settings.R has the same list. */
typedef enum { GP_BASELINE, GP_AVX2, GP_AVX512, GP_INSTRUCTION_SETS } gp_instruction_set;

/* GCC on Windows does not align the stack for 256-bit vectors (its bug 54412). */
#if defined(__x86_64__) && !defined(_WIN32)
#define GP_HAVE_AVX 1
#else
#define GP_HAVE_AVX 0
#endif

/* Compiles an inlined function `name` for the baseline and for AVX2, given its `parameters` in
 * brackets and then their names. GP_WIDEST is the copy that suits a context. */
#if GP_HAVE_AVX
#define GP_FOR_EACH_SET(name, parameters, ...)                                                     \
  static void name##_baseline parameters {                                                         \
    name(__VA_ARGS__);                                                                             \
  }                                                                                                \
  __attribute__((target("avx2,fma"))) static void name##_avx2 parameters {                         \
    name(__VA_ARGS__);                                                                             \
  }
#define GP_WIDEST(context, name)                                                                   \
  ((context)->instructions == GP_BASELINE ? name##_baseline : name##_avx2)
#else
#define GP_FOR_EACH_SET(name, parameters, ...)                                                     \
  static void name##_baseline parameters {                                                         \
    name(__VA_ARGS__);                                                                             \
  }
#define GP_WIDEST(context, name) name##_baseline
#endif

/* Four numbers anywhere in memory, which take one register or two. It is never an argument, since
 * processors would pass it differently. */
typedef double gp_quad __attribute__((vector_size(32), aligned(8), may_alias));

typedef struct gp_allocation gp_allocation;

typedef struct {
  int threads;
  double small_until; /* by gp_seconds_now(): the call counts as small work until then */
  int instructions;   /* a gp_instruction_set */
  int device;         /* a CUDA device, or -1 for the CPU */
  bool one_block;     /* whether its teams are so few that each takes many points, for a check */
  bool (*interrupt_pending)(void *data); /* may be NULL; called on the calling thread only */
  void *interrupt_data;

  /* For tests; 0 turns each off. */
  int allocations_until_failure;
  int emulated_fault;       /* a gp_emulated_fault */
  double emulated_capacity; /* of the host build's device, in bytes */

  int status;              /* a gp_status; the first failure wins */
  int32_t failed_position; /* with GP_NOT_POSITIVE_DEFINITE */
  double wanted_bytes;     /* with GP_OUT_OF_MEMORY and GP_DEVICE_FULL */
  double free_bytes;       /* with GP_DEVICE_FULL */
  char message[256];       /* with GP_DEVICE_FAILED */

  const char *stage; /* what is being done, for a report of progress; or NULL */
  int64_t work, work_done;

  double last_poll;
  gp_allocation *allocations;
} gp_context;

static inline int64_t gp_min(int64_t a, int64_t b) {
  return a < b ? a : b;
}

static inline int64_t gp_max(int64_t a, int64_t b) {
  return a > b ? a : b;
}

static inline int64_t gp_ceil_div(int64_t a, int64_t b) {
  return (a + b - 1) / b;
}

/* ---- Stopping; safe on any thread ---- */

void gp_fail(gp_context *context, gp_status status);
bool gp_failed(const gp_context *context);

/* As gp_failed, after asking about interrupts if it is time to. */
bool gp_should_stop(gp_context *context);

/* For serial loops: asks once in 65,536 steps. */
static inline bool gp_should_stop_at(gp_context *context, int64_t step) {
  return (step & 0xffff) == 0 && gp_should_stop(context);
}

/* ---- Progress ---- */

static inline void gp_begin_stage(gp_context *context, const char *stage, int64_t work) {
  context->stage = stage;
  context->work = work;
  context->work_done = 0;
}

/* Safe on any thread. */
static inline void gp_advance(gp_context *context, int64_t work) {
  __atomic_fetch_add(&context->work_done, work, __ATOMIC_RELAXED);
}

double gp_seconds_now(void);

/* ---- Memory; on the calling thread only ---- */

static inline bool gp_allocation_is_sabotaged(gp_context *context) {
  return context->allocations_until_failure > 0 && --context->allocations_until_failure == 0;
}

/* Aligned to 64 bytes and owned by the context. NULL once the context has failed, so a run of
 * allocations needs one check. */
void *gp_allocate(gp_context *context, int64_t count, size_t size);
void *gp_allocate_zeros(gp_context *context, int64_t count, size_t size);
void gp_release(gp_context *context, void *memory);
void gp_release_all(gp_context *context);
int64_t gp_live_allocations(void);

/* Neighbour look-ups miss the TLB constantly with small pages. Call before the first write. */
void gp_prefer_huge_pages(void *memory, size_t bytes);

/* ---- Threads ---- */

/* The cores that this process may use. */
int gp_available_threads(void);
bool gp_has_openmp(void);

/* 0 on the calling thread. */
int gp_thread_number(void);

/* Ends the other threads, which otherwise sleep between calls. Not for a forked child. */
void gp_stop_helpers(void);

/* A loop should have enough pieces to keep a large machine busy. */
enum { GP_ENOUGH_PIECES = 64, GP_MOST_PIECES = 256 };

/* For a few operations on each of `count` items: at most GP_MOST_PIECES pieces. */
static inline int64_t gp_grain_for(int64_t count) {
  return gp_max(gp_ceil_div(count, GP_MOST_PIECES), 2048);
}

typedef void gp_range_task(void *data, int64_t begin, int64_t end, int thread);

/* Runs `task` on [0, count) in pieces of `grain`, until done or the context fails. The pieces do
 * not depend on the number of threads. */
void gp_parallel_for(gp_context *context, int64_t count, int64_t grain, gp_range_task *task,
                     void *data);

GP_END_C

#endif
