/* Factors each stencil of a lattice once, at the first point that has it. */
#include "cpu/sweep.h"

typedef struct {
  int32_t *positions, *uses;
} examples;

static examples find_examples(const gp_sweep *sweep, gp_known_rows *rows) {
  const gp_graph *const graph = sweep->graph;
  const int32_t slots = graph->n - graph->n0;
  int32_t last = -1;
  for (int32_t slot = 0; slot < slots; slot++)
    last = graph->stencils[slot] > last ? graph->stencils[slot] : last;
  rows->count = last + 1;
  const examples found = {gp_allocate(sweep->context, rows->count, sizeof(int32_t)),
                          gp_allocate_zeros(sweep->context, rows->count, sizeof(int32_t))};
  for (int32_t slot = slots - 1; slot >= 0 && found.uses; slot--) {
    const int32_t stencil = graph->stencils[slot];
    rows->lacking += stencil < 0;
    if (stencil < 0) continue;
    found.positions[stencil] = graph->n0 + slot;
    found.uses[stencil]++;
  }
  return found;
}

/* From a likelihood of no columns to one of any. */
static void add_sums(const gp_pass *from, const gp_pass *to, int64_t terms) {
  const gp_likelihood_layout source = gp_lay_out_likelihood(from, terms);
  const gp_likelihood_layout target = gp_lay_out_likelihood(to, terms);
  to->sums[0] += from->sums[0];
  for (int64_t t = 0; t < terms; t++)
    to->sums[target.traces + t] += from->sums[source.traces + t];
  for (int64_t i = 0; i < source.count - source.information; i++)
    to->sums[target.information + i] += from->sums[source.information + i];
}

static void bundle_rows(gp_context *context, int64_t length, gp_known_rows *rows) {
  rows->width = rows->terms / 2 * 2 + 2;
  double *const bundles = gp_allocate_zeros(context, length * rows->width, sizeof(double));
  for (int64_t i = 0; bundles && i < length; i++) {
    bundles[i * rows->width] = rows->weights[i];
    for (int t = 0; t < rows->terms; t++)
      bundles[i * rows->width + 1 + t] = rows->slopes[t * length + i];
  }
  rows->bundles = bundles;
}

gp_known_rows gp_condition_stencils(gp_sweep sweep, size_t (*scratch_bytes)(const gp_sweep *)) {
  gp_context *const context = sweep.context;
  const gp_pass *const wanted = sweep.pass;
  const int terms = sweep.model->term_count;
  gp_known_rows rows = {.stencils = sweep.graph->stencils,
                        .terms = gp_differentiates(wanted, wanted->operation) ? terms : 0};
  const examples found = find_examples(&sweep, &rows);

  gp_graph graph = *sweep.graph;
  graph.n = graph.n0 + (int32_t)rows.count;
  graph.schedule = found.positions;
  const int64_t length = rows.count * (graph.k + 1);
  gp_pass pass = {.operation = wanted->operation == GP_LIKELIHOOD ? GP_LIKELIHOOD : GP_WEIGHTS,
                  .information = wanted->information};
  sweep.sum_count = gp_count_sums(&pass, terms);
  pass.sums = gp_allocate_zeros(context, sweep.sum_count, sizeof(double));
  rows.weights = pass.weights = gp_allocate(context, length, sizeof(double));
  if (rows.terms > 0)
    rows.slopes = pass.slopes = gp_allocate(context, length * terms, sizeof(double));
  if (gp_failed(context)) return rows;

  sweep.graph = &graph;
  sweep.pass = &pass;
  sweep.uses = found.uses;
  sweep.scratch_bytes = scratch_bytes(&sweep);
  gp_run_sweep(&sweep, true);
  if (pass.operation != GP_LIKELIHOOD) return rows;
  add_sums(&pass, wanted, terms);
  bundle_rows(context, length, &rows);
  return rows;
}
