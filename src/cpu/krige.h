/* Kriges the targets of one tile. With K = L L' the covariance of its neighbours and c a target's
 * covariance with them, a column y gives c' solve(K, y), and the variance falls by the squared
 * length of solve(L, c). */

typedef struct {
  const gp_model *model;
  const gp_kriging *request;
  const int32_t *neighbors;
  const double *origin;
  banded_factor factor;
  lane *places; /* components x dimension for each band of neighbours, then of targets */
  lane *duals;  /* solve(K, y), in bands of the columns */
  lane *band, *spare, *later_factor;
  unsigned float_state;
} tile;

static size_t lay_out_tile(const gp_model *model, const gp_kriging *request, char *memory,
                           tile *t) {
  const int64_t size = request->size, bands = gp_ceil_div(size, BAND_ROWS), band = size * BAND;
  const int64_t axes = (int64_t)model->component_count * request->dimension;
  size_t used = 0;
  *t = (tile){.model = model, .request = request, .factor.size = request->size};
  t->factor.bands = carve(memory, &used, band_start(bands), sizeof(lane));
  t->factor.reciprocals = carve(memory, &used, size, sizeof(double));
  t->places = carve(memory, &used, (bands + 1) * axes * BAND, sizeof(lane));
  t->duals = carve(memory, &used, gp_ceil_div(request->columns, BAND_ROWS) * band, sizeof(lane));
  t->band = carve(memory, &used, band, sizeof(lane));
  t->spare = carve(memory, &used, band, sizeof(lane));
  t->later_factor = carve(memory, &used, band, sizeof(lane));
  return used + 4096;
}

static size_t tile_bytes(const gp_model *model, const gp_kriging *request) {
  tile t;
  return lay_out_tile(model, request, NULL, &t);
}

GP_KERNEL lane *places_of(const tile *t, int64_t band, int component) {
  return t->places + (band * t->model->component_count + component) * t->request->dimension * BAND;
}

GP_KERNEL void fill_distances(const tile *t, int band, int width, int component, int columns,
                              int dimension, lane *q) {
  const lane *const x = places_of(t, band, component);
  for (int top = 0; top < columns; top += BAND_ROWS) {
    const double *y = scalars(places_of(t, top / BAND_ROWS, component));
    for (int64_t j = top, end = gp_min(top + BAND_ROWS, columns); j < end; j++, y++, q += width) {
      GP_UNROLL_TILE
      for (int l = 0; l < width; l++) {
        lane sum = (x[l] - y[0]) * (x[l] - y[0]);
        for (int64_t axis = 1; axis < dimension; axis++) {
          const lane offset = x[axis * BAND + l] - y[axis * BAND_ROWS];
          sum += offset * offset;
        }
        q[l] = sum;
      }
    }
  }
}

/* A component's curve between a band of places and the first neighbours. */
GP_KERNEL void fill_curve(const tile *t, int band, int width, int component, int columns, lane *q) {
  const gp_model *const model = t->model;
  const int dimension = t->request->dimension;
  if (width == BAND && dimension == 2)
    fill_distances(t, band, BAND, component, columns, 2, q);
  else
    fill_distances(t, band, width, component, columns, dimension, q);
  const gp_curve *const curve = model->curves + model->components[component].curve;
  const int count = columns * width;
  map_curve(model, curve, curve->kind, q[count - 1] * 16, q, q, count, &(lookahead){0});
}

/* Their covariances. */
GP_KERNEL_STAGE void fill_band(const tile *t, int band, int width, int columns, lane *out) {
  const gp_component *const components = t->model->components;
  for (int component = 0; component < t->model->component_count;
       component += 1 + components[component].later_factors) {
    lane *const q = component == 0 && width == BAND ? out : t->spare;
    fill_curve(t, band, width, component, columns, q);
    for (int later = 1; later <= components[component].later_factors; later++) {
      fill_curve(t, band, width, component + later, columns, t->later_factor);
      for (int i = 0; i < columns * width; i++)
        q[i] *= t->later_factor[i];
    }
    for (int64_t j = 0; q != out && j < columns; j++)
      for (int l = 0; l < width; l++)
        out[j * BAND + l] = q[j * width + l] + (component > 0 ? out[j * BAND + l] : lane_of(0));
  }
}

static void place_band(const tile *t, int band, const double *points, const int32_t *list,
                       int count) {
  const point_list source = {points, t->origin, list, count, t->request->dimension};
  place_points(t->model, &source, BAND, places_of(t, band, 0));
}

static bool factor_neighbors(gp_context *context, const tile *t) {
  const gp_kriging *const request = t->request;
  const double unit = t->model->deviation * t->model->deviation;
  for (int top = 0; top < request->size; top += BAND_ROWS) {
    const int band = top / BAND_ROWS, end = (int)gp_min(top + BAND_ROWS, request->size);
    place_band(t, band, request->points, t->neighbors + top, end - top);
    fill_band(t, band, BAND, end, t->factor.bands + band_start(band));
    for (int i = top; i < end; i++)
      row_of(&t->factor, i)[(int64_t)i * BAND_ROWS] =
          t->model->diagonal + request->noise[t->neighbors[i]] / unit;
    if (!(factor_band(&t->factor, top) > pivot_floor(t->model))) {
      gp_fail(context, GP_NOT_POSITIVE_DEFINITE);
      return false;
    }
    if (top >= SLOW_BLOCK_SIZE && stops_with_subnormals(context, t->float_state)) return false;
  }
  return true;
}

static void find_duals(const tile *t) {
  const gp_kriging *const request = t->request;
  const int64_t size = request->size;
  for (int64_t top = 0; top < request->columns; top += BAND_ROWS) {
    lane *const x = t->duals + top / BAND_ROWS * size * BAND;
    const int64_t count = gp_min(BAND_ROWS, request->columns - top);
    memset(x, 0, (size_t)size * BAND * sizeof(lane));
    for (int64_t column = 0; column < count; column++)
      for (int64_t j = 0; j < size; j++)
        scalars(x)[j * BAND_ROWS + column] =
            request->values[(top + column) * request->n + t->neighbors[j]];
    solve_band(&t->factor, x, count <= LANES ? 1 : BAND, request->size);
    solve_band_back(&t->factor, x, count <= LANES ? 1 : BAND);
  }
}

/* Of the `count` entries from `first` on, whose covariances are in the tile's band. */
GP_KERNEL_STAGE void store_kriged(const tile *t, int64_t first, int count) {
  const gp_kriging *const request = t->request;
  const int64_t size = request->size, columns = request->columns;
  for (int64_t top = 0; top < columns; top += PANEL) {
    const double *const duals = scalars(t->duals + top / BAND_ROWS * size * BAND) + top % BAND_ROWS;
    panel sums = {{{{0}}}};
    subtract_columns(&sums, t->band, BAND, duals, BAND_ROWS, 1, request->size);
    panel done = sums;
    for (int64_t c = 0; c < gp_min(PANEL, columns - top); c++)
      for (int i = 0; i < count; i++)
        request->kriged[(top + c) * request->entry_count + first + i] =
            -scalars(done.columns[c])[i];
  }
}

GP_KERNEL_STAGE void store_variances(const tile *t, int64_t first, int count) {
  const gp_model *const model = t->model;
  lane explained[BAND] = {{0}};
  for (int64_t j = 0; j < t->request->size; j++) {
    GP_UNROLL_TILE
    for (int l = 0; l < BAND; l++)
      explained[l] += t->band[j * BAND + l] * t->band[j * BAND + l];
  }
  for (int i = 0; i < count; i++)
    t->request->variances[first + i] =
        (model->diagonal - model->nugget - explained[i / LANES][i % LANES]) * model->deviation *
        model->deviation;
}

static void krige_band(const tile *t, int64_t first, int count) {
  const gp_kriging *const request = t->request;
  const int size = request->size, width = (int)gp_ceil_div(count, LANES);
  const int own = (int)gp_ceil_div(size, BAND_ROWS);
  place_band(t, own, request->targets, request->entries + first, count);
  if (width < BAND) memset(t->band, 0, (size_t)size * BAND * sizeof(lane));
  fill_band(t, own, width, size, t->band);
  store_kriged(t, first, count);
  if (!request->variances) return;
  solve_band(&t->factor, t->band, width, size);
  store_variances(t, first, count);
  if (!request->coefficients) return;
  solve_band_back(&t->factor, t->band, width);
  for (int64_t i = 0; i < count; i++)
    for (int64_t j = 0; j < size; j++)
      request->coefficients[(first + i) * size + j] = scalars(t->band)[j * BAND_ROWS + i];
}

static void krige_tile(gp_context *context, const gp_model *model, const gp_kriging *request,
                       int64_t index, char *scratch) {
  tile t;
  lay_out_tile(model, request, scratch, &t);
  t.float_state = flush_subnormals();
  t.neighbors = request->neighbors + index * request->size;
  t.origin = request->points + (int64_t)t.neighbors[0] * request->dimension;
  if (factor_neighbors(context, &t)) {
    find_duals(&t);
    const int64_t begin = index > 0 ? request->ends[index - 1] : 0, end = request->ends[index];
    for (int64_t first = begin; first < end; first += BAND_ROWS) {
      krige_band(&t, first, (int)gp_min(BAND_ROWS, end - first));
      const bool slow = request->size >= SLOW_BLOCK_SIZE;
      if (slow && stops_with_subnormals(context, t.float_state)) break;
    }
  }
  restore_subnormals(t.float_state);
}
