/* The blocks of the posterior precision that group effects add: see gp_border. */
#include "latent/latent.h"

#include <string.h>

/* Adds to y the product with x of all but the sites' own block. Only the blocks from the sites, or
 * only those from the levels, may be wanted. */
GP_ALWAYS_INLINE void couple_rows(const gp_border *border, int64_t n, bool from_sites,
                                  bool from_levels, const double *x, double *y, int width) {
  for (int64_t row = 0; row < border->rows; row++) {
    const int64_t site = ((int64_t)border->sites[row] - 1) * width;
    double at_levels[GP_PANEL] = {0}, pull[GP_PANEL];
    for (int64_t term = 0; from_levels && term < border->terms; term++) {
      const int64_t entry = term * border->rows + row;
      const double *const source = x + (n + border->indices[entry] - 1) * width;
      for (int column = 0; column < width; column++)
        at_levels[column] += border->values[entry] * source[column];
    }
    for (int column = 0; column < width; column++) {
      const double at_site = from_sites ? x[site + column] : 0;
      pull[column] = border->curvature[row] * (at_site + at_levels[column]);
      if (from_levels) y[site + column] += border->curvature[row] * at_levels[column];
    }
    for (int64_t term = 0; from_sites && term < border->terms; term++) {
      const int64_t entry = term * border->rows + row;
      double *const target = y + (n + border->indices[entry] - 1) * width;
      for (int column = 0; column < width; column++)
        target[column] += border->values[entry] * pull[column];
    }
  }
}

GP_ALWAYS_INLINE void couple(const gp_panels *panels, const gp_border *border, bool from_sites,
                             bool from_levels, const double *x, double *y) {
  if (panels->width == 1)
    couple_rows(border, panels->pattern->n, from_sites, from_levels, x, y, 1);
  else
    couple_rows(border, panels->pattern->n, from_sites, from_levels, x, y, GP_PANEL);
}

void gp_add_coupling(const gp_panels *panels, const gp_border *border, const double *x, double *y) {
  couple(panels, border, true, true, x, y);
}

void gp_scale_levels(const gp_panels *panels, const gp_border *border, bool inverse,
                     const double *x, double *y) {
  const int64_t first = (int64_t)panels->pattern->n * panels->width;
  for (int64_t level = 0, at = first; level < border->levels; level++) {
    const double factor = inverse ? 1 / border->variances[level] : border->variances[level];
    for (int column = 0; column < panels->width; column++, at++)
      y[at] = factor * x[at];
  }
}

/* Block elimination, with V'V for the sites' block and the pivots for its Schur complement. */
void gp_precondition(const gp_panels *panels, const gp_system *system, double *x, double *spare) {
  const gp_border *const border = &system->border;
  const int64_t first = (int64_t)panels->pattern->n * panels->width;
  gp_solve_both_factors(panels, system->factor, system->root, x);
  if (border->levels == 0) return;
  memset(spare, 0, (size_t)gp_panel_length(panels, system) * sizeof(double));
  couple(panels, border, true, false, x, spare);
  for (int64_t level = 0, at = first; level < border->levels; level++)
    for (int column = 0; column < panels->width; column++, at++)
      x[at] = (x[at] - spare[at]) / border->pivots[level];
  couple(panels, border, false, true, x, spare);
  gp_solve_both_factors(panels, system->factor, system->root, spare);
  for (int64_t at = 0; at < first; at++)
    x[at] -= spare[at];
}
