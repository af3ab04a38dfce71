/* Conjugate gradients, preconditioned by the incomplete factor, on the columns of a panel. */
#include "latent/latent.h"

#include <math.h>
#include <string.h>

typedef struct {
  int64_t length;
  int width;
  double *residual, *direction, *image, *scratch;
  double energy[GP_PANEL], enough[GP_PANEL]; /* r' solve(P, r), and its goal */
} iteration;

static void column_products(const iteration *state, const double *x, const double *y,
                            double *products) {
  const int64_t length = state->length;
  double sums[GP_PANEL] = {0};
  int64_t at = 0;
  for (; at + GP_PANEL <= length; at += GP_PANEL) {
#pragma GCC unroll 4
    for (int i = 0; i < GP_PANEL; i++)
      sums[i] += x[at + i] * y[at + i];
  }
  for (; at < length; at++)
    sums[0] += x[at] * y[at];
  memcpy(products, sums, sizeof sums);
  if (state->width == 1) products[0] = sums[0] + sums[1] + sums[2] + sums[3];
}

/* result = base + x times each column's number. */
static void add_multiples(const iteration *state, const double *base, const double *numbers,
                          const double *x, double *result) {
  const int64_t length = state->length, mask = state->width - 1;
  const gp_pair low = {numbers[0], numbers[1 & mask]},
                high = {numbers[2 & mask], numbers[3 & mask]};
  int64_t at = 0;
  for (; at + GP_PANEL <= length; at += GP_PANEL) {
    const gp_pair sums[2] = {gp_load_pair(base + at) + low * gp_load_pair(x + at),
                             gp_load_pair(base + at + 2) + high * gp_load_pair(x + at + 2)};
    memcpy(result + at, sums, sizeof sums);
  }
  for (; at < length; at++)
    result[at] = base[at] + numbers[0] * x[at];
}

GP_ALWAYS_INLINE void add_weighted(int64_t width, int64_t n, const double *restrict weights,
                                   const double *restrict x, double *restrict result) {
  for (int64_t i = 0; i < n; i++) {
#pragma GCC unroll 4
    for (int64_t column = 0; column < width; column++)
      result[i * width + column] += weights[i] * x[i * width + column];
  }
}

/* Sets the next direction. Returns whether any column needs it. */
static bool turn(const gp_panels *panels, const gp_system *system, iteration *state) {
  double energy[GP_PANEL], kept[GP_PANEL];
  memcpy(state->scratch, state->residual, (size_t)state->length * sizeof(double));
  gp_precondition(panels, system, state->scratch, state->image);
  column_products(state, state->residual, state->scratch, energy);
  bool needed = false;
  for (int column = 0; column < panels->width; column++) {
    kept[column] = state->energy[column] > 0 ? energy[column] / state->energy[column] : 0;
    state->energy[column] = energy[column] <= state->enough[column] ? 0 : energy[column];
    needed |= state->energy[column] != 0;
  }
  if (needed) add_multiples(state, state->scratch, kept, state->direction, state->direction);
  return needed;
}

/* Goes to the minimum along the direction. Returns whether there is one. */
static bool advance(const gp_panels *panels, const gp_system *system, iteration *state, double *x) {
  const int64_t length = (int64_t)panels->pattern->n * panels->width;
  double curvature[GP_PANEL], forwards[GP_PANEL], back[GP_PANEL];
  gp_apply_precision(panels, system, state->direction, state->scratch, state->image);
  for (int64_t entry = 0, q = system->fields; entry < q * q; entry++) {
    const double *const weights = system->curvature + entry * panels->pattern->n;
    const double *const source = state->direction + entry / q * length;
    double *const target = state->image + entry % q * length;
    GP_WITH_WIDTH(panels->width, add_weighted, panels->pattern->n, weights, source, target);
  }
  gp_scale_effects(panels, system, true, state->direction, state->image);
  gp_add_coupling(panels, system, state->direction, state->image);
  column_products(state, state->direction, state->image, curvature);
  for (int column = 0; column < panels->width; column++) {
    forwards[column] = state->energy[column] == 0 ? 0 : state->energy[column] / curvature[column];
    back[column] = -forwards[column];
    if (!(forwards[column] >= 0 && isfinite(forwards[column]))) return false;
  }
  add_multiples(state, x, forwards, state->direction, x);
  add_multiples(state, state->residual, back, state->image, state->residual);
  return true;
}

static int32_t iterate(const gp_panels *panels, const gp_system *system, gp_tolerance tolerance,
                       iteration *state, double *x) {
  for (int column = 0; column < panels->width; column++)
    state->enough[column] = tolerance.absolute;
  for (int32_t count = 0; count <= tolerance.most_iterations; count++) {
    if (!turn(panels, system, state)) return count;
    for (int column = 0; count == 0 && column < panels->width; column++)
      state->enough[column] = fmax(tolerance.absolute, tolerance.relative * state->energy[column]);
    if (gp_should_stop(panels->context) || !advance(panels, system, state, x)) break;
  }
  return -1;
}

int32_t gp_solve_system(const gp_panels *panels, const gp_system *system, gp_tolerance tolerance,
                        double *x) {
  const int64_t length = gp_panel_length(panels, system);
  double *const memory = panels->spare;
  iteration state = {.length = length,
                     .width = panels->width,
                     .residual = memory,
                     .direction = memory + length,
                     .image = memory + 2 * length,
                     .scratch = memory + 3 * length};
  memcpy(state.residual, x, (size_t)length * sizeof(double));
  memset(state.direction, 0, (size_t)length * sizeof(double));
  memset(x, 0, (size_t)length * sizeof(double));
  return iterate(panels, system, tolerance, &state, x);
}
