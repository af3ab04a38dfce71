/* Allocations that a context owns, so that one call frees them on every exit. */
#ifndef _DEFAULT_SOURCE
#define _DEFAULT_SOURCE /* NOLINT: madvise */
#endif

#include "core/context.h"

#include <stdlib.h>
#include <string.h>
#ifdef __linux__
#include <sys/mman.h>
#endif

enum { ALIGNMENT = 64, HUGE_PAGE = 2 << 20 };

struct gp_allocation {
  gp_allocation *next;
  void *memory;
};

static int64_t live_allocations = 0;

static char *align_up(char *address, size_t alignment) {
  return address + (alignment - (uintptr_t)address % alignment) % alignment;
}

void gp_prefer_huge_pages(void *memory, size_t bytes) {
#ifdef MADV_HUGEPAGE
  if (bytes < (size_t)2 * HUGE_PAGE) return;
  char *const start = align_up(memory, HUGE_PAGE);
  const size_t rest = bytes - (size_t)(start - (char *)memory);
  (void)madvise(start, rest - rest % HUGE_PAGE, MADV_HUGEPAGE);
#else
  (void)memory;
  (void)bytes;
#endif
}

void *gp_allocate(gp_context *context, int64_t count, size_t size) {
  if (gp_failed(context)) return NULL;
  const double wanted = (double)count * (double)size;
  const bool sabotaged = gp_allocation_is_sabotaged(context);
  const size_t bytes = (size_t)count * size;
  gp_allocation *const header = sabotaged || wanted > (double)(SIZE_MAX / 2)
                                    ? NULL
                                    : malloc(sizeof(gp_allocation) + ALIGNMENT + bytes);
  if (!header) {
    context->wanted_bytes = wanted;
    gp_fail(context, GP_OUT_OF_MEMORY);
    return NULL;
  }
  header->memory = align_up((char *)(header + 1), ALIGNMENT);
  header->next = context->allocations;
  context->allocations = header;
  live_allocations++;
  gp_prefer_huge_pages(header->memory, bytes);
  return header->memory;
}

static void clear_bytes(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  memset((char *)data + begin, 0, (size_t)(end - begin));
}

void *gp_allocate_zeros(gp_context *context, int64_t count, size_t size) {
  void *const memory = gp_allocate(context, count, size);
  if (memory) gp_parallel_for(context, count * (int64_t)size, HUGE_PAGE, clear_bytes, memory);
  return gp_failed(context) ? NULL : memory;
}

void gp_release(gp_context *context, void *memory) {
  for (gp_allocation **link = &context->allocations; *link; link = &(*link)->next) {
    gp_allocation *const header = *link;
    if (header->memory == memory) {
      *link = header->next;
      free(header);
      live_allocations--;
      return;
    }
  }
}

void gp_release_all(gp_context *context) {
  while (context->allocations)
    gp_release(context, context->allocations->memory);
}

int64_t gp_live_allocations(void) {
  return live_allocations;
}
