#include "latent/tilt.h"

#include <math.h>

/* Of 1, z and the products of z, over some weighted nodes. */
typedef struct {
  double mass, first[2], second[3];
} power_sums;

static inline void add_node(power_sums *sums, double weight, double a, double b) {
  sums->mass += weight;
  sums->first[0] += weight * a;
  sums->first[1] += weight * b;
  sums->second[0] += weight * a * a;
  sums->second[1] += weight * a * b;
  sums->second[2] += weight * b * b;
}

/* The normal density with these sums is exp(shift' z - z' precision z / 2). */
typedef struct {
  double shift[2], precision[3];
} natural_form;

/* Nodes cannot resolve a density much narrower than their spacing, so a step towards one stops at
 * this variance. */
static const double least_variance = 1.0 / 64;

static natural_form matching_normal(const power_sums *sums, int dimensions) {
  const double a = sums->first[0] / sums->mass, b = sums->first[1] / sums->mass;
  const double aa = fmax(sums->second[0] / sums->mass - a * a, least_variance);
  const double slope = (sums->second[1] / sums->mass - a * b) / aa;
  const double rest =
      dimensions == 1
          ? 1
          : fmax(sums->second[2] / sums->mass - b * b - slope * slope * aa, least_variance);
  const double p[3] = {1 / aa + slope * slope / rest, -slope / rest, 1 / rest};
  return (natural_form){{p[0] * a + p[1] * b, p[1] * a + p[2] * b}, {p[0], p[1], p[2]}};
}

/* The changes are measured from the rule's own moments of the `normal`, so that they are exactly 0
 * where the stand-in is the density. The `tilted` sums are short by a factor of exp(top). */
static void store_changes(const gp_tilt_request *request, int64_t row, const power_sums *normal,
                          const power_sums *tilted, double top) {
  const int64_t n = request->rows;
  const double power = request->power;
  request->log_mean[row] = (top + log(tilted->mass / normal->mass)) / power;
  const natural_form from = matching_normal(normal, request->dimensions);
  const natural_form to = matching_normal(tilted, request->dimensions);
  for (int a = 0; a < request->dimensions; a++) {
    request->score_change[a * n + row] = (to.shift[a] - from.shift[a]) / power;
    for (int b = 0; b < request->dimensions; b++)
      request->curvature_change[(a + request->dimensions * b) * n + row] =
          (to.precision[a + b] - from.precision[a + b]) / power;
  }
}

/* `second` is NULL in one dimension. `weights` may be the `values`. */
static void tilt_row(const gp_tilt_request *request, int64_t row, int64_t count,
                     const double *first, const double *second, const double *values,
                     double *weights) {
  const int64_t n = request->rows;
  const double *const g = request->score + row, *const w = request->curvature + row;
  const double power = request->power;
  double top = -INFINITY;
  for (int64_t node = 0; node < count; node++) {
    const double a = first[node], b = second ? second[node] : 0;
    double stand_in = a * (g[0] - w[0] * a / 2);
    if (second) stand_in += b * (g[n] - w[n] * a - w[3 * n] * b / 2);
    const double height = power * (values[node] - stand_in) - (a * a + b * b) / 2;
    weights[node] = isnan(height) ? -INFINITY : height;
    if (weights[node] > top) top = weights[node];
  }
  power_sums normal = {0}, tilted = {0};
  for (int64_t node = 0; node < count; node++) {
    const double a = first[node], b = second ? second[node] : 0;
    weights[node] = exp(weights[node] - top);
    add_node(&normal, exp(-(a * a + b * b) / 2), a, b);
    add_node(&tilted, weights[node], a, b);
  }
  for (int64_t node = 0; node < count; node++)
    weights[node] /= tilted.mass;
  store_changes(request, row, &normal, &tilted, top);
}

/* One trial at a power of 1. Along equal steps, every exponential is the last times a ratio.
 * Returns false if one could overflow. */
static bool tilt_one_trial(const gp_tilt_request *request, int64_t row, int64_t side) {
  const double step = request->steps[row], reach = step * (double)side;
  const double g = request->score[row], bend = 1 - request->curvature[row];
  const double sign = request->successes[row] - request->failures[row];
  const double mean = sign * request->mean[row], deviation = sign * request->deviation[row];
  if (fabs(mean) + reach * (fabs(deviation) + fabs(g) + fabs(bend) * reach / 2) > 300) return false;
  const double normal_decay = exp(-step * step), cavity_decay = exp(-bend * step * step);
  const double odds_at_mean = exp(-mean), slope = exp(-g * step), fall = exp(-deviation * step);
  power_sums normal = {.mass = 1}, tilted = {.mass = 1 / (1 + odds_at_mean)};
  for (int way = -1; way <= 1; way += 2) {
    const double odds_ratio = way > 0 ? fall : 1 / fall;
    double density = 1, density_ratio = sqrt(normal_decay), odds = odds_at_mean;
    double cavity = 1, cavity_ratio = sqrt(cavity_decay) * (way > 0 ? slope : 1 / slope);
    for (int64_t node = 1; node <= side; node++) {
      const double z = (double)(way * node) * step;
      density *= density_ratio;
      density_ratio *= normal_decay;
      cavity *= cavity_ratio;
      cavity_ratio *= cavity_decay;
      odds *= odds_ratio;
      const double weight = cavity / (1 + odds);
      normal.mass += density;
      normal.second[0] += density * z * z;
      tilted.mass += weight;
      tilted.first[0] += weight * z;
      tilted.second[0] += weight * z * z;
    }
  }
  store_changes(request, row, &normal, &tilted, 0);
  return true;
}

static void tilt_logistic_row(const gp_tilt_request *request, int64_t row) {
  double nodes[2 * GP_MOST_SIDE_NODES + 1], values[2 * GP_MOST_SIDE_NODES + 1];
  const int64_t side = gp_min((int64_t)request->sides[row], GP_MOST_SIDE_NODES);
  const double successes = request->successes[row], failures = request->failures[row];
  const bool single = request->power == 1 && successes + failures == 1 && successes * failures == 0;
  if (single && tilt_one_trial(request, row, side)) return;
  for (int64_t node = 0; node <= 2 * side; node++) {
    nodes[node] = (double)(node - side) * request->steps[row];
    const double x = request->mean[row] + request->deviation[row] * nodes[node];
    values[node] =
        (x < 0 ? successes * x : -failures * x) - (successes + failures) * log1p(exp(-fabs(x)));
  }
  tilt_row(request, row, 2 * side + 1, nodes, NULL, values, values);
}

static void tilt_rows(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  const gp_tilt_request *const request = data;
  for (int64_t row = begin; row < end; row++) {
    if (!request->values) {
      tilt_logistic_row(request, row);
      continue;
    }
    const int64_t start = request->starts[row];
    const double *const nodes = request->nodes + start;
    tilt_row(request, row, request->starts[row + 1] - start, nodes,
             request->dimensions == 2 ? nodes + request->starts[request->rows] : NULL,
             request->values + start, request->weights + start);
  }
}

void gp_tilt(gp_context *context, const gp_tilt_request *request) {
  gp_tilt_request own = *request;
  gp_parallel_for(context, own.rows, gp_max(gp_ceil_div(own.rows, GP_MOST_PIECES), 256), tilt_rows,
                  &own);
}
