/* On the sphere, cells to the east and west of a point are equally far only up to rounding. */
#include "graph/tree.h"

#include <string.h>

static const double TIED_SHARE = 1e-6;

typedef struct {
  const gp_graph *graph;
  int32_t k, *kept, *rows; /* `rows` has room for one on each thread */
  int64_t stride;
} settling;

static void settle_rows(void *data, int64_t begin, int64_t end, int thread) {
  const settling job = *(const settling *)data;
  const gp_graph *const graph = job.graph;
  const int64_t dimension = graph->dimension;
  int32_t *const row = job.rows + thread * job.stride;
  for (int64_t slot = begin; slot < end; slot++) {
    const int32_t *const found = graph->neighbors + slot * graph->k;
    const double *const own = graph->points + (graph->n0 + slot) * dimension;
    double tied_up_to = -1;
    for (int32_t j = 0, first_tied = 0; j < graph->k; j++) {
      const double distance =
          gp_squared_distance(own, graph->points + found[j] * dimension, graph->dimension);
      if (distance > tied_up_to) {
        first_tied = j;
        tied_up_to = distance * (1 + TIED_SHARE);
      }
      int32_t place = j;
      for (; place > first_tied && graph->ranks[row[place - 1]] > graph->ranks[found[j]]; place--)
        row[place] = row[place - 1];
      row[place] = found[j];
    }
    memcpy(job.kept + slot * job.k, row, (size_t)job.k * sizeof(int32_t));
  }
}

void gp_settle_ties(gp_context *context, const gp_graph *graph, int32_t k, int32_t *kept) {
  const int64_t slots = graph->n - graph->n0, stride = (int64_t)graph->k + 32;
  settling job = {graph, k, kept, gp_allocate(context, context->threads * stride, sizeof(int32_t)),
                  stride};
  gp_parallel_for(context, slots, gp_grain_for(slots), settle_rows, &job);
  gp_release(context, job.rows);
}
