/* The entry point of every operator: one pass over the graph, as R/op-pass.R describes it. */
#include "r/bridge.h"

#include <string.h>

#include "graph/permute.h"

/* An array is described by list(all, dense), either of which may be NULL. */
static double *array_from(gp_context *context, const gp_graph *graph, SEXP pass, const char *name) {
  SEXP array = gp_field(pass, name);
  if (Rf_isNull(array)) return NULL;
  return gp_to_positions(context, graph, gp_integer_field(pass, "columns"),
                         gp_reals_or_null(array, "all"), gp_reals_or_null(array, "dense"));
}

static double *keep_reals(SEXP list, int index, int64_t count) {
  double *const memory = REAL(SET_VECTOR_ELT(list, index, Rf_allocVector(REALSXP, count)));
  gp_prefer_huge_pages(memory, (size_t)count * sizeof(double));
  return memory;
}

/* A ragged graph (see R/graph-ragged.R) is a run of points for each number of neighbours. */
static void run_ragged(gp_context *context, gp_graph run, SEXP runs, const gp_model *model,
                       gp_pass pass) {
  SEXP sizes = gp_field(runs, "k");
  run.schedule = NULL;
  for (R_xlen_t i = 0; i < Rf_xlength(sizes) && !gp_failed(context); i++) {
    const int32_t count = INTEGER_RO(gp_field(runs, "count"))[i];
    run.k = INTEGER_RO(sizes)[i];
    run.n = run.n0 + count;
    gp_cpu_backend.run_pass(context, &run, model, &pass);
    run.n0 = run.n;
    run.neighbors += (int64_t)count * run.k;
    if (pass.weights) pass.weights += (int64_t)count * (run.k + 1);
  }
}

static void run_model(gp_context *context, SEXP settings, SEXP graph_list, SEXP model_list,
                      bool with_slopes, gp_pass *pass, SEXP outputs) {
  const gp_graph graph = gp_graph_from(graph_list);
  const bool ragged = Rf_inherits(graph_list, "ragged_graph");
  if (ragged) context->device = -1;
  const gp_model model = gp_model_from(context, model_list, gp_integer_field(settings, "single"));
  const int64_t sum_count = gp_count_sums(pass, model.term_count) + model.bin_count;
  pass->sums = keep_reals(outputs, 1, sum_count);
  if (sum_count > 0) memset(pass->sums, 0, (size_t)sum_count * sizeof(double));
  const int64_t weight_count = Rf_xlength(gp_field(graph_list, "neighbors")) + graph.n - graph.n0;
  if (pass->operation == GP_WEIGHTS) pass->weights = keep_reals(outputs, 2, weight_count);
  if (with_slopes) pass->slopes = keep_reals(outputs, 3, weight_count * model.term_count);
  if (gp_failed(context)) return;
  if (ragged)
    run_ragged(context, graph, gp_field(graph_list, "runs"), &model, *pass);
  else
    gp_backend_of(context)->run_pass(context, &graph, &model, pass);
}

static SEXP pass_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  SEXP graph_list = arguments[0], model_list = arguments[1], request = arguments[2];
  const gp_graph graph = gp_graph_from(graph_list);
  gp_pass pass = {.operation = gp_integer_field(request, "operation"),
                  .columns = gp_integer_field(request, "columns"),
                  .information = gp_integer_field(request, "information"),
                  .known = gp_integer_field(request, "known"),
                  .values_key = gp_real_field(request, "values_key"),
                  .weights = (double *)gp_reals_or_null(request, "weights")};

  /* A likelihood whose graph and data are on the device reads neither from the host. */
  if (!gp_cuda_holds(context, graph.checksum, pass.values_key)) {
    /* No user ever holds a ragged graph. */
    const bool ragged = Rf_inherits(graph_list, "ragged_graph");
    if (!ragged && gp_graph_checksum(context, &graph) != graph.checksum)
      gp_fail(context, GP_DAMAGED);
    pass.values = array_from(context, &graph, request, "values");
    const double *const noise = gp_reals_or_null(request, "noise");
    if (noise) pass.noise = gp_to_positions(context, &graph, 1, noise, NULL);
  }
  pass.seed = array_from(context, &graph, request, "seed");
  pass.result = array_from(context, &graph, request, "result");
  if (gp_failed(context)) return R_NilValue;

  const char *names[] = {"result", "sums", "weights", "slopes", ""};
  SEXP outputs = PROTECT(Rf_mkNamed(VECSXP, names));
  if (pass.weights)
    gp_cpu_apply_factor(context, &graph, &pass);
  else
    run_model(context, settings, graph_list, model_list,
              gp_integer_field(request, "slopes") == TRUE, &pass, outputs);
  gp_release(context, pass.values);
  gp_release(context, pass.seed);
  if (pass.result && !gp_failed(context))
    gp_to_rows(context, &graph, pass.columns, pass.result,
               keep_reals(outputs, 0, (int64_t)graph.n * pass.columns));
  UNPROTECT(1);
  return outputs;
}

SEXP graphgp_pass(SEXP settings, SEXP graph, SEXP model, SEXP pass) {
  return gp_call(pass_body, settings, (SEXP[]){graph, model, pass});
}

static SEXP hash_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  return Rf_ScalarReal(gp_hash_doubles(context, REAL_RO(arguments[0]), Rf_xlength(arguments[0])));
}

SEXP graphgp_hash(SEXP settings, SEXP numbers) {
  return gp_call(hash_body, settings, &numbers);
}

/* all(is.finite(x)) without the copy: a product with 0 is NaN exactly where x is not finite. */
SEXP graphgp_all_finite(SEXP x) {
  enum { CHAINS = 8 };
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
