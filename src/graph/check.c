/* Names the invariant that a damaged graph breaks. */
#include "graph/tree.h"

#include <math.h>
#include <string.h>

/* A lattice is searched in whole steps, whose ratios are rounded. */
static const double LATTICE_ROUNDING = 1 - 1e-3;

/* Whether `values` holds each of first, ..., first + count - 1 once. */
static bool is_permutation(gp_context *context, const int32_t *values, int32_t first, int32_t count,
                           int32_t *seen) {
  memset(seen, 0, (size_t)count * sizeof(int32_t));
  for (int32_t i = 0; i < count; i++) {
    if (gp_should_stop_at(context, i)) return false;
    if (values[i] < first || values[i] - first >= count || seen[values[i] - first]++) return false;
  }
  return true;
}

static bool offsets_are_sound(const gp_graph *graph) {
  for (int32_t batch = 0; batch < graph->batches; batch++)
    if (graph->offsets[batch + 1] <= graph->offsets[batch]) return false;
  return graph->offsets[0] == 0 && graph->offsets[graph->batches] == graph->n - graph->n0;
}

static gp_invariant check_neighbors(const gp_graph *graph, const int32_t *depths,
                                    int32_t position) {
  const int32_t *const neighbors = gp_neighbors_of(graph, position);
  const int64_t dimension = graph->dimension;
  double previous = 0;
  for (int32_t j = 0; j < graph->k; j++) {
    const int32_t neighbor = neighbors[j];
    if (neighbor < 0 || neighbor >= graph->n) return GP_NEIGHBOR_OUT_OF_RANGE;
    if (graph->ranks[neighbor] >= graph->ranks[position]) return GP_NEIGHBOR_NOT_PRECEDING;
    if (depths[neighbor] >= depths[position]) return GP_NEIGHBOR_NOT_IN_EARLIER_BATCH;
    const double distance =
        gp_squared_distance(graph->points + position * dimension,
                            graph->points + neighbor * dimension, graph->dimension);
    if (j > 0 && neighbor == neighbors[j - 1]) return GP_NEIGHBOR_REPEATED;
    const bool misplaced_tie =
        j > 0 && distance == previous && graph->ranks[neighbor] < graph->ranks[neighbors[j - 1]];
    if (graph->stencils ? distance < previous * LATTICE_ROUNDING
                        : distance < previous || misplaced_tie)
      return GP_NEIGHBORS_UNSORTED;
    previous = distance;
  }
  return GP_INTACT;
}

gp_invariant gp_check_graph(gp_context *context, const gp_graph *graph) {
  const int32_t n = graph->n, n0 = graph->n0;
  int32_t *const work = gp_allocate(context, n, sizeof(int32_t));
  if (!work) return GP_INTACT;
  for (int64_t i = 0; i < (int64_t)n * graph->dimension; i++)
    if (!isfinite(graph->points[i])) return GP_BROKEN_POINTS;
  if (!is_permutation(context, graph->rows, 0, n, work)) return GP_BROKEN_ROWS;
  if (!is_permutation(context, graph->ranks, 0, n0, work) ||
      !is_permutation(context, graph->ranks + n0, n0, n - n0, work))
    return GP_BROKEN_RANKS;
  if (!offsets_are_sound(graph)) return GP_BROKEN_OFFSETS;
  if (!is_permutation(context, graph->schedule, n0, n - n0, work)) return GP_BROKEN_SCHEDULE;

  int32_t *const depths = work;
  memset(depths, 0, (size_t)n0 * sizeof(int32_t));
  for (int32_t batch = 0; batch < graph->batches; batch++) {
    for (int32_t slot = graph->offsets[batch]; slot < graph->offsets[batch + 1]; slot++) {
      if (slot > graph->offsets[batch] && graph->schedule[slot] < graph->schedule[slot - 1])
        return GP_BROKEN_SCHEDULE;
      depths[graph->schedule[slot]] = batch + 1;
    }
  }
  for (int32_t position = n0; position < n && !gp_should_stop_at(context, position); position++) {
    const gp_invariant broken = check_neighbors(graph, depths, position);
    if (broken != GP_INTACT) {
      context->failed_position = position;
      return broken;
    }
  }
  return GP_INTACT;
}
