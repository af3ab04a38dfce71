/* Turns the description of a covariance into the tables that the kernels read. */
#ifndef GRAPHGP_PACK_H
#define GRAPHGP_PACK_H

#include "core/context.h"
#include "kernel/model.h"

enum { GP_CHEBYSHEV_TERMS = GP_DOUBLE_COEFFICIENTS };

/* A table has a row for each edge, which is the least argument that the row serves; the first
 * edge is 0. Polynomial rows are GP_CHEBYSHEV_TERMS Chebyshev coefficients, the first and last
 * constant; in OCTAVES the later edges are consecutive powers of two. LINEAR rows are an intercept
 * and a slope. Closed forms have four coefficients and no rows. */
typedef struct {
  int kind, rows;
  const double *coefficients, *edges;
  double sharpness; /* PERIODIC */
} gp_curve_source;

/* Returns `outline` with its curves built and its arrays copied into one allocation. */
gp_model gp_pack_model(gp_context *context, gp_model outline, int dimension,
                       const gp_curve_source *sources, int curve_count);

/* The Matern correlation is tabled over the octaves of q from 2^first. */
typedef struct {
  int first, count;
} gp_octave_range;

gp_octave_range gp_matern_octaves(double smoothness);

/* Each is GP_CHEBYSHEV_TERMS x octaves: the values at the Chebyshev nodes of each octave. */
typedef struct {
  double *complement;   /* 1 - correlation */
  double *by_log_range; /* the correlation's derivatives */
  double *by_smoothness;
} gp_matern_samples;

void gp_sample_matern(gp_context *context, double smoothness, const gp_matern_samples *samples);

#endif
