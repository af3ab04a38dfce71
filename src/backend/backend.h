/* What the CPU and the GPU each provide. graph/graph.h and kernel/pass.h describe the work. */
#ifndef GRAPHGP_BACKEND_H
#define GRAPHGP_BACKEND_H

#include "graph/graph.h"
#include "kernel/model.h"
#include "kernel/pass.h"

typedef struct {
  /* Fills at least `rows` and `ranks`, in spatial order. */
  void (*order_points)(gp_context *context, const gp_graph_input *input, gp_graph *graph);
  void (*build_graph)(gp_context *context, const gp_graph_input *input, gp_graph *graph);
  /* pass->sums must hold zeros. */
  void (*run_pass)(gp_context *context, const gp_graph *graph, const gp_model *model,
                   const gp_pass *pass);
} gp_backend;

#endif
