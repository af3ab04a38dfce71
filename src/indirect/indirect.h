/* Data that see a field through a linear operator. */
#ifndef GRAPHGP_INDIRECT_H
#define GRAPHGP_INDIRECT_H

#include "latent/latent.h"

/* ---- Chains of linear maps, which R/op-chain.R describes ---- */

/* That file has the same list. */
typedef enum { GP_LINK_SPARSE, GP_LINK_SCALE, GP_LINK_ROOT, GP_LINK_COVARIANCE } gp_link_kind;

typedef struct {
  gp_link_kind kind;
  int32_t height;         /* of its result */
  const int32_t *starts;  /* height + 1: each sparse row's first entry */
  const int32_t *rows;    /* height: which row of the result each is, from 0 */
  const int32_t *columns; /* for each entry, from 0 */
  const double *values;   /* the entries, or a scale for each row */
  gp_system system;       /* of one field, for its root or its covariance */
} gp_link;

typedef struct {
  const gp_link *links;
  int32_t length;
  int32_t height, count; /* of the input's columns */
  const double *input;
  double *output;
} gp_chain;

void gp_apply_chain(gp_context *context, const gp_chain *chain);

/* ---- Vecchia's approximation of a covariance that is known by draws ---- */

typedef struct {
  int32_t count, k, draws; /* the draws are a multiple of 4 */
  const double *signal;    /* draws x count */
  const double *noise;     /* count: variances to add */
  const int32_t *members;  /* (k + 1) x count, from 0: the neighbours, and last the datum itself,
                              which also fills the places of any that it lacks */
  double *weights;         /* like members: rows of the inverse of the Cholesky factor */
} gp_regressions;

void gp_regress_on_neighbors(gp_context *context, const gp_regressions *request);

/* ---- Lines through the Voronoi cells of some points ---- */

enum { GP_MOST_LINE_DIMENSIONS = 3 };

/* It runs along origin + t direction, for t from `begin` to `end`. The direction has length 1. */
typedef struct {
  double origin[GP_MOST_LINE_DIMENSIONS], direction[GP_MOST_LINE_DIMENSIONS];
  double begin, end;
} gp_line;

typedef struct {
  int32_t count;
  int32_t *rows; /* of the points, in the order that their cells are crossed */
  double *exits; /* t, where each is left */
  bool outside;  /* whether the line's begin, or its `nominal_end`, is far beyond the points */
} gp_crossings;

typedef struct {
  const double *points; /* dimension x n */
  int32_t n, count;
  int dimension;
  const gp_line *lines;       /* count */
  const double *nominal_ends; /* count */
} gp_lines_request;

/* One for each line. The context owns them. */
gp_crossings *gp_cross_cells(gp_context *context, const gp_lines_request *request);

#endif
