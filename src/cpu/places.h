/* Points in the metric of each component, where a lane holds consecutive ones. */

GP_KERNEL double *scalars(lane *x) {
  return (double *)(void *)x;
}

typedef struct {
  const double *points, *origin;
  const int32_t *list; /* of `count` of the points */
  int count, dimension;
} point_list;

/* `places` is components x dimension x lanes. The list is padded with its first entry. */
static void place_points(const gp_model *model, const point_list *source, int lanes, lane *places) {
  const int64_t dimension = source->dimension;
  for (int component = 0; component < model->component_count; component++) {
    lane *const x = places + component * dimension * lanes;
    for (int64_t axis = 0; axis < dimension; axis++) {
      const double scale = model->scales[component * dimension + axis];
      for (int i = 0; i < lanes * LANES; i++) {
        const int64_t point = source->list[i < source->count ? i : 0];
        scalars(x + axis * lanes)[i] =
            (source->points[point * dimension + axis] - source->origin[axis]) * scale;
      }
    }
    const double *const shear = model->components[component].shear;
    for (int64_t i = 0; model->components[component].sheared && i < lanes; i++) {
      const lane z = dimension > 2 ? x[2 * (int64_t)lanes + i] : lane_of(0);
      x[i] += x[lanes + i] * shear[0] + z * shear[1];
      x[lanes + i] += z * shear[2];
    }
  }
}
