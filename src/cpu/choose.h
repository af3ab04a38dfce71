/* Chooses neighbours one by one, each for the greatest fall in the targets' conditional variances.
 * That is a Cholesky factorisation of the candidates' covariance with those pivots. A lane holds
 * LANES candidates. */

typedef struct {
  const gp_model *model;
  int dimension, lanes, members;
  lane *coordinates; /* components x dimension x lanes: scaled, and relative to a target */
  lane *shared;      /* members x lanes: their covariances with each target, given those chosen */
  lane *variances;   /* and its own variance, likewise; 0 once it is chosen */
  lane *spare, *factor, *columns;
} candidates;

GP_KERNEL lane *axis_of(const candidates *set, int64_t component, int axis) {
  return set->coordinates + (component * set->dimension + axis) * set->lanes;
}

static void load_candidates(const candidates *set, const gp_choice *choice, const double *target,
                            const int32_t *list, int count) {
  const gp_model *const model = set->model;
  const point_list source = {choice->points, target, list, count, set->dimension};
  place_points(model, &source, set->lanes, set->coordinates);
  const double unit = model->deviation * model->deviation;
  for (int i = 0; i < set->lanes * LANES; i++)
    scalars(set->variances)[i] =
        i >= count ? 0 : model->diagonal + (choice->noise ? choice->noise[list[i]] / unit : 0);
}

/* A component's curve from the candidate numbered `from`, or from the target if that is -1. */
GP_KERNEL void curve_from(const candidates *set, int component, int from, lane *values) {
  const gp_model *const model = set->model;
  lane reach = lane_of(0);
  for (int i = 0; i < set->lanes; i++)
    values[i] = lane_of(0);
  for (int axis = 0; axis < set->dimension; axis++) {
    lane *const x = axis_of(set, component, axis);
    const double origin = from < 0 ? 0 : scalars(x)[from];
    for (int i = 0; i < set->lanes; i++) {
      values[i] += (x[i] - origin) * (x[i] - origin);
      reach = lane_max(reach, values[i]);
    }
  }
  const gp_curve *const curve = model->curves + model->components[component].curve;
  map_curve(model, curve, curve->kind, reach, values, values, set->lanes, &(lookahead){0});
}

/* Every candidate's covariance with that point. */
static void covariances_from(const candidates *set, int from, lane *out) {
  const gp_component *const components = set->model->components;
  for (int component = 0; component < set->model->component_count;
       component += 1 + components[component].later_factors) {
    lane *const values = component == 0 ? out : set->spare;
    curve_from(set, component, from, values);
    for (int later = 1; later <= components[component].later_factors; later++) {
      curve_from(set, component + later, from, set->factor);
      for (int i = 0; i < set->lanes; i++)
        values[i] *= set->factor[i];
    }
    for (int i = 0; component > 0 && i < set->lanes; i++)
      out[i] += values[i];
  }
}

/* The candidate that explains most; the first of those that rounding cannot tell apart. One whose
 * variance is used up explains nothing, and one that is taken is never returned. */
static int best_candidate(const candidates *set, const bool *taken, int count) {
  const lane least = lane_of(1e-11 * set->model->diagonal);
  for (int i = 0; i < set->lanes; i++) {
    lane squares = set->shared[i] * set->shared[i];
    for (int64_t member = 1; member < set->members; member++)
      squares += set->shared[member * set->lanes + i] * set->shared[member * set->lanes + i];
    const lane fall = squares / lane_max(set->variances[i], least);
    set->spare[i] = bits_to_lane(lane_to_bits(fall) & lane_at_most(least, set->variances[i]));
  }
  int best = 0;
  double greatest = -1;
  for (int i = 0; i < count; i++) {
    if (!(scalars(set->spare)[i] > greatest) || taken[i]) continue;
    greatest = scalars(set->spare)[i] * (1 + 1e-7);
    best = i;
  }
  return best;
}

static void condition_on(const candidates *set, int pivot, int64_t step) {
  const int64_t lanes = set->lanes;
  lane *const column = set->columns + step * lanes;
  const double variance = scalars(set->variances)[pivot];
  const double scale = variance > 1e-11 * set->model->diagonal ? 1 / sqrt(variance) : 0;
  covariances_from(set, pivot, column);
  int64_t done = 0;
  for (; done + 4 <= step; done += 4) {
    lane *const a = set->columns + done * lanes, *const b = a + lanes, *const c = b + lanes;
    lane *const d = c + lanes;
    const double w = scalars(a)[pivot], x = scalars(b)[pivot], y = scalars(c)[pivot];
    const double z = scalars(d)[pivot];
    for (int64_t i = 0; i < lanes; i++)
      column[i] -= a[i] * w + b[i] * x + (c[i] * y + d[i] * z);
  }
  for (; done < step; done++) {
    lane *const a = set->columns + done * lanes;
    const double w = scalars(a)[pivot];
    for (int64_t i = 0; i < lanes; i++)
      column[i] -= a[i] * w;
  }
  for (int64_t i = 0; i < lanes; i++) {
    column[i] *= scale;
    set->variances[i] -= column[i] * column[i];
  }
  for (lane *shared = set->shared; shared < set->shared + set->members * lanes; shared += lanes) {
    const double explained = scalars(shared)[pivot] * scale;
    for (int64_t i = 0; i < lanes; i++)
      shared[i] -= column[i] * explained;
  }
  scalars(set->variances)[pivot] = 0;
}

static void choose_for(const gp_model *model, const gp_choice *choice, int64_t target,
                       const gp_choice_scratch *scratch, int count) {
  const unsigned float_state = flush_subnormals();
  const int64_t lanes = gp_ceil_div(count, LANES);
  lane *const memory = (void *)scratch->numbers;
  const candidates set = {.model = model,
                          .dimension = choice->dimension,
                          .lanes = (int)lanes,
                          .members = choice->members,
                          .variances = memory,
                          .spare = memory + lanes,
                          .factor = memory + 2 * lanes,
                          .shared = memory + 3 * lanes,
                          .columns = memory + (3 + choice->members) * lanes,
                          .coordinates = memory + (3 + choice->members + choice->k) * lanes};
  for (int64_t member = 0; member < set.members; member++) {
    load_candidates(&set, choice, choice->targets + (target * set.members + member) * set.dimension,
                    scratch->list, count);
    covariances_from(&set, -1, set.shared + member * lanes);
  }
  memset(scratch->taken, 0, (size_t)count * sizeof(bool));
  for (int32_t step = 0; step < choice->k; step++) {
    const int pivot = best_candidate(&set, scratch->taken, count);
    scratch->taken[pivot] = true;
    choice->chosen[target * choice->k + step] = scratch->list[pivot];
    if (step + 1 < choice->k) condition_on(&set, pivot, step);
  }
  restore_subnormals(float_state);
}
