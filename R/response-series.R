# Covariances of expected responses whose linear predictors are jointly normal, by Mehler's series.
# If each is the sum over r of a[r] times the normalised Hermite polynomial of order r in its own
# normal score, two of correlation rho have the covariance sum(a[r] * b[r] * rho^r).

# The coefficients, with a row for each of a new_predictive() and a column for each order from 1.
# The last order takes all that is left once that is within `tolerance` of the variance.
hermite_series <- function(predictive, tolerance) {
  x <- predictive
  sd <- sqrt(x$variance)
  z <- seq(-8, 8 + 2 * min(max(sd), 6), by = 0.2)
  weights <- stats::dnorm(z) * 0.2
  values <- vapply(z, function(node) x$link$expected(x$mean + sd * node, x$nugget), sd)
  values <- matrix(values, length(sd))
  values <- values - c(values %*% weights)
  variance <- left <- c(values^2 %*% weights)
  polynomials <- list(1 + 0 * z, z)
  series <- NULL
  for (order in 1:40) {
    coefficients <- c(values %*% (weights * polynomials[[2]]))
    if (order > 1 && (order == 40 || sum(left - coefficients^2) <= tolerance * sum(variance))) {
      return(cbind(series, ifelse(coefficients < 0, -1, 1) * sqrt(pmax(left, 0))))
    }
    series <- cbind(series, coefficients, deparse.level = 0)
    left <- left - coefficients^2
    polynomials <- list(polynomials[[2]],
                        (z * polynomials[[2]] - sqrt(order) * polynomials[[1]]) / sqrt(order + 1))
  }
}

# The sum over the columns a of a `series`, and b of the `other`, of outer(a, b) times the
# `correlation` to the power 0, 1, and so on.
sum_series <- function(series, correlation, other = series) {
  total <- 0
  for (order in rev(seq_len(ncol(series)))) {
    total <- total * correlation + tcrossprod(series[, order], other[, order])
  }
  total
}

# For two `sides`, which are rows of a new_predictive(): the covariances of what is left of their
# expected responses beyond the first order, over the square of their `correlation`.
remainder_covariances <- function(predictive, sides, correlation) {
  rate <- predictive$link$rate
  if (is.null(rate)) {
    series <- hermite_series(predictive, 0.01)[, -1, drop = FALSE]
    return(sum_series(take_rows(series, sides[[1]]), correlation, take_rows(series, sides[[2]])))
  }
  pairs <- function(x) tcrossprod(x[sides[[1]]], x[sides[[2]]])
  x <- pairs(rate * sqrt(predictive$variance)) * correlation
  x[abs(x) < 1e-6] <- 1e-6
  (expm1(x) - x) / x^2 *
    pairs(predictive_moments(predictive, "mean")$slope * rate * predictive$variance)
}
