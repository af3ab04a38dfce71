/* What the CPU and the GPU each provide. graph/graph.h and kernel/pass.h describe the work. */
#ifndef GRAPHGP_BACKEND_H
#define GRAPHGP_BACKEND_H

#include "graph/permute.h"
#include "kernel/model.h"
#include "kernel/pass.h"

/* What a back end makes the arrays of a pass from, and where its result goes, by row. */
typedef struct {
  gp_row_array values, seed, result, noise;
  double *output;
} gp_row_arrays;

typedef struct {
  /* Fills at least `rows` and `ranks`, in spatial order. */
  void (*order_points)(gp_context *context, const gp_graph_input *input, gp_graph *graph);
  void (*build_graph)(gp_context *context, const gp_graph_input *input, gp_graph *graph);
  /* pass->sums must hold zeros. Fails with GP_OVERFLOW if the output is not finite. */
  void (*run_pass)(gp_context *context, const gp_graph *graph, const gp_model *model,
                   const gp_pass *pass, const gp_row_arrays *arrays);
} gp_backend;

#endif
