/* Covariances twice over: as formulas for the oracles, and as models for the kernels. */
#ifndef GRAPHGP_TEST_MODELS_H
#define GRAPHGP_TEST_MODELS_H

#include "harness.h"
#include "model/pack.h"

/* A model's terms are the derivatives in the logarithms of these. */
enum { VARIANCE, NUGGET, RANGE, PARAMETERS };

/* One for each gp_curve_kind. */
typedef struct {
  const char *name;
  double (*correlation)(double r);
  int term_count;
  /* The correlation, then its derivative in the log range if that is a term. */
  void (*describe)(gp_context *context, gp_curve_source curves[2]);
} curve_shape;

extern const curve_shape shapes[];
extern const int shape_count;

typedef struct {
  const curve_shape *shape;
  double parameters[PARAMETERS];
} covariance;

gp_model new_model(gp_context *context, const covariance *cov, int dimension, bool single);

/* The Matern's samples, and the argument q of each. */
typedef struct {
  gp_octave_range octaves;
  gp_matern_samples samples;
  int64_t count;
  const double *arguments;
} matern_table;

matern_table new_matern_table(gp_context *context, double smoothness);

#endif
