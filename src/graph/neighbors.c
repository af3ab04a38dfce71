/* Exact nearest preceding neighbours, under any order.
 *
 * Points of rank 2^l - 1 to 2^(l + 1) - 2 are looked up in a tree of the first 2^(l + 1) - 1, so
 * at least half of what a search meets precedes the query. A search collects everything within a
 * radius guessed from nearby queries and sorts once, which costs far less than keeping a heap; if
 * it finds too few it tries a larger radius. Equal distances go to the lower rank. */
#include "graph/tree.h"

#include <math.h>
#include <string.h>

typedef struct {
  double distance; /* squared */
  int32_t rank, index;
} candidate;

typedef struct {
  const gp_graph *graph;
  gp_box_tree tree;
  const int32_t *ranks, *positions; /* of the tree's points */
  int32_t first_query;              /* the lowest rank to look up */
  int32_t capacity;                 /* of one list of candidates */
  candidate *lists;                 /* two a thread */
  int32_t *buckets;                 /* 2 * capacity + 1 a thread, padded */
} prefix_search;

/* Candidates so far. Only those before (radius, last_rank) can still be among the k nearest. */
typedef struct {
  candidate *found, *spare;
  int32_t *buckets;
  int32_t count, k, last_rank;
  double radius;
} shortlist;

static int64_t bucket_stride(int32_t capacity) {
  return 2 * (int64_t)capacity + 32;
}

static inline bool nearer(candidate a, candidate b) {
  return a.distance < b.distance || (a.distance == b.distance && a.rank < b.rank);
}

/* Squared distances within a ball are spread evenly enough that a bucket sort leaves little for
 * the insertion sort after it. */
static void keep_nearest(shortlist *list) {
  const int32_t count = list->count, buckets = 2 * count;
  candidate *const found = list->found, *const sorted = list->spare;
  int32_t *const starts = list->buckets;
  double farthest = list->radius;
  if (farthest == INFINITY) {
    farthest = 0;
    for (int32_t i = 0; i < count; i++)
      farthest = found[i].distance > farthest ? found[i].distance : farthest;
  }
  const double scale = farthest > 1e-290 ? (buckets - 1) / farthest : 0;

  memset(starts, 0, ((size_t)buckets + 1) * sizeof(int32_t));
  for (int32_t i = 0; i < count; i++)
    starts[(int32_t)(found[i].distance * scale) + 1]++;
  for (int32_t bucket = 1, total = 0; bucket < buckets; bucket++)
    starts[bucket] = total += starts[bucket];
  for (int32_t i = 0; i < count; i++)
    sorted[starts[(int32_t)(found[i].distance * scale)]++] = found[i];

  const int32_t k = list->k;
  for (int32_t i = 1; i < count; i++) {
    if (sorted[i].distance > sorted[i - 1].distance) continue;
    const candidate moving = sorted[i];
    int32_t slot = i;
    for (; slot > 0 && nearer(moving, sorted[slot - 1]); slot--)
      sorted[slot] = sorted[slot - 1];
    sorted[slot] = moving;
  }
  list->found = sorted;
  list->spare = found;
  list->count = k;
  list->radius = sorted[k - 1].distance;
  list->last_rank = sorted[k - 1].rank;
}

GP_ALWAYS_INLINE void collect(const prefix_search *search, shortlist *list, const double *x,
                              int32_t rank, int32_t begin, int32_t end, int dimension) {
  const double *const points = search->tree.points, radius = list->radius;
  const int32_t *const ranks = search->ranks;
  const int32_t rank_limit = radius == 0 && list->last_rank < rank ? list->last_rank : rank;
  candidate *const found = list->found;
  int64_t count = list->count;
  for (int32_t i = begin; i < end; i++) {
    const double distance = gp_squared_distance(x, points + (int64_t)i * dimension, dimension);
    const int32_t its_rank = ranks[i];
    found[count] = (candidate){distance, its_rank, i};
    count += (distance <= radius) & (its_rank < rank_limit);
  }
  list->count = (int32_t)count;
}

typedef struct {
  int32_t node, begin, end;
} subtree;

GP_ALWAYS_INLINE bool worth_visiting(const gp_box_tree *tree, const shortlist *list,
                                     const double *x, int32_t rank, int32_t node, int dimension) {
  const double distance = gp_squared_distance_to_box(x, gp_box_of(tree, node), dimension);
  const int32_t limit = distance == list->radius && list->last_rank < rank ? list->last_rank : rank;
  return (distance <= list->radius) & (tree->lowest_rank[node] < limit);
}

GP_ALWAYS_INLINE void search_ball(const prefix_search *search, shortlist *list, const double *x,
                                  int32_t rank, int dimension) {
  const gp_box_tree *const tree = &search->tree;
  const int32_t crowded = search->capacity - GP_LEAF_SIZE - GP_MAX_TREE_DEPTH - 1;
  subtree pending[GP_MAX_TREE_DEPTH + 1] = {{1, 0, tree->n}};
  for (int depth = 1; depth > 0;) {
    subtree at = pending[--depth];
    if (!worth_visiting(tree, list, x, rank, at.node, dimension)) continue;
    while (at.node < tree->first_leaf) {
      const int32_t middle = gp_middle(at.begin, at.end), axis = tree->split_axis[at.node];
      const double offset = x[axis] - tree->points[(int64_t)middle * dimension + axis];
      const subtree left = {2 * at.node, at.begin, middle};
      const subtree right = {2 * at.node + 1, middle + 1, at.end};
      bool go_left = offset < 0;
      if (offset == 0) go_left = tree->lowest_rank[left.node] < tree->lowest_rank[right.node];
      if (offset * offset <= list->radius) {
        collect(search, list, x, rank, middle, middle + 1, dimension);
        pending[depth++] = go_left ? right : left;
      }
      at = go_left ? left : right;
    }
    collect(search, list, x, rank, at.begin, at.end, dimension);
    const bool radius_is_no_guide = list->radius == INFINITY || list->radius == 0;
    if (list->count >= crowded || (radius_is_no_guide && list->count > list->k)) keep_nearest(list);
  }
}

/* Leaves the k nearest in list->found, and the squared distance of the last in list->radius. */
GP_ALWAYS_INLINE void look_up(const prefix_search *search, shortlist *list, int32_t query,
                              double guess, int dimension) {
  const double *const x = search->tree.points + (int64_t)query * dimension;
  for (int attempt = 0;; attempt++) {
    list->count = 0;
    list->last_rank = INT32_MAX;
    list->radius = attempt == 0 ? guess : attempt == 1 ? 2 * guess : INFINITY;
    search_ball(search, list, x, search->ranks[query], dimension);
    if (list->count >= list->k) break;
  }
  keep_nearest(list);
}

static void look_up_range(void *data, int64_t begin, int64_t end, int thread) {
  const prefix_search *const search = data;
  const gp_graph *const graph = search->graph;
  const int dimension = graph->dimension;
  candidate *const lists = search->lists + 2 * (int64_t)thread * search->capacity;
  shortlist list = {.found = lists,
                    .spare = lists + search->capacity,
                    .buckets = search->buckets + thread * bucket_stride(search->capacity),
                    .k = graph->k};

  /* The k-th squared distance varies by about 2 / (d sqrt(k)), and falls as rank^(-2 / d). */
  const double margin = 1 + 3.6 / (dimension * sqrt(graph->k)), decay = 2.0 / dimension;
  double typical = INFINITY;
  for (int64_t query = begin; query < end; query++) {
    const int32_t rank = search->ranks[query];
    if (rank < search->first_query) continue;
    const double crowding = 1 + decay * ((double)rank / search->first_query - 1);
    const double guess = margin * typical / crowding;
    if (dimension == 2)
      look_up(search, &list, (int32_t)query, guess, 2);
    else if (dimension == 3)
      look_up(search, &list, (int32_t)query, guess, 3);
    else
      look_up(search, &list, (int32_t)query, guess, dimension);

    const double observed = list.radius * crowding;
    const bool similar = observed < 3 * typical && typical < 3 * observed;
    typical = similar ? 0.7 * typical + 0.3 * observed : observed;
    int32_t *const out =
        graph->neighbors + (int64_t)(search->positions[query] - graph->n0) * list.k;
    for (int32_t j = 0; j < list.k; j++)
      out[j] = search->positions[list.found[j].index];
  }
}

static void search_prefix(gp_context *context, prefix_search *search, const double *points,
                          int32_t size) {
  const gp_graph *const graph = search->graph;
  search->tree = gp_build_boxes(context, points, search->ranks, size, graph->dimension);
  const int64_t grain = gp_max(16, 32768 / ((int64_t)graph->k + 8 * (int64_t)graph->dimension));
  gp_parallel_for(context, size, grain, look_up_range, search);
  gp_release_boxes(context, &search->tree);
}

/* Copies the first `size` points of the order into a tree of their own, and searches it. */
static void search_copy(gp_context *context, prefix_search *search, const int32_t *positions,
                        int32_t size, bool prefix_is_tree) {
  const gp_graph *const graph = search->graph;
  const int64_t dimension = graph->dimension;
  double *const points = gp_allocate(context, size * dimension, sizeof(double));
  int32_t *const ranks = gp_allocate(context, size, sizeof(int32_t));
  int32_t *const sources = gp_allocate(context, (int64_t)size + 1, sizeof(int32_t));
  if (gp_failed(context)) return;
  for (int32_t i = 0, count = 0; i < graph->n; i++) {
    sources[count] = i;
    count += graph->ranks[i] < size;
  }
  for (int64_t i = 0; i < size; i++) {
    if (gp_should_stop_at(context, i)) return;
    for (int64_t axis = 0; axis < dimension; axis++)
      points[i * dimension + axis] = graph->points[sources[i] * dimension + axis];
  }
  if (!prefix_is_tree) gp_arrange_tree(context, points, sources, size, graph->dimension);
  for (int32_t i = 0; i < size; i++) {
    if (gp_should_stop_at(context, i)) return;
    ranks[i] = graph->ranks[sources[i]];
    sources[i] = positions[sources[i]];
  }
  search->ranks = ranks;
  search->positions = sources;
  search_prefix(context, search, points, size);
  gp_release(context, points);
  gp_release(context, ranks);
  gp_release(context, sources);
}

void gp_find_neighbors(gp_context *context, const gp_graph *graph, const int32_t *positions,
                       bool prefixes_are_trees) {
  if (graph->n0 == graph->n) return;
  prefix_search search = {.graph = graph, .first_query = graph->n0};
  search.capacity = 2 * graph->k + 16 + GP_LEAF_SIZE + GP_MAX_TREE_DEPTH;
  search.lists =
      gp_allocate(context, 2 * (int64_t)context->threads * search.capacity, sizeof(candidate));
  search.buckets =
      gp_allocate(context, context->threads * bucket_stride(search.capacity), sizeof(int32_t));

  /* A prefix of most of the points is not worth its copy. */
  for (int64_t size = 1; 10 * size < 7 * (int64_t)graph->n; size = 2 * size + 1) {
    if (size <= search.first_query) continue;
    search_copy(context, &search, positions, (int32_t)size, prefixes_are_trees);
    search.first_query = (int32_t)size;
  }
  search.ranks = graph->ranks;
  search.positions = positions;
  search_prefix(context, &search, graph->points, graph->n);
}
