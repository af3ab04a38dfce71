/* The series of the Tweedie density, whose terms are exp(j z) / (j! Gamma(j shape)) for j >= 1. R's
 * special functions may be called only from this thread. */
#include "r/bridge.h"

#include <R_ext/Utils.h>
#include <Rmath.h>
#include <math.h>

enum { KEPT_TERMS = 1024, MOST_STEPS = 200 };

/* What a term needs that is the same for every row. */
typedef struct {
  double log_divisor, slope; /* the second is digamma(j shape) */
} factors;

typedef struct {
  double shape;
  factors kept[KEPT_TERMS];
  bool known[KEPT_TERMS];
} series;

static factors factors_at(series *terms, double j) {
  if (j < KEPT_TERMS && terms->known[(int)j]) return terms->kept[(int)j];
  const factors found = {lgammafn(j + 1) + lgammafn(j * terms->shape), digamma(j * terms->shape)};
  if (j < KEPT_TERMS) {
    terms->kept[(int)j] = found;
    terms->known[(int)j] = true;
  }
  return found;
}

static double log_term(series *terms, double z, double j) {
  return j * z - factors_at(terms, j).log_divisor;
}

/* Sums every `stride`-th term, outwards from the `peak`. The results are `apart` in `found`: the
 * logarithm of the sum, and the means of j and of j digamma(j shape). */
static void sum_series(series *terms, double z, double peak, double stride, double *found,
                       int64_t apart) {
  const double top = fmax(fmax(log_term(terms, z, peak), log_term(terms, z, peak + 1)),
                          log_term(terms, z, fmax(peak - 1, 1)));
  double total = 0, counts = 0, digammas = 0;
  for (int way = 1; way >= -1; way -= 2) {
    for (int step = 0; step < MOST_STEPS; step++) {
      const double j = peak + way * (step + (way < 0)) * stride;
      if (j <= 0) break;
      const factors own = factors_at(terms, j);
      const double term = exp(j * z - own.log_divisor - top);
      total += term;
      counts += term * j;
      digammas += term * j * own.slope;
      if (step > 0 && !(term > 1e-17)) break;
    }
  }
  found[0] = top + log(total * stride);
  found[apart] = counts / total;
  found[2 * apart] = digammas / total;
}

/* A matrix with a row for each z. It is NaN where the peak is not finite. */
SEXP graphgp_tweedie(SEXP z, SEXP peaks, SEXP strides, SEXP shape) {
  const int64_t count = Rf_xlength(z);
  SEXP result = PROTECT(Rf_allocMatrix(REALSXP, (int)count, 3));
  double *const found = REAL(result);
  series terms = {.shape = Rf_asReal(shape)};
  for (int64_t i = 0; i < count; i++) {
    if (i % 65536 == 0) R_CheckUserInterrupt();
    const double peak = REAL_RO(peaks)[i], stride = REAL_RO(strides)[i];
    found[i] = found[count + i] = found[2 * count + i] = R_NaN;
    if (peak >= 1 && isfinite(peak + stride))
      sum_series(&terms, REAL_RO(z)[i], peak, stride, found + i, count);
  }
  UNPROTECT(1);
  return result;
}
