/* A covariance as the kernels see it: a sum of products of curves of scaled squared distance q, a
 * nugget, and the derivative matrices ("terms") that a pass should account for. Everything is
 * divided by deviation^2, so that single precision works in any units. */
#ifndef GRAPHGP_MODEL_H
#define GRAPHGP_MODEL_H

#include <stdbool.h>
#include <stdint.h>

/* With r = sqrt(q) and c = the curve's `closed` coefficients. R/cov-curves.R has the same list. */
typedef enum {
  GP_CURVE_EXPONENTIAL, /* c0 exp(-r) */
  GP_CURVE_DAMPED,      /* (c0 + c1 r + c2 r^2 + c3 r^3) exp(-r) */
  GP_CURVE_GAUSSIAN,    /* (c0 + c1 q) exp(-q / 2) */
  GP_CURVE_OCTAVES,     /* a polynomial for each power of two of q */
  GP_CURVE_PIECES,      /* a polynomial between each pair of edges in q */
  GP_CURVE_LINEAR,      /* a straight line between each pair of edges in r */
  GP_CURVE_PERIODIC     /* (c0 + c1 s + c2 r sin(2 pi r)) exp(-sharpness s), s = sin(pi r)^2 */
} gp_curve_kind;

enum {
  GP_DOUBLE_COEFFICIENTS = 14,
  GP_SINGLE_COEFFICIENTS = 8,
  GP_PART_BITS = 5, /* an octave has 2^5 parts */
  GP_DOUBLE_PART_COEFFICIENTS = 6,
  GP_SINGLE_PART_COEFFICIENTS = 4,
  GP_COLUMN_PADDING = 32 /* lets a vector load start at any row of `columns` */
};

/* Tables are in the pass's precision, at byte offsets into gp_model.tables. */
typedef struct {
  int kind, rows;
  double closed[4], sharpness;
  int64_t coefficients; /* row by row; a row of PIECES ends with its centre and 1 / half width */
  int64_t columns;      /* OCTAVES: the same, coefficient by coefficient */
  int64_t parts;        /* OCTAVES, for 128 and 256 bits: see cpu/octave_parts.h */
  int64_t bundle; /* unless 0: the parts of this curve and the next two, and a 0, side by side */

  /* An argument is clamped to [lowest, highest]; its bits, shifted right and less `first_cell`,
   * are its row (OCTAVES) or its cell. A binary search of `edges`, with steps first_step, ..., 1,
   * then finds the row; `guide` holds the row to start from and the first edge to compare with. */
  double lowest, highest;
  int shift, first_cell, first_step;
  int64_t guide, edges;
} gp_curve;

#define GP_SAME_OCTAVES(a, b)                                                                      \
  ((a)->kind == GP_CURVE_OCTAVES && (b)->kind == GP_CURVE_OCTAVES && (a)->lowest == (b)->lowest && \
   (a)->highest == (b)->highest)

typedef struct {
  int curve;
  int first_bin; /* where the two sums for each row of a LINEAR curve start; -1 if unwanted */
  /* With the scales, this makes any metric of the first three axes: of the scaled coordinates,
   * x0 gains shear[0] x1 + shear[1] x2, and x1 gains shear[2] x2. */
  bool sheared;
  double shear[3];
  /* Unless this is 0, the component is a(x) a(x') curve(q), where log a(x) is the sum of its
   * loadings times the coordinates from this axis on. */
  int first_basis;
  /* It is multiplied by this many of the components just before it, and just after it. */
  int earlier_factors, later_factors;
  double variance; /* curve(0); 0 for a later factor, which adds nothing to the diagonal */
} gp_component;

/* R/cov-entry.R has the same list. A curve is multiplied by its component's other factors. */
typedef enum {
  GP_TERM_CURVE,  /* dK = curve(q), times x[axis] x[other_axis] / q if axis >= 0 */
  GP_TERM_NUGGET, /* dK = I */
  GP_TERM_SIGNAL, /* dK = K less its nugget */
  GP_TERM_LOADING /* dK = curve(q), times the sum of the two points' coordinates on `axis` */
} gp_term_kind;

typedef struct {
  int kind, component, curve, axis, other_axis;
  double diagonal;  /* of dK */
  double direction; /* the term's weight in a forward derivative */
} gp_term;

/* The arrays share one allocation of `bytes`, which starts at `tables`. */
typedef struct {
  int component_count, term_count, bin_count;
  bool single;
  double deviation, diagonal, nugget;
  const char *tables;
  const gp_curve *curves;
  const gp_component *components;
  const gp_term *terms;
  const double *scales;   /* dimension x components: what each coordinate is multiplied by */
  const double *loadings; /* the same shape; NULL if no component has a basis */
  int64_t bytes;
} gp_model;

/* The vectors of length k + 1 that a block needs for them: one for each, and one for a basis. */
#define GP_COUNT_AMPLITUDES(model) ((model)->loadings ? (model)->component_count + 1 : 0)

#define GP_IS_FACTOR(component) ((component)->earlier_factors + (component)->later_factors > 0)

#endif
