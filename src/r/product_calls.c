/* Entry points for the products of many columns. A graph has just been through the pass that gave
 * its weights, and so is intact. */
#include "r/bridge.h"

#include <string.h>

static SEXP whiten_rows_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const gp_graph graph = gp_graph_from(arguments[0]);
  const int width = Rf_nrows(arguments[1]);
  SEXP whitened = PROTECT(gp_new_matrix(width, graph.n - graph.n0));
  const gp_dense_rows request = {width, REAL_RO(arguments[1]), REAL_RO(arguments[2]),
                                 REAL(whitened)};
  gp_cpu_whiten_rows(context, &graph, &request);
  UNPROTECT(1);
  return whitened;
}

SEXP graphgp_whiten_rows(SEXP settings, SEXP graph, SEXP x, SEXP weights) {
  return gp_call(whiten_rows_body, settings, (SEXP[]){graph, x, weights});
}

static SEXP products_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  SEXP x = arguments[1], starts = gp_field(x, "starts");
  const int width = gp_integer_field(x, "width");
  SEXP sums = PROTECT(gp_new_matrix(width, width));
  memset(REAL(sums), 0, (size_t)Rf_xlength(sums) * sizeof(double));
  const gp_products request = {{Rf_length(starts) - 1, width, INTEGER_RO(starts),
                                INTEGER_RO(gp_field(x, "columns")), gp_reals_or_null(x, "values")},
                               gp_reals_or_null(arguments[2], "left"),
                               gp_reals_or_null(arguments[2], "right"),
                               REAL(sums)};
  const gp_graph graph = Rf_isNull(arguments[0]) ? (gp_graph){0} : gp_graph_from(arguments[0]);
  gp_cpu_products(context, Rf_isNull(arguments[0]) ? NULL : &graph, &request);
  UNPROTECT(1);
  return sums;
}

SEXP graphgp_products(SEXP settings, SEXP graph, SEXP x, SEXP weights) {
  return gp_call(products_body, settings, (SEXP[]){graph, x, weights});
}

/* which(x != 0), without the copy. */
SEXP graphgp_nonzero(SEXP x) {
  const double *const values = REAL_RO(x);
  const R_xlen_t length = Rf_xlength(x);
  R_xlen_t count = 0;
  for (R_xlen_t i = 0; i < length; i++)
    count += values[i] != 0;
  SEXP result = Rf_allocVector(REALSXP, count);
  double *places = REAL(result);
  for (R_xlen_t i = 0; i < length; i++)
    if (values[i] != 0) *places++ = (double)(i + 1);
  return result;
}
