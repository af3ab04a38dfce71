/* Between the user's matrices (by row, column after column) and a pass's arrays (by position). */
#ifndef GRAPHGP_PERMUTE_H
#define GRAPHGP_PERMUTE_H

#include "graph/graph.h"

GP_BEGIN_C

/* An array as the user has it. `all` is n x columns, or NULL for zeros. `dense`, unless NULL, is an
 * n0 x columns matrix that replaces the dense points' entries. */
typedef struct {
  bool given;
  const double *all, *dense;
} gp_row_array;

/* A new array, or NULL if none is given. */
double *gp_to_positions(gp_context *context, const gp_graph *graph, int columns,
                        const gp_row_array *source);

/* Fails with GP_OVERFLOW if a number is not finite. */
void gp_to_rows(gp_context *context, const gp_graph *graph, int columns, const double *array,
                double *matrix);

GP_END_C

#endif
