# The correlations of several sums, whose own variances have been found one by one.

# A sample of all the `cells`, as from with_sketches(), with a share for each `sum`. NULL if none
# has any error.
joint_sample <- function(cells, sum, points, predictive, draw, count) {
  members <- Filter(function(rows) any(cells$sd[rows] > 0), split(seq_along(sum), sum))
  size <- min(max(joint_sample_size / length(members), 12), first_sample_size)
  samples <- lapply(members, function(rows) {
    sample <- cell_sampler(cells[rows, ], take_rows(points, rows))(size)
    list(rows = rows[sample$rows], multipliers = sample$multipliers)
  })
  if (length(samples) > 0) {
    with_sketches(join_moments(unname(samples)), cells, predictive, draw, count)
  }
}

# From the covariance of the sums' `linear` parts, their `variances` in all, and a `sample()` that
# gives the correlations of the rest.
sum_correlation <- function(linear, variances, sum, sample) {
  rest <- pmax(variances - diag(linear), 0)
  rest[!is.finite(rest)] <- 0
  if (any(rest > 1e-3 * variances)) {
    sample <- sample()
    sampled <- remainder_covariance(sample, sum[sample$rows], length(rest))
    linear <- linear +
      sound_correlation(replace(sampled, !is.finite(sampled), 0)) * tcrossprod(sqrt(rest))
  }
  as_correlation(linear)
}

# That which their linear parts give the sums of some `cells`, which have these `slopes` and
# standard errors `se`.
linear_correlation <- function(posterior, cells, slopes, se) {
  slopes <- slopes / ifelse(se > 0, se, Inf)[cells$sum]
  quiet_covariance(posterior$sums(cells, list(
    sum = cells$sum, marginal = FALSE, joint = TRUE, describe = function(moments, rows) {
      cbind(slopes[rows])
    }
  ))$variance)
}

# The nearest valid one to that of an estimated covariance.
sound_correlation <- function(covariance) {
  known <- diag(covariance) > 0
  correlation <- pmin(pmax(as_correlation(covariance) * tcrossprod(known), -1), 1)
  diag(correlation) <- 1
  parts <- eigen(correlation, symmetric = TRUE)
  as_correlation(parts$vectors %*% (pmax(parts$values, 0) * t(parts$vectors)))
}
