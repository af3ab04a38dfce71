/* The cores that this process may use. OpenMP is asked where there is one, since OMP_PROC_BIND
 * makes it pin the calling thread, and then only it knows of the other cores. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE /* NOLINT: sched_getaffinity */
#endif

#include "core/helpers.h"

#include <sched.h>

#ifdef _OPENMP

#include <omp.h>

bool gp_has_openmp(void) {
  return true;
}

int gp_available_threads(void) {
  return (int)gp_min(omp_get_num_procs(), omp_get_thread_limit());
}

#else

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

bool gp_has_openmp(void) {
  return false;
}

static int64_t count_cores(void) {
#ifdef __linux__
  cpu_set_t cores;
  if (sched_getaffinity(0, sizeof cores, &cores) == 0) return CPU_COUNT(&cores);
#endif
#ifdef _WIN32
  return pthread_num_processors_np();
#else
  return sysconf(_SC_NPROCESSORS_ONLN);
#endif
}

/* Shared machines set OMP_THREAD_LIMIT for every package, with OpenMP or not. */
int gp_available_threads(void) {
  const char *const text = getenv("OMP_THREAD_LIMIT");
  const int64_t limit = text ? strtol(text, NULL, 10) : 0, cores = gp_max(count_cores(), 1);
  return (int)(limit > 0 ? gp_min(limit, cores) : cores);
}

#endif

void gp_use_every_core(void) {
#if defined(__linux__) && defined(_OPENMP) && _OPENMP >= 201511
  cpu_set_t cores;
  int numbers[CPU_SETSIZE];
  CPU_ZERO(&cores);
  for (int place = 0; place < omp_get_num_places(); place++) {
    const int count = omp_get_place_num_procs(place);
    if (count > CPU_SETSIZE) return;
    omp_get_place_proc_ids(place, numbers);
    for (int i = 0; i < count; i++)
      CPU_SET((size_t)numbers[i], &cores);
  }
  if (omp_get_proc_bind() != omp_proc_bind_false && CPU_COUNT(&cores) > 0)
    (void)sched_setaffinity(0, sizeof cores, &cores);
#endif
}
