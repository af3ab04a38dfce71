/* Chooses the kernels for an instruction set at run time. */
#include "cpu/sweep.h"

extern const gp_kernels gp_baseline_double, gp_baseline_single;
#if GP_HAVE_AVX
extern const gp_kernels gp_avx2_double, gp_avx2_single, gp_avx512_double, gp_avx512_single;
#endif

bool gp_cpu_supports(gp_instruction_set instructions) {
#if GP_HAVE_AVX
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (instructions == GP_AVX2) return avx2;
  if (instructions == GP_AVX512)
    return avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
           __builtin_cpu_supports("avx512vl");
#endif
  return instructions == GP_BASELINE;
}

const gp_kernels *gp_kernels_for(int instructions, bool single) {
#if GP_HAVE_AVX
  if (instructions == GP_AVX512) return single ? &gp_avx512_single : &gp_avx512_double;
  if (instructions == GP_AVX2) return single ? &gp_avx2_single : &gp_avx2_double;
#else
  (void)instructions;
#endif
  return single ? &gp_baseline_single : &gp_baseline_double;
}

gp_pass gp_cpu_load_arrays(gp_context *context, const gp_graph *graph, const gp_pass *pass,
                           const gp_row_arrays *arrays) {
  gp_pass loaded = *pass;
  loaded.values = gp_to_positions(context, graph, pass->columns, &arrays->values);
  loaded.seed = gp_to_positions(context, graph, pass->columns, &arrays->seed);
  loaded.result = gp_to_positions(context, graph, pass->columns, &arrays->result);
  loaded.noise = gp_to_positions(context, graph, 1, &arrays->noise);
  return loaded;
}

/* The inputs are freed before the output's pages are first written. */
void gp_cpu_store_result(gp_context *context, const gp_graph *graph, const gp_pass *pass,
                         double *output) {
  gp_release(context, pass->values);
  gp_release(context, pass->seed);
  if (pass->result && !gp_failed(context))
    gp_to_rows(context, graph, pass->columns, pass->result, output);
}

static void sweep_pass(gp_sweep sweep, const gp_pass *pass, const gp_kernels *kernels) {
  if (gp_failed(sweep.context)) return; /* and keeps the position that failed */
  sweep.pass = pass;
  sweep.sum_count = gp_count_sums(pass, sweep.model->term_count) + sweep.model->bin_count;
  sweep.scratch_bytes =
      kernels->scratch_bytes(&sweep) + (sweep.rows ? gp_known_scratch_bytes(&sweep) : 0);
  gp_run_sweep(&sweep, gp_follows_batches(pass) || pass->operation == GP_WEIGHTS);
}

void gp_cpu_condition(gp_context *context, const gp_graph *graph, const gp_model *model,
                      const gp_pass *pass) {
  if (graph->n0 == graph->n || gp_failed(context)) return;
  const gp_kernels *const kernels = gp_kernels_for(context->instructions, model->single);
  gp_sweep sweep = {.context = context,
                    .graph = graph,
                    .model = model,
                    .pass = pass,
                    .run_chunk = kernels->run_chunk};
  gp_known_rows rows = {0};
  if (pass->shares) {
    rows = gp_condition_stencils(sweep, kernels->scratch_bytes);
    sweep.rows = &rows;
  }
  if (gp_starts_from_xi(pass)) {
    const gp_pass forward = gp_generation_of_values(pass);
    sweep_pass(sweep, &forward, kernels);
  }
  sweep_pass(sweep, pass, kernels);
}

static void run_pass(gp_context *context, const gp_graph *graph, const gp_model *model,
                     const gp_pass *pass, const gp_row_arrays *arrays) {
  const gp_pass loaded = gp_cpu_load_arrays(context, graph, pass, arrays);
  gp_cpu_condition(context, graph, model, &loaded);
  gp_cpu_store_result(context, graph, &loaded, arrays->output);
}

const gp_backend gp_cpu_backend = {gp_order_points, gp_build_graph, run_pass};
