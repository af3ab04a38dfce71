/* Exact searches for the k nearest points of lower rank. Equal distances go to the lower rank.
 * Every distance and radius is squared. */
#ifndef GRAPHGP_SEARCH_H
#define GRAPHGP_SEARCH_H

#include "graph/tree.h"

typedef struct {
  gp_box_tree tree;
  const int32_t *ranks, *positions; /* of the tree's points */
} gp_ranked_tree;

typedef struct {
  int32_t index, k;
  double guess;       /* of the k-th distance; it affects only the time taken */
  int32_t *neighbors; /* k positions, nearest first */
} gp_query;

typedef struct {
  double distance;
  int32_t rank, index;
} gp_candidate;

static inline bool gp_is_nearer(gp_candidate a, gp_candidate b) {
  return a.distance < b.distance || (a.distance == b.distance && a.rank < b.rank);
}

/* Any query, given gp_ball_bytes() of scratch. Returns the k-th distance. */
double gp_search_ball(const gp_ranked_tree *search, void *scratch, const gp_query *query);
size_t gp_ball_bytes(int32_t k);

/* From 1 to GP_PACKET_SIZE queries with one k, given gp_together_bytes() of scratch. */
void gp_search_together(const gp_context *context, const gp_ranked_tree *search, void *scratch,
                        const gp_query *queries, int count);
size_t gp_together_bytes(int32_t k, int dimension);

enum {
  GP_POOL_BITS = 11,
  GP_POOL_CAPACITY = 1 << GP_POOL_BITS,
  GP_POOL_STRIDE = GP_POOL_CAPACITY + 40, /* keeps the arrays apart in the cache */
  GP_MOST_POOL_NEIGHBORS = 128
};

/* The points within `radius` of a box, gathered once for all the queries inside it. */
typedef struct {
  double radius;
  int32_t count;
  double ranks[GP_POOL_STRIDE], distances[GP_POOL_STRIDE];
  int32_t positions[GP_POOL_STRIDE], keys[GP_POOL_STRIDE], sorted[GP_POOL_STRIDE];
  double coordinates[]; /* GP_POOL_STRIDE x dimension */
} gp_pool;

typedef struct {
  /* With the points of rank below `limit`. False if there are too many. */
  bool (*fill)(const gp_ranked_tree *search, gp_pool *pool, const double *box, int32_t limit);
  /* Returns the k-th distance, or -1 if the pool cannot settle the query. */
  double (*search)(const gp_ranked_tree *search, gp_pool *pool, const gp_query *query);
} gp_pool_methods;

extern const gp_pool_methods gp_baseline_pool;
#if GP_HAVE_AVX
extern const gp_pool_methods gp_avx2_pool;
#endif

#endif
