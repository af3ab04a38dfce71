/* One trip over the points that are not dense. K = L L' is the covariance that the graph implies,
 * and W = solve(L). Arrays are by position, with a point's columns side by side. */
#ifndef GRAPHGP_PASS_H
#define GRAPHGP_PASS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* R/op-pass.R has the same list. */
typedef enum {
  GP_GENERATE,     /* result: xi on entry, L xi on exit */
  GP_WHITEN,       /* result = W values */
  GP_LIKELIHOOD,   /* sums: see gp_likelihood_layout */
  GP_GENERATE_JVP, /* as GP_GENERATE on `values`; result: the tangent of xi, then of L xi */
  GP_WHITEN_JVP,   /* result = the tangent of W values, given that of the values in `seed` */
  GP_GENERATE_VJP, /* result: a cotangent on entry, L' times it on exit; sums: terms, then bins */
  GP_WHITEN_VJP,   /* result += W' seed; sums: terms, then bins */
  GP_LOGDET_GRAD,  /* sums: terms, then bins */
  GP_WEIGHTS       /* weights = the rows of W */
} gp_operation;

typedef struct {
  int operation, columns;
  bool information;
  bool shares; /* whether points with one stencil have the same block, which may be factored once */
  int32_t known; /* GP_GENERATE leaves the points of rank below this as they are */
  /* Unless 0, a hash of `values` and `noise`, under which a device may keep them. */
  double values_key;
  double *values, *seed, *result;
  double *noise;   /* unless NULL, a variance to add to each point's own */
  double *weights; /* (k + 1) x (n - n0), in the schedule's order; the point's own comes last */
  double *sums;
  double *slopes; /* unless NULL, with GP_WEIGHTS: their derivatives for each term */
} gp_pass;

#ifdef __CUDACC__
#define GP_SHARED_FUNCTION static inline __host__ __device__
#else
#define GP_SHARED_FUNCTION static inline
#endif

/* Where each sum starts, after log det K at 0. With z = W values and dz its derivative: */
typedef struct {
  int64_t gram;        /* columns x columns: z' z; one triangle */
  int64_t traces;      /* terms: the derivative of log det K */
  int64_t products;    /* columns x columns x terms: -z' dz */
  int64_t information; /* terms x terms; one triangle */
  int64_t count;
} gp_likelihood_layout;

GP_SHARED_FUNCTION gp_likelihood_layout gp_lay_out_likelihood(const gp_pass *pass, int64_t terms) {
  const int64_t square = (int64_t)pass->columns * pass->columns;
  gp_likelihood_layout layout;
  layout.gram = 1;
  layout.traces = layout.gram + square;
  layout.products = layout.traces + terms;
  layout.information = layout.products + square * terms;
  layout.count = layout.information + (pass->information ? terms * terms : 0);
  return layout;
}

/* The number of sums before the bins. */
GP_SHARED_FUNCTION int64_t gp_count_sums(const gp_pass *pass, int64_t terms) {
  if (pass->operation == GP_LIKELIHOOD) return gp_lay_out_likelihood(pass, terms).count;
  const bool pulls_back = pass->operation == GP_GENERATE_VJP || pass->operation == GP_WHITEN_VJP ||
                          pass->operation == GP_LOGDET_GRAD;
  return pulls_back ? terms : 0;
}

/* The vectors of length k + 1 that one point's step works on. */
GP_SHARED_FUNCTION int64_t gp_count_vectors(const gp_pass *pass, int64_t terms) {
  return terms + (pass->operation == GP_LIKELIHOOD && terms > 0 ? pass->columns : 1);
}

/* Whether it has a use for the model's terms. `operation` repeats the pass's. */
GP_SHARED_FUNCTION bool gp_differentiates(const gp_pass *pass, int operation) {
  return operation == GP_WEIGHTS ? pass->slopes != NULL
                                 : operation != GP_GENERATE && operation != GP_WHITEN;
}

static inline bool gp_follows_batches(const gp_pass *pass) {
  return pass->operation == GP_GENERATE || pass->operation == GP_GENERATE_JVP ||
         pass->operation == GP_GENERATE_VJP;
}

/* A reverse derivative for parameters is given xi in `values`, and generates from it first. */
static inline bool gp_starts_from_xi(const gp_pass *pass) {
  return pass->operation == GP_GENERATE_VJP && pass->values;
}

static inline gp_pass gp_generation_of_values(const gp_pass *pass) {
  gp_pass forward = *pass;
  forward.operation = GP_GENERATE;
  forward.result = pass->values;
  forward.values = forward.weights = NULL;
  return forward;
}

static inline bool gp_scatters(const gp_pass *pass) {
  return pass->operation == GP_GENERATE_VJP || pass->operation == GP_WHITEN_VJP;
}

#endif
