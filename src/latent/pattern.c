/* Divides a graph into the regions of gp_pattern. */
#include "latent/latent.h"

enum {
  LEAST_CELL = 4096,
  LEAST_SHARED = 4096,
  FEWEST_CELLS = 4,
  MOST_CELLS = 64,
  LEAST_LEAF = 128
};

/* The most parts, a power of two, that leave each at least `least` of `count` points. */
static int32_t parts_for(int64_t count, int64_t least) {
  int32_t parts = 1;
  while (count / 2 / parts >= least)
    parts *= 2;
  return parts;
}

/* Positions are in spatial order, so a run of them is compact. The dense points' part is -1. */
static int32_t part_at(const gp_graph *graph, int32_t parts, int64_t position) {
  return position < graph->n0 ? -1
                              : (int32_t)((position - graph->n0) * parts / (graph->n - graph->n0));
}

/* In a binary tree whose node i has the children 2 i and 2 i + 1. */
static int32_t common_ancestor(int32_t a, int32_t b) {
  for (int shift; a != b; a >>= shift, b >>= shift) {
    const int gap = __builtin_clz((unsigned)a) - __builtin_clz((unsigned)b);
    if (gap > 0) b >>= gap;
    if (gap < 0) a >>= -gap;
    shift = a == b ? 0 : 32 - __builtin_clz((unsigned)(a ^ b));
  }
  return a;
}

/* A point's `node` is the least, in a tree of parts of space, that holds all that depends on it.
 * Going through the tree depth first thus keeps neighbours first, and the work in the cache. */
typedef struct {
  int32_t cell, phase, node;
} place;

/* Returns the number of phases. */
static int32_t find_places(gp_context *context, const gp_graph *graph, const int32_t *by_rank,
                           int32_t cells, int32_t leaves, place *places) {
  int32_t phases = 0;
  for (int32_t position = 0; position < graph->n; position++)
    places[position] =
        (place){part_at(graph, cells, position), 0,
                position < graph->n0 ? 0 : leaves + part_at(graph, leaves, position)};
  for (int32_t rank = graph->n - 1; rank >= graph->n0 && !gp_should_stop_at(context, rank);
       rank--) {
    const int32_t *const neighbors = gp_neighbors_of(graph, by_rank[rank]);
    const place own = places[by_rank[rank]];
    phases = (int32_t)gp_max(phases, own.phase + 1);
    for (int32_t j = 0; j < graph->k; j++) {
      place *const other = places + neighbors[j];
      if (other->cell < 0) continue;
      other->phase = (int32_t)gp_max(other->phase, own.phase + (other->cell != own.cell));
      other->node = common_ancestor(other->node, own.node);
    }
  }
  return phases;
}

/* Turns the sizes of a node and of those below it into their first points, depth first. */
static int32_t place_nodes(int32_t *sizes, int32_t node, int32_t end, int32_t next) {
  if (node >= end) return next;
  const int32_t size = sizes[node];
  sizes[node] = next;
  return place_nodes(sizes, 2 * node + 1, end, place_nodes(sizes, 2 * node, end, next + size));
}

static int32_t region_of(const gp_pattern *pattern, int32_t cell, int32_t phase) {
  return cell < 0 ? 0 : pattern->regions - (phase + 1) * pattern->cells + cell;
}

/* Turns counts into where each run starts, with the total after the last. */
static int64_t accumulate(int32_t *counts, int32_t length) {
  int64_t total = 0;
  for (int32_t i = 0; i <= length; i++) {
    const int32_t count = counts[i];
    counts[i] = (int32_t)total;
    total += count;
  }
  return total;
}

/* Sorts the `positions`, which come in the order of their ranks, by region and then by node. */
static void sort_points(gp_context *context, const gp_pattern *pattern, const place *places,
                        int32_t leaves, int32_t *positions) {
  int32_t *const by_node = gp_allocate(context, pattern->n, sizeof(int32_t));
  int32_t *const next =
      gp_allocate_zeros(context, gp_max(2 * (int64_t)leaves, pattern->regions), sizeof(int32_t));
  if (gp_failed(context)) return;
  for (int32_t position = pattern->n0; position < pattern->n; position++)
    next[places[position].node]++;
  place_nodes(next, 1, 2 * leaves, pattern->n0);
  for (int32_t i = 0; i < pattern->n; i++) {
    const place at = places[positions[i]];
    by_node[next[at.node]++] = positions[i];
    pattern->starts[region_of(pattern, at.cell, at.phase)]++;
  }
  accumulate(pattern->starts, pattern->regions);
  for (int32_t region = 0; region < pattern->regions; region++)
    next[region] = pattern->starts[region];
  for (int32_t i = 0; i < pattern->n; i++) {
    const place at = places[by_node[i]];
    positions[next[region_of(pattern, at.cell, at.phase)]++] = by_node[i];
  }
}

typedef struct {
  const gp_graph *graph;
  const gp_pattern *pattern;
  const place *places;
  const int32_t *positions, *point_at; /* each other's inverse */
} renumbering;

static void renumber_rows(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const renumbering *const job = data;
  const gp_pattern *const pattern = job->pattern;
  const int32_t k = pattern->k;
  for (int64_t slot = begin; slot < end; slot++) {
    const int32_t position = job->positions[pattern->n0 + slot], own = job->places[position].cell;
    const int32_t *const old = gp_neighbors_of(job->graph, position);
    int32_t *const row = pattern->neighbors + slot * k;
    for (int32_t cell = own, count = 0; count < k;) {
      const int32_t below = cell == own ? pattern->cells : cell;
      int32_t next = -1;
      for (int32_t j = 0; j < k; j++) {
        const int32_t other = job->places[old[j]].cell;
        if (other == cell) row[count++] = job->point_at[old[j]];
        if (other != own && other < below && other > next) next = other;
      }
      if (cell == own) pattern->own_counts[slot] = count;
      cell = next;
    }
  }
}

/* Puts each region's segments from its place in `next` on, or with no array only counts them. */
static void list_segments(const renumbering *job, int32_t *next) {
  const gp_pattern *const pattern = job->pattern;
  for (int32_t point = pattern->n - 1; point >= pattern->n0; point--) {
    const int32_t *const row = gp_pattern_row(pattern, point);
    for (gp_segment segment = gp_own_segment(pattern, point); segment.end < pattern->k;) {
      segment.begin = segment.end;
      const int32_t cell = job->places[job->positions[row[segment.begin]]].cell;
      while (segment.end < pattern->k && job->places[job->positions[row[segment.end]]].cell == cell)
        segment.end++;
      const int32_t region = region_of(pattern, cell, job->places[job->positions[point]].phase + 1);
      if (pattern->segments) pattern->segments[next[region]] = segment;
      next[region]++;
    }
  }
}

static void find_segments(gp_context *context, const renumbering *job, gp_pattern *pattern) {
  list_segments(job, pattern->segment_starts);
  const int64_t total = accumulate(pattern->segment_starts, pattern->regions);
  if (total > INT32_MAX) gp_fail(context, GP_OVERFLOW);
  int32_t *const next = gp_allocate(context, pattern->regions, sizeof(int32_t));
  pattern->segments = gp_allocate(context, total, sizeof(gp_segment));
  if (gp_failed(context)) return;
  for (int32_t region = 0; region < pattern->regions; region++)
    next[region] = pattern->segment_starts[region];
  list_segments(job, next);
}

gp_pattern gp_arrange_pattern(gp_context *context, const gp_graph *graph, int32_t *positions) {
  const int32_t n = graph->n, count = n - graph->n0, leaves = parts_for(count, LEAST_LEAF);
  gp_pattern pattern = {.n = n, .n0 = graph->n0, .k = graph->k};
  pattern.cells = (int32_t)gp_min(parts_for(count, LEAST_CELL), MOST_CELLS);
  if (count >= LEAST_SHARED) pattern.cells = (int32_t)gp_max(pattern.cells, FEWEST_CELLS);
  place *const places = gp_allocate(context, n, sizeof(place));
  if (!places) return pattern;
  for (int32_t position = 0; position < n; position++)
    positions[graph->ranks[position]] = position;
  pattern.regions =
      1 + pattern.cells * find_places(context, graph, positions, pattern.cells, leaves, places);
  pattern.starts = gp_allocate_zeros(context, pattern.regions + 1, sizeof(int32_t));
  pattern.segment_starts = gp_allocate_zeros(context, pattern.regions + 1, sizeof(int32_t));
  pattern.neighbors = gp_allocate(context, (int64_t)count * graph->k, sizeof(int32_t));
  pattern.own_counts = gp_allocate(context, count, sizeof(int32_t));
  int32_t *const point_at = gp_allocate(context, n, sizeof(int32_t));
  sort_points(context, &pattern, places, leaves, positions);
  if (gp_failed(context)) return pattern;
  for (int32_t point = 0; point < n; point++)
    point_at[positions[point]] = point;
  renumbering job = {graph, &pattern, places, positions, point_at};
  gp_parallel_for(context, count, gp_grain_for(count), renumber_rows, &job);
  if (!gp_failed(context)) find_segments(context, &job, &pattern);
  return pattern;
}

typedef struct {
  gp_region_task *task;
  void *data;
  int32_t first;
} phase;

static void visit_cells(void *data, int64_t begin, int64_t end, int thread) {
  const phase *const job = data;
  for (int64_t cell = begin; cell < end; cell++)
    job->task(job->data, job->first + (int32_t)cell, thread);
}

void gp_visit_regions(gp_context *context, const gp_pattern *pattern, int64_t work, bool upwards,
                      gp_region_task *task, void *data) {
  enum { LEAST_SHARED_WORK = 1 << 17 };
  const int32_t cells = pattern->cells;
  for (int32_t done = 0; done < pattern->regions - 1; done += cells) {
    phase job = {task, data, upwards ? pattern->regions - cells - done : 1 + done};
    const int64_t points = pattern->starts[job.first + cells] - pattern->starts[job.first];
    gp_parallel_for(context, cells, points * work < LEAST_SHARED_WORK ? cells : 1, visit_cells,
                    &job);
  }
}
