/* Entry points of R/op-chain.R and R/op-ensemble.R. */
#include "indirect/indirect.h"
#include "r/bridge.h"

static gp_link link_from(SEXP list) {
  gp_link link = {.kind = (gp_link_kind)gp_integer_field(list, "kind"),
                  .height = gp_integer_field(list, "height"),
                  .starts = gp_integers_or_null(list, "starts"),
                  .rows = gp_integers_or_null(list, "rows"),
                  .columns = gp_integers_or_null(list, "columns"),
                  .values = gp_reals_or_null(list, "values")};
  if (!link.values) link.system = gp_system_from(gp_field(list, "system"));
  return link;
}

static SEXP chain_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const int length = Rf_length(arguments[0]);
  gp_link *const links = (gp_link *)R_alloc((size_t)length, sizeof(gp_link));
  for (int i = 0; i < length; i++)
    links[i] = link_from(VECTOR_ELT(arguments[0], i));
  SEXP x = arguments[1], result = PROTECT(gp_new_matrix(links[length - 1].height, Rf_ncols(x)));
  gp_apply_chain(context,
                 &(gp_chain){links, length, Rf_nrows(x), Rf_ncols(x), REAL_RO(x), REAL(result)});
  UNPROTECT(1);
  return result;
}

SEXP graphgp_chain(SEXP settings, SEXP links, SEXP x) {
  return gp_call(chain_body, settings, (SEXP[]){links, x});
}

static SEXP regress_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  SEXP signal = arguments[0], members = arguments[2];
  SEXP result = PROTECT(gp_new_matrix(Rf_nrows(members), Rf_ncols(members)));
  gp_regress_on_neighbors(context, &(gp_regressions){Rf_ncols(members), Rf_nrows(members) - 1,
                                                     Rf_nrows(signal), REAL_RO(signal),
                                                     REAL_RO(arguments[1]), INTEGER_RO(members),
                                                     REAL(result)});
  UNPROTECT(1);
  return result;
}

SEXP graphgp_regress(SEXP settings, SEXP signal, SEXP noise, SEXP members) {
  return gp_call(regress_body, settings, (SEXP[]){signal, noise, members});
}

/* colSums(x * y). */
SEXP graphgp_column_dots(SEXP x, SEXP y) {
  const int64_t height = Rf_nrows(y), width = Rf_ncols(y);
  SEXP result = Rf_allocVector(REALSXP, width);
  const double *const first = REAL_RO(x), *const second = REAL_RO(y);
  for (int64_t column = 0; column < width; column++) {
    double sum = 0;
    for (int64_t at = column * height; at < (column + 1) * height; at++)
      sum += first[at] * second[at];
    REAL(result)[column] = sum;
  }
  return result;
}
