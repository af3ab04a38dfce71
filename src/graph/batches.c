/* Depths (the longest path from the dense points) and the batches that they define. */
#include "graph/graph.h"

enum { SWEEP_STACK = 256, LOOK_AHEAD = 8 };

typedef struct {
  const gp_graph *graph;
  int32_t *depths; /* by position; 0 for dense points, and for others until known */
  int too_deep;
} depth_sweep;

/* The point's depth, or minus the position of a neighbour whose depth is needed first. */
static int32_t try_depth(const gp_graph *graph, const int32_t *depths, int32_t position) {
  const int32_t *const neighbors = gp_neighbors_of(graph, position);
  const int32_t n0 = graph->n0;
  int32_t deepest = 0;
  for (int32_t j = 0, k = graph->k; j < k; j++) {
    const int32_t depth = __atomic_load_n(depths + neighbors[j], __ATOMIC_RELAXED);
    if (depth == 0 && neighbors[j] >= n0) return -neighbors[j];
    deepest = depth > deepest ? depth : deepest;
  }
  return deepest + 1;
}

/* Depth-first from each point in storage order, which stays in cache. Threads that meet at the
 * same point write the same number. */
static void sweep_depths(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  depth_sweep *const sweep = data;
  int32_t waiting[SWEEP_STACK];
  if (__atomic_load_n(&sweep->too_deep, __ATOMIC_RELAXED)) return;
  for (int64_t i = begin; i < end; i++) {
    waiting[0] = sweep->graph->n0 + (int32_t)i;
    if (__atomic_load_n(sweep->depths + waiting[0], __ATOMIC_RELAXED) > 0) continue;
    for (int top = 0; top >= 0;) {
      const int32_t depth = try_depth(sweep->graph, sweep->depths, waiting[top]);
      if (depth > 0) {
        __atomic_store_n(sweep->depths + waiting[top--], depth, __ATOMIC_RELAXED);
      } else if (top + 1 < SWEEP_STACK) {
        waiting[++top] = -depth;
      } else {
        __atomic_store_n(&sweep->too_deep, 1, __ATOMIC_RELAXED);
        return;
      }
    }
  }
}

/* For long chains: in the generation order every neighbour's depth is already known. */
static void depths_by_rank(gp_context *context, const gp_graph *graph, int32_t *depths) {
  int32_t *const by_rank = graph->schedule; /* not yet in use */
  const int32_t count = graph->n - graph->n0;
  for (int32_t position = graph->n0; position < graph->n; position++) {
    if (gp_should_stop_at(context, position)) return;
    by_rank[graph->ranks[position] - graph->n0] = position;
  }
  for (int32_t i = 0; i < count && !gp_should_stop_at(context, i); i++) {
    if (i < count - LOOK_AHEAD) __builtin_prefetch(gp_neighbors_of(graph, by_rank[i + LOOK_AHEAD]));
    depths[by_rank[i]] = try_depth(graph, depths, by_rank[i]);
  }
}

void gp_schedule_batches(gp_context *context, gp_graph *graph) {
  int32_t *const depths = gp_allocate_zeros(context, graph->n, sizeof(int32_t));
  if (!depths) return;
  depth_sweep sweep = {graph, depths, 0};
  gp_parallel_for(context, graph->n - graph->n0, 4096, sweep_depths, &sweep);
  if (sweep.too_deep) depths_by_rank(context, graph, depths);

  graph->batches = 0;
  for (int32_t position = graph->n0; position < graph->n; position++)
    graph->batches = (int32_t)gp_max(graph->batches, depths[position]);

  /* A counting sort. offsets[d] starts at the first slot of depth d and ends one past its last. */
  int32_t *const offsets = gp_allocate_zeros(context, (int64_t)graph->batches + 2, sizeof(int32_t));
  if (!offsets) return;
  for (int32_t position = graph->n0; position < graph->n; position++)
    offsets[depths[position] + 1]++;
  for (int32_t depth = 1; depth <= graph->batches; depth++)
    offsets[depth] += offsets[depth - 1];
  for (int32_t position = graph->n0; position < graph->n; position++) {
    if (gp_should_stop_at(context, position)) return;
    graph->schedule[offsets[depths[position]]++] = position;
  }
  graph->offsets = offsets;
  gp_release(context, depths);
}
