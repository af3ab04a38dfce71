/* The entry point of R/op-sightlines.R: the cells that lines cross, as sparse columns. */
#include "indirect/indirect.h"
#include "r/bridge.h"

#include <math.h>
#include <string.h>

/* A normal error of distance is followed for this many standard deviations. */
static const double REACH = 4;

static double normal_below(double z) {
  return erfc(-z * sqrt(0.5)) / 2;
}

/* E max(d - t, 0), for a normal distance d. */
static double expected_beyond(double t, double mean, double sd) {
  const double z = (mean - t) / sd;
  return !(fabs(z) < 9) ? fmax(mean - t, 0)
                        : sd * (z * normal_below(z) + exp(-z * z / 2) * 0.3989422804014327);
}

typedef struct {
  const gp_line *lines;
  const gp_crossings *crossings;
  const double *lengths, *sds;
  int32_t count, n;
} traced;

/* Of the cell that a line crosses `at` this place: the expected length within it, or for its `ends`
 * the chance that it ends there, times the standard deviation. */
static double entry_of(const traced *lines, int32_t line, int32_t at, bool ends) {
  const double *const exits = lines->crossings[line].exits;
  const double mean = lines->lengths[line], sd = lines->sds[line];
  const double entry = at > 0 ? exits[at - 1] : lines->lines[line].begin;
  const double exit = sd > 0 && exits[at] >= mean + REACH * sd ? INFINITY : exits[at];
  if (!ends) return expected_beyond(entry, mean, sd) - expected_beyond(exit, mean, sd);
  return sd * (normal_below((mean - entry) / sd) - normal_below((mean - exit) / sd));
}

static bool has_entry(const traced *lines, int32_t line, int32_t at, bool ends) {
  const double sd = lines->sds[line];
  return !ends || (sd > 0 && lines->crossings[line].exits[at] > lines->lengths[line] - REACH * sd);
}

/* The slots of a dgCMatrix with a row for each line. */
static SEXP sparse_columns(const traced *lines, bool ends) {
  const char *names[] = {"p", "i", "x", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  int *const starts = INTEGER(SET_VECTOR_ELT(result, 0, Rf_allocVector(INTSXP, lines->n + 1)));
  memset(starts, 0, ((size_t)lines->n + 1) * sizeof(int));
  for (int32_t line = 0; line < lines->count; line++)
    for (int32_t at = 0; at < lines->crossings[line].count; at++)
      starts[lines->crossings[line].rows[at]] += has_entry(lines, line, at, ends);
  for (int32_t column = 0; column < lines->n; column++)
    starts[column + 1] += starts[column];
  int *const rows = INTEGER(SET_VECTOR_ELT(result, 1, Rf_allocVector(INTSXP, starts[lines->n])));
  double *const values = REAL(SET_VECTOR_ELT(result, 2, Rf_allocVector(REALSXP, starts[lines->n])));
  /* Each column is filled from its end, which leaves its start. */
  for (int32_t line = lines->count - 1; line >= 0; line--) {
    for (int32_t at = 0; at < lines->crossings[line].count; at++) {
      if (!has_entry(lines, line, at, ends)) continue;
      const int slot = --starts[lines->crossings[line].rows[at]];
      rows[slot] = line;
      values[slot] = entry_of(lines, line, at, ends);
    }
  }
  UNPROTECT(1);
  return result;
}

static SEXP sightlines_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  SEXP points = arguments[0], list = arguments[1];
  const int dimension = Rf_nrows(points);
  const int32_t count = Rf_length(gp_field(list, "length")), n = Rf_ncols(points);
  const double *const origins = gp_reals_or_null(list, "from");
  const double *const directions = gp_reals_or_null(list, "direction");
  const double *const begins = gp_reals_or_null(list, "begin");
  const double *const limits = gp_reals_or_null(list, "limit");
  const double *const lengths = gp_reals_or_null(list, "length");
  const double *const sds = gp_reals_or_null(list, "sd");
  gp_line *const lines = gp_allocate_zeros(context, count, sizeof(gp_line));
  double *const nominal_ends = gp_allocate(context, count, sizeof(double));
  if (gp_failed(context)) return R_NilValue;
  for (int64_t i = 0; i < count; i++) {
    for (int64_t axis = 0; axis < dimension; axis++) {
      lines[i].origin[axis] = origins[axis * count + i];
      lines[i].direction[axis] = directions[axis * count + i];
    }
    lines[i].begin = begins[i];
    lines[i].end = fmin(lengths[i] + REACH * sds[i], limits[i]);
    nominal_ends[i] = fmax(fmin(lengths[i], limits[i]), begins[i]);
  }
  const gp_lines_request request = {REAL_RO(points), n, count, dimension, lines, nominal_ends};
  const traced found = {lines, gp_cross_cells(context, &request), lengths, sds, count, n};
  if (gp_failed(context)) return R_NilValue;

  const char *names[] = {"entries", "outside", "lengths", "ends", ""};
  SEXP result = PROTECT(Rf_mkNamed(VECSXP, names));
  int *const outside = LOGICAL(SET_VECTOR_ELT(result, 1, Rf_allocVector(LGLSXP, count)));
  double entries = 0;
  for (int32_t line = 0; line < count; line++) {
    entries += found.crossings[line].count;
    outside[line] = found.crossings[line].outside;
  }
  SET_VECTOR_ELT(result, 0, Rf_ScalarReal(entries));
  for (int ends = 0; ends < 2 && entries <= INT32_MAX; ends++)
    SET_VECTOR_ELT(result, 2 + ends, sparse_columns(&found, ends));
  UNPROTECT(1);
  return result;
}

SEXP graphgp_sightlines(SEXP settings, SEXP points, SEXP lines) {
  return gp_call(sightlines_body, settings, (SEXP[]){points, lines});
}
