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

/* `second` is NULL in one dimension. The changes are measured from the rule's own moments of the
 * normal, so that they are exactly 0 where the site is the density. */
static void tilt_row(const gp_tilt_request *request, int64_t row, int64_t count,
                     const double *first, const double *second, const double *values,
                     double *weights) {
  const int64_t n = request->rows;
  const double *const g = request->score + row, *const w = request->curvature + row;
  const double power = request->power;
  double top = -INFINITY;
  for (int64_t node = 0; node < count; node++) {
    const double a = first[node], b = second ? second[node] : 0;
    double site = a * (g[0] - w[0] * a / 2);
    if (second) site += b * (g[n] - w[n] * a - w[3 * n] * b / 2);
    const double height = power * (values[node] - site) - (a * a + b * b) / 2;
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
  request->log_mean[row] = (top + log(tilted.mass / normal.mass)) / power;
  const natural_form from = matching_normal(&normal, request->dimensions);
  const natural_form to = matching_normal(&tilted, request->dimensions);
  for (int a = 0; a < request->dimensions; a++) {
    request->score_change[a * n + row] = (to.shift[a] - from.shift[a]) / power;
    for (int b = 0; b < request->dimensions; b++)
      request->curvature_change[(a + request->dimensions * b) * n + row] =
          (to.precision[a + b] - from.precision[a + b]) / power;
  }
}

static void tilt_logistic_row(const gp_tilt_request *request, int64_t row) {
  double nodes[2 * GP_MOST_SIDE_NODES + 1], values[2 * GP_MOST_SIDE_NODES + 1];
  const int64_t side = gp_min((int64_t)request->sides[row], GP_MOST_SIDE_NODES);
  const double successes = request->successes[row], failures = request->failures[row];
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
