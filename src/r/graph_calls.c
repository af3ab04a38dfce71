/* Entry points that order points, and build and check graphs. */
#include "r/bridge.h"

#include <string.h>

#include "graph/subsets.h"

/* Asking R for a writable pointer could make it copy a shared vector. Nothing writes to these. */
static int32_t *integers_of(SEXP graph, const char *name) {
  return (int32_t *)INTEGER_RO(gp_field(graph, name));
}

gp_graph gp_graph_from(SEXP graph) {
  SEXP points = gp_field(graph, "points");
  return (gp_graph){.n = Rf_ncols(points),
                    .n0 = gp_integer_field(graph, "n0"),
                    .k = gp_integer_field(graph, "k"),
                    .dimension = Rf_nrows(points),
                    .batches = (int32_t)(Rf_xlength(gp_field(graph, "offsets")) - 1),
                    .points = (double *)REAL_RO(points),
                    .rows = integers_of(graph, "rows"),
                    .ranks = integers_of(graph, "ranks"),
                    .neighbors = integers_of(graph, "neighbors"),
                    .schedule = integers_of(graph, "schedule"),
                    .offsets = integers_of(graph, "offsets"),
                    .stencils = (int32_t *)gp_integers_or_null(graph, "stencils"),
                    .checksum = gp_real_field(graph, "checksum")};
}

static SEXP order_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const gp_graph_input input = {REAL_RO(arguments[0]), (gp_order_method)Rf_asInteger(arguments[1]),
                                NULL, NULL};
  gp_graph graph = {.n = Rf_nrows(arguments[0]), .dimension = Rf_ncols(arguments[0])};
  SEXP order = PROTECT(Rf_allocVector(INTSXP, graph.n));
  int *const row_of_rank = INTEGER(order);
  graph.points = gp_allocate(context, (int64_t)graph.n * graph.dimension, sizeof(double));
  graph.rows = gp_allocate(context, graph.n, sizeof(int32_t));
  graph.ranks = gp_allocate(context, graph.n, sizeof(int32_t));
  gp_backend_of(context)->order_points(context, &input, &graph);
  gp_scatter(context, graph.ranks, graph.rows, 1, graph.n, row_of_rank);
  UNPROTECT(1);
  return order;
}

SEXP graphgp_order(SEXP settings, SEXP locations, SEXP method) {
  return gp_call(order_body, settings, (SEXP[]){locations, method});
}

static int32_t *keep_integers(SEXP list, int index, SEXP vector) {
  int32_t *const memory = INTEGER(SET_VECTOR_ELT(list, index, vector));
  gp_prefer_huge_pages(memory, (size_t)Rf_xlength(vector) * sizeof(int32_t));
  return memory;
}

static gp_offset_lists offset_lists_from(SEXP list) {
  return (gp_offset_lists){.sizes = gp_integers_or_null(list, "sizes"),
                           .cells = gp_integers_or_null(list, "cells"),
                           .lists = gp_integers_or_null(list, "lists"),
                           .list_count = Rf_length(gp_field(list, "starts")) - 1,
                           .starts = gp_integers_or_null(list, "starts"),
                           .offsets = gp_integers_or_null(list, "offsets"),
                           .shells = gp_integers_or_null(list, "shells")};
}

static SEXP build_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  SEXP locations = arguments[0], plan = arguments[1];
  const gp_offset_lists lattice = offset_lists_from(gp_field(plan, "offset_lists"));
  const gp_graph_input input = {
      REAL_RO(locations), (gp_order_method)gp_integer_field(plan, "method"),
      gp_integers_or_null(plan, "rank_of_row"), lattice.sizes ? &lattice : NULL};
  gp_graph graph = {.n = Rf_nrows(locations),
                    .n0 = gp_integer_field(plan, "n0"),
                    .k = gp_integer_field(plan, "k"),
                    .dimension = Rf_ncols(locations)};

  const char *names[] = {"points",   "rows",    "ranks",    "neighbors",
                         "schedule", "offsets", "checksum", ""};
  SEXP arrays = PROTECT(Rf_mkNamed(VECSXP, names));
  graph.points = REAL(SET_VECTOR_ELT(arrays, 0, Rf_allocMatrix(REALSXP, graph.dimension, graph.n)));
  gp_prefer_huge_pages(graph.points, (size_t)Rf_xlength(locations) * sizeof(double));
  graph.rows = keep_integers(arrays, 1, Rf_allocVector(INTSXP, graph.n));
  graph.ranks = keep_integers(arrays, 2, Rf_allocVector(INTSXP, graph.n));
  graph.neighbors = keep_integers(arrays, 3, Rf_allocMatrix(INTSXP, graph.k, graph.n - graph.n0));
  graph.schedule = keep_integers(arrays, 4, Rf_allocVector(INTSXP, graph.n - graph.n0));

  gp_backend_of(context)->build_graph(context, &input, &graph);
  if (!gp_failed(context)) {
    memcpy(keep_integers(arrays, 5, Rf_allocVector(INTSXP, graph.batches + 1)), graph.offsets,
           ((size_t)graph.batches + 1) * sizeof(int32_t));
    SET_VECTOR_ELT(arrays, 6, Rf_ScalarReal(gp_graph_checksum(context, &graph)));
  }
  UNPROTECT(1);
  return arrays;
}

SEXP graphgp_build(SEXP settings, SEXP locations, SEXP plan) {
  return gp_call(build_body, settings, (SEXP[]){locations, plan});
}

static SEXP schedule_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  gp_graph graph = gp_graph_from(arguments[0]);
  const char *names[] = {"schedule", "offsets", ""};
  SEXP arrays = PROTECT(Rf_mkNamed(VECSXP, names));
  graph.schedule = keep_integers(arrays, 0, Rf_allocVector(INTSXP, graph.n - graph.n0));
  gp_schedule_batches(context, &graph);
  if (!gp_failed(context))
    memcpy(keep_integers(arrays, 1, Rf_allocVector(INTSXP, graph.batches + 1)), graph.offsets,
           ((size_t)graph.batches + 1) * sizeof(int32_t));
  UNPROTECT(1);
  return arrays;
}

SEXP graphgp_schedule(SEXP settings, SEXP graph) {
  return gp_call(schedule_body, settings, &graph);
}

static SEXP settle_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const gp_graph graph = gp_graph_from(arguments[0]);
  const int k = Rf_asInteger(arguments[1]);
  SEXP kept = PROTECT(Rf_allocMatrix(INTSXP, k, graph.n - graph.n0));
  gp_settle_ties(context, &graph, k, INTEGER(kept));
  UNPROTECT(1);
  return kept;
}

SEXP graphgp_settle_ties(SEXP settings, SEXP graph, SEXP k) {
  return gp_call(settle_body, settings, (SEXP[]){graph, k});
}

/* For a graph, or a latent system's pattern. */
static SEXP stencils_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  gp_graph graph = {.n = gp_integer_field(arguments[0], "n"),
                    .n0 = gp_integer_field(arguments[0], "n0"),
                    .k = gp_integer_field(arguments[0], "k"),
                    .neighbors = integers_of(arguments[0], "neighbors")};
  SEXP stencils = PROTECT(Rf_allocVector(INTSXP, graph.n - graph.n0));
  graph.stencils = INTEGER(stencils);
  gp_find_stencils(context, &graph, gp_reals_or_null(arguments[1], "keys"),
                   (int64_t)gp_real_field(arguments[1], "modulus"));
  UNPROTECT(1);
  return stencils;
}

SEXP graphgp_stencils(SEXP settings, SEXP graph, SEXP cells) {
  return gp_call(stencils_body, settings, (SEXP[]){graph, cells});
}

static SEXP check_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const gp_graph graph = gp_graph_from(arguments[0]);
  const gp_invariant broken = gp_check_graph(context, &graph);
  SEXP finding = Rf_allocVector(INTSXP, 2);
  INTEGER(finding)[0] = (int)broken;
  INTEGER(finding)[1] = context->failed_position;
  return finding;
}

SEXP graphgp_check(SEXP settings, SEXP graph) {
  return gp_call(check_body, settings, &graph);
}

static SEXP checksum_body(gp_context *context, SEXP settings, const SEXP *arguments) {
  (void)settings;
  const gp_graph graph = gp_graph_from(arguments[0]);
  return Rf_ScalarReal(gp_graph_checksum(context, &graph));
}

SEXP graphgp_checksum(SEXP settings, SEXP graph) {
  return gp_call(checksum_body, settings, &graph);
}
