/* The graph of nearest preceding neighbours.
 *
 * A point has three numbers, all from 0: its `row` in the user's data, its `rank` in the
 * generation order, and its `position` in storage. The n0 dense points are stored first, by rank;
 * the others follow in spatial order, so that neighbours share cache lines. */
#ifndef GRAPHGP_GRAPH_H
#define GRAPHGP_GRAPH_H

#include "core/context.h"

GP_BEGIN_C

typedef struct {
  int32_t n, n0, k, dimension, batches;
  double *points;     /* dimension x n, by position */
  int32_t *rows;      /* n: the row at each position */
  int32_t *ranks;     /* n: the rank at each position */
  int32_t *neighbors; /* k x (n - n0): positions, nearest first, from position n0 on */
  int32_t *schedule;  /* n - n0: the positions from n0 on, sorted by depth and then position */
  int32_t *offsets;   /* batches + 1: depth b + 1 is schedule[offsets[b], offsets[b + 1]) */
  int32_t *stencils;  /* NULL, or n - n0: see gp_find_stencils() */
  double checksum;    /* as it was when the graph was built */
} gp_graph;

typedef enum { GP_ORDER_TREE, GP_ORDER_LEVEL, GP_ORDER_MAXMIN, GP_ORDER_GIVEN } gp_order_method;

/* Where to look for neighbours on a lattice. A point's list has the offsets of all the cells within
 * some distance that may precede it, nearest first. */
typedef struct {
  const int32_t *sizes;   /* dimension: the cells along each axis */
  const int32_t *cells;   /* n x dimension: each row's, from 0; no two rows have the same */
  const int32_t *lists;   /* n: each row's, from 0 */
  int32_t list_count;     /* a row whose list is not among them has none */
  const int32_t *starts;  /* list_count + 1: each list's first offset */
  const int32_t *offsets; /* dimension x starts[list_count] */
  const int32_t *shells;  /* for each offset: a number that rises with its distance */
} gp_offset_lists;

typedef struct {
  const double *locations; /* n x dimension, column by column */
  gp_order_method method;
  const int32_t *rank_of_row;     /* with GP_ORDER_GIVEN */
  const gp_offset_lists *lattice; /* or NULL; it changes no result */
} gp_graph_input;

static inline const int32_t *gp_neighbors_of(const gp_graph *graph, int64_t position) {
  return graph->neighbors + (position - graph->n0) * graph->k;
}

/* Fills points, rows and ranks, all in spatial order. */
void gp_order_points(gp_context *context, const gp_graph_input *input, gp_graph *graph);

/* The ranks of arranged points in the exact max-min order. */
void gp_maxmin_ranks(gp_context *context, const double *points, int32_t n, int dimension,
                     int32_t *ranks);

/* Fills every array of `graph`. The caller sets the sizes and allocates all but `offsets`, which
 * the context owns. Needs k <= n0 <= n. */
void gp_build_graph(gp_context *context, const gp_graph_input *input, gp_graph *graph);

/* Fills schedule, offsets and batches from the neighbours. */
void gp_schedule_batches(gp_context *context, gp_graph *graph);

/* On a lattice, points whose neighbours lie at the same offsets have one *stencil*, and so the same
 * weights. Two offsets are the same if the differences of the points' `keys` are, and the keys
 * themselves leave the same remainder by the `modulus`. Keys are whole, and by position. Fills
 * graph->stencils with numbers from 0, or with -1 where too few points share one. */
void gp_find_stencils(gp_context *context, const gp_graph *graph, const double *keys,
                      int64_t modulus);

/* Writes the first `k` of each point's neighbours to `kept`, after putting those whose distances
 * differ only by rounding in the order of their ranks. */
void gp_settle_ties(gp_context *context, const gp_graph *graph, int32_t k, int32_t *kept);

typedef enum {
  GP_INTACT,
  GP_BROKEN_POINTS,
  GP_BROKEN_ROWS,
  GP_BROKEN_RANKS,
  GP_BROKEN_OFFSETS,
  GP_BROKEN_SCHEDULE,
  GP_NEIGHBOR_OUT_OF_RANGE,
  GP_NEIGHBOR_NOT_PRECEDING,
  GP_NEIGHBOR_NOT_IN_EARLIER_BATCH,
  GP_NEIGHBOR_REPEATED,
  GP_NEIGHBORS_UNSORTED
} gp_invariant;

/* The first broken invariant. For those about neighbours, sets context->failed_position. */
gp_invariant gp_check_graph(gp_context *context, const gp_graph *graph);

/* A 52-bit hash of the contents, the same on every platform. Part of the saved format. */
double gp_graph_checksum(gp_context *context, const gp_graph *graph);

/* The same kind of hash of any numbers; never 0. */
double gp_hash_doubles(gp_context *context, const double *numbers, int64_t count);

GP_END_C

#endif
