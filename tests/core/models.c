#include "models.h"

#include <math.h>

enum { NODES = GP_CHEBYSHEV_TERMS, PIECES = 130, KNOTS = 48, KNOTS_A_RANGE = 4 };

static double node_angle(int64_t node) {
  return acos(-1) * ((double)node + 0.5) / NODES;
}

/* 0, and then a geometric sequence with `pieces` gaps. */
static const double *geometric_edges(gp_context *context, double first, double ratio, int pieces) {
  double *const edges = new_doubles(context, pieces + 2);
  edges[1] = first;
  for (int i = 2; i < pieces + 2; i++)
    edges[i] = edges[i - 1] * ratio;
  return edges;
}

static const double *nodes_between(gp_context *context, const double *edges, int64_t pieces) {
  double *const nodes = new_doubles(context, pieces * NODES);
  for (int64_t i = 0; i < pieces * NODES; i++) {
    const double low = edges[i / NODES + 1], high = edges[i / NODES + 2];
    nodes[i] = low + (high - low) * (1 + cos(node_angle(i % NODES))) / 2;
  }
  return nodes;
}

/* Interpolates `samples`. The curve is `at_zero` before the first piece and 0 after the last. */
static gp_curve_source polynomial_curve(gp_context *context, gp_curve_kind kind,
                                        const double *edges, int pieces, const double *samples,
                                        double at_zero) {
  double *const coefficients = new_doubles(context, (int64_t)(pieces + 2) * NODES);
  coefficients[0] = at_zero;
  for (int64_t piece = 0; piece < pieces; piece++)
    for (int term = 0; term < NODES; term++)
      for (int node = 0; node < NODES; node++)
        coefficients[(piece + 1) * NODES + term] +=
            samples[piece * NODES + node] * cos(term * node_angle(node)) * (term ? 2 : 1) / NODES;
  return (gp_curve_source){
      .kind = (int)kind, .rows = pieces + 2, .coefficients = coefficients, .edges = edges};
}

static const double *octave_edges(gp_context *context, gp_octave_range octaves) {
  return geometric_edges(context, ldexp(1, octaves.first), 2, octaves.count);
}

matern_table new_matern_table(gp_context *context, double smoothness) {
  const gp_octave_range octaves = gp_matern_octaves(smoothness);
  const int64_t count = (int64_t)octaves.count * NODES;
  const gp_matern_samples samples = {.complement = new_doubles(context, count),
                                     .by_log_range = new_doubles(context, count),
                                     .by_smoothness = new_doubles(context, count)};
  gp_sample_matern(context, smoothness, &samples);
  const double *const nodes = nodes_between(context, octave_edges(context, octaves), octaves.count);
  return (matern_table){.octaves = octaves, .samples = samples, .count = count, .arguments = nodes};
}

static gp_curve_source closed_curve(gp_context *context, gp_curve_kind kind, double c0, double c1,
                                    double c2) {
  const double coefficients[] = {c0, c1, c2, 0};
  return (gp_curve_source){.kind = (int)kind,
                           .coefficients = copy_doubles(context, coefficients, 4)};
}

static double exponential(double r) {
  return exp(-r);
}

static void describe_exponential(gp_context *context, gp_curve_source curves[2]) {
  curves[0] = closed_curve(context, GP_CURVE_EXPONENTIAL, 1, 0, 0);
  curves[1] = closed_curve(context, GP_CURVE_DAMPED, 0, 1, 0);
}

static double matern_3_2(double r) {
  return (1 + r) * exp(-r);
}

static void describe_matern_3_2(gp_context *context, gp_curve_source curves[2]) {
  curves[0] = closed_curve(context, GP_CURVE_DAMPED, 1, 1, 0);
  curves[1] = closed_curve(context, GP_CURVE_DAMPED, 0, 0, 1);
}

static double gaussian(double r) {
  return exp(-r * r / 2);
}

static void describe_gaussian(gp_context *context, gp_curve_source curves[2]) {
  curves[0] = closed_curve(context, GP_CURVE_GAUSSIAN, 1, 0, 0);
  curves[1] = closed_curve(context, GP_CURVE_GAUSSIAN, 0, 1, 0);
}

static double matern_5_2(double r) {
  return (1 + r + r * r / 3) * exp(-r);
}

static void describe_matern_5_2(gp_context *context, gp_curve_source curves[2]) {
  const matern_table table = new_matern_table(context, 2.5);
  double *const values = new_doubles(context, table.count);
  for (int64_t i = 0; i < table.count; i++)
    values[i] = 1 - table.samples.complement[i];
  const double *const edges = octave_edges(context, table.octaves);
  const int pieces = table.octaves.count;
  curves[0] = polynomial_curve(context, GP_CURVE_OCTAVES, edges, pieces, values, 1);
  curves[1] =
      polynomial_curve(context, GP_CURVE_OCTAVES, edges, pieces, table.samples.by_log_range, 0);
}

static double cauchy(double r) {
  return 1 / (1 + r * r);
}

static void describe_cauchy(gp_context *context, gp_curve_source curves[2]) {
  const double *const edges = geometric_edges(context, 1e-16, 1.5, PIECES);
  const double *const q = nodes_between(context, edges, PIECES);
  double values[PIECES * NODES], slopes[PIECES * NODES];
  for (int i = 0; i < PIECES * NODES; i++) {
    values[i] = 1 / (1 + q[i]);
    slopes[i] = 2 * q[i] * values[i] * values[i];
  }
  curves[0] = polynomial_curve(context, GP_CURVE_PIECES, edges, PIECES, values, 1);
  curves[1] = polynomial_curve(context, GP_CURVE_PIECES, edges, PIECES, slopes, 0);
}

/* The exponential, interpolated between knots and constant after the last. */
static double broken_line(double r) {
  const double place = fmin(r * KNOTS_A_RANGE, KNOTS - 1), knot = floor(place);
  const double before = exp(-knot / KNOTS_A_RANGE), after = exp(-(knot + 1) / KNOTS_A_RANGE);
  return before + (after - before) * (place - knot);
}

static void describe_broken_line(gp_context *context, gp_curve_source curves[2]) {
  double *const edges = new_doubles(context, KNOTS);
  double *const lines = new_doubles(context, (int64_t)2 * KNOTS);
  for (int64_t knot = 0; knot < KNOTS; knot++) {
    const double r = edges[knot] = (double)knot / KNOTS_A_RANGE;
    const double slope = (broken_line(r + 1.0 / KNOTS_A_RANGE) - broken_line(r)) * KNOTS_A_RANGE;
    lines[2 * knot] = broken_line(r) - slope * r;
    lines[2 * knot + 1] = slope;
  }
  curves[0] = (gp_curve_source){
      .kind = GP_CURVE_LINEAR, .rows = KNOTS, .coefficients = lines, .edges = edges};
}

const curve_shape shapes[] = {
    {"exponential", exponential, PARAMETERS, describe_exponential},
    {"Matern 3/2", matern_3_2, PARAMETERS, describe_matern_3_2},
    {"Gaussian", gaussian, PARAMETERS, describe_gaussian},
    {"Matern 5/2 by octaves", matern_5_2, PARAMETERS, describe_matern_5_2},
    {"Cauchy by pieces", cauchy, PARAMETERS, describe_cauchy},
    {"broken line", broken_line, RANGE, describe_broken_line}};
const int shape_count = COUNT_OF(shapes);

/* The model's unit is the variance, so that its curves are correlations. */
gp_model new_model(gp_context *context, const covariance *cov, int dimension, bool single) {
  const double nugget = cov->parameters[NUGGET] / cov->parameters[VARIANCE];
  gp_curve_source curves[2];
  cov->shape->describe(context, curves);
  double *const scales = new_doubles(context, dimension);
  for (int axis = 0; axis < dimension; axis++)
    scales[axis] = 1 / cov->parameters[RANGE];
  const gp_component component = {.curve = 0, .first_bin = -1};
  const gp_term terms[] = {
      [VARIANCE] = {.kind = GP_TERM_SIGNAL, .axis = -1, .other_axis = -1},
      [NUGGET] = {.kind = GP_TERM_NUGGET, .axis = -1, .other_axis = -1, .diagonal = nugget},
      [RANGE] = {.kind = GP_TERM_CURVE, .curve = 1, .axis = -1, .other_axis = -1}};
  const gp_model outline = {.component_count = 1,
                            .term_count = cov->shape->term_count,
                            .single = single,
                            .deviation = sqrt(cov->parameters[VARIANCE]),
                            .diagonal = 1 + nugget,
                            .nugget = nugget,
                            .components = &component,
                            .terms = terms,
                            .scales = scales};
  return gp_pack_model(context, outline, dimension, curves, outline.term_count > RANGE ? 2 : 1);
}
