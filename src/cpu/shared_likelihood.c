/* The sums of a likelihood that depend on the values, for points whose stencil has been factored.
 * One run over a block's values gives z = w' values and each dz, as a bundle. */
#include "cpu/sweep.h"

#include <string.h>

typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));

enum { MOST_PAIRS = 3, MOST_COLUMNS = 2 }; /* at once, in registers */

typedef struct {
  int32_t k;
  int64_t columns, pairs; /* `pairs` to a bundle */
  const double *values;
  pair *whitened; /* pairs x columns */
  pair *products; /* pairs x columns x columns: a column's bundle times another's z */
} summing;

typedef pair tile[MOST_COLUMNS][MOST_PAIRS];

GP_ALWAYS_INLINE void add_member(tile sums, const pair *row, const double *member, int height,
                                 int width) {
#pragma GCC unroll 2
  for (int c = 0; c < height; c++) {
#pragma GCC unroll 3
    for (int i = 0; i < width; i++)
      sums[c][i] += row[i] * member[c];
  }
}

GP_ALWAYS_INLINE void whiten_tile(const summing *job, const pair *row, const int32_t *neighbors,
                                  int64_t position, int64_t column, int64_t first, int height,
                                  int width) {
  const double *const values = job->values + column;
  const int64_t columns = job->columns, pairs = job->pairs;
  tile sums = {{{0, 0}}};
  row += first;
#pragma GCC unroll 2
  for (int32_t j = 0; j < job->k; j++, row += pairs)
    add_member(sums, row, values + neighbors[j] * columns, height, width);
  add_member(sums, row, values + position * columns, height, width);
#pragma GCC unroll 2
  for (int c = 0; c < height; c++) {
#pragma GCC unroll 3
    for (int i = 0; i < width; i++)
      job->whitened[(column + c) * pairs + first + i] = sums[c][i];
  }
}

GP_ALWAYS_INLINE void whiten_columns(const summing *job, const pair *row, const int32_t *neighbors,
                                     int64_t position, int64_t column, int height) {
  int64_t first = 0;
  for (; first + MOST_PAIRS <= job->pairs; first += MOST_PAIRS)
    whiten_tile(job, row, neighbors, position, column, first, height, MOST_PAIRS);
  if (job->pairs - first == 2) whiten_tile(job, row, neighbors, position, column, first, height, 2);
  if (job->pairs - first == 1) whiten_tile(job, row, neighbors, position, column, first, height, 1);
}

GP_ALWAYS_INLINE void add_point(const summing *job, const pair *row, const int32_t *neighbors,
                                int64_t position) {
  const int64_t columns = job->columns, length = columns * job->pairs;
  for (int64_t column = 0; column + MOST_COLUMNS <= columns; column += MOST_COLUMNS)
    whiten_columns(job, row, neighbors, position, column, MOST_COLUMNS);
  if (columns % MOST_COLUMNS) whiten_columns(job, row, neighbors, position, columns - 1, 1);
  for (int64_t other = 0; other < columns; other++) {
    const double z = job->whitened[other * job->pairs][0];
    for (int64_t i = 0; i < length; i++)
      job->products[other * length + i] += job->whitened[i] * z;
  }
}

static void add_products(const summing *job, const gp_pass *pass, int terms, double *sums) {
  const gp_likelihood_layout layout = gp_lay_out_likelihood(pass, terms);
  const int64_t columns = job->columns;
  for (int64_t other = 0; other < columns; other++) {
    for (int64_t column = 0; column < columns; column++) {
      const double *const bundle =
          (const double *)(job->products + (other * columns + column) * job->pairs);
      if (other <= column) sums[layout.gram + column * columns + other] += bundle[0];
      for (int64_t t = 0; t < terms; t++)
        sums[layout.products + (t * columns + column) * columns + other] -= bundle[1 + t];
    }
  }
}

/* For a mean with one coefficient and a bundle of one tile, the products stay in registers. */
GP_ALWAYS_INLINE void add_in_registers(const summing *job, const pair *row,
                                       const int32_t *neighbors, int64_t position,
                                       tile products[MOST_COLUMNS], int width) {
  tile sums = {{{0, 0}}};
#pragma GCC unroll 2
  for (int32_t j = 0; j < job->k; j++, row += width)
    add_member(sums, row, job->values + (int64_t)neighbors[j] * MOST_COLUMNS, MOST_COLUMNS, width);
  add_member(sums, row, job->values + position * MOST_COLUMNS, MOST_COLUMNS, width);
#pragma GCC unroll 4
  for (int both = 0; both < MOST_COLUMNS * MOST_COLUMNS; both++) {
    const int other = both / MOST_COLUMNS, column = both % MOST_COLUMNS;
#pragma GCC unroll 3
    for (int i = 0; i < width; i++)
      products[other][column][i] += sums[column][i] * sums[other][0][0];
  }
}

/* `width` is the pairs of a bundle if add_in_registers() suits, and otherwise 0. Leaves `all` true
 * if every point of the chunk had a stencil. */
GP_ALWAYS_INLINE void add_points(const gp_sweep *sweep, const gp_chunk *chunk, const summing *job,
                                 int width, bool *all) {
  const gp_graph *const graph = sweep->graph;
  const gp_known_rows *const rows = sweep->rows;
  tile products[MOST_COLUMNS] = {{{{0, 0}}}};
  for (int64_t slot = chunk->first_slot, end = slot + chunk->count; slot < end; slot++) {
    const int64_t stencil = rows->stencils[slot];
    if (stencil < 0) {
      *all = false;
      continue;
    }
    const pair *const row = (const pair *)rows->bundles + stencil * (job->k + 1) * job->pairs;
    if (width > 0)
      add_in_registers(job, row, graph->neighbors + slot * job->k, graph->n0 + slot, products,
                       width);
    else
      add_point(job, row, graph->neighbors + slot * job->k, graph->n0 + slot);
  }
  for (int64_t at = 0; at < (int64_t)MOST_COLUMNS * MOST_COLUMNS * width; at++)
    job->products[at] = products[at / width / MOST_COLUMNS][at / width % MOST_COLUMNS][at % width];
}

GP_ALWAYS_INLINE void add_chunk(const gp_sweep *sweep, const gp_chunk *chunk, const summing *job,
                                bool *all) {
  const summing own = *job;
  if (own.columns == MOST_COLUMNS && own.pairs == 1)
    add_points(sweep, chunk, &own, 1, all);
  else if (own.columns == MOST_COLUMNS && own.pairs == 2)
    add_points(sweep, chunk, &own, 2, all);
  else if (own.columns == MOST_COLUMNS && own.pairs == MOST_PAIRS)
    add_points(sweep, chunk, &own, MOST_PAIRS, all);
  else
    add_points(sweep, chunk, &own, 0, all);
}

GP_FOR_EACH_SET(add_chunk,
                (const gp_sweep *sweep, const gp_chunk *chunk, const summing *job, bool *all),
                sweep, chunk, job, all)

bool gp_add_shared_likelihood(const gp_sweep *sweep, gp_chunk *chunk) {
  const int64_t columns = sweep->pass->columns, pairs = sweep->rows->width / 2;
  pair *const scratch = (void *)(sweep->scratch + (size_t)chunk->thread * sweep->scratch_bytes);
  const summing job = {sweep->graph->k,     columns, pairs,
                       sweep->pass->values, scratch, scratch + columns * pairs};
  memset(job.products, 0, (size_t)(columns * columns * pairs) * sizeof(pair));
  bool all = true;
  GP_WIDEST(sweep->context, add_chunk)(sweep, chunk, &job, &all);
  add_products(&job, sweep->pass, sweep->rows->terms, chunk->sums);
  return all;
}
