# What the latent engine's unknowns and its determinant make of a change in the rows' predictors.

counted_rows <- function(mode, x) {
  if (isTRUE(mode$counted)) x else x * mode$counted
}

# For columns h of changes in eta: the part that the unknowns would absorb, `taken`; the `rest`; and
# Q times the first, `pull`. With them, t(h) solve(solve(Q) + 1 / W) h is a sum of two products
# whose error is of the second order in that of the solve. It is about `error` times what one
# independent value of the field would say of h.
absorb <- function(engine, mode, columns, error) {
  collect_garbage(mode$system)
  curvature <- counted_rows(mode, mode$rows$curvature)
  system <- mode$system
  # How much more the data say than the prior.
  strength <- sum(colSums(matrix(abs(block_diagonal(system$curvature)), system$n)) *
                    vapply(field_models(system), total_variance, 0),
                  system$border$alone * system$border$variances)
  taken <- solve_system(system, unknown_sums(engine, times_blocks(curvature, columns)),
                        error / max(strength, length(curvature)))
  if (is.null(taken)) abort_overflow()
  rest <- columns - at_rows(engine, taken)
  list(taken = taken, pull = times_precision(system, taken)$product, rest = rest,
       weighted = times_blocks(curvature, rest))
}

absorbed_products <- function(a, b = a) {
  crossprod(a$weighted, b$rest) + crossprod(a$pull, b$taken)
}

# The derivative in eta of what the `rows` and their posterior `variance` add to the log
# determinant's share of the likelihood.
row_tilts <- function(rows, variance) {
  -slope_traces(rows$skew, variance) / 2 + if (is.null(rows$rest)) 0 else rows$rest$score
}
