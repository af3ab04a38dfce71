/* The entry point of every operator: one pass over the graph, as R/op-pass.R describes it. */
#include "r/bridge.h"

#include <string.h>

/* An array is described by list(all, dense), either of which may be NULL. */
static gp_row_array array_from(SEXP request, const char *name) {
  SEXP array = gp_field(request, name);
  return (gp_row_array){!Rf_isNull(array), gp_reals_or_null(array, "all"),
                        gp_reals_or_null(array, "dense")};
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
    gp_cpu_condition(context, &run, model, &pass);
    run.n0 = run.n;
    run.neighbors += (int64_t)count * run.k;
    if (pass.weights) pass.weights += (int64_t)count * (run.k + 1);
  }
}

/* Makes room in `outputs` for all that a pass with a model gives but its result. */
static void keep_outputs(SEXP outputs, SEXP graph_list, const gp_model *model, bool with_slopes,
                         gp_pass *pass) {
  const int64_t sum_count = gp_count_sums(pass, model->term_count) + model->bin_count;
  pass->sums = keep_reals(outputs, 1, sum_count);
  if (sum_count > 0) memset(pass->sums, 0, (size_t)sum_count * sizeof(double));
  const gp_graph graph = gp_graph_from(graph_list);
  const int64_t weight_count = Rf_xlength(gp_field(graph_list, "neighbors")) + graph.n - graph.n0;
  if (pass->operation == GP_WEIGHTS) pass->weights = keep_reals(outputs, 2, weight_count);
  if (with_slopes) pass->slopes = keep_reals(outputs, 3, weight_count * model->term_count);
}

/* What only the CPU does: a stored factor, which has no `model`, or a ragged graph. */
static void run_on_host(gp_context *context, SEXP graph_list, const gp_model *model,
                        const gp_pass *pass, const gp_row_arrays *arrays) {
  const gp_graph graph = gp_graph_from(graph_list);
  const gp_pass loaded = gp_cpu_load_arrays(context, &graph, pass, arrays);
  if (gp_failed(context)) return;
  if (model)
    run_ragged(context, graph, gp_field(graph_list, "runs"), model, loaded);
  else
    gp_cpu_apply_factor(context, &graph, &loaded);
  gp_cpu_store_result(context, &graph, &loaded, arrays->output);
}

static SEXP pass_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  SEXP graph_list = arguments[0], model_list = arguments[1], request = arguments[2];
  const gp_graph graph = gp_graph_from(graph_list);
  gp_pass pass = {.operation = gp_integer_field(request, "operation"),
                  .columns = gp_integer_field(request, "columns"),
                  .information = gp_integer_field(request, "information"),
                  .shares = gp_integer_field(request, "shares") == TRUE,
                  .known = gp_integer_field(request, "known"),
                  .values_key = gp_real_field(request, "values_key"),
                  .weights = (double *)gp_reals_or_null(request, "weights")};
  const double *const noise = gp_reals_or_null(request, "noise");
  gp_row_arrays arrays = {.values = array_from(request, "values"),
                          .seed = array_from(request, "seed"),
                          .result = array_from(request, "result"),
                          .noise = {noise != NULL, noise, NULL}};

  /* No user ever holds a ragged graph or a fit's own, and a likelihood whose graph and data are on
   * the device reads neither from the host. */
  const bool ragged = Rf_inherits(graph_list, "ragged_graph");
  if (!ragged && Rf_isNull(gp_field(graph_list, "unseen")) &&
      !gp_cuda_holds(context, graph.checksum, pass.values_key) &&
      gp_graph_checksum(context, &graph) != graph.checksum)
    gp_fail(context, GP_DAMAGED);
  if (gp_failed(context)) return R_NilValue;
  if (graph.n0 == graph.n) context->device = -1;

  const char *names[] = {"result", "sums", "weights", "slopes", ""};
  SEXP outputs = PROTECT(Rf_mkNamed(VECSXP, names));
  if (arrays.result.given) arrays.output = keep_reals(outputs, 0, (int64_t)graph.n * pass.columns);
  if (pass.weights) {
    run_on_host(context, graph_list, NULL, &pass, &arrays);
  } else {
    const gp_model model = gp_model_from(context, model_list, gp_integer_field(settings, "single"));
    keep_outputs(outputs, graph_list, &model, gp_integer_field(request, "slopes") == TRUE, &pass);
    if (ragged)
      run_on_host(context, graph_list, &model, &pass, &arrays);
    else
      gp_backend_of(context)->run_pass(context, &graph, &model, &pass, &arrays);
  }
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
