#include "r/bridge.h"

#include <R_ext/Rdynload.h>
#include <R_ext/Visibility.h>

/* The cast through void (*)(void) tells the compiler that the change of type is meant. */
#define ENTRY(name, arity)                                                                         \
  { #name, (DL_FUNC)(void (*)(void))graphgp_##name, arity }

static const R_CallMethodDef entry_points[] = {
    ENTRY(machine, 0),        ENTRY(summarise, 4),    ENTRY(all_finite, 1),
    ENTRY(order, 3),          ENTRY(build, 3),        ENTRY(surround, 4),
    ENTRY(check, 2),          ENTRY(checksum, 2),     ENTRY(matern, 2),
    ENTRY(curve_matrix, 3),   ENTRY(pass, 4),         ENTRY(hash, 2),
    ENTRY(list_neighbors, 2), ENTRY(group, 3),        ENTRY(triangular, 4),
    ENTRY(cuda_survey, 1),    ENTRY(cuda_release, 0), ENTRY(cuda_usage, 0),
    ENTRY(stop_threads, 0),   ENTRY(pattern, 2),      ENTRY(weigh, 3),
    ENTRY(eliminate, 2),      ENTRY(reverse, 3),      ENTRY(columns, 4),
    ENTRY(slopes, 3),         ENTRY(variances, 3),    ENTRY(group_sums, 3),
    ENTRY(choose, 3),         ENTRY(schedule, 2),     ENTRY(slope_sums, 3),
    ENTRY(krige, 4),          ENTRY(gather, 1),       ENTRY(products, 4),
    ENTRY(whiten_rows, 4),    ENTRY(nonzero, 1),      ENTRY(tilt, 2),
    ENTRY(stencils, 3),       ENTRY(settle_ties, 3),  ENTRY(tweedie, 4),
    ENTRY(tweedie_cdf, 4),    ENTRY(normal_node, 2),  ENTRY(stepped_nodes, 2),
    ENTRY(logistic, 3),       ENTRY(normals, 2),      ENTRY(repeats, 2),
    ENTRY(chain, 3),          ENTRY(regress, 4),      ENTRY(column_dots, 2),
    ENTRY(sightlines, 3),     {NULL, NULL, 0}};

attribute_visible void R_init_graphgp(DllInfo *library) {
  R_registerRoutines(library, NULL, entry_points, NULL, NULL);
  R_useDynamicSymbols(library, FALSE);
  R_forceSymbols(library, TRUE);
}
