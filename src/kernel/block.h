/* A point's block: its neighbours and then itself, their covariance matrix K = L L', and the last
 * row w of solve(L). The point's whitened value is the dot product of w with the block's values. */
#include "kernel/primitives.h"

#include "kernel/curve.h"

enum { MOST_SLOPES = 2, STRIP_COUNT = 3 };

typedef struct {
  wide live; /* 1 in the slots that hold a point, 0 in those that repeat one */
  const gp_model *model;
  const double *points, *noise; /* `noise` may be NULL */
  int size, dimension, component_count;
  bool may_shear;    /* false lets a compiler leave the shears out */
  bool may_multiply; /* and this the products */
  bool may_be_near;  /* true lets fill_near() try */
  int padding;       /* leading members that are placeholders, uncorrelated with the rest */
  int empty_axes;    /* the last axes of the points, if they hold only zeros */
  int curve_kind;    /* of every component, or -1 to look each one up */
  int slope_count, slope_curves[MOST_SLOPES]; /* those in `slopes` */
  void *backend;
  lookahead *ahead;

  const int32_t *members; /* size x LANES positions */
  lane *coordinates;      /* components x size x dimension; scaled, and relative to the point */
  lane *reaches;          /* components: a bound on the squared distances */
  lane *amplitudes;       /* GP_COUNT_AMPLITUDES() x size, or NULL */
  lane *lower, *diagonal; /* see kernel/cholesky.h */
  lane *slopes;           /* terms' curves, kept from the fill; each is laid out as `lower` */
  lane *weights;          /* size: w */
  lane *strips;           /* STRIP_COUNT x STRIP_ROWS x size */
  lane *vectors;          /* gp_count_vectors() x size */
  wide *whitened;         /* columns */

  wide *sums;
  double *bins;
} block;

GP_KERNEL const int32_t *member(const block *b, int i) {
  return b->members + (int64_t)i * LANES;
}

GP_KERNEL const int32_t *own_position(const block *b) {
  return member(b, b->size - 1);
}

GP_KERNEL lane *coordinates_of(const block *b, int component) {
  return b->coordinates + (int64_t)component * b->size * b->dimension;
}

GP_KERNEL lane *vector_of(const block *b, int64_t index) {
  return b->vectors + index * b->size;
}

GP_KERNEL int later_factors(const block *b, int component) {
  return b->may_multiply ? b->model->components[component].later_factors : 0;
}

GP_KERNEL lane *slopes_of(const block *b, int64_t index) {
  return b->slopes + index * b->size * (b->size - 1) / 2;
}

/* NULL for a component that has no basis. */
GP_KERNEL lane *amplitudes_of(const block *b, int component) {
  if (!b->amplitudes || b->model->components[component].first_basis == 0) return NULL;
  return b->amplitudes + (int64_t)component * b->size;
}

/* `x` is one member's coordinates. */
GP_KERNEL void shear_member(const block *b, const double *shear, lane *x) {
  x[0] += x[1] * (real)shear[0];
  if (b->dimension == 2) return;
  x[0] += x[2] * (real)shear[1];
  x[1] += x[2] * (real)shear[2];
}

GP_KERNEL lane find_amplitude(const block *b, int component, int i) {
  const double *const loadings = b->model->loadings + (int64_t)component * b->dimension;
  wide sum = wide_of(0);
  for (int axis = b->model->components[component].first_basis; axis < b->dimension; axis++)
    sum = wide_multiply_add(wide_gather(b->points + axis, member(b, i), b->dimension),
                            wide_of(loadings[axis]), sum);
  return narrow(wide_exp(sum));
}

/* A member's entry on the diagonal, once the amplitudes are known. */
GP_KERNEL lane modulated_variance(const block *b, int i) {
  lane variance = lane_of((real)b->model->nugget);
  for (int component = 0; component < b->component_count; component++) {
    const lane *const amplitudes = amplitudes_of(b, component);
    const lane amplitude = amplitudes ? amplitudes[i] : lane_of(1);
    variance += amplitude * amplitude * (real)b->model->components[component].variance;
  }
  return variance;
}

GP_KERNEL bool has_curve(const gp_term *term) {
  return term->kind == GP_TERM_CURVE || term->kind == GP_TERM_LOADING;
}

/* A pivot at or below this is rounding error: the block is not positive definite. */
GP_KERNEL real pivot_floor(const gp_model *model) {
  return (real)model->diagonal * 8 * REAL_EPSILON;
}
