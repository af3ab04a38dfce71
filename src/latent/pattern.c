/* Divides a graph into the regions of gp_pattern. */
#include "latent/latent.h"

/* The halving goes on within a thread's region, which keeps its work in the cache. */
enum { LEAST_REGION = 4096, MOST_LEVELS = 9, LEAST_CELL = 128 };

/* The levels of a binary tree whose leaves have at least `least` of `count` points. */
static int levels_for(int64_t count, int64_t least) {
  int levels = 1;
  while (count >> levels >= least)
    levels++;
  return levels;
}

static int32_t common_ancestor(int32_t a, int32_t b) {
  while (a != b) {
    if (a > b)
      a /= 2;
    else
      b /= 2;
  }
  return a;
}

/* By position. Positions are in spatial order, so a run of them is a cell. */
static void find_cells(gp_context *context, const gp_graph *graph, const int32_t *by_rank,
                       int32_t leaves, int32_t *cells) {
  const int32_t n0 = graph->n0;
  for (int64_t position = 0; position < graph->n; position++)
    cells[position] =
        position < n0 ? 0 : leaves + (int32_t)((position - n0) * leaves / (graph->n - n0));
  for (int32_t rank = graph->n - 1; rank >= n0 && !gp_should_stop_at(context, rank); rank--) {
    const int32_t *const neighbors = gp_neighbors_of(graph, by_rank[rank]);
    const int32_t own = cells[by_rank[rank]];
    for (int32_t j = 0; j < graph->k; j++)
      if (neighbors[j] >= n0) cells[neighbors[j]] = common_ancestor(cells[neighbors[j]], own);
  }
}

/* Turns the sizes of a cell and of those within it into their first points, depth first. */
static int32_t place_cells(int32_t *sizes, int32_t cell, int32_t end, int32_t next) {
  if (cell >= end) return next;
  const int32_t size = sizes[cell];
  sizes[cell] = next;
  return place_cells(sizes, 2 * cell + 1, end, place_cells(sizes, 2 * cell, end, next + size));
}

/* Fills `starts` and `positions`. Within a cell, points keep the order of their ranks. */
static void number_points(gp_context *context, const gp_graph *graph, const gp_pattern *pattern,
                          int32_t *positions) {
  const int32_t n = graph->n, cell_count = 1 << levels_for(n - graph->n0, LEAST_CELL);
  int32_t *const by_rank = gp_allocate(context, n, sizeof(int32_t));
  int32_t *const cells = gp_allocate(context, n, sizeof(int32_t));
  int32_t *const places = gp_allocate_zeros(context, cell_count, sizeof(int32_t));
  if (gp_failed(context)) return;
  for (int32_t position = 0; position < n; position++)
    by_rank[graph->ranks[position]] = position;
  find_cells(context, graph, by_rank, cell_count / 2, cells);
  for (int32_t position = 0; position < n; position++)
    places[cells[position]]++;
  pattern->starts[0] = 0;
  for (int32_t region = 0; region < pattern->regions; region++) {
    const int32_t end = region < pattern->regions / 2 ? region + 1 : cell_count;
    const int32_t size = places[region];
    if (region == 0) places[0] = 0;
    pattern->starts[region + 1] =
        region == 0 ? size : place_cells(places, region, end, pattern->starts[region]);
  }
  for (int32_t rank = 0; rank < n; rank++)
    positions[places[cells[by_rank[rank]]]++] = by_rank[rank];
  gp_release(context, by_rank);
  gp_release(context, cells);
  gp_release(context, places);
}

typedef struct {
  const gp_graph *graph;
  const gp_pattern *pattern;
  const int32_t *positions, *point_at; /* each other's inverse */
  const int32_t *region_of;
} renumbering;

static void renumber_rows(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const renumbering *const job = data;
  const gp_pattern *const pattern = job->pattern;
  const int32_t k = pattern->k;
  for (int64_t slot = begin; slot < end; slot++) {
    const int32_t *const old = gp_neighbors_of(job->graph, job->positions[pattern->n0 + slot]);
    const int32_t own = job->region_of[pattern->n0 + slot];
    int32_t *const row = pattern->neighbors + slot * k;
    for (int32_t region = own, count = 0; count < k; region /= 2) {
      for (int32_t j = 0; j < k; j++) {
        const int32_t neighbor = job->point_at[old[j]];
        if (job->region_of[neighbor] == region) row[count++] = neighbor;
      }
      if (region == own) pattern->own_counts[slot] = count;
    }
  }
}

/* Puts each region's segments from its place in `next` on, or with no array only counts them. */
static void list_segments(const gp_pattern *pattern, const int32_t *region_of, int32_t *next) {
  for (int32_t point = pattern->n - 1; point >= pattern->n0; point--) {
    const int32_t *const row = gp_pattern_row(pattern, point);
    for (gp_segment segment = gp_own_segment(pattern, point); segment.end < pattern->k;) {
      segment.begin = segment.end;
      const int32_t region = region_of[row[segment.begin]];
      while (segment.end < pattern->k && region_of[row[segment.end]] == region)
        segment.end++;
      if (pattern->segments) pattern->segments[next[region]] = segment;
      next[region]++;
    }
  }
}

static void find_segments(gp_context *context, gp_pattern *pattern, const int32_t *region_of) {
  int32_t next[1 << MOST_LEVELS] = {0};
  list_segments(pattern, region_of, next);
  int64_t total = 0;
  for (int32_t region = 0; region < pattern->regions; region++) {
    const int32_t count = next[region];
    pattern->segment_starts[region] = next[region] = (int32_t)total;
    total += count;
  }
  if (total > INT32_MAX) gp_fail(context, GP_OVERFLOW);
  pattern->segment_starts[pattern->regions] = (int32_t)total;
  pattern->segments = gp_allocate(context, total, sizeof(gp_segment));
  if (!gp_failed(context)) list_segments(pattern, region_of, next);
}

gp_pattern gp_arrange_pattern(gp_context *context, const gp_graph *graph, int32_t *positions) {
  const int32_t n = graph->n, count = n - graph->n0;
  gp_pattern pattern = {.n = n, .n0 = graph->n0, .k = graph->k};
  pattern.regions = 1 << gp_min(levels_for(count, LEAST_REGION), MOST_LEVELS);
  pattern.starts = gp_allocate(context, pattern.regions + 1, sizeof(int32_t));
  pattern.segment_starts = gp_allocate(context, pattern.regions + 1, sizeof(int32_t));
  pattern.neighbors = gp_allocate(context, (int64_t)count * graph->k, sizeof(int32_t));
  pattern.own_counts = gp_allocate(context, count, sizeof(int32_t));
  int32_t *const point_at = gp_allocate(context, n, sizeof(int32_t));
  int32_t *const region_of = gp_allocate(context, n, sizeof(int32_t));
  if (!gp_failed(context)) number_points(context, graph, &pattern, positions);
  if (gp_failed(context)) return pattern;
  for (int32_t point = 0, region = 0; point < n; point++) {
    while (point >= pattern.starts[region + 1])
      region++;
    point_at[positions[point]] = point;
    region_of[point] = region;
  }
  renumbering job = {graph, &pattern, positions, point_at, region_of};
  gp_parallel_for(context, count, gp_grain_for(count), renumber_rows, &job);
  if (!gp_failed(context)) find_segments(context, &pattern, region_of);
  gp_release(context, point_at);
  gp_release(context, region_of);
  return pattern;
}

typedef struct {
  gp_region_task *task;
  void *data;
  int32_t first;
} level;

static void visit_level(void *data, int64_t begin, int64_t end, int thread) {
  (void)end;
  const level *const job = data;
  job->task(job->data, job->first + (int32_t)begin, thread);
}

void gp_visit_regions(gp_context *context, const gp_pattern *pattern, bool upwards,
                      gp_region_task *task, void *data) {
  for (int32_t width = 1; width < pattern->regions; width *= 2) {
    level job = {task, data, upwards ? pattern->regions / 2 / width : width};
    gp_parallel_for(context, job.first, 1, visit_level, &job);
  }
}
