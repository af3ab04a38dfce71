/* The Tweedie distribution function, a Poisson mixture of gamma ones whose shapes are multiples of
 * one. R's special functions may be called only from this thread. */
#include "r/bridge.h"

#include <R_ext/Utils.h>
#include <Rmath.h>
#include <math.h>

/* Terms below this are left out. */
static const double LEAST_CHANCE = 1e-10;

/* The gamma distribution functions are interpolated by cubics, to about 1e-9, between knots that
 * are equally spaced: in log(x) below 1, and above it in sqrt(x), where each has the same width. */
enum { TERMS = 64, LOW_KNOTS = 768, KNOTS = 1792, KNOTS_TO_A_UNIT = 64 };

typedef struct {
  double value, slope; /* the second is for a step of one knot */
} knot;

/* A quadrature asks for the same shape many times, so what has been found is kept. */
static struct {
  double shape;
  int32_t known[KNOTS]; /* the terms that each knot has */
  knot knots[KNOTS][TERMS];
} table;

static double place_of(double x) {
  return LOW_KNOTS + KNOTS_TO_A_UNIT * (x < 1 ? log(x) / 2 : sqrt(x) - 1);
}

static void extend_knot(int32_t index) {
  const double offset = (double)(index - LOW_KNOTS) / KNOTS_TO_A_UNIT;
  const double x = offset < 0 ? exp(2 * offset) : (1 + offset) * (1 + offset);
  const double step = 2 * (offset < 0 ? x : 1 + offset) / KNOTS_TO_A_UNIT;
  const double shape = (table.known[index] + 1) * table.shape;
  table.knots[index][table.known[index]++] =
      (knot){pgamma(x, shape, 1, 1, 0), step * dgamma(x, shape, 1, 0)};
}

/* Of many terms. Where they are a wide bump, every `stride`-th of them gives the whole sum. */
static double by_functions(double rate, double x) {
  const double reach = 6 * sqrt(rate) + 6, first = rate - reach < 2 ? 1 : floor(rate - reach);
  const double stride = first > 1 ? fmax(floor(sqrt(rate / (1 + table.shape)) / 1.5), 1) : 1;
  double total = exp(-rate);
  for (int64_t step = 0;; step++) {
    const double j = first + (double)step * stride, below = pgamma(x, j * table.shape, 1, 1, 0);
    const double term = stride * dpois(j, rate, 0) * below;
    total += term;
    if (!(below > LEAST_CHANCE) || (j > rate && !(term * rate > LEAST_CHANCE * j))) return total;
  }
}

static double mixture_below(double rate, double x) {
  const double place = place_of(x);
  if (!(place >= 0 && place < KNOTS - 1)) return by_functions(rate, x);
  const int32_t index = (int32_t)place;
  const double t = place - index, s = 1 - t, rise = t * t * (1 + 2 * s);
  double chance = exp(-rate), total = chance;
  for (int32_t j = 1; j <= TERMS; j++) {
    if (table.known[index] < j) extend_knot(index);
    if (table.known[index + 1] < j) extend_knot(index + 1);
    const knot from = table.knots[index][j - 1], to = table.knots[index + 1][j - 1];
    const double below =
        from.value + rise * (to.value - from.value) + t * s * (s * from.slope - t * to.slope);
    chance *= rate / j;
    total += chance * below;
    if (below < LEAST_CHANCE || (j > rate && chance * below * rate < LEAST_CHANCE * j))
      return total;
  }
  return by_functions(rate, x);
}

/* For each mean. `y` and `dispersions` are recycled. */
SEXP graphgp_tweedie_cdf(SEXP y, SEXP means, SEXP dispersions, SEXP power) {
  const int64_t count = Rf_xlength(means), ys = Rf_xlength(y), scales = Rf_xlength(dispersions);
  const double high = 2 - Rf_asReal(power), low = 1 - high;
  SEXP result = PROTECT(Rf_allocVector(REALSXP, count));
  double *const found = REAL(result);
  const double *const values = REAL_RO(y), *const mu = REAL_RO(means),
                      *const phi = REAL_RO(dispersions);
  for (int32_t index = 0; table.shape != high / low && index < KNOTS; index++)
    table.known[index] = 0;
  table.shape = high / low;
  for (int64_t i = 0; i < count; i++) {
    if (i % 8192 == 8191) R_CheckUserInterrupt();
    const double value = values[ys == count ? i : i % ys],
                 dispersion = phi[scales == 1 ? 0 : i % scales];
    const double part = exp(high * log(mu[i])), rate = part / (dispersion * high);
    const double x = value * part / (dispersion * low * mu[i]);
    const double chance = !(rate > 0 && rate < 1e15) ? value >= mu[i]
                          : value == 0               ? exp(-rate)
                          : value < 0                ? 0
                                                     : mixture_below(rate, x);
    found[i] = isnan(value) || isnan(rate) ? NA_REAL : chance > 1 ? 1 : chance;
  }
  UNPROTECT(1);
  return result;
}
