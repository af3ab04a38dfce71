/* The rows' tilted moments, for expectation propagation: see R/response-tilted.R.
 *
 * A row's predictors are standardised to z, in one or two dimensions, and its stand-in is
 * g' z - z' W z / 2. With r its log density less that, the tilted density is the standard
 * normal times exp(power * r). */
#ifndef GRAPHGP_TILT_H
#define GRAPHGP_TILT_H

#include "core/context.h"

/* The most nodes on each side of a row's mean, in one dimension. */
enum { GP_MOST_SIDE_NODES = 200 };

/* Matrices have a column for each entry, and `rows` rows unless they are of the nodes. */
typedef struct {
  int64_t rows;
  int dimensions;
  double power;
  const double *score, *curvature; /* g and W */

  /* Each row has the nodes from starts[row] to starts[row + 1] - 1, which are on a lattice. */
  const int *starts;
  const double *nodes, *values; /* z, and the log density there */
  double *weights;              /* out: each node's share of its row's tilted density */

  /* Or, with no `values`, the nodes are so many `steps` to either side of 0, and the density is
   * that of `successes` and `failures` at the log odds mean + deviation * z. */
  const double *sides, *steps, *mean, *deviation, *successes, *failures;

  /* Out: log(E[exp(power * r)]) / power, and the changes in g and W that match the moments. */
  double *log_mean, *score_change, *curvature_change;
} gp_tilt_request;

void gp_tilt(gp_context *context, const gp_tilt_request *request);

#endif
