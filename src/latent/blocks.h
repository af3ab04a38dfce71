/* The steps of the incomplete factor for q fields, whose entries are q x q blocks, stored by
 * columns. One field has faster steps of its own, beside the loops that call these.
 *
 * Write a point's row of B as sqrt(Q) (b, I), where Q and each b are diagonal, and its row of V as
 * L' (v, I). Later points have added (d, E) to its row of A, counting W in E. Then
 *
 *   L L' = P = Q + E,   u = solve(P, E b - d),   v = b - u,   t = Q u,
 *
 * and it adds b[j] t[l] - d[j]' v[l] to the block of its neighbours j and l, where -d = t - E v.
 * `factor` holds (v, solve(L)). `work` holds (d, E) until the point's turn, and (t, E) after it. */
#ifndef GRAPHGP_BLOCKS_H
#define GRAPHGP_BLOCKS_H

#include "latent/slots.h"

/* Returns log(det(P) / det(Q)), or NaN. */
double gp_finish_block_row(const gp_system *system, gp_slots slots, int32_t point);

/* Makes a segment's updates to the rows of `work`, or to the dense points' `corner`. */
void gp_update_block_rows(const gp_system *system, gp_slots slots, gp_segment segment);
void gp_update_block_corner(const gp_system *system, gp_slots slots, gp_segment segment,
                            double *corner);

/* A point's step of the reverse sweep, which adds to `sums`. */
void gp_reverse_block_row(const gp_system *system, const gp_reverse_request *request,
                          gp_slots slots, int32_t point, double *sums);

/* The sparse rows' share of solve(V, x), or of solve(V', x). */
void gp_solve_blocks(const gp_panels *panels, const gp_system *system, bool transposed, double *x);

static inline int64_t gp_block_offset(const gp_system *system, int64_t point) {
  return gp_row_offset(&system->pattern, point) * system->fields * system->fields;
}

/* Where entry `at` of the block of two dense points is, in a matrix of the corner. */
static inline int64_t gp_corner_entry(int64_t q, int64_t n0, int64_t first, int64_t second,
                                      int64_t at) {
  return (at / q * n0 + second) * q * n0 + at % q * n0 + first;
}

/* c += scale a b, where either may be transposed. */
GP_ALWAYS_INLINE void gp_add_block_product(int64_t q, double scale, const double *a, bool a_turned,
                                           const double *b, bool b_turned, double *restrict c) {
#pragma GCC unroll 3
  for (int64_t g = 0; g < q; g++) {
#pragma GCC unroll 3
    for (int64_t f = 0; f < q; f++) {
      double sum = 0;
#pragma GCC unroll 3
      for (int64_t h = 0; h < q; h++)
        sum += a[a_turned ? f * q + h : h * q + f] * b[b_turned ? h * q + g : g * q + h];
      c[g * q + f] += scale * sum;
    }
  }
}

/* Calls step(q, ...) with q a constant where it is small, so that the loops over it unroll. */
#define GP_WITH_FIELDS(system, step, ...)                                                          \
  ((system)->fields == 2   ? step(2, __VA_ARGS__)                                                  \
   : (system)->fields == 3 ? step(3, __VA_ARGS__)                                                  \
                           : step((system)->fields, __VA_ARGS__))

#endif
