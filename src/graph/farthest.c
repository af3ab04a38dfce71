/* The max-min order where a walk of the tree is dear, so that each point should take only one.
 *
 * The points with the greatest gaps form a batch. They are chosen in turn, by their distances to
 * one another, for as long as they go before all the rest. Packets of the chosen then narrow the
 * gaps of the rest. */
#include "graph/gaps.h"

#include <stdlib.h>

#include "graph/packet.h"

enum { LEAST_BATCH = 16, MOST_BATCH = 1024 };

typedef struct {
  gp_context *context;
  const gp_box_tree *tree;
  double *gaps;
  gp_contender *heap; /* from index 1; a gap here may have narrowed since */
  int64_t waiting;
  gp_contender batch[MOST_BATCH]; /* the chosen first */
  char *packets;                  /* one for each thread */
  size_t packet_bytes;
} batches;

static void push(batches *job, gp_contender point) {
  if (!(point.gap > 0)) return;
  int64_t slot = ++job->waiting;
  for (; slot > 1 && gp_goes_before(point, job->heap[slot / 2]); slot /= 2)
    job->heap[slot] = job->heap[slot / 2];
  job->heap[slot] = point;
}

static gp_contender pop(batches *job) {
  gp_contender *const heap = job->heap;
  const gp_contender first = heap[1], last = heap[job->waiting--];
  int64_t slot = 1;
  for (int64_t child = 2; child <= job->waiting; slot = child, child *= 2) {
    child += child < job->waiting && gp_goes_before(heap[child + 1], heap[child]);
    if (!gp_goes_before(heap[child], last)) break;
    heap[slot] = heap[child];
  }
  heap[slot] = last;
  return first;
}

static int take_batch(batches *job, int most) {
  int size = 0;
  for (int64_t step = 1; size < most && job->waiting > 0; step++) {
    if (gp_should_stop_at(job->context, step)) return 0;
    const gp_contender point = pop(job);
    if (point.gap == job->gaps[point.index])
      job->batch[size++] = point;
    else
      push(job, (gp_contender){job->gaps[point.index], point.index});
  }
  return size;
}

static double distance_between(const gp_box_tree *tree, int64_t a, int64_t b) {
  return gp_squared_distance(tree->points + a * tree->dimension, tree->points + b * tree->dimension,
                             tree->dimension);
}

/* Returns how many are chosen. The others go back to the heap. */
static int choose_from_batch(batches *job, int size) {
  gp_contender *const batch = job->batch;
  const gp_contender rest = job->waiting > 0 ? job->heap[1] : (gp_contender){0, 0};
  int count = 0;
  for (int best = 0; count < size; count++) {
    const gp_contender chosen = batch[best];
    batch[best] = batch[count];
    batch[count] = chosen;
    job->gaps[chosen.index] = -chosen.gap;
    best = count + 1;
    for (int i = count + 1; i < size;) {
      const double distance = distance_between(job->tree, chosen.index, batch[i].index);
      if (distance < batch[i].gap) job->gaps[batch[i].index] = batch[i].gap = distance;
      if (gp_goes_before(batch[i], rest)) {
        if (gp_goes_before(batch[i], batch[best])) best = i;
        i++;
        continue;
      }
      push(job, batch[i]);
      batch[i] = batch[--size];
    }
  }
  return count;
}

typedef struct {
  const batches *job;
  const gp_contender *chosen; /* in the packet's slots */
} narrowing;

static void narrow_gap(void *data, int32_t index, uint32_t slots) {
  const narrowing *const self = data;
  double *const gap = self->job->gaps + index;
  for (; slots && gp_read_gap(gap) > 0; slots &= slots - 1)
    gp_narrow_gap(
        gap, distance_between(self->job->tree, self->chosen[__builtin_ctz(slots)].index, index));
}

static void narrow_by_packet(void *data, int64_t begin, int64_t end, int thread) {
  const batches *const job = data;
  gp_packet *const packet = (void *)(job->packets + (size_t)thread * job->packet_bytes);
  narrowing self = {job, job->batch + begin};
  for (int slot = 0; slot < GP_PACKET_SIZE; slot++) {
    const gp_contender point = job->batch[gp_min(begin + slot, end - 1)];
    gp_place_in_packet(packet, slot, job->tree, point.index);
    gp_set_reach(packet, slot, point.gap);
  }
  gp_walk_packet(job->context,
                 &(gp_packet_walk){job->tree, NULL, packet, (int)(end - begin), narrow_gap, &self});
}

static int compare_indices(const void *a, const void *b) {
  return ((const gp_contender *)a)->index - ((const gp_contender *)b)->index;
}

void gp_choose_in_batches(gp_context *context, const gp_box_tree *tree, double *gaps) {
  batches job = {context, tree, .packet_bytes = (gp_packet_bytes(tree->dimension) + 127) / 64 * 64};
  job.gaps = gaps;
  job.heap = gp_allocate(context, (int64_t)tree->n + 1, sizeof(gp_contender));
  job.packets = gp_allocate(context, context->threads, job.packet_bytes);
  if (gp_failed(context)) return;
  for (int32_t i = 0; i < tree->n && !gp_should_stop_at(context, i); i++)
    push(&job, (gp_contender){gaps[i], i});
  for (int count = 0; job.waiting > 0 && !gp_should_stop(context);) {
    const int most = (int)gp_min(LEAST_BATCH + 4 * count, MOST_BATCH);
    count = choose_from_batch(&job, take_batch(&job, most));
    qsort(job.batch, (size_t)count, sizeof(gp_contender), compare_indices); /* spatial order */
    gp_parallel_for(context, count, GP_PACKET_SIZE, narrow_by_packet, &job);
    gp_advance(context, count);
  }
  gp_release(context, job.heap);
  gp_release(context, job.packets);
}
