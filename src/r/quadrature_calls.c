/* The nodes of the rules that normal_rule() of R/response-quadrature.R describes. */
#include "r/bridge.h"

#include <math.h>

/* A matrix with a row for each integral has these columns. */
enum { MEAN, DEVIATION, CENTRE, WIDTH, MIDDLE, SCALE, FROM, STEP };

static const double ROOT_HALF = 0.70710678118654752, DENSITY_AT_0 = 0.39894228040143268;

typedef struct {
  double eta, z, spacing; /* the node's weight is exp(-z^2 / 2) times its `spacing` */
} node;

/* `growth` is the exponential of the node's place among those that are equally spaced. */
static node node_at(const double *rule, int64_t n, double growth) {
  const double shrink = 1 / growth, half = rule[SCALE * n] / 2;
  const double z = rule[MIDDLE * n] + half * (growth - shrink);
  return (node){rule[MEAN * n] + rule[DEVIATION * n] * z, z,
                rule[STEP * n] * half * (growth + shrink) * DENSITY_AT_0};
}

/* list(eta, log_weight) of one node, numbered from 0, of each rule. */
SEXP graphgp_normal_node(SEXP rules, SEXP number) {
  const int64_t n = Rf_nrows(rules);
  const double index = Rf_asReal(number), *const rule = REAL_RO(rules);
  SEXP result = PROTECT(Rf_allocVector(VECSXP, 2));
  double *const eta = REAL(SET_VECTOR_ELT(result, 0, Rf_allocVector(REALSXP, n)));
  double *const log_weight = REAL(SET_VECTOR_ELT(result, 1, Rf_allocVector(REALSXP, n)));
  for (int64_t i = 0; i < n; i++) {
    const node own = node_at(rule + i, n, exp(rule[FROM * n + i] + index * rule[STEP * n + i]));
    eta[i] = own.eta;
    log_weight[i] = log(own.spacing) - own.z * own.z / 2;
  }
  UNPROTECT(1);
  return result;
}

static double normal_below(double z) {
  return z > 8.5 ? 1 : z < -38 ? 0 : erfc(-z * ROOT_HALF) / 2;
}

/* list(eta, weights, error). The first two have a vector for each of `count` nodes. The last is how
 * far those fall short of the integral of a falling normal step with the rule's centre and width.
 */
SEXP graphgp_stepped_nodes(SEXP rules, SEXP count) {
  const int64_t n = Rf_nrows(rules), nodes = Rf_asInteger(count);
  const char *names[] = {"eta", "weights", "error", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  double **const vectors = (double **)R_alloc((size_t)(2 * nodes), sizeof(double *));
  for (int64_t part = 0; part < 2; part++) {
    SEXP list = SET_VECTOR_ELT(result, part, Rf_allocVector(VECSXP, nodes));
    for (int64_t index = 0; index < nodes; index++)
      vectors[2 * index + part] = REAL(SET_VECTOR_ELT(list, index, Rf_allocVector(REALSXP, n)));
  }
  double *const errors = REAL(SET_VECTOR_ELT(result, 2, Rf_allocVector(REALSXP, n)));
  for (int64_t i = 0; i < n; i++) {
    const double *const rule = REAL_RO(rules) + i, centre = rule[CENTRE * n],
                        width = rule[WIDTH * n];
    const double factor = exp(rule[STEP * n]);
    double error = normal_below((centre - rule[MEAN * n]) / hypot(rule[DEVIATION * n], width));
    double growth = exp(rule[FROM * n]);
    for (int64_t index = 0; index < nodes; index++) {
      const node own = node_at(rule, n, growth);
      const double weight = own.spacing * exp(-own.z * own.z / 2);
      vectors[2 * index][i] = own.eta;
      vectors[2 * index + 1][i] = weight;
      error -= weight * normal_below((centre - own.eta) / width);
      growth *= factor;
    }
    errors[i] = error;
  }
  UNPROTECT(1);
  return result;
}
