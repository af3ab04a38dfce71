/* The CPU back end. */
#ifndef GRAPHGP_CPU_H
#define GRAPHGP_CPU_H

#include "backend/backend.h"

GP_BEGIN_C

bool gp_cpu_supports(gp_instruction_set instructions);

/* No result depends on the number of threads. */
extern const gp_backend gp_cpu_backend;

/* The stages of its run_pass(): the arrays by position, the pass over them, and the output. */
gp_pass gp_cpu_load_arrays(gp_context *context, const gp_graph *graph, const gp_pass *pass,
                           const gp_row_arrays *arrays);
void gp_cpu_condition(gp_context *context, const gp_graph *graph, const gp_model *model,
                      const gp_pass *pass);
void gp_cpu_store_result(gp_context *context, const gp_graph *graph, const gp_pass *pass,
                         double *output);

/* GP_GENERATE, GP_WHITEN or their transposes (the VJPs), from pass->weights. */
void gp_cpu_apply_factor(gp_context *context, const gp_graph *graph, const gp_pass *pass);

typedef struct {
  int32_t width;         /* at least 16 */
  const double *x;       /* width x n, in the user's row order */
  const double *weights; /* as in gp_pass */
  double *whitened;      /* width x (n - n0), by position */
} gp_dense_rows;

void gp_cpu_whiten_rows(gp_context *context, const gp_graph *graph, const gp_dense_rows *request);

typedef struct {
  int32_t height, width;
  const int32_t *starts; /* height + 1: where each row's entries begin */
  const int32_t *columns;
  const double *values;
} gp_sparse_rows;

typedef struct {
  gp_sparse_rows x;           /* in the user's row order */
  const double *left, *right; /* laid out as gp_pass.weights */
  double *sums;               /* width x width, and zero on entry */
} gp_products;

/* The symmetric part of (left X)' (right X), over the points that are not dense; or with no graph,
 * X' X. */
void gp_cpu_products(gp_context *context, const gp_graph *graph, const gp_products *request);

typedef struct {
  const double *rows, *columns; /* dimension x count */
  int32_t row_count, column_count;
  int dimension;
  int axis, other_axis; /* as in gp_term */
  double *matrix;
} gp_pairs;

/* The first curve of a double-precision model, at every pair of points. */
void gp_cpu_curve_matrix(gp_context *context, const gp_model *model, const gp_pairs *pairs);

typedef struct {
  const double *points, *targets; /* dimension x n, and dimension x members x count */
  const double *noise;            /* unless NULL, a variance to add to each point's own */
  const int32_t *candidates;      /* size x count: points, of which at least k are different */
  int32_t n, count, size, k;
  int32_t members; /* the targets that share each choice */
  int dimension;
  int32_t *chosen; /* k x count */
} gp_choice;

/* For each target, the k candidates that explain most of it under a double-precision model that has
 * no loadings. */
void gp_cpu_choose(gp_context *context, const gp_model *model, const gp_choice *choice);

typedef struct {
  const double *points, *targets; /* one to a column */
  const double *noise;            /* n: a variance to add to each point's own */
  const double *values;           /* n x columns */
  int32_t n, columns;
  int dimension;
  int32_t size, tile_count, entry_count; /* `size` is a multiple of 4 */
  const int32_t *neighbors;              /* size x tile_count: points */
  const int32_t *ends, *entries;         /* the `ends` and `targets` of gp_tiles */
  double *kriged;                        /* entry_count x columns */
  double *variances;                     /* entry_count, of the field without its nugget; or NULL */
  double *coefficients;                  /* size x entry_count, or NULL; they need `variances` */
} gp_kriging;

/* Each entry from its tile's neighbours, under a double-precision model that has no loadings. */
void gp_cpu_krige(gp_context *context, const gp_model *model, const gp_kriging *request);

GP_END_C

#endif
