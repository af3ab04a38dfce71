/* Entry points that find what targets are predicted from, and krige them. */
#include "r/bridge.h"

#include <string.h>

#include "graph/surround.h"

static const int32_t *integers_or_null(SEXP list, const char *name) {
  SEXP field = gp_field(list, name);
  return Rf_isNull(field) ? NULL : INTEGER_RO(field);
}

static void keep_tiles(SEXP found, const gp_tiles *tiles) {
  const size_t entries = (size_t)tiles->entry_count;
  memcpy(INTEGER(SET_VECTOR_ELT(found, 1, Rf_allocVector(INTSXP, tiles->count))), tiles->ends,
         (size_t)tiles->count * sizeof(int32_t));
  memcpy(INTEGER(SET_VECTOR_ELT(found, 2, Rf_allocVector(INTSXP, tiles->entry_count))),
         tiles->targets, entries * sizeof(int32_t));
  memcpy(REAL(SET_VECTOR_ELT(found, 3, Rf_allocVector(REALSXP, tiles->entry_count))), tiles->shares,
         entries * sizeof(double));
}

/* With a `crowd` in the plan, the neighbours are those of tiles. There is at least one target. */
static SEXP surround_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  SEXP points = arguments[0], targets = arguments[1], plan = arguments[2];
  gp_surround_request request = {.targets = REAL_RO(targets),
                                 .count = Rf_ncols(targets),
                                 .k = gp_integer_field(plan, "k"),
                                 .aperture = gp_real_field(plan, "aperture"),
                                 .folds = integers_or_null(plan, "folds"),
                                 .target_folds = integers_or_null(plan, "target_folds")};
  const gp_known_points known =
      gp_arrange_known(context, REAL_RO(points), Rf_ncols(points), Rf_nrows(points));
  const char *names[] = {"neighbors", "ends", "entries", "shares", ""};
  SEXP found = PROTECT(Rf_mkNamed(VECSXP, names));
  if (!Rf_isNull(gp_field(plan, "crowd"))) {
    const gp_tiles tiles = gp_cover_targets(context, &known.tree, request.targets, request.count,
                                            gp_integer_field(plan, "crowd"));
    if (!gp_failed(context) && tiles.count > 0) keep_tiles(found, &tiles);
    request.targets = tiles.centres;
    request.count = tiles.count;
  }
  request.neighbors =
      INTEGER(SET_VECTOR_ELT(found, 0, Rf_allocMatrix(INTSXP, request.k, request.count)));
  gp_find_surroundings(context, &known, &request);
  UNPROTECT(1);
  return found;
}

SEXP graphgp_surround(SEXP settings, SEXP points, SEXP targets, SEXP plan) {
  return gp_call(surround_body, settings, (SEXP[]){points, targets, plan});
}

static double *keep_matrix(SEXP list, int index, int rows, int columns) {
  return REAL(SET_VECTOR_ELT(list, index, gp_new_matrix(rows, columns)));
}

static SEXP krige_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  SEXP tiles = arguments[1], given = arguments[2], points = gp_field(given, "points");
  SEXP neighbors = gp_field(tiles, "neighbors"), values = gp_field(given, "values");
  gp_kriging request = {.points = REAL_RO(points),
                        .targets = gp_reals_or_null(given, "targets"),
                        .noise = gp_reals_or_null(given, "noise"),
                        .values = REAL_RO(values),
                        .n = Rf_ncols(points),
                        .dimension = Rf_nrows(points),
                        .columns = Rf_ncols(values),
                        .size = Rf_nrows(neighbors),
                        .tile_count = Rf_ncols(neighbors),
                        .entry_count = Rf_length(gp_field(tiles, "entries")),
                        .neighbors = INTEGER_RO(neighbors),
                        .ends = integers_or_null(tiles, "ends"),
                        .entries = integers_or_null(tiles, "entries")};
  const char *names[] = {"values", "variance", "coefficients", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  request.kriged = keep_matrix(result, 0, request.entry_count, request.columns);
  if (gp_integer_field(given, "variances"))
    request.variances = keep_matrix(result, 1, request.entry_count, 1);
  if (gp_integer_field(given, "coefficients"))
    request.coefficients = keep_matrix(result, 2, request.size, request.entry_count);
  context->device = -1; /* the tables are laid out for the back end */
  const gp_model model = gp_model_from(context, arguments[0], false);
  gp_cpu_krige(context, &model, &request);
  UNPROTECT(1);
  return result;
}

SEXP graphgp_krige(SEXP settings, SEXP model, SEXP tiles, SEXP request) {
  return gp_call(krige_body, settings, (SEXP[]){model, tiles, request});
}

/* A matrix of `rows` by `count` sums. Each entry's coefficients, times its weight, go into its sum
 * at the `slots` of its set of neighbours. All are numbered from 1. */
SEXP graphgp_gather(SEXP request) {
  SEXP coefficients = gp_field(request, "coefficients");
  const int64_t size = Rf_nrows(coefficients), rows = gp_integer_field(request, "rows");
  const int32_t *const slots = integers_or_null(request, "slots");
  const int32_t *const sets = integers_or_null(request, "sets");
  const int32_t *const sums = integers_or_null(request, "sums");
  const double *const weights = gp_reals_or_null(request, "weights"), *own = REAL_RO(coefficients);
  SEXP result = Rf_allocMatrix(REALSXP, (int)rows, gp_integer_field(request, "count"));
  double *const totals = memset(REAL(result), 0, (size_t)Rf_xlength(result) * sizeof(double));
  for (int64_t entry = 0, count = Rf_ncols(coefficients); entry < count; entry++, own += size) {
    const int32_t *const places = slots + (sets[entry] - 1) * size;
    double *const column = totals + (sums[entry] - 1) * rows;
    for (int64_t j = 0; j < size; j++)
      column[places[j] - 1] += weights[entry] * own[j];
  }
  return result;
}
