/* The posterior precision of q independent fields at the same points, A = B' B + W, where B whitens
 * each field and W is the curvature of the data's log-likelihood, a q x q block for each point; and
 * its incomplete factor V, with V' V near A.
 *
 * B and V are lower triangular, on one pattern. Both are stored as rows of k + 1 entries for the
 * points from n0 on, with the point's own last. Each field has its own B, and an entry of V is a
 * block. R/op-latent.R factors the dense corner.
 *
 * A vector of unknowns has the n points of each field in turn, and then the border's effects. */
#ifndef GRAPHGP_LATENT_H
#define GRAPHGP_LATENT_H

#include "graph/graph.h"

/* The slots [begin, end) of a point's neighbours. */
typedef struct {
  int32_t point, begin, end;
} gp_segment;

/* A graph, renumbered so that threads can share its elimination. Space is cut into cells, and only
 * a cell's own thread writes to its points. A point's phase is the most times that a chain of
 * points that depend on it crosses from one cell to another; so within a phase, cells are
 * independent. A region is a cell in one phase. Region 0 is the dense points, and the others follow
 * a phase at a time, from the highest. */
typedef struct {
  int32_t n, n0, k;
  int32_t cells, regions;
  int32_t *starts;     /* regions + 1: the first point of each; neighbours precede a point */
  int32_t *neighbors;  /* k x (n - n0): by cell, with the point's own first and the dense last */
  int32_t *own_counts; /* n - n0: how many are in its own cell */
  int32_t *segment_starts; /* regions + 1 */
  gp_segment *segments;    /* for each region: its cell's points among the neighbours of other
                              cells' points, in the phase below */
} gp_pattern;

static inline const int32_t *gp_pattern_row(const gp_pattern *pattern, int64_t point) {
  return pattern->neighbors + (point - pattern->n0) * pattern->k;
}

/* Where a point's row of B or V starts. */
static inline int64_t gp_row_offset(const gp_pattern *pattern, int64_t point) {
  return (point - pattern->n0) * (pattern->k + 1);
}

static inline gp_segment gp_own_segment(const gp_pattern *pattern, int32_t point) {
  return (gp_segment){point, 0, pattern->own_counts[point - pattern->n0]};
}

/* The context owns the arrays. `positions` gets each point's position in the graph. */
gp_pattern gp_arrange_pattern(gp_context *context, const gp_graph *graph, int32_t *positions);

/* As GP_FOR_EACH_SET, for a gp_region_task. */
#define GP_REGION_TASK(name)                                                                       \
  GP_FOR_EACH_SET(name, (void *data, int32_t region, int thread), data, region, thread)

/* Runs `task` on every region but the dense one, a phase at a time; `upwards` from the lowest.
 * `work` is about the operations for a point. */
typedef void gp_region_task(void *data, int32_t region, int thread);
void gp_visit_regions(gp_context *context, const gp_pattern *pattern, int64_t work, bool upwards,
                      gp_region_task *task, void *data);

/* Effects are further unknowns, after the fields. A row of the data has one or more linear
 * predictors. Each sees the fields at the row's site times their loadings; the first effects times
 * a dense row; and for each term, the effect of one level times a value. With H that map and W the
 * rows' curvature, A is the prior precision plus H' W H. V factors the fields' block.
 *
 * A column of H has `rows` entries for each predictor in turn. */
typedef struct {
  int32_t effects; /* 0 if there is no border */
  int32_t dense, terms, predictors;
  int64_t rows;
  const int32_t *sites;        /* rows; from 1 */
  const double *loadings;      /* a column for each field; NULL if they are all 1 */
  const double *columns;       /* `dense` columns */
  const int32_t *indices;      /* `terms` columns: the effects, from 1 */
  const double *values;        /* `terms` columns */
  const double *curvature;     /* rows x predictors x predictors */
  const double *variances;     /* effects: the prior's */
  const double *pivots;        /* effects: about the diagonal of the fields' Schur complement */
  const double *dense_inverse; /* dense x dense: about the inverse of that complement's block */
} gp_border;

/* One field's prior. */
typedef struct {
  const double *weights; /* B */
  const double *upper;   /* n0 x n0: upper' upper is the dense points' covariance */
  const double *slopes;  /* `terms` changes in B, each laid out like it */
  int32_t terms;
} gp_prior;

typedef struct {
  gp_pattern pattern;
  gp_border border;
  int32_t fields;          /* q */
  const gp_prior *priors;  /* q */
  const double *curvature; /* n x q x q: W */
  double *factor;          /* V */
  double *work;       /* like V: what elimination leaves for its reverse sweep, which uses it up */
  double damping;     /* the share of each update that is made: 1, or less after a failure */
  double least_pivot; /* V[i, i]^2 / B[i, i]^2 fails below this; if W >= 0 it should be 1 or more */
  const double *root; /* q n0 x q n0: root' root is the dense points' posterior covariance */
} gp_system;

/* Fills `factor` and `work`, and `corner` (q n0 x q n0) with what the other points add to the dense
 * points' precision. Returns their share of log det V'V - log det B'B, or NaN if a pivot fails. */
double gp_eliminate(gp_context *context, const gp_system *system, double *corner);

/* The derivatives of that difference of log determinants. */
typedef struct {
  const double *corner; /* in: for the corner; root' root */
  int32_t terms;        /* of all the fields */
  double *variances;    /* n x q x q: for W. They are about the posterior covariances */
  double *sums;         /* terms: along each change in B */
} gp_reverse_request;

void gp_reverse_elimination(gp_context *context, const gp_system *system,
                            const gp_reverse_request *request);

/* ---- Products. A panel has `width` columns side by side: 1, or the GP_PANEL of a gp_quad ---- */

enum { GP_PANEL = 4, GP_SOLVE_PANELS = 4 };

typedef struct {
  gp_context *context;
  const gp_pattern *pattern;
  int width;
  double *spare;  /* for gp_solve_system(): GP_SOLVE_PANELS panels */
  double *corner; /* for the dense points of two panels */
} gp_panels;

/* Calls step(width, ...) with a constant width, so that the loops over it unroll. */
#define GP_WITH_WIDTH(width, step, ...)                                                            \
  ((width) == 1 ? step(1, __VA_ARGS__) : step(GP_PANEL, __VA_ARGS__))

/* Two numbers in a vector that every processor has. */
typedef double gp_pair __attribute__((vector_size(16)));

static inline gp_pair gp_load_pair(const double *x) {
  return (gp_pair){x[0], x[1]};
}

static inline void gp_add_pair(double *x, gp_pair change) {
  const gp_pair sum = gp_load_pair(x) + change;
  x[0] = sum[0];
  x[1] = sum[1];
}

/* The numbers in a panel's fields, and with its effects. */
static inline int64_t gp_fields_length(const gp_panels *panels, const gp_system *system) {
  return (int64_t)panels->pattern->n * system->fields * panels->width;
}

static inline int64_t gp_panel_length(const gp_panels *panels, const gp_system *system) {
  return gp_fields_length(panels, system) + (int64_t)system->border.effects * panels->width;
}

/* For one field. These use only the `rows` from n0 on: y = rows x there, and y += rows' x. */
void gp_multiply_rows(const gp_panels *panels, const double *rows, const double *x, double *y);
void gp_add_transposed(const gp_panels *panels, const double *rows, const double *x, double *y);

/* z = B x and y = B' z. */
void gp_apply_precision(const gp_panels *panels, const gp_system *system, const double *x,
                        double *z, double *y);

/* x becomes solve(B, x), for one field. */
void gp_apply_root(const gp_panels *panels, const gp_prior *prior, double *x);

/* x becomes solve(B' B, x). */
void gp_apply_covariance(const gp_panels *panels, const gp_system *system, double *x);

/* x becomes solve(V, x), or solve(V', x). */
void gp_solve_factor(const gp_panels *panels, const gp_system *system, double *x);
void gp_solve_transposed(const gp_panels *panels, const gp_system *system, double *x);

/* y += H' W H x, without the fields' own block. */
void gp_add_coupling(const gp_panels *panels, const gp_system *system, const double *x, double *y);

/* At the effects, y is x times their prior variances, or the `inverse` of those. */
void gp_scale_effects(const gp_panels *panels, const gp_system *system, bool inverse,
                      const double *x, double *y);

/* x becomes solve(P, x) for a P near A, which with no border is V'V. `spare` is another panel. */
void gp_precondition(const gp_panels *panels, const gp_system *system, double *x, double *spare);

/* A column is done once r' solve(P, r), for its residual r, is within `absolute` or `relative`
 * times its first value. That is about twice the log density that its error costs. */
typedef struct {
  double relative, absolute;
  int32_t most_iterations;
} gp_tolerance;

/* x becomes solve(A, x), by conjugate gradients. Returns the number of iterations, or -1 if they
 * did not converge or A is not positive definite. */
int32_t gp_solve_system(const gp_panels *panels, const gp_system *system, gp_tolerance tolerance,
                        double *x);

/* From the first n numbers of `used` columns that are `stride` apart, and then zeros. */
void gp_fill_panel(const double *columns, int64_t n, int64_t stride, int64_t used, int64_t width,
                   double *panel);

/* R/op-latent.R has the same list. */
typedef enum {
  GP_PRECISION,
  GP_COVARIANCE,
  GP_SOLVE,
  GP_DRAW,
  GP_COUPLING,
  GP_PRECONDITION,
  GP_WHITEN_ERRORS
} gp_column_operation;

typedef struct {
  int operation; /* a gp_column_operation */
  gp_tolerance tolerance;
  int64_t count; /* of columns of unknowns */
  const double *input;
  double *output;
  double *numbers; /* count: x' Q x for the precision, and the iterations of a solve */
} gp_columns_request;

void gp_apply_to_columns(gp_context *context, const gp_system *system,
                         const gp_columns_request *request);

/* Posterior variances of weighted sums of the fields. */
typedef struct {
  int32_t count, size;      /* of sums, and of the points in each */
  const int32_t *points;    /* a set of `size` to a column */
  const int32_t *sets;      /* count: each sum's, from 1 */
  const double *weights;    /* size x q x count */
  const double *deviations; /* n x q: each unknown's posterior standard deviation */
  const double *negligible; /* count: a term whose deviation is less is left out */
  const double *corner; /* q n0 x q n0: the dense points' posterior covariance, point by point */
  double *variances;    /* count */
} gp_sums_request;

void gp_variances_of_sums(gp_context *context, const gp_system *system,
                          const gp_sums_request *request);

#endif
