/* The kernels against the oracle, on every instruction set here and in both precisions. */
#include "oracle.h"

#include <math.h>

typedef struct {
  gp_context *context;
  gp_graph graph;
  covariance cov;
  gp_model model;
  const double *values;
  double tolerance; /* for one point's share of a result */
} problem;

/* Runs a pass of one column and returns its sums. */
static const double *run(const problem *p, gp_pass pass) {
  gp_model model = p->model;
  if (pass.operation != GP_LIKELIHOOD) model.term_count = 0;
  pass.columns = 1;
  pass.sums = new_doubles(p->context, gp_count_sums(&pass, model.term_count));
  gp_cpu_condition(p->context, &p->graph, &model, &pass);
  return pass.sums;
}

static double *copy_of(const problem *p, const double *array) {
  return copy_doubles(p->context, array, p->graph.n);
}

static const double *likelihood_sums(const problem *p) {
  return run(p, (gp_pass){.operation = GP_LIKELIHOOD, .values = copy_of(p, p->values)});
}

static gp_likelihood_layout layout_of(const problem *p) {
  return gp_lay_out_likelihood(&(gp_pass){.columns = 1}, p->model.term_count);
}

/* GP_GENERATE or its transpose. */
static const double *in_place(const problem *p, gp_operation operation, const double *input) {
  double *const result = copy_of(p, input);
  run(p, (gp_pass){.operation = (int)operation, .result = result});
  return result;
}

static const double *whiten(const problem *p, const double *values) {
  double *const result = new_doubles(p->context, p->graph.n);
  run(p, (gp_pass){.operation = GP_WHITEN, .values = copy_of(p, values), .result = result});
  return result;
}

static const double *whiten_transposed(const problem *p, const double *seed) {
  double *const result = new_doubles(p->context, p->graph.n);
  run(p, (gp_pass){.operation = GP_WHITEN_VJP, .seed = copy_of(p, seed), .result = result});
  return result;
}

static double dot(const problem *p, const double *x, const double *y) {
  double sum = 0;
  for (int32_t i = 0; i < p->graph.n; i++)
    sum += x[i] * y[i];
  return sum;
}

static void expect_likelihood(const problem *p) {
  const oracle expected = consult_oracle(p->context, &p->graph, &p->cov, p->values);
  const double *const sums = likelihood_sums(p);
  const gp_likelihood_layout layout = layout_of(p);
  const double tolerance = p->tolerance * p->graph.n;
  expect_close(sums[0], expected.log_determinant, tolerance, "the log determinant");
  expect_close(-(sums[0] + sums[layout.gram]) / 2, expected.log_likelihood, tolerance,
               "the log-likelihood");
  for (int term = 0; term < p->model.term_count; term++)
    expect_close(sums[layout.products + term] - sums[layout.traces + term] / 2,
                 oracle_derivative(p->context, &p->graph, &p->cov, p->values, term),
                 fmax(tolerance, 1e-6), "the gradient");
  const double *const whitened = whiten(p, p->values);
  for (int32_t i = p->graph.n0; i < p->graph.n; i++)
    expect_close(whitened[i], expected.whitened[i], p->tolerance, "a whitened value");
}

static void expect_round_trip(const problem *p) {
  const double *const xi = whiten(p, in_place(p, GP_GENERATE, p->values));
  for (int32_t i = p->graph.n0; i < p->graph.n; i++)
    expect_close(xi[i], p->values[i], p->tolerance, "xi after generating and whitening");
}

static void expect_transposes(const problem *p) {
  const double *const x = p->values, *const y = random_doubles(p->context, p->graph.n, 5);
  expect_close(dot(p, in_place(p, GP_GENERATE_VJP, y), x), dot(p, y, in_place(p, GP_GENERATE, x)),
               p->tolerance, "y' L x by the transpose");
  expect_close(dot(p, whiten_transposed(p, y), x), dot(p, y, whiten(p, x)), p->tolerance,
               "y' W x by the transpose");
}

static void expect_same_on_two_threads(const problem *p) {
  const double *sums[2], *generated[2], *pulled[2];
  for (int i = 0; i < 2; i++) {
    p->context->threads = i + 1;
    sums[i] = likelihood_sums(p);
    generated[i] = in_place(p, GP_GENERATE, p->values);
    pulled[i] = in_place(p, GP_GENERATE_VJP, p->values);
  }
  for (int64_t i = 0; i < layout_of(p).count; i++)
    expect_close(sums[1][i], sums[0][i], 0, "a sum on two threads");
  for (int32_t i = 0; i < p->graph.n; i++) {
    expect_close(generated[1][i], generated[0][i], 0, "a generated value on two threads");
    expect_close(pulled[1][i], pulled[0][i], 0, "a cotangent on two threads");
  }
}

static void test_pass(const curve_shape *shape, gp_graph sizes, gp_instruction_set set,
                      bool single) {
  begin_case("%s, k = %d, instruction set %d, %s precision", shape->name, (int)sizes.k, (int)set,
             single ? "single" : "double");
  gp_context context = new_context(1, set);
  const double *const locations = random_doubles(&context, (int64_t)sizes.n * sizes.dimension, 3);
  const covariance cov = {shape, {[VARIANCE] = 2.3, [NUGGET] = 0.4, [RANGE] = 0.2}};
  const problem p = {.context = &context,
                     .graph = new_graph(&context, locations, GP_ORDER_TREE, sizes),
                     .cov = cov,
                     .model = new_model(&context, &cov, sizes.dimension, single),
                     .values = random_doubles(&context, sizes.n, 4),
                     .tolerance = single ? 2e-5 : 1e-10};
  expect_likelihood(&p);
  expect_round_trip(&p);
  expect_transposes(&p);
  expect_same_on_two_threads(&p);
  end_case(&context);
}

void test_passes(void) {
  /* No count of conditioned points fills its last vector. */
  const gp_graph sizes[] = {{.n = 204, .n0 = 1, .k = 1, .dimension = 1},
                            {.n = 611, .n0 = 12, .k = 10, .dimension = 2},
                            {.n = 130, .n0 = 31, .k = 31, .dimension = 3}};
  for (int set = 0; set < GP_INSTRUCTION_SETS; set++) {
    if (!gp_cpu_supports((gp_instruction_set)set)) continue;
    for (int shape = 0; shape < shape_count; shape++) {
      for (int i = 0; i < COUNT_OF(sizes); i++) {
        test_pass(shapes + shape, sizes[i], (gp_instruction_set)set, false);
        test_pass(shapes + shape, sizes[i], (gp_instruction_set)set, true);
      }
    }
  }
}
