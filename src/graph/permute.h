/* Between the user's matrices (by row, column after column) and a pass's arrays (by position). */
#ifndef GRAPHGP_PERMUTE_H
#define GRAPHGP_PERMUTE_H

#include "graph/graph.h"

/* A new array from `matrix`, or of zeros if that is NULL. `dense`, unless NULL, is an
 * n0 x columns matrix that replaces the dense points' entries. */
double *gp_to_positions(gp_context *context, const gp_graph *graph, int columns,
                        const double *matrix, const double *dense);

/* Fails with GP_OVERFLOW if a number is not finite. */
void gp_to_rows(gp_context *context, const gp_graph *graph, int columns, const double *array,
                double *matrix);

#endif
