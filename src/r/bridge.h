/* Between R and the C core. The R code has checked every type and length by now. */
#ifndef GRAPHGP_BRIDGE_H
#define GRAPHGP_BRIDGE_H

#define R_NO_REMAP
#include <Rinternals.h>

#include "cpu/cpu.h"
#include "cuda/entry.h"
#include "latent/latent.h"

/* Runs `body` with a context made from `settings`, and frees the context's memory however the body
 * ends. Returns the body's result or, if the context failed, a list of class graphgp_failure. */
typedef SEXP gp_body(gp_context *context, SEXP settings, const SEXP *arguments);
SEXP gp_call(gp_body *body, SEXP settings, const SEXP *arguments);

SEXP gp_field(SEXP list, const char *name); /* R_NilValue if absent */
int gp_integer_field(SEXP list, const char *name);
double gp_real_field(SEXP list, const char *name);
const double *gp_reals_or_null(SEXP list, const char *name);
const int32_t *gp_integers_or_null(SEXP list, const char *name);
SEXP gp_new_matrix(int rows, int columns); /* of doubles, in huge pages if it is large */
const gp_backend *gp_backend_of(const gp_context *context);

gp_graph gp_graph_from(SEXP graph);
gp_system gp_system_from(SEXP list);
gp_model gp_model_from(gp_context *context, SEXP model, bool single);

/* The entry points. */
SEXP graphgp_machine(void);
SEXP graphgp_stop_threads(void);
SEXP graphgp_summarise(SEXP settings, SEXP x, SEXP columns, SEXP unit);
SEXP graphgp_all_finite(SEXP x);
SEXP graphgp_repeats(SEXP points, SEXP rows);
SEXP graphgp_order(SEXP settings, SEXP locations, SEXP method);
SEXP graphgp_build(SEXP settings, SEXP locations, SEXP plan);
SEXP graphgp_surround(SEXP settings, SEXP points, SEXP targets, SEXP plan);
SEXP graphgp_krige(SEXP settings, SEXP model, SEXP tiles, SEXP request);
SEXP graphgp_gather(SEXP request);
SEXP graphgp_check(SEXP settings, SEXP graph);
SEXP graphgp_checksum(SEXP settings, SEXP graph);
SEXP graphgp_hash(SEXP settings, SEXP numbers);
SEXP graphgp_list_neighbors(SEXP settings, SEXP lists);
SEXP graphgp_group(SEXP settings, SEXP array, SEXP exponent);
SEXP graphgp_triangular(SEXP settings, SEXP array, SEXP entries, SEXP request);
SEXP graphgp_cuda_survey(SEXP settings);
SEXP graphgp_cuda_release(void);
SEXP graphgp_cuda_usage(void);
SEXP graphgp_matern(SEXP settings, SEXP smoothness);
SEXP graphgp_curve_matrix(SEXP settings, SEXP model, SEXP pairs);
SEXP graphgp_choose(SEXP settings, SEXP model, SEXP request);
SEXP graphgp_schedule(SEXP settings, SEXP graph);
SEXP graphgp_stencils(SEXP settings, SEXP graph, SEXP cells);
SEXP graphgp_settle_ties(SEXP settings, SEXP graph, SEXP k);
SEXP graphgp_pass(SEXP settings, SEXP graph, SEXP model, SEXP pass);
SEXP graphgp_products(SEXP settings, SEXP graph, SEXP x, SEXP weights);
SEXP graphgp_whiten_rows(SEXP settings, SEXP graph, SEXP x, SEXP weights);
SEXP graphgp_nonzero(SEXP x);
SEXP graphgp_pattern(SEXP settings, SEXP graph);
SEXP graphgp_weigh(SEXP settings, SEXP system, SEXP model);
SEXP graphgp_eliminate(SEXP settings, SEXP system);
SEXP graphgp_reverse(SEXP settings, SEXP system, SEXP corner);
SEXP graphgp_columns(SEXP settings, SEXP system, SEXP request, SEXP x);
SEXP graphgp_slopes(SEXP settings, SEXP system, SEXP x);
SEXP graphgp_slope_sums(SEXP settings, SEXP system, SEXP x);
SEXP graphgp_variances(SEXP settings, SEXP system, SEXP sums);
SEXP graphgp_tweedie(SEXP z, SEXP peaks, SEXP strides, SEXP shape);
SEXP graphgp_tweedie_cdf(SEXP y, SEXP means, SEXP dispersions, SEXP power);
SEXP graphgp_normal_node(SEXP rules, SEXP number);
SEXP graphgp_stepped_nodes(SEXP rules, SEXP count);
SEXP graphgp_logistic(SEXP successes, SEXP failures, SEXP odds);
SEXP graphgp_normals(SEXP shape, SEXP seed);
SEXP graphgp_tilt(SEXP settings, SEXP request);
SEXP graphgp_group_sums(SEXP x, SEXP groups, SEXP count);
SEXP graphgp_chain(SEXP settings, SEXP links, SEXP x);
SEXP graphgp_regress(SEXP settings, SEXP signal, SEXP noise, SEXP members);
SEXP graphgp_column_dots(SEXP x, SEXP y);
SEXP graphgp_sightlines(SEXP settings, SEXP points, SEXP lines);

#endif
