/* The Matern correlation and its derivatives, without Bessel functions.
 *
 * It is a mixture of Gaussians: with q = (r / range)^2 and G ~ Gamma(nu), it is E exp(-q / 4G).
 * In t = log G the trapezoid rule converges geometrically, never overflows, and gives the
 * derivative in nu exactly, by weighting with t - E t. When the step divides log 2, doubling q
 * only shifts the terms, so every octave reuses one small table of exponentials. */
#include "model/pack.h"

#include <float.h>
#include <math.h>

static const double LN_2 = 0.69314718055994530942, PI = 3.14159265358979323846;

/* exp(-x) is 0 above exp(LOG_LARGE), and 1 below exp(-LOG_SMALL). */
static const double LOG_LARGE = 3.8, LOG_SMALL = 41;

gp_octave_range gp_matern_octaves(double smoothness) {
  /* 1 - correlation falls as q^min(nu, 1), with a logarithm near nu = 1. */
  const int first = (int)fmax(-60 / fmin(smoothness, 1), DBL_MIN_EXP - 1);
  const int end = (int)ceil(2 * log2(45 + 13 * sqrt(smoothness)));
  return (gp_octave_range){first, end - first};
}

/* The rule's points are t = (first + i) * step. Sums `below` cover all points before i. */
typedef struct {
  double step;
  int64_t steps_an_octave, first, count;
  double *weight, *tilted; /* tilted = weight * (t - E t) */
  double *weight_below, *tilted_below;
} gamma_rule;

static gamma_rule make_rule(gp_context *context, double nu, int first_octave) {
  gamma_rule rule = {.steps_an_octave = (int64_t)ceil(1.1 * sqrt(nu + 8))};
  const double step = rule.step = LN_2 / (double)rule.steps_an_octave, mode = log(nu);
  const double negligible = mode - 45 / nu - sqrt(90 / nu);
  const double lowest = fmax(negligible, (first_octave - 2) * LN_2 - LOG_LARGE);
  rule.first = (int64_t)floor(lowest / step);
  rule.count = (int64_t)ceil(log(nu + 45 + 10 * sqrt(nu)) / step) - rule.first + 1;
  rule.weight = gp_allocate(context, 4 * (rule.count + 1), sizeof(double));
  if (!rule.weight) return rule;
  rule.tilted = rule.weight + rule.count + 1;
  rule.weight_below = rule.tilted + rule.count + 1;
  rule.tilted_below = rule.weight_below + rule.count + 1;

  /* Relative to the mode, s = t - log nu. Before the first point the weights are geometric. */
  double total = 0, mean = 0;
  for (int64_t i = 0; i < rule.count; i++) {
    const double s = (double)(rule.first + i) * step - mode;
    total += rule.weight[i] = exp(nu * (s - expm1(s)));
    mean += rule.weight[i] * s;
  }
  const double tail = rule.weight[0] / expm1(nu * step);
  const double tail_mean = (double)rule.first * step - mode + step / expm1(-nu * step);
  total += tail;
  mean = (mean + tail * tail_mean) / total;
  rule.weight_below[0] = tail / total;
  rule.tilted_below[0] = tail / total * (tail_mean - mean);
  for (int64_t i = 0; i < rule.count; i++) {
    rule.weight[i] /= total;
    rule.tilted[i] = rule.weight[i] * ((double)(rule.first + i) * step - mode - mean);
    rule.weight_below[i + 1] = rule.weight_below[i] + rule.weight[i];
    rule.tilted_below[i + 1] = rule.tilted_below[i] + rule.tilted[i];
  }
  return rule;
}

/* At node c of octave e and the point t = j * step, the exponent is x = c exp(-lag * step), where
 * lag = j - (e - 2) * steps_an_octave. */
typedef struct {
  double fall[GP_CHEBYSHEV_TERMS];  /* 1 - exp(-x) */
  double slope[GP_CHEBYSHEV_TERMS]; /* 2 x exp(-x) */
} lag_values;

static void fill_lags(lag_values *lags, int64_t first_lag, int64_t count, double step) {
  for (int node = 0; node < GP_CHEBYSHEV_TERMS; node++) {
    const double place = 1.5 + 0.5 * cos(PI * (node + 0.5) / GP_CHEBYSHEV_TERMS);
    for (int64_t i = 0; i < count; i++) {
      const double x = place * exp(-(double)(first_lag + i) * step);
      lags[i].fall[node] = -expm1(-x);
      lags[i].slope[node] = 2 * x * exp(-x);
    }
  }
}

void gp_sample_matern(gp_context *context, double smoothness, const gp_matern_samples *samples) {
  const gp_octave_range octaves = gp_matern_octaves(smoothness);
  const gamma_rule rule = make_rule(context, smoothness, octaves.first);
  const int64_t first_lag = -(int64_t)ceil(LOG_LARGE / rule.step);
  const int64_t lag_count = (int64_t)ceil(LOG_SMALL / rule.step) - first_lag;
  lag_values *const lags = gp_allocate(context, lag_count, sizeof(lag_values));
  if (!lags || !rule.weight) return;
  fill_lags(lags, first_lag, lag_count, rule.step);

  for (int64_t octave = 0; octave < octaves.count; octave++) {
    const int64_t start =
        (octaves.first + octave - 2) * rule.steps_an_octave + first_lag - rule.first;
    const int64_t begin = gp_min(gp_max(start, 0), rule.count);
    double fall[GP_CHEBYSHEV_TERMS] = {0}, slope[GP_CHEBYSHEV_TERMS] = {0};
    double tilt[GP_CHEBYSHEV_TERMS] = {0};
    for (int64_t i = begin; i < gp_min(start + lag_count, rule.count); i++) {
      const lag_values *const lag = lags + (i - start);
      for (int node = 0; node < GP_CHEBYSHEV_TERMS; node++) {
        fall[node] += rule.weight[i] * lag->fall[node];
        slope[node] += rule.weight[i] * lag->slope[node];
        tilt[node] += rule.tilted[i] * lag->fall[node];
      }
    }
    for (int node = 0; node < GP_CHEBYSHEV_TERMS; node++) {
      const int64_t at = octave * GP_CHEBYSHEV_TERMS + node;
      samples->complement[at] = rule.weight_below[begin] + fall[node];
      samples->by_log_range[at] = slope[node];
      samples->by_smoothness[at] = -(rule.tilted_below[begin] + tilt[node]);
    }
  }
}
