#include "oracle.h"

#include <math.h>

static double covariance_of(const gp_graph *graph, const covariance *cov, int64_t a, int64_t b) {
  const int64_t dimension = graph->dimension;
  double sum = 0;
  for (int axis = 0; axis < dimension; axis++) {
    const double step = graph->points[a * dimension + axis] - graph->points[b * dimension + axis];
    sum += step * step;
  }
  const double correlation = cov->shape->correlation(sqrt(sum) / cov->parameters[RANGE]);
  return cov->parameters[VARIANCE] * correlation + (a == b ? cov->parameters[NUGGET] : 0);
}

/* The neighbours, and then the point itself. */
static int32_t member_of(const gp_graph *graph, int32_t position, int64_t index) {
  return index < graph->k ? gp_neighbors_of(graph, position)[index] : position;
}

static void factor_block(const gp_graph *graph, const covariance *cov, int32_t position,
                         double *lower) {
  const int64_t size = graph->k + 1;
  for (int64_t i = 0; i < size; i++) {
    for (int64_t j = 0; j <= i; j++) {
      double entry =
          covariance_of(graph, cov, member_of(graph, position, i), member_of(graph, position, j));
      for (int64_t earlier = 0; earlier < j; earlier++)
        entry -= lower[i * size + earlier] * lower[j * size + earlier];
      lower[i * size + j] = i == j ? sqrt(entry) : entry / lower[j * size + j];
    }
  }
}

oracle consult_oracle(gp_context *context, const gp_graph *graph, const covariance *cov,
                      const double *values) {
  const int64_t size = graph->k + 1;
  double *const lower = new_doubles(context, size * size);
  double *const solved = new_doubles(context, size);
  double *const whitened = new_doubles(context, graph->n);
  double log_determinant = 0, squares = 0;
  for (int32_t position = graph->n0; position < graph->n; position++) {
    factor_block(graph, cov, position, lower);
    for (int64_t i = 0; i < size; i++) {
      double rest = values[member_of(graph, position, i)];
      for (int64_t j = 0; j < i; j++)
        rest -= lower[i * size + j] * solved[j];
      solved[i] = rest / lower[i * size + i];
    }
    whitened[position] = solved[size - 1];
    squares += whitened[position] * whitened[position];
    log_determinant += 2 * log(lower[size * size - 1]);
  }
  return (oracle){.log_determinant = log_determinant,
                  .log_likelihood = -(log_determinant + squares) / 2,
                  .whitened = whitened};
}

double oracle_derivative(gp_context *context, const gp_graph *graph, const covariance *cov,
                         const double *values, int parameter) {
  const double step = 1e-5;
  covariance below = *cov, above = *cov;
  below.parameters[parameter] *= exp(-step);
  above.parameters[parameter] *= exp(step);
  return (consult_oracle(context, graph, &above, values).log_likelihood -
          consult_oracle(context, graph, &below, values).log_likelihood) /
         (2 * step);
}
