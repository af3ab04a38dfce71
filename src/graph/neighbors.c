/* Exact nearest preceding neighbours, under any order.
 *
 * Points of rank 2^l - 1 to 2^(l + 1) - 2 are looked up in a tree of the first 2^(l + 1) - 1, so
 * at least half of what a search meets precedes the query. The queries in a leaf share a pool of
 * candidates, within a radius guessed from the queries before them. In many dimensions, where
 * a pool would hold most of the points, they walk the tree together. */
#include "graph/search.h"

#include <math.h>
#include <string.h>

#include "graph/packet.h"
#include "graph/subsets.h"

enum { MOST_POOL_DIMENSIONS = 8, MOST_LEAVES_ALONE = 45 };

typedef struct {
  gp_context *context;
  const gp_graph *graph;
  gp_ranked_tree prefix;
  int32_t first_query;            /* the lowest rank to look up */
  const gp_pool_methods *methods; /* NULL where pools would overflow */
  char *scratch; /* for each thread, a pool and then what the other searches need */
  size_t pool_bytes, scratch_bytes;
} prefix_search;

typedef struct {
  const prefix_search *search;
  gp_pool *pool;
  void *ball;
  double margin, decay;
  double typical;   /* the k-th squared distance of recent queries, had they the lowest rank */
  gp_query crowded; /* the last query with k copies of its location before it; k is 0 if none */
} searcher;

/* Copies of a location all have its k earliest for neighbours, unless they are among those. */
static bool copy_neighbors(const searcher *self, const gp_query *query) {
  const gp_ranked_tree *const prefix = &self->search->prefix;
  const int dimension = prefix->tree.dimension;
  if (self->crowded.k == 0 || memcmp(prefix->tree.points + (int64_t)query->index * dimension,
                                     prefix->tree.points + (int64_t)self->crowded.index * dimension,
                                     (size_t)dimension * sizeof(double)) != 0)
    return false;
  bool is_early = false;
  for (int32_t j = 0; j < query->k; j++) {
    query->neighbors[j] = self->crowded.neighbors[j];
    is_early |= query->neighbors[j] == prefix->positions[query->index];
  }
  return !is_early;
}

static gp_query query_at(const prefix_search *search, int32_t index) {
  const gp_graph *const graph = search->graph;
  const int64_t slot = search->prefix.positions[index] - graph->n0;
  return (gp_query){index, graph->k, INFINITY, graph->neighbors + slot * graph->k};
}

static void look_up(searcher *self, int32_t index, bool pooled) {
  const prefix_search *const search = self->search;
  const gp_ranked_tree *const prefix = &search->prefix;
  const double crowding = 1 + self->decay * (prefix->ranks[index] - search->first_query);
  gp_query query = query_at(search, index);
  query.guess = self->margin * self->typical / crowding;
  if (copy_neighbors(self, &query)) return;
  double radius = pooled ? search->methods->search(prefix, self->pool, &query) : -1;
  if (radius < 0) {
    if (pooled) query.guess *= 1.5;
    radius = gp_search_ball(prefix, self->ball, &query);
  }
  if (radius == 0) self->crowded = query;
  const double observed = radius * crowding;
  const bool similar = observed < 3 * self->typical && self->typical < 3 * observed;
  self->typical = similar ? 0.7 * self->typical + 0.3 * observed : observed;
}

static bool fill_pool(const searcher *self, const int32_t *queries, int count) {
  const prefix_search *const search = self->search;
  const int dimension = search->graph->dimension;
  const double radius = 1.1 * self->margin * self->typical;
  if (!search->methods || count < 3 || !(radius > 1e-280 && radius < INFINITY)) return false;
  double box[2 * MOST_POOL_DIMENSIONS];
  int64_t limit = 0;
  gp_clear_box(box, dimension);
  for (int i = 0; i < count; i++) {
    const double *const x = search->prefix.tree.points + (int64_t)queries[i] * dimension;
    gp_enclose(box, x, x, dimension);
    limit = gp_max(limit, search->prefix.ranks[queries[i]]);
  }
  self->pool->radius = radius;
  return search->methods->fill(&search->prefix, self->pool, box, (int32_t)limit);
}

/* Returns the number of queries. The point after a leaf is that of a node above it. */
static int look_up_leaf(searcher *self, int32_t leaf) {
  const gp_ranked_tree *const prefix = &self->search->prefix;
  const int32_t first_query = self->search->first_query;
  int32_t begin = 0, end = 0, queries[GP_LEAF_SIZE + 1] = {0};
  gp_node_range(prefix->tree.n, leaf, &begin, &end);
  int count = 0, next = 0;
  for (int32_t i = begin; i < end; i++) {
    queries[count] = i;
    count += prefix->ranks[i] >= first_query;
  }
  if (count > 0 && self->typical == INFINITY) look_up(self, queries[next++], false);
  const bool pooled = fill_pool(self, queries + next, count - next);
  for (; next < count; next++)
    look_up(self, queries[next], pooled);
  if (end == prefix->tree.n || prefix->ranks[end] < first_query) return count;
  const double typical = self->typical;
  look_up(self, end, false);
  self->typical = typical;
  return count + 1;
}

static void look_up_leaves(void *data, int64_t begin, int64_t end, int thread) {
  const prefix_search *const search = data;
  const int dimension = search->graph->dimension;
  char *const scratch = search->scratch + (size_t)thread * search->scratch_bytes;
  /* The k-th squared distance varies by about 2 / (d sqrt(k)), and falls as rank^(-2 / d). */
  searcher self = {.search = search,
                   .pool = (void *)scratch,
                   .ball = scratch + search->pool_bytes,
                   .margin = 1 + 3.6 / (dimension * sqrt(search->graph->k)),
                   .decay = 2.0 / dimension / search->first_query,
                   .typical = INFINITY};
  int64_t done = 0;
  for (int64_t leaf = begin; leaf < end; leaf++)
    done += look_up_leaf(&self, search->prefix.tree.first_leaf + (int32_t)leaf);
  gp_advance(search->context, done);
}

static void look_up_together(void *data, int64_t begin, int64_t end, int thread) {
  const prefix_search *const search = data;
  gp_query queries[GP_PACKET_SIZE];
  int count = 0;
  for (int64_t i = begin; i < end; i++) {
    if (search->prefix.ranks[i] >= search->first_query)
      queries[count++] = query_at(search, (int32_t)i);
    if (count == 0 || (count < GP_PACKET_SIZE && i + 1 < end)) continue;
    if (gp_should_stop(search->context)) return;
    gp_search_together(search->context, &search->prefix,
                       search->scratch + (size_t)thread * search->scratch_bytes, queries, count);
    gp_advance(search->context, count);
    count = 0;
  }
}

static void search_prefix(prefix_search *search, const double *points, int32_t size) {
  const gp_graph *const graph = search->graph;
  gp_box_tree *const tree = &search->prefix.tree;
  *tree = gp_build_boxes(search->context, points, search->prefix.ranks, size, graph->dimension);
  const int64_t most = 2048 / ((int64_t)graph->k + 8 * (int64_t)graph->dimension);
  const int64_t grain = gp_max(1, gp_min(most, tree->first_leaf / GP_ENOUGH_PIECES));
  if (gp_use_packets(search->context, tree, MOST_LEAVES_ALONE))
    gp_parallel_for(search->context, size, (int64_t)32 * GP_PACKET_SIZE, look_up_together, search);
  else
    gp_parallel_for(search->context, tree->first_leaf, grain, look_up_leaves, search);
  gp_release_boxes(search->context, tree);
}

/* Copies the points at `indices` into a tree of their own, and searches it. */
static void search_copy(prefix_search *search, const int32_t *positions, int32_t *indices,
                        int32_t size, bool prefix_is_tree) {
  gp_context *const context = search->context;
  const gp_graph *const graph = search->graph;
  double *const points =
      gp_take(context, graph->points, (size_t)graph->dimension * sizeof(double), indices, size);
  if (points && !prefix_is_tree)
    gp_arrange_tree(context, points, indices, size, graph->dimension, false);
  int32_t *const ranks = gp_take(context, graph->ranks, sizeof(int32_t), indices, size);
  int32_t *const places = gp_take(context, positions, sizeof(int32_t), indices, size);
  gp_release(context, indices);
  search->prefix = (gp_ranked_tree){.ranks = ranks, .positions = places};
  search_prefix(search, points, size);
  gp_release(context, points);
  gp_release(context, ranks);
  gp_release(context, places);
}

static const gp_pool_methods *pool_methods(const gp_context *context, const gp_graph *graph) {
  if (graph->k > GP_MOST_POOL_NEIGHBORS || graph->dimension > MOST_POOL_DIMENSIONS) return NULL;
#if GP_HAVE_AVX
  if (context->instructions != GP_BASELINE) return &gp_avx2_pool;
#else
  (void)context;
#endif
  return &gp_baseline_pool;
}

void gp_find_neighbors(gp_context *context, const gp_graph *graph, const int32_t *positions,
                       bool prefixes_are_trees) {
  if (graph->n0 == graph->n) return;
  gp_begin_stage(context, "Finding neighbours", graph->n - graph->n0);
  prefix_search search = {context, graph, .methods = pool_methods(context, graph)};
  if (search.methods)
    search.pool_bytes =
        sizeof(gp_pool) + (size_t)graph->dimension * GP_POOL_STRIDE * sizeof(double);
  const int64_t search_bytes = gp_max((int64_t)gp_together_bytes(graph->k, graph->dimension),
                                      (int64_t)(search.pool_bytes + gp_ball_bytes(graph->k)));
  search.scratch_bytes = (size_t)(search_bytes + 127) / 64 * 64;
  search.scratch = gp_allocate_zeros(context, context->threads, search.scratch_bytes);

  /* From the largest prefix down, each being a subset of the last. One of most of the points is not
   * worth its copy. */
  int64_t size = 1;
  while (10 * (2 * size + 1) < 7 * (int64_t)graph->n)
    size = 2 * size + 1;
  search.first_query = (int32_t)gp_max(size, graph->n0);
  search.prefix = (gp_ranked_tree){.ranks = graph->ranks, .positions = positions};
  search_prefix(&search, graph->points, graph->n);
  int32_t *indices = NULL;
  if (size > graph->n0)
    indices = gp_list_below(context, graph->ranks, NULL, graph->n, (int32_t)size);
  for (; indices; size /= 2) {
    int32_t *const next = size / 2 <= graph->n0 ? NULL
                                                : gp_list_below(context, graph->ranks, indices,
                                                                (int32_t)size, (int32_t)size / 2);
    search.first_query = (int32_t)gp_max(size / 2, graph->n0);
    search_copy(&search, positions, indices, (int32_t)size, prefixes_are_trees);
    indices = next;
  }
  gp_release(context, search.scratch);
}
