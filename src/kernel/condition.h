/* Fills a block's covariance matrix, a strip of rows at a time, factors it and finds w. */
#include "kernel/block.h"

#include "kernel/cholesky.h"

/* See kernel/primitives.h. */
GP_KERNEL bool must_stop(const block *b);

#ifdef GP_KEEPS_SLOPES
/* Maps `count` squared distances in `lower` to the first component's curve, and to its slopes. */
GP_KERNEL_STAGE void map_with_slopes(const block *b, int64_t first, int count);
#endif

/* Fills the whole matrix below its diagonal by a faster way, if it can. */
#ifdef GP_FILLS_NEAR
GP_KERNEL_STAGE bool fill_near(const block *b);
#else
GP_KERNEL bool fill_near(const block *b) {
  (void)b;
  return false;
}
#endif

GP_KERNEL int strip_end(const block *b, int first) {
  return first + STRIP_ROWS < b->size ? first + STRIP_ROWS : b->size;
}

GP_KERNEL int strip_length(const block *b, int first) {
  return (int)(row_start(strip_end(b, first)) - row_start(first));
}

/* Loads up to three axes. Differences are taken in double, so single precision loses nothing to a
 * large offset. */
GP_KERNEL void load_axes(const block *b, int component, int first_axis, int width, int dimension) {
  lane *const x = coordinates_of(b, component) + first_axis;
  const double *const source = b->points + first_axis;
  const int32_t *const members = b->members;
  const int last = b->size - 1;
  wide origin[3], scale[3], place[3];
  wide_gather_several(source, own_position(b), dimension, width, origin);
  GP_UNROLL_TILE
  for (int axis = 0; axis < width; axis++) {
    scale[axis] = wide_of(b->model->scales[component * dimension + first_axis + axis]);
    x[last * dimension + axis] = lane_of(0);
  }
  GP_UNROLL
  for (int64_t i = 0; i < last; i++) {
    look_ahead(b->ahead, LANES / 4);
    wide_gather_several(source, members + i * LANES, dimension, width, place);
    GP_UNROLL_TILE
    for (int axis = 0; axis < width; axis++)
      x[i * dimension + axis] =
          narrow(wide_multiply(wide_subtract(place[axis], origin[axis]), scale[axis]));
  }
}

GP_KERNEL_STAGE void load_coordinates(const block *b, int component) {
  if (b->dimension == 2)
    load_axes(b, component, 0, 2, 2);
  else if (b->dimension == 3)
    load_axes(b, component, 0, 3, 3);
  else
    for (int axis = 0; axis < b->dimension; axis++)
      load_axes(b, component, axis, 1, b->dimension);
}

GP_KERNEL_STAGE void shear_coordinates(const block *b, int component) {
  const double *const shear = b->model->components[component].shear;
  lane *x = coordinates_of(b, component);
  for (int i = 0; i < b->size; i++, x += b->dimension)
    shear_member(b, shear, x);
}

GP_KERNEL void squared_distances_in(const lane *x, int dimension, int first, int end, lane *out) {
  GP_UNROLL
  for (int i = first; i < end; i++) {
    const lane *const from = x + (int64_t)i * dimension;
    /* In registers, since a store to `out` might otherwise have changed them. */
    const lane head[3] = {from[0], from[dimension > 1 ? 1 : 0], from[dimension > 2 ? 2 : 0]};
    GP_UNROLL
    for (int j = 0; j < i; j++) {
      const lane *const to = x + (int64_t)j * dimension;
      lane sum = (head[0] - to[0]) * (head[0] - to[0]);
      if (dimension > 1) sum += (head[1] - to[1]) * (head[1] - to[1]);
      if (dimension > 2) sum += (head[2] - to[2]) * (head[2] - to[2]);
      for (int axis = 3; axis < dimension; axis++)
        sum += (from[axis] - to[axis]) * (from[axis] - to[axis]);
      out[row_start(i) - row_start(first) + j] = sum;
    }
  }
}

/* The squared distances below the diagonal, for the strip of rows that starts at `first`. */
GP_KERNEL_STAGE void squared_distances(const block *b, int component, int first, lane *out) {
  const lane *const x = coordinates_of(b, component);
  if (b->dimension == 2)
    squared_distances_in(x, 2, first, strip_end(b, first), out);
  else if (b->dimension == 3)
    squared_distances_in(x, 3, first, strip_end(b, first), out);
  else
    squared_distances_in(x, b->dimension, first, strip_end(b, first), out);
}

/* No two members are farther apart than twice the farthest is from the point. */
GP_KERNEL lane reach_of(const block *b, int component) {
  const int64_t last_neighbor = b->size > 1 ? b->size - 2 : 0;
  const lane *const farthest = coordinates_of(b, component) + last_neighbor * b->dimension;
  lane sum = lane_of(0);
  GP_UNROLL
  for (int axis = 0; axis < b->dimension; axis++)
    sum += farthest[axis] * farthest[axis];
  return sum * (real)4;
}

GP_KERNEL_STAGE void load_amplitudes(const block *b, int component) {
  for (int i = 0; i < b->size; i++)
    amplitudes_of(b, component)[i] = find_amplitude(b, component, i);
}

GP_KERNEL_STAGE void modulate_strip(const block *b, int component, int first, lane *strip) {
  const lane *const amplitudes = amplitudes_of(b, component);
  for (int i = first, end = strip_end(b, first); i < end; strip += i++)
    for (int j = 0; j < i; j++)
      strip[j] *= amplitudes[i] * amplitudes[j];
}

GP_KERNEL_STAGE void modulate_diagonal(const block *b) {
  for (int i = 0; i < b->size; i++)
    b->diagonal[i] = modulated_variance(b, i);
}

GP_KERNEL lane *strip_of(const block *b, int64_t index) {
  return b->strips + index * STRIP_ROWS * b->size;
}

/* A factor's own curve on a strip. */
GP_KERNEL_STAGE void map_factor(const block *b, int component, int first, lane *values) {
  const gp_curve *const curve = b->model->curves + b->model->components[component].curve;
  squared_distances(b, component, first, values);
  map_curve(b->model, curve, curve->kind, b->reaches[component], values, values,
            strip_length(b, first), b->ahead);
}

/* Multiplies `values` by that, which is left in `spare`. */
GP_KERNEL_STAGE void apply_factor(const block *b, int component, int first, lane *values,
                                  lane *spare) {
  map_factor(b, component, first, spare);
  for (int i = 0, length = strip_length(b, first); i < length; i++)
    values[i] *= spare[i];
}

/* Maps a strip of squared distances to a component's curve. */
GP_KERNEL void map_component(const block *b, int component, int first, lane *values) {
  const gp_curve *const curve = b->model->curves + b->model->components[component].curve;
  const int length = strip_length(b, first);
#ifdef GP_KEEPS_SLOPES
  if (component == 0 && b->slope_count > 0) {
    map_with_slopes(b, row_start(first), length);
    return;
  }
#endif
  map_curve(b->model, curve, b->curve_kind < 0 ? curve->kind : b->curve_kind, b->reaches[component],
            values, values, length, b->ahead);
  if (amplitudes_of(b, component)) modulate_strip(b, component, first, values);
}

GP_KERNEL void fill_strip(const block *b, int first) {
  lane *const out = b->lower + row_start(first);
  const int length = strip_length(b, first);
  for (int component = 0; component < b->component_count;
       component += 1 + later_factors(b, component)) {
    lane *const values = component == 0 ? out : b->strips;
    squared_distances(b, component, first, values);
    map_component(b, component, first, values);
    for (int later = 1; later <= later_factors(b, component); later++)
      apply_factor(b, component + later, first, values, strip_of(b, 1));
    for (int i = 0; component > 0 && i < length; i++)
      out[i] += values[i];
  }
}

GP_KERNEL void isolate_padding(const block *b) {
  GP_UNROLL
  for (int i = 1; i < b->size; i++) {
    GP_UNROLL
    for (int j = 0; j < i; j++)
      if (j < b->padding) b->lower[row_start(i) + j] = lane_of(0);
  }
}

GP_KERNEL_STAGE void add_noise(const block *b) {
  const wide scale = wide_of(1 / (b->model->deviation * b->model->deviation));
  for (int i = 0; i < b->size; i++)
    b->diagonal[i] += narrow(wide_multiply(wide_gather(b->noise, member(b, i), 1), scale));
}

/* Builds and factors the matrix and finds w. Returns the least pivot of each slot. */
GP_KERNEL_STAGE lane condition(const block *b) {
  const int size = b->size;
  lane least = lane_of((real)b->model->diagonal);
  for (int component = 0; component < b->component_count; component++) {
    load_coordinates(b, component);
    if (b->may_shear && b->model->components[component].sheared) shear_coordinates(b, component);
    b->reaches[component] = reach_of(b, component);
    if (amplitudes_of(b, component)) load_amplitudes(b, component);
  }
  const bool filled = b->may_be_near && fill_near(b);
  GP_UNROLL
  for (int first = 1; first < size && !filled; first += STRIP_ROWS) {
    if (must_stop(b)) return least;
    /* nvcc unrolls an inner loop fully only if its length does not depend on the outer one. */
    fill_strip(b, size <= STRIP_ROWS + 1 ? 1 : first);
  }
  if (b->padding > 0) isolate_padding(b);
  GP_UNROLL
  for (int i = 0; i < size; i++)
    b->diagonal[i] = least;
  if (b->amplitudes) modulate_diagonal(b);
  if (b->noise) add_noise(b);

  factor_odd_columns(b->lower, b->diagonal, size, &least);
  GP_UNROLL
  for (int first = size % PANEL; first < size; first += PANEL) {
    if (must_stop(b)) return least;
    look_ahead(b->ahead, LANES / 2);
    factor_whole_panel(b->lower, b->diagonal, size, first, &least);
  }
  GP_UNROLL
  for (int i = 0; i < size; i++)
    b->weights[i] = lane_of(i == size - 1 ? 1 : 0);
  look_ahead(b->ahead, LANES / 2);
  solve_backward(b->lower, b->diagonal, size, b->weights);
  return least;
}
