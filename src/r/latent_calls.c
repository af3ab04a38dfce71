/* Entry points of the latent engine, as R/op-latent.R describes them. A system's large arrays are
 * R vectors that no user sees, and are changed in place. */
#include "r/bridge.h"

#include <string.h>

static SEXP integers_from(const void *source, int64_t count) {
  SEXP result = Rf_allocVector(INTSXP, count);
  if (count > 0) memcpy(INTEGER(result), source, (size_t)count * sizeof(int32_t));
  return result;
}

static SEXP pattern_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const gp_graph graph = gp_graph_from(arguments[0]);
  const char *names[] = {"positions",      "starts",   "neighbors", "own_counts",
                         "segment_starts", "segments", "cells",     ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  const gp_pattern pattern = gp_arrange_pattern(
      context, &graph, INTEGER(SET_VECTOR_ELT(result, 0, Rf_allocVector(INTSXP, graph.n))));
  if (!gp_failed(context)) {
    const int64_t count = graph.n - graph.n0, segments = pattern.segment_starts[pattern.regions];
    SET_VECTOR_ELT(result, 1, integers_from(pattern.starts, pattern.regions + 1));
    SET_VECTOR_ELT(result, 2, integers_from(pattern.neighbors, count * graph.k));
    SET_VECTOR_ELT(result, 3, integers_from(pattern.own_counts, count));
    SET_VECTOR_ELT(result, 4, integers_from(pattern.segment_starts, pattern.regions + 1));
    SET_VECTOR_ELT(result, 5, integers_from(pattern.segments, 3 * segments));
    SET_VECTOR_ELT(result, 6, Rf_ScalarInteger(pattern.cells));
  }
  UNPROTECT(1);
  return result;
}

SEXP graphgp_pattern(SEXP settings, SEXP graph) {
  return gp_call(pattern_body, settings, &graph);
}

static gp_border border_from(SEXP list) {
  if (Rf_isNull(list)) return (gp_border){0};
  SEXP indices = gp_field(list, "indices"), dense = gp_field(list, "dense");
  SEXP sites = gp_field(list, "sites");
  return (gp_border){.effects = Rf_nrows(gp_field(list, "penalties")),
                     .dense = Rf_isNull(dense) ? 0 : Rf_ncols(dense),
                     .terms = Rf_isNull(indices) ? 0 : Rf_ncols(indices),
                     .predictors = gp_integer_field(list, "predictors"),
                     .rows = Rf_xlength(sites),
                     .sites = INTEGER_RO(sites),
                     .loadings = gp_reals_or_null(list, "loadings"),
                     .columns = gp_reals_or_null(list, "dense"),
                     .indices = Rf_isNull(indices) ? NULL : INTEGER_RO(indices),
                     .values = gp_reals_or_null(list, "values"),
                     .curvature = gp_reals_or_null(list, "curvature"),
                     .variances = gp_reals_or_null(list, "variances"),
                     .pivots = gp_reals_or_null(list, "pivots"),
                     .dense_inverse = gp_reals_or_null(list, "dense_inverse")};
}

/* R frees them when the call returns. */
static const gp_prior *priors_from(SEXP list) {
  gp_prior *const priors = (gp_prior *)R_alloc((size_t)Rf_length(list) + 1, sizeof(gp_prior));
  for (int field = 0; field < Rf_length(list); field++) {
    SEXP own = VECTOR_ELT(list, field);
    priors[field] = (gp_prior){gp_reals_or_null(own, "weights"), gp_reals_or_null(own, "upper"),
                               gp_reals_or_null(own, "slopes"), gp_integer_field(own, "terms")};
  }
  return priors;
}

gp_system gp_system_from(SEXP list) {
  SEXP starts = gp_field(list, "starts");
  const gp_pattern pattern = {.n = gp_integer_field(list, "n"),
                              .n0 = gp_integer_field(list, "n0"),
                              .k = gp_integer_field(list, "k"),
                              .cells = gp_integer_field(list, "cells"),
                              .regions = Rf_length(starts) - 1,
                              .starts = INTEGER(starts),
                              .neighbors = INTEGER(gp_field(list, "neighbors")),
                              .own_counts = INTEGER(gp_field(list, "own_counts")),
                              .segment_starts = INTEGER(gp_field(list, "segment_starts")),
                              .segments = (gp_segment *)INTEGER(gp_field(list, "segments"))};
  return (gp_system){.pattern = pattern,
                     .border = border_from(gp_field(list, "border")),
                     .fields = Rf_length(gp_field(list, "priors")),
                     .priors = priors_from(gp_field(list, "priors")),
                     .curvature = gp_reals_or_null(list, "curvature"),
                     .factor = REAL(gp_field(list, "factor")),
                     .work = REAL(gp_field(list, "work")),
                     .damping = gp_real_field(list, "damping"),
                     .least_pivot = gp_real_field(list, "least_pivot"),
                     .root = gp_reals_or_null(list, "root")};
}

/* A list of two vectors of doubles. */
static SEXP new_pair(const char *first, int64_t first_count, const char *second,
                     int64_t second_count) {
  const char *names[] = {first, second, ""};
  SEXP pair = PROTECT(Rf_mkNamed(VECSXP, names));
  SET_VECTOR_ELT(pair, 0, Rf_allocVector(REALSXP, first_count));
  SET_VECTOR_ELT(pair, 1, Rf_allocVector(REALSXP, second_count));
  UNPROTECT(1);
  return pair;
}

static double *part(SEXP pair, int index) {
  return REAL(VECTOR_ELT(pair, index));
}

/* Finds B for the first field. */
static SEXP weigh_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  SEXP list = arguments[0], points = gp_field(list, "points");
  SEXP prior = VECTOR_ELT(gp_field(list, "priors"), 0);
  const gp_pattern pattern = gp_system_from(list).pattern;
  const gp_graph graph = {.n = pattern.n,
                          .n0 = pattern.n0,
                          .k = pattern.k,
                          .dimension = Rf_nrows(points),
                          .points = REAL(points),
                          .neighbors = pattern.neighbors,
                          .stencils = (int32_t *)gp_integers_or_null(list, "stencils"),
                          .checksum = R_NaN};
  const gp_model model = gp_model_from(context, arguments[1], false);
  const gp_pass pass = {.operation = GP_WEIGHTS,
                        .shares = graph.stencils != NULL,
                        .weights = REAL(gp_field(prior, "weights")),
                        .slopes = REAL(gp_field(prior, "slopes"))};
  const gp_row_arrays none = {.output = NULL};
  gp_backend_of(context)->run_pass(context, &graph, &model, &pass, &none);
  return R_NilValue;
}

SEXP graphgp_weigh(SEXP settings, SEXP system, SEXP model) {
  return gp_call(weigh_body, settings, (SEXP[]){system, model});
}

static SEXP eliminate_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const gp_system system = gp_system_from(arguments[0]);
  const int64_t side = (int64_t)system.pattern.n0 * system.fields;
  SEXP result = PROTECT(new_pair("logdet", 1, "corner", side * side));
  part(result, 0)[0] = gp_eliminate(context, &system, part(result, 1));
  UNPROTECT(1);
  return result;
}

SEXP graphgp_eliminate(SEXP settings, SEXP system) {
  return gp_call(eliminate_body, settings, &system);
}

static SEXP reverse_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const gp_system system = gp_system_from(arguments[0]);
  int32_t terms = 0;
  for (int32_t field = 0; field < system.fields; field++)
    terms += system.priors[field].terms;
  const int64_t entries = (int64_t)system.pattern.n * system.fields * system.fields;
  SEXP result = PROTECT(new_pair("variances", entries, "sums", terms));
  const gp_reverse_request request = {.corner = REAL_RO(arguments[1]),
                                      .terms = terms,
                                      .variances = part(result, 0),
                                      .sums = part(result, 1)};
  gp_reverse_elimination(context, &system, &request);
  UNPROTECT(1);
  return result;
}

SEXP graphgp_reverse(SEXP settings, SEXP system, SEXP corner) {
  return gp_call(reverse_body, settings, (SEXP[]){system, corner});
}

static SEXP columns_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const gp_system system = gp_system_from(arguments[0]);
  const int64_t n = (int64_t)system.pattern.n * system.fields + system.border.effects;
  const int64_t count = Rf_xlength(arguments[2]) / n;
  SEXP result = PROTECT(new_pair("x", n * count, "numbers", count));
  gp_columns_request request = {.operation = gp_integer_field(arguments[1], "operation"),
                                .count = count,
                                .input = REAL_RO(arguments[2]),
                                .output = part(result, 0),
                                .numbers = part(result, 1)};
  if (request.operation == GP_SOLVE)
    request.tolerance = (gp_tolerance){gp_real_field(arguments[1], "relative"),
                                       gp_real_field(arguments[1], "absolute"),
                                       gp_integer_field(arguments[1], "most_iterations")};
  gp_apply_to_columns(context, &system, &request);
  UNPROTECT(1);
  return result;
}

SEXP graphgp_columns(SEXP settings, SEXP system, SEXP request, SEXP x) {
  return gp_call(columns_body, settings, (SEXP[]){system, request, x});
}

/* For each change dB in the first field's sparse rows, (dB' B + B' dB) x. */
static SEXP slopes_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const gp_system system = gp_system_from(arguments[0]);
  const gp_panels panels = {.context = context, .pattern = &system.pattern, .width = 1};
  const int32_t n = system.pattern.n, terms = system.priors->terms;
  const double *const x = REAL_RO(arguments[1]), *slopes = system.priors->slopes;
  SEXP result = PROTECT(Rf_allocMatrix(REALSXP, n, terms));
  double *const whitened = gp_allocate(context, n, sizeof(double));
  double *const change = gp_allocate(context, n, sizeof(double));
  gp_multiply_rows(&panels, system.priors->weights, x, whitened);
  for (int64_t term = 0; term < terms; term++) {
    double *const column = memset(REAL(result) + term * n, 0, (size_t)n * sizeof(double));
    gp_add_transposed(&panels, slopes, whitened, column);
    gp_multiply_rows(&panels, slopes, x, change);
    gp_add_transposed(&panels, system.priors->weights, change, column);
    slopes += gp_row_offset(&system.pattern, n);
  }
  UNPROTECT(1);
  return result;
}

SEXP graphgp_slopes(SEXP settings, SEXP system, SEXP x) {
  return gp_call(slopes_body, settings, (SEXP[]){system, x});
}

/* For the same, the sum over the columns x of x' (dB' B + B' dB) x. */
static SEXP slope_sums_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const gp_system system = gp_system_from(arguments[0]);
  const gp_panels panels = {.context = context, .pattern = &system.pattern, .width = GP_PANEL};
  const int64_t n = system.pattern.n, length = n * GP_PANEL;
  const int64_t stride = Rf_nrows(arguments[1]), columns = Rf_ncols(arguments[1]);
  const int32_t terms = system.priors->terms;
  const double *const input = REAL_RO(arguments[1]);
  const double *const slopes = system.priors->slopes;
  SEXP result = PROTECT(Rf_allocVector(REALSXP, terms));
  double *const sums = REAL(result), *const x = gp_allocate(context, 3 * length, sizeof(double));
  for (int32_t term = 0; term < terms; term++)
    sums[term] = 0;
  for (int64_t first = 0; first < columns && !gp_should_stop(context); first += GP_PANEL) {
    double *const whitened = x + length, *const change = x + 2 * length;
    gp_fill_panel(input + first * stride, n, stride, gp_min(columns - first, GP_PANEL), GP_PANEL,
                  x);
    gp_multiply_rows(&panels, system.priors->weights, x, whitened);
    for (int32_t term = 0; term < terms; term++) {
      gp_multiply_rows(&panels, slopes + term * gp_row_offset(&system.pattern, n), x, change);
      double sum = 0;
      for (int64_t at = (int64_t)system.pattern.n0 * GP_PANEL; at < length; at++)
        sum += whitened[at] * change[at];
      sums[term] += 2 * sum;
    }
  }
  UNPROTECT(1);
  return result;
}

SEXP graphgp_slope_sums(SEXP settings, SEXP system, SEXP x) {
  return gp_call(slope_sums_body, settings, (SEXP[]){system, x});
}

static SEXP variances_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const gp_system system = gp_system_from(arguments[0]);
  SEXP sums = arguments[1], weights = gp_field(sums, "weights");
  const int32_t count = Rf_ncols(weights);
  SEXP result = PROTECT(Rf_allocVector(REALSXP, count));
  const gp_sums_request request = {.count = count,
                                   .size = Rf_nrows(weights) / system.fields,
                                   .points = INTEGER_RO(gp_field(sums, "points")),
                                   .sets = INTEGER_RO(gp_field(sums, "sets")),
                                   .weights = REAL_RO(weights),
                                   .deviations = gp_reals_or_null(sums, "deviations"),
                                   .negligible = gp_reals_or_null(sums, "negligible"),
                                   .corner = gp_reals_or_null(sums, "corner"),
                                   .variances = REAL(result)};
  gp_variances_of_sums(context, &system, &request);
  UNPROTECT(1);
  return result;
}

SEXP graphgp_variances(SEXP settings, SEXP system, SEXP sums) {
  return gp_call(variances_body, settings, (SEXP[]){system, sums});
}

/* rowsum(x, groups) for groups that are numbered from 1 to `count`, without its search for them. */
SEXP graphgp_group_sums(SEXP x, SEXP groups, SEXP count) {
  const int64_t n = Rf_xlength(groups), size = Rf_asInteger(count);
  const int64_t columns = n > 0 ? Rf_xlength(x) / n : Rf_ncols(x);
  const int *const group = INTEGER_RO(groups);
  const double *const values = REAL_RO(x);
  SEXP result = Rf_allocVector(REALSXP, size * columns);
  double *const sums = REAL(result);
  for (int64_t at = 0; at < size * columns; at++)
    sums[at] = 0;
  for (int64_t column = 0; column < columns; column++)
    for (int64_t i = 0; i < n; i++)
      sums[column * size + group[i] - 1] += values[column * n + i];
  return result;
}
