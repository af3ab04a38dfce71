/* The Cholesky factor L of one matrix, and solves with it, where a lane holds consecutive rows.
 *
 * A band is BAND_ROWS rows, stored column by column. The factor is a band for each run of its rows,
 * and any other band is that many vectors to solve for. Only its first `width` lanes are worked on.
 * The matrix has a multiple of PANEL columns. */

enum { BAND = GP_LANE_BYTES > 16 ? 3 : 2, BAND_ROWS = BAND * LANES };

typedef struct {
  int size;
  lane *bands;
  double *reciprocals; /* of the diagonal */
} banded_factor;

/* In lanes. Band b has (b + 1) BAND_ROWS columns. */
GP_KERNEL int64_t band_start(int64_t band) {
  return band * (band + 1) / 2 * BAND_ROWS * BAND;
}

/* L[row, j] is BAND_ROWS * j further on. */
GP_KERNEL double *row_of(const banded_factor *factor, int row) {
  return scalars(factor->bands + band_start(row / BAND_ROWS)) + row % BAND_ROWS;
}

typedef struct {
  lane columns[PANEL][BAND];
} panel;

GP_KERNEL panel load_panel(const lane *x, int width) {
  panel sums = {{{{0}}}};
  GP_UNROLL_TILE
  for (int c = 0; c < PANEL; c++) {
    GP_UNROLL_TILE
    for (int l = 0; l < width; l++)
      sums.columns[c][l] = x[c * BAND + l];
  }
  return sums;
}

/* Takes `count` columns of x from each of the panel's. Column j of x goes into column c times
 * multiples[j * step + c * apart]. */
GP_KERNEL void subtract_columns(panel *sums, const lane *x, int width, const double *multiples,
                                int64_t step, int64_t apart, int count) {
  for (int j = 0; j < count; j++, x += BAND, multiples += step) {
    lane column[BAND];
    GP_UNROLL_TILE
    for (int l = 0; l < width; l++)
      column[l] = lane_in_register(x[l]);
    GP_UNROLL_TILE
    for (int c = 0; c < PANEL; c++) {
      const lane multiple = lane_of(multiples[c * apart]);
      GP_UNROLL_TILE
      for (int l = 0; l < width; l++)
        sums->columns[c][l] -= column[l] * multiple;
    }
  }
}

/* Forward substitution in the columns from `first` on. With `least`, x is the band of the factor
 * that holds their pivots, and that is lowered to the smallest. */
GP_KERNEL void substitute_panel(const banded_factor *factor, lane *x, int width, int first,
                                double *least) {
  const double *const rows = row_of(factor, first);
  lane *const out = x + (int64_t)first * BAND;
  panel sums = load_panel(out, width);
  subtract_columns(&sums, x, width, rows, BAND_ROWS, 1, first);
  GP_UNROLL_TILE
  for (int c = 0; c < PANEL; c++) {
    GP_UNROLL_TILE
    for (int l = 0; l < width; l++) {
      GP_UNROLL_TILE
      for (int j = 0; j < c; j++)
        sums.columns[c][l] -= sums.columns[j][l] * rows[(int64_t)(first + j) * BAND_ROWS + c];
      if (least) out[c * BAND + l] = sums.columns[c][l];
    }
    if (least) {
      const double pivot = rows[(int64_t)(first + c) * BAND_ROWS + c];
      *least = pivot < *least ? pivot : *least;
      factor->reciprocals[first + c] = pivot > 0 ? 1 / sqrt(pivot) : 0;
    }
    GP_UNROLL_TILE
    for (int l = 0; l < width; l++)
      out[c * BAND + l] = sums.columns[c][l] *= factor->reciprocals[first + c];
  }
}

/* Solves L x = b in place, in the first `columns`. The width is 1, 2 or BAND. */
GP_KERNEL_STAGE void solve_band(const banded_factor *factor, lane *x, int width, int columns) {
  for (int first = 0; first < columns; first += PANEL) {
    if (width == 1)
      substitute_panel(factor, x, 1, first, NULL);
    else if (width < BAND)
      substitute_panel(factor, x, 2, first, NULL);
    else
      substitute_panel(factor, x, BAND, first, NULL);
  }
}

/* Turns the matrix's band that starts at row `top` into the factor's, given those above it. Returns
 * the least pivot. */
GP_KERNEL_STAGE double factor_band(const banded_factor *factor, int top) {
  lane *const x = factor->bands + band_start(top / BAND_ROWS);
  const int end = (int)gp_min(top + BAND_ROWS, factor->size);
  double least = INFINITY;
  solve_band(factor, x, (int)gp_ceil_div(end - top, LANES), top);
  for (int first = top; first < end; first += PANEL)
    substitute_panel(factor, x, BAND, first, &least);
  return least;
}

GP_KERNEL void substitute_panel_back(const banded_factor *factor, lane *x, int width, int first) {
  lane *const out = x + (int64_t)first * BAND;
  const int64_t across = (int64_t)first * BAND_ROWS;
  panel sums = load_panel(out, width);
  for (int row = first + PANEL; row < factor->size;) {
    const int count = (int)gp_min(BAND_ROWS - row % BAND_ROWS, factor->size - row);
    subtract_columns(&sums, x + (int64_t)row * BAND, width, row_of(factor, row) + across, 1,
                     BAND_ROWS, count);
    row += count;
  }
  const double *const corner = row_of(factor, first) + across;
  GP_UNROLL_TILE
  for (int c = PANEL - 1; c >= 0; c--) {
    GP_UNROLL_TILE
    for (int l = 0; l < width; l++) {
      GP_UNROLL_TILE
      for (int j = PANEL - 1; j > c; j--)
        sums.columns[c][l] -= sums.columns[j][l] * corner[c * BAND_ROWS + j];
      out[c * BAND + l] = sums.columns[c][l] *= factor->reciprocals[first + c];
    }
  }
}

/* Solves L' x = b in place. */
GP_KERNEL_STAGE void solve_band_back(const banded_factor *factor, lane *x, int width) {
  for (int first = factor->size - PANEL; first >= 0; first -= PANEL) {
    if (width == 1)
      substitute_panel_back(factor, x, 1, first);
    else
      substitute_panel_back(factor, x, BAND, first);
  }
}
