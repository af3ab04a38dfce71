#include "r/bridge.h"

#include "latent/tilt.h"

static double *new_entry(SEXP list, int index, int64_t length) {
  return REAL(SET_VECTOR_ELT(list, index, Rf_allocVector(REALSXP, length)));
}

static SEXP tilt_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  SEXP given = arguments[0], values = gp_field(given, "values");
  const int dimensions = gp_integer_field(given, "dimensions");
  const int64_t stacked = Rf_xlength(gp_field(given, "score")), rows = stacked / dimensions;
  SEXP result = PROTECT(
      Rf_mkNamed(VECSXP, (const char *[]){"log_mean", "score", "curvature", "weights", ""}));
  gp_tilt_request request = {.rows = rows,
                             .dimensions = dimensions,
                             .power = gp_real_field(given, "power"),
                             .score = gp_reals_or_null(given, "score"),
                             .curvature = gp_reals_or_null(given, "curvature"),
                             .starts =
                                 Rf_isNull(values) ? NULL : INTEGER_RO(gp_field(given, "starts")),
                             .nodes = gp_reals_or_null(given, "nodes"),
                             .values = gp_reals_or_null(given, "values"),
                             .sides = gp_reals_or_null(given, "sides"),
                             .steps = gp_reals_or_null(given, "steps"),
                             .mean = gp_reals_or_null(given, "mean"),
                             .deviation = gp_reals_or_null(given, "deviation"),
                             .successes = gp_reals_or_null(given, "successes"),
                             .failures = gp_reals_or_null(given, "failures")};
  request.log_mean = new_entry(result, 0, rows);
  request.score_change = new_entry(result, 1, stacked);
  request.curvature_change = new_entry(result, 2, stacked * dimensions);
  request.weights = new_entry(result, 3, Rf_xlength(values));
  gp_tilt(context, &request);
  UNPROTECT(1);
  return result;
}

SEXP graphgp_tilt(SEXP settings, SEXP request) {
  return gp_call(tilt_body, settings, (SEXP[]){request});
}
