/* The nearest preceding neighbours of one point. The search collects everything within a guessed
 * radius and sorts once, which costs far less than keeping a heap; if it finds too few it tries a
 * larger radius. */
#include "graph/search.h"

#include <math.h>
#include <string.h>

/* Candidates so far. Only those before (radius, last_rank) can still be among the k nearest. */
typedef struct {
  gp_candidate *found, *spare;
  int32_t *buckets;
  int32_t capacity, count, k, last_rank;
  double radius;
} shortlist;

/* Squared distances within a ball are spread evenly enough that a bucket sort leaves little for
 * the insertion sort after it. */
static void keep_nearest(shortlist *list) {
  const int32_t count = list->count, buckets = 2 * count;
  gp_candidate *const found = list->found, *const sorted = list->spare;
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
    const gp_candidate moving = sorted[i];
    int32_t slot = i;
    for (; slot > 0 && gp_is_nearer(moving, sorted[slot - 1]); slot--)
      sorted[slot] = sorted[slot - 1];
    sorted[slot] = moving;
  }
  list->found = sorted;
  list->spare = found;
  list->count = k;
  list->radius = sorted[k - 1].distance;
  list->last_rank = sorted[k - 1].rank;
}

GP_ALWAYS_INLINE void collect(const gp_ranked_tree *search, shortlist *list, const double *x,
                              int32_t rank, int32_t begin, int32_t end, int dimension) {
  const double *const points = search->tree.points, radius = list->radius;
  const int32_t *const ranks = search->ranks;
  const int32_t rank_limit = radius == 0 && list->last_rank < rank ? list->last_rank : rank;
  gp_candidate *const found = list->found;
  int64_t count = list->count;
  for (int32_t i = begin; i < end; i++) {
    const double distance = gp_squared_distance(x, points + (int64_t)i * dimension, dimension);
    const int32_t its_rank = ranks[i];
    found[count] = (gp_candidate){distance, its_rank, i};
    count += (distance <= radius) & (its_rank < rank_limit);
  }
  list->count = (int32_t)count;
}

GP_ALWAYS_INLINE bool worth_visiting(const gp_box_tree *tree, const shortlist *list,
                                     const double *x, int32_t rank, int32_t node, int dimension) {
  const double distance = gp_squared_distance_to_box(x, gp_box_of(tree, node), dimension);
  const int32_t limit = distance == list->radius && list->last_rank < rank ? list->last_rank : rank;
  return (distance <= list->radius) & (tree->lowest_rank[node] < limit);
}

GP_ALWAYS_INLINE void search_ball(const gp_ranked_tree *search, shortlist *list, const double *x,
                                  int32_t rank, int dimension) {
  const gp_box_tree *const tree = &search->tree;
  const int32_t crowded = list->capacity - GP_LEAF_SIZE - GP_MAX_TREE_DEPTH - 1;
  gp_subtree pending[GP_MAX_TREE_DEPTH + 1] = {{1, 0, tree->n}};
  for (int depth = 1; depth > 0;) {
    gp_subtree at = pending[--depth];
    if (!worth_visiting(tree, list, x, rank, at.node, dimension)) continue;
    while (at.node < tree->first_leaf) {
      const int32_t middle = gp_middle(at.begin, at.end), axis = tree->split_axis[at.node];
      const double offset = x[axis] - tree->points[(int64_t)middle * dimension + axis];
      const gp_subtree left = {2 * at.node, at.begin, middle};
      const gp_subtree right = {2 * at.node + 1, middle + 1, at.end};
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
GP_ALWAYS_INLINE void look_up(const gp_ranked_tree *search, shortlist *list, int32_t query,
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

static int32_t capacity_for(int32_t k) {
  return 2 * k + 16 + GP_LEAF_SIZE + GP_MAX_TREE_DEPTH;
}

size_t gp_ball_bytes(int32_t k) {
  return 2 * ((size_t)capacity_for(k) + 16) * (sizeof(gp_candidate) + sizeof(int32_t));
}

double gp_search_ball(const gp_ranked_tree *search, void *scratch, const gp_query *query) {
  const int32_t capacity = capacity_for(query->k);
  gp_candidate *const lists = scratch;
  shortlist list = {.found = lists,
                    .spare = lists + capacity,
                    .buckets = (void *)(lists + 2 * (int64_t)capacity),
                    .capacity = capacity,
                    .k = query->k};
  const int dimension = search->tree.dimension;
  if (dimension == 2)
    look_up(search, &list, query->index, query->guess, 2);
  else if (dimension == 3)
    look_up(search, &list, query->index, query->guess, 3);
  else
    look_up(search, &list, query->index, query->guess, dimension);
  for (int32_t j = 0; j < list.k; j++)
    query->neighbors[j] = search->positions[list.found[j].index];
  return list.radius;
}
