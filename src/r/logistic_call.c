/* The log density of successes and failures, and its derivatives in the log odds. */
#include "r/bridge.h"

#include <math.h>

/* As logistic_kernel() in R/response-kernels.R. The arguments are recycled, and the results have
 * the shape of the `odds` if those are the longest. */
SEXP graphgp_logistic(SEXP successes, SEXP failures, SEXP odds) {
  enum { VALUE, SCORE, CURVATURE, SKEW, LOG_FAILURE, PARTS };
  const char *names[] = {"value", "score", "curvature", "skew", "log_failure", ""};
  const int64_t lengths[] = {Rf_xlength(successes), Rf_xlength(failures), Rf_xlength(odds)};
  const int64_t n = gp_min(gp_min(lengths[0], lengths[1]), lengths[2]) == 0
                        ? 0
                        : gp_max(gp_max(lengths[0], lengths[1]), lengths[2]);
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  double *out[PARTS];
  for (int part = 0; part < PARTS; part++) {
    SEXP own = SET_VECTOR_ELT(result, part, Rf_allocVector(REALSXP, n));
    if (lengths[2] == n) Rf_setAttrib(own, R_DimSymbol, Rf_getAttrib(odds, R_DimSymbol));
    out[part] = REAL(own);
  }
  const double *const inputs[] = {REAL_RO(successes), REAL_RO(failures), REAL_RO(odds)};
  int64_t at[] = {0, 0, 0};
  for (int64_t i = 0; i < n; i++) {
    const double won = inputs[0][at[0]], lost = inputs[1][at[1]], x = inputs[2][at[2]];
    const double size = fabs(x), lesser_odds = exp(-size), shared = log1p(lesser_odds);
    const double greater = 1 / (1 + lesser_odds), lesser = lesser_odds * greater;
    const double chance = x > 0 ? greater : lesser, lack = x > 0 ? lesser : greater;
    out[LOG_FAILURE][i] = -(size + x) / 2 - shared;
    out[VALUE][i] = won * ((x - size) / 2 - shared) + lost * out[LOG_FAILURE][i];
    out[SCORE][i] = won * lack - lost * chance;
    out[CURVATURE][i] = (won + lost) * lesser * greater;
    out[SKEW][i] = out[CURVATURE][i] * (lack - chance);
    for (int input = 0; input < 3; input++)
      at[input] = at[input] + 1 == lengths[input] ? 0 : at[input] + 1;
  }
  UNPROTECT(1);
  return result;
}
