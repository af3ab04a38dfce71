# The average of a variable over a sum's cells, each of which counts by its share of the sum.
#
# It is a ratio of two sums, whose common errors cancel. Both are found from the same draws at a
# sample of the cells, as in R/predict-shapes-drawn.R, along the linear part of the ratio.

# As curved_shape(), for the average of `x`. It also has its `estimate`.
average_shape <- function(cells, x, points, predictive, draw, most) {
  estimate <- sum(cells$value * x) / sum(cells$value)
  varies <- diff(range(x[cells$value > 0], estimate)) > 0
  if (!isTRUE(varies) || all(cells$sd == 0)) {
    return(c(normal_shape(estimate, 0 * estimate), estimate = estimate))
  }
  cells <- with_tame_columns(cells, predictive(cells))
  sampler <- cell_sampler(cells, points)
  ratios_by <- function(size) {
    sample <- with_sketches(sampler(size), cells, predictive, draw, min(average_draws, most))
    weights <- ratio_weights(cells, x - estimate, sample$rows, sample_multipliers(sample))
    totals <- totals_by_lead(sample, sample$cells$tame_slope * weights$above[, 1],
                             sample$cells$weight * cbind(weights$above, weights$below))
    count <- ncol(weights$above)
    list(values = Map(function(above, below) {
      (above + weights$constants[1]) / (below + weights$constants[2])
    }, totals$values[seq_len(count)], totals$values[count + seq_len(count)]),
    nodes = totals$nodes, logged = FALSE, sign = 1, constant = estimate)
  }
  ratios <- ratios_by(first_sample_size)
  size <- sampling_needs(ratios, ratio_variance(ratios))$size
  if (size > first_sample_size) ratios <- ratios_by(min(size, most_sample_size))
  c(drawn_shape(estimate, ratio_variance(ratios), ratios, range(x)), estimate = estimate)
}

# For the sample of some `rows`, what multiplies their weighted responses in the sums `above` and
# `below` the line, with a column for each of the `multipliers`; and the `constants` that those
# leave out. Each sample's x is shifted to have the average of all the cells that it stands for.
ratio_weights <- function(cells, x, rows, multipliers) {
  random <- cells$sd > 0
  sizes <- multipliers * cells$tame_value[rows]
  shifts <- sum((cells$tame_value * x)[random]) / sum(cells$tame_value[random]) -
    colSums(sizes * x[rows]) / colSums(sizes)
  known <- ifelse(random, cells$floor, cells$value)
  list(above = multipliers * outer(x[rows], shifts, "+"), below = multipliers,
       constants = c(sum(known * x), sum(known)))
}

# A sample adds variance of its own, which the product of its halves does not have.
ratio_variance <- function(ratios) {
  chances <- stats::dnorm(ratios$nodes) / sum(stats::dnorm(ratios$nodes))
  expected <- function(x) sum(colMeans(x) * chances)
  halves <- lapply(utils::tail(rep(ratios$values, 2), 2), function(x) x - expected(x))
  max(expected(halves[[1]] * halves[[2]]), 0)
}

# The correlations of the averages of several sums, from a joint_sample() of their `cells`.
average_correlation <- function(cells, x, sum, sample) {
  values <- sample$cells$weight * expected_at(sample$predictive, c(sample$cells$mean) +
                                                cbind(sample$errors, -sample$errors)) -
    sample$cells$floor
  halves <- array(0, c(ncol(values), max(sum), 2))
  for (own in split(seq_along(sample$rows), sum[sample$rows])) {
    index <- sum[sample$rows[own[1]]]
    all <- which(sum == index)
    weights <- ratio_weights(cells[all, ], x[all] - mean(x[all]), match(sample$rows[own], all),
                             take_rows(sample$multipliers, own))
    total <- function(name, constant) {
      crossprod(take_rows(values, own), weights[[name]]) + weights$constants[constant]
    }
    halves[, index, ] <- total("above", 1) / total("below", 2)
  }
  covariance <- stats::cov(halves[, , 1], halves[, , 2])
  sound_correlation(replace(covariance, !is.finite(covariance), 0))
}

check_averaged <- function(cells) {
  if (any(cells$value < 0)) {
    abort_argument("average", "counts each cell by its share of the total, so it needs `weights` ",
                   "and expected responses that are not negative.")
  }
}
