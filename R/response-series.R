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

# The sum over the columns a of a `series` of outer(a, a) times the `correlation` to the power 0, 1,
# and so on.
sum_series <- function(series, correlation) {
  total <- 0
  for (order in rev(seq_len(ncol(series)))) {
    total <- total * correlation + tcrossprod(series[, order])
  }
  total
}
