#include "cpu/sweep.h"

#include <string.h>

enum {
  CHUNK_MULTIPLE = 16, /* the widest lane */
  MOST_CHUNKS = 256,   /* in a round */
  ROUND_BYTES = 32 << 20
};

/* Chunks run a round at a time, which bounds the memory for their sums and spills. */
typedef struct {
  const gp_sweep *sweep;
  int64_t chunk_size, chunk_count; /* the greatest */
  gp_chunk *chunks;
  double *sums;
  gp_spill *spills;
} rounds;

static int64_t padded_sum_count(const gp_sweep *sweep) {
  return gp_ceil_div(sweep->sum_count, 8) * 8; /* whole cache lines */
}

void gp_report_block(gp_context *context, int32_t position) {
  int32_t seen = __atomic_load_n(&context->failed_position, __ATOMIC_RELAXED);
  while (position < seen && !__atomic_compare_exchange_n(&context->failed_position, &seen, position,
                                                         false, __ATOMIC_RELAXED, __ATOMIC_RELAXED))
    continue;
}

/* Slots are in spatial order, so most of a chunk's neighbours lie between its first position and
 * the next chunk's. It adds to those itself, and spills the rest. */
void gp_scatter_point(const gp_sweep *sweep, gp_chunk *chunk, int32_t position,
                      const double *weights) {
  const gp_pass *const pass = sweep->pass;
  const int32_t *const neighbors = gp_neighbors_of(sweep->graph, position);
  const int32_t k = sweep->graph->k, first_owned = chunk->first_owned;
  const uint32_t owned_count = (uint32_t)chunk->owned_count;
  const double *const source = gp_scatter_source(pass);
  const int64_t columns = pass->columns;
  double *const result = pass->result;
  gp_spill *spill = chunk->spills + chunk->spill_count;

  const bool whitening = pass->operation == GP_WHITEN_VJP;
  const double sign = whitening ? 1 : -1;
  if (whitening) gp_add_row(result, source, columns, (gp_spill){position, position, weights[k]});
  if (columns == 1) { /* without branches, which could not be predicted */
    const double amount = source[position];
    for (int32_t j = 0; j < k; j++) {
      const gp_spill edge = {neighbors[j], position, sign * weights[j]};
      const int32_t owned = (uint32_t)(edge.target - first_owned) < owned_count;
      result[position + ((edge.target - position) & -owned)] += owned * edge.weight * amount;
      *spill = edge;
      spill += 1 - owned;
    }
  }
  for (int32_t j = 0; columns != 1 && j < k; j++) {
    const gp_spill edge = {neighbors[j], position, sign * weights[j]};
    if ((uint32_t)(edge.target - first_owned) < owned_count)
      gp_add_row(result, source, columns, edge);
    else
      *spill++ = edge;
  }
  chunk->spill_count = spill - chunk->spills;
}

static void run_chunk(void *data, int64_t index, int64_t next, int thread) {
  (void)next;
  const rounds *const plan = data;
  gp_chunk chunk = plan->chunks[index]; /* a copy, so that threads share no cache line */
  chunk.thread = thread;
  memset(chunk.sums, 0, (size_t)plan->sweep->sum_count * sizeof(double));
  if (!plan->sweep->rows || !gp_apply_known_rows(plan->sweep, &chunk))
    plan->sweep->run_chunk(plan->sweep, &chunk);
  plan->chunks[index].spill_count = chunk.spill_count;
  gp_advance(plan->sweep->context, chunk.count);
}

static void merge_chunk(const gp_sweep *sweep, const gp_chunk *chunk) {
  const gp_pass *const pass = sweep->pass;
  const double *const source = gp_scatter_source(pass);
  for (int64_t i = 0; i < sweep->sum_count; i++)
    pass->sums[i] += chunk->sums[i];
  for (int64_t i = 0; i < chunk->spill_count; i++)
    gp_add_row(pass->result, source, pass->columns, chunk->spills[i]);
}

static void run_round(rounds *plan, int64_t begin, int64_t end, int64_t chunk_size) {
  const gp_sweep *const sweep = plan->sweep;
  const int64_t count = gp_ceil_div(end - begin, chunk_size), edges = sweep->graph->k + 1;
  for (int64_t i = 0; i < count; i++) {
    const int64_t first = begin + i * chunk_size, stop = gp_min(first + chunk_size, end);
    const int32_t low = i == 0 ? 0 : gp_position_in_slot(sweep, first);
    const int32_t high = stop == end ? sweep->graph->n : gp_position_in_slot(sweep, stop);
    plan->chunks[i] =
        (gp_chunk){.first_slot = first,
                   .count = (int32_t)(stop - first),
                   .sums = plan->sums + i * padded_sum_count(sweep),
                   .first_owned = low,
                   .owned_count = high - low,
                   .spills = plan->spills ? plan->spills + (first - begin) * edges : NULL};
  }
  gp_parallel_for(sweep->context, count, 1, run_chunk, plan);
  /* Not sooner, so that the block reported does not depend on the threads. */
  if (sweep->context->failed_position < INT32_MAX)
    gp_fail(sweep->context, GP_NOT_POSITIVE_DEFINITE);
  for (int64_t i = 0; i < count && !gp_failed(sweep->context); i++)
    merge_chunk(sweep, plan->chunks + i);
}

/* The share of the points whose blocks are factored. */
static double factored_share(const gp_sweep *sweep) {
  const int64_t slots = gp_max(sweep->graph->n - sweep->graph->n0, 1);
  return sweep->rows ? (double)sweep->rows->lacking / (double)slots : 1;
}

static void run_slots(rounds *plan, int64_t begin, int64_t end) {
  const int64_t even_share =
      gp_ceil_div(end - begin, GP_ENOUGH_PIECES * (int64_t)CHUNK_MULTIPLE) * CHUNK_MULTIPLE;
  const int64_t least = factored_share(plan->sweep) > 0.9 ? CHUNK_MULTIPLE : 128;
  const int64_t chunk_size = gp_min(gp_max(even_share, least), plan->chunk_size);
  const int64_t round_size = chunk_size * plan->chunk_count;
  for (; begin < end && !gp_failed(plan->sweep->context); begin += round_size)
    run_round(plan, begin, gp_min(begin + round_size, end), chunk_size);
}

/* Chunks of about a millisecond, but never less than a lane. */
static int64_t greatest_chunk(const gp_sweep *sweep) {
  const double size = sweep->graph->k + 1;
  const double terms = sweep->model ? sweep->model->term_count : 0;
  const double work = factored_share(sweep) * size * size * (size / 6 + 12 + 8 * terms) +
                      8 * size * sweep->pass->columns + (double)sweep->sum_count;
  const int64_t lanes = (int64_t)(2e7 / (work + 1) / CHUNK_MULTIPLE);
  return gp_min(gp_max(lanes, 1), 64) * CHUNK_MULTIPLE;
}

void gp_run_sweep(gp_sweep *sweep, bool by_schedule) {
  gp_context *const context = sweep->context;
  const gp_graph *const graph = sweep->graph;
  const int64_t slots = graph->n - graph->n0;
  rounds plan = {.sweep = sweep, .chunk_size = greatest_chunk(sweep)};
  const int64_t edges = gp_scatters(sweep->pass) ? graph->k + 1 : 0;
  const int64_t chunk_bytes = (padded_sum_count(sweep) + 1) * (int64_t)sizeof(double) +
                              plan.chunk_size * edges * (int64_t)sizeof(gp_spill);
  plan.chunk_count = gp_min(gp_max(ROUND_BYTES / chunk_bytes, 4), MOST_CHUNKS);

  plan.chunks = gp_allocate(context, plan.chunk_count, sizeof(gp_chunk));
  plan.sums = gp_allocate(context, plan.chunk_count * padded_sum_count(sweep), sizeof(double));
  if (edges > 0)
    plan.spills = gp_allocate(context, gp_min(plan.chunk_count * plan.chunk_size, slots) * edges,
                              sizeof(gp_spill));
  sweep->scratch = gp_allocate(context, context->threads, sweep->scratch_bytes);
  sweep->schedule = by_schedule ? graph->schedule : NULL;
  context->failed_position = INT32_MAX;
  gp_begin_stage(context, "Conditioning", slots);
  if (gp_failed(context)) return;

  /* Ownership needs positions that increase, which they do only within a batch. */
  if (!gp_follows_batches(sweep->pass) && !(by_schedule && edges > 0)) {
    run_slots(&plan, 0, slots);
  } else {
    for (int32_t i = 0; i < graph->batches && !gp_failed(context); i++) {
      const int32_t batch = sweep->pass->operation == GP_GENERATE_VJP ? graph->batches - 1 - i : i;
      run_slots(&plan, graph->offsets[batch], graph->offsets[batch + 1]);
    }
  }
  gp_release(context, plan.chunks);
  gp_release(context, plan.sums);
  gp_release(context, plan.spills);
  gp_release(context, sweep->scratch);
}
