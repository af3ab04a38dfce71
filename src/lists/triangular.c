/* Products and solves with a sparse inverse Cholesky factor in the layout of a neighbour array. */
#include "lists/lists.h"

typedef struct {
  const gp_neighbor_array *array;
  const double *entries;
} triangle;

static double sum_row(const triangle *w, int32_t i, const double *x) {
  double sum = 0;
  for (int32_t column = 1, j = 0; (j = gp_array_entry(w->array, i, column)) >= 0; column++)
    sum += w->entries[(int64_t)column * w->array->n + i] * x[j];
  return sum;
}

static void scatter_row(const triangle *w, int32_t i, double amount, double *x) {
  for (int32_t column = 1, j = 0; (j = gp_array_entry(w->array, i, column)) >= 0; column++)
    x[j] += w->entries[(int64_t)column * w->array->n + i] * amount;
}

/* In place: each direction is the one that reads entries before, or after, they have changed. */
void gp_apply_triangular(gp_context *context, const gp_neighbor_array *array, const double *entries,
                         bool solve, bool transpose, double *x) {
  const triangle w = {array, entries};
  for (int32_t step = 0; step < array->n && !gp_should_stop_at(context, step); step++) {
    const int32_t i = solve != transpose ? step : array->n - 1 - step;
    if (!transpose) {
      const double rest = sum_row(&w, i, x);
      x[i] = solve ? (x[i] - rest) / entries[i] : x[i] * entries[i] + rest;
    } else if (solve) {
      x[i] /= entries[i];
      scatter_row(&w, i, -x[i], x);
    } else {
      scatter_row(&w, i, x[i], x);
      x[i] *= entries[i];
    }
  }
}
