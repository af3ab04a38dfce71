/* The blocks of the posterior precision that effects add: see gp_border. */
#include "latent/latent.h"

#include <string.h>

enum { TILE = 64 };

/* One predictor of up to TILE consecutive rows. */
typedef struct {
  int64_t row, count, predictor;
} tile;

/* Where a tile starts in a column of H. */
static inline int64_t entry_of(const gp_border *border, tile at, int64_t column) {
  return (column * border->predictors + at.predictor) * border->rows + at.row;
}

/* Row `target` of one panel gains a `multiple` of row `source` of another. */
GP_ALWAYS_INLINE void add_row(double *to, int64_t target, double multiple, const double *from,
                              int64_t source, int width) {
  if (width == 1) to[target] += multiple * from[source];
  if (width > 1) ((gp_quad *)to)[target] += multiple * ((const gp_quad *)from)[source];
}

/* seen += H x, or if `transposed` x += H' seen, for the fields' columns of H. */
GP_ALWAYS_INLINE void through_fields(const gp_system *system, tile at, bool transposed,
                                     const double *restrict from, double *restrict to, int width) {
  const gp_border *const border = &system->border;
  for (int64_t field = 0; field < system->fields; field++) {
    const int64_t first = entry_of(border, at, field);
    for (int64_t i = 0; i < at.count; i++) {
      const double loading = border->loadings ? border->loadings[first + i] : 1;
      const int64_t unknown = field * system->pattern.n + border->sites[at.row + i] - 1;
      const int64_t source = transposed ? i : unknown, target = transposed ? unknown : i;
      add_row(to, target, loading, from, source, width);
    }
  }
}

/* The same for the effects' columns. */
GP_ALWAYS_INLINE void through_effects(const gp_system *system, tile at, bool transposed,
                                      const double *restrict from, double *restrict to, int width) {
  const gp_border *const border = &system->border;
  const int64_t skipped = (int64_t)system->fields * system->pattern.n;
  for (int64_t effect = 0; effect < border->dense; effect++) {
    const double *const values = border->columns + entry_of(border, at, effect);
    for (int64_t i = 0; i < at.count; i++) {
      const int64_t source = transposed ? i : skipped + effect;
      const int64_t target = transposed ? skipped + effect : i;
      add_row(to, target, values[i], from, source, width);
    }
  }
  for (int64_t term = 0; term < border->terms; term++) {
    const int64_t first = entry_of(border, at, term);
    for (int64_t i = 0; i < at.count; i++) {
      const int64_t unknown = skipped + border->indices[first + i] - 1;
      const int64_t source = transposed ? i : unknown, target = transposed ? unknown : i;
      add_row(to, target, border->values[first + i], from, source, width);
    }
  }
}

/* Adds to y the product with x of all but the fields' own block. Only the blocks from the fields,
 * or only those from the effects, may be wanted. */
GP_ALWAYS_INLINE void couple_tile(const gp_system *system, tile source, bool from_fields,
                                  bool from_effects, const double *x, double *y, int width) {
  const gp_border *const border = &system->border;
  const int64_t length = (int64_t)TILE * width;
  double numbers[4 * TILE * GP_PANEL];
  double *const of_fields = memset(numbers, 0, 4 * (size_t)length * sizeof(double));
  double *const of_effects = of_fields + length, *const on_fields = of_effects + length;
  double *const on_effects = on_fields + length;
  if (from_fields) through_fields(system, source, false, x, of_fields, width);
  if (from_effects) through_effects(system, source, false, x, of_effects, width);
  for (tile target = {source.row, source.count, 0}; target.predictor < border->predictors;
       target.predictor++) {
    const double *const curvature = border->curvature + entry_of(border, target, source.predictor);
    if (target.predictor > 0) memset(on_fields, 0, 2 * (size_t)length * sizeof(double));
    for (int64_t i = 0; i < source.count; i++) {
      add_row(on_fields, i, curvature[i], of_effects, i, width);
      add_row(on_effects, i, curvature[i], of_effects, i, width);
      add_row(on_effects, i, curvature[i], of_fields, i, width);
    }
    if (from_effects) through_fields(system, target, true, on_fields, y, width);
    if (from_fields) through_effects(system, target, true, on_effects, y, width);
  }
}

GP_ALWAYS_INLINE void couple(const gp_panels *panels, const gp_system *system, bool from_fields,
                             bool from_effects, const double *x, double *y) {
  const gp_border *const border = &system->border;
  for (int64_t row = 0; row < border->rows; row += TILE) {
    for (tile at = {row, gp_min(TILE, border->rows - row), 0}; at.predictor < border->predictors;
         at.predictor++) {
      if (panels->width == 1)
        couple_tile(system, at, from_fields, from_effects, x, y, 1);
      else
        couple_tile(system, at, from_fields, from_effects, x, y, GP_PANEL);
    }
  }
}

GP_FOR_EACH_SET(couple,
                (const gp_panels *panels, const gp_system *system, bool from_fields,
                 bool from_effects, const double *x, double *y),
                panels, system, from_fields, from_effects, x, y)

void gp_add_coupling(const gp_panels *panels, const gp_system *system, const double *x, double *y) {
  GP_WIDEST(panels->context, couple)(panels, system, true, true, x, y);
}

void gp_scale_effects(const gp_panels *panels, const gp_system *system, bool inverse,
                      const double *x, double *y) {
  const gp_border *const border = &system->border;
  for (int64_t effect = 0, at = gp_fields_length(panels, system); effect < border->effects;
       effect++) {
    const double factor = inverse ? 1 / border->variances[effect] : border->variances[effect];
    for (int column = 0; column < panels->width; column++, at++)
      y[at] = factor * x[at];
  }
}

/* x is about solve(S, rest), for the effects' Schur complement S. */
static void solve_effects(const gp_border *border, int64_t width, const double *rest, double *x) {
  for (int64_t effect = 0; effect < border->effects; effect++) {
    for (int64_t column = 0; column < width; column++) {
      double sum =
          effect < border->dense ? 0 : rest[effect * width + column] / border->pivots[effect];
      for (int64_t other = 0; effect < border->dense && other < border->dense; other++)
        sum += border->dense_inverse[effect * border->dense + other] * rest[other * width + column];
      x[effect * width + column] = sum;
    }
  }
}

/* Block elimination, with V'V for the fields' block. */
void gp_precondition(const gp_panels *panels, const gp_system *system, double *x, double *spare) {
  const int64_t first = gp_fields_length(panels, system), length = gp_panel_length(panels, system);
  gp_solve_transposed(panels, system, x);
  gp_solve_factor(panels, system, x);
  if (length == first) return;
  memset(spare, 0, (size_t)length * sizeof(double));
  if (first > 0) GP_WIDEST(panels->context, couple)(panels, system, true, false, x, spare);
  for (int64_t at = first; at < length; at++)
    spare[at] = x[at] - spare[at];
  solve_effects(&system->border, panels->width, spare + first, x + first);
  if (first == 0) return;
  GP_WIDEST(panels->context, couple)(panels, system, false, true, x, spare);
  gp_solve_transposed(panels, system, spare);
  gp_solve_factor(panels, system, spare);
  for (int64_t at = 0; at < first; at++)
    x[at] -= spare[at];
}
