/* Entry points that read a long vector once, where R would copy it or read it several times. */
#include "r/bridge.h"

#include <math.h>

enum { CHAINS = 8 };

/* all(is.finite(x)): a product with 0 is NaN exactly where x is not finite. */
SEXP graphgp_all_finite(SEXP x) {
  const double *const values = REAL_RO(x);
  const R_xlen_t count = Rf_xlength(x), whole = count - count % CHAINS;
  double chains[CHAINS] = {0}, total = 0;
  for (R_xlen_t i = 0; i < whole; i += CHAINS) {
#pragma GCC unroll 8
    for (int chain = 0; chain < CHAINS; chain++)
      chains[chain] += values[i + chain] * 0;
  }
  for (R_xlen_t i = whole; i < count; i++)
    total += values[i] * 0;
  for (int chain = 0; chain < CHAINS; chain++)
    total += chains[chain];
  return Rf_ScalarLogical(total == 0);
}

/* The sums are of the numbers' sizes and of their squares, in some unit. */
typedef struct {
  double low, high, sizes, squares;
} summary;

static const summary OF_NOTHING = {INFINITY, -INFINITY, 0, 0};

GP_ALWAYS_INLINE summary joined(summary a, summary b) {
  return (summary){a.low < b.low ? a.low : b.low, a.high > b.high ? a.high : b.high,
                   a.sizes + b.sizes, a.squares + b.squares};
}

GP_ALWAYS_INLINE summary summary_of(double x, double scale) {
  const double size = fabs(x) * scale;
  return (summary){x, x, size, size * size};
}

typedef struct {
  const double *values;
  double scale; /* 1 / the unit */
  int64_t grain;
  summary pieces[GP_MOST_PIECES];
} summing;

static void summarise_piece(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  summing *const job = data;
  const double *const values = job->values, scale = job->scale;
  summary even = OF_NOTHING, odd = (end - begin) % 2 ? summary_of(values[end - 1], scale) : even;
  for (int64_t i = begin; i + 1 < end; i += 2) {
    even = joined(even, summary_of(values[i], scale));
    odd = joined(odd, summary_of(values[i + 1], scale));
  }
  job->pieces[begin / job->grain] = joined(even, odd);
}

/* A column of the result for each of `columns` equal runs of the numbers. */
static SEXP summarise_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const int columns = Rf_asInteger(arguments[1]);
  const int64_t count = Rf_xlength(arguments[0]) / gp_max(columns, 1);
  summing job = {
      REAL_RO(arguments[0]), 1 / Rf_asReal(arguments[2]), gp_grain_for(count), {OF_NOTHING}};
  SEXP result = PROTECT(Rf_allocMatrix(REALSXP, 4, columns));
  for (int64_t column = 0; column < columns; column++, job.values += count) {
    gp_parallel_for(context, count, job.grain, summarise_piece, &job);
    summary all = OF_NOTHING;
    for (int64_t piece = 0; piece < gp_ceil_div(count, job.grain); piece++)
      all = joined(all, job.pieces[piece]);
    const double fields[] = {all.low, all.high, all.sizes, all.squares};
    for (int field = 0; field < 4; field++)
      REAL(result)[4 * column + field] = fields[field];
  }
  UNPROTECT(1);
  return result;
}

SEXP graphgp_summarise(SEXP settings, SEXP x, SEXP columns, SEXP unit) {
  return gp_call(summarise_body, settings, (SEXP[]){x, columns, unit});
}

/* For each of some `rows` of a matrix but the first, whether it equals the one before. */
SEXP graphgp_repeats(SEXP points, SEXP rows) {
  const int64_t n = Rf_nrows(points), length = Rf_xlength(points),
                count = gp_max(Rf_xlength(rows) - 1, 0);
  const double *const x = REAL_RO(points);
  const int *const row = INTEGER_RO(rows);
  SEXP result = Rf_allocVector(LGLSXP, count);
  int *const repeats = LOGICAL(result);
  for (int64_t i = 0; i < count; i++) {
    repeats[i] = TRUE;
    for (int64_t first = length - n; repeats[i] && first >= 0; first -= n)
      repeats[i] = x[first + row[i] - 1] == x[first + row[i + 1] - 1];
  }
  return result;
}
