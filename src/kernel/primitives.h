/* What a back end must define for the kernels. It defines all of this, and then includes
 * kernel/steps.h once for each precision; the declarations below check that it has.
 *
 * Types
 *   real       float or double
 *   lane       one real for each of LANES points, with + - * / among lanes and reals
 *   lane_bits  one integer as wide as a real for each point, with + - &
 *   wide       one double for each point
 *   lookahead  whatever look_ahead() needs
 *
 * Constants
 *   LANES, REAL_EPSILON, REAL_TINY (the least normal number), DECAY_LIMIT
 *   TILE_ROWS   rows that the factorisation keeps in registers
 *   STRIP_ROWS  rows of a covariance matrix that are filled at a time
 *
 * Macros
 *   GP_KERNEL, GP_KERNEL_STAGE  qualify a function to inline, and one that need not be
 *   GP_UNROLL, GP_UNROLL_TILE   precede a loop over a block, and one of constant length
 *   GP_MAPS_OCTAVES, GP_MAPS_DAMPED  optional: it has the faster functions of those names in
 *                                    kernel/curve.h
 *   GP_FILLS_NEAR, GP_KEEPS_SLOPES  optional: it has fill_near(), and map_with_slopes(), of
 *                                   kernel/condition.h
 *   GP_SHARES_BLOCKS  optional: several threads work on each block, so it has its own forms of what
 *                     kernel/steps.h calls in cholesky.h, condition.h, terms.h and values.h
 *
 * One function needs the type `block`, and so is defined after the kernels: must_stop(block), which
 * lets the back end abandon a very large block on an interrupt. */

/* NOLINTBEGIN(readability-redundant-declaration,readability-inconsistent-*) */
GP_KERNEL lane lane_of(real x);
GP_KERNEL lane lane_min(lane a, lane b); /* both give b where a is NaN */
GP_KERNEL lane lane_max(lane a, lane b);
GP_KERNEL lane lane_sqrt(lane x);
GP_KERNEL lane lane_inverse_sqrt(lane x);
GP_KERNEL lane lane_inverse(lane x, lane inverse_root); /* 1 / x, from either argument */
GP_KERNEL lane lane_decay(lane x);                      /* exp(-x), from 0 to DECAY_LIMIT */
GP_KERNEL lane lane_mantissa(lane x);                   /* in [1, 2) */
GP_KERNEL lane lane_in_register(lane x);                /* x, as a hint to the compiler */

GP_KERNEL lane_bits lane_to_bits(lane x);
GP_KERNEL lane bits_to_lane(lane_bits x);
GP_KERNEL lane_bits bits_shift_right(lane_bits x, int count);
GP_KERNEL lane_bits lane_at_most(lane a, lane b); /* all ones where a <= b, and zero elsewhere */
GP_KERNEL lane lane_look_up(const real *table, lane_bits index);
GP_KERNEL void lane_look_up_pair(const real *table, lane_bits index, lane *first, lane *second);

GP_KERNEL wide widen(lane x);
GP_KERNEL lane narrow(wide x);
GP_KERNEL wide wide_of(double x);
GP_KERNEL wide wide_add(wide a, wide b);
GP_KERNEL wide wide_subtract(wide a, wide b);
GP_KERNEL wide wide_multiply(wide a, wide b);
GP_KERNEL wide wide_divide(wide a, wide b);
GP_KERNEL wide wide_multiply_add(wide a, wide b, wide c); /* a b + c */
GP_KERNEL wide wide_log(wide x);
GP_KERNEL wide wide_exp(wide x);

/* Each point's entry array[position * stride], or `width` entries from there on. */
GP_KERNEL wide wide_gather(const double *array, const int32_t *positions, int64_t stride);
GP_KERNEL void wide_gather_several(const double *array, const int32_t *positions, int64_t stride,
                                   int width, wide *found);
GP_KERNEL void wide_scatter(double *array, const int32_t *positions, int64_t stride, wide x);

/* Adds to bins[2 row] and bins[2 row + 1], for each point. */
GP_KERNEL void bins_add(double *bins, lane_bits row, wide first, wide second);

/* A chance to prefetch `count` neighbours of the next block. */
GP_KERNEL void look_ahead(lookahead *ahead, int count);
/* NOLINTEND(readability-redundant-declaration,readability-inconsistent-*) */
