# Covariances of expected responses whose linear predictors are jointly normal, by Mehler's series.
# If each is the sum over r of a[r] times the normalised Hermite polynomial of order r in its own
# normal score, two of correlation rho have the covariance sum(a[r] * b[r] * rho^r).

most_hermite_orders <- 40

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
  polynomials <- hermite_polynomials(z, most_hermite_orders)
  series <- NULL
  for (order in seq_len(most_hermite_orders)) {
    coefficients <- c(values %*% (weights * polynomials[, order]))
    enough <- order > 1 && sum(left - coefficients^2) <= tolerance * sum(variance)
    if (enough || order == most_hermite_orders) {
      return(cbind(series, ifelse(coefficients < 0, -1, 1) * sqrt(pmax(left, 0))))
    }
    series <- cbind(series, coefficients, deparse.level = 0)
    left <- left - coefficients^2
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

# The same, not over that square, for any number of predictors. Each has two estimates of its
# correlations among the `halves`, whose product has no bias if they are independent.
#
# A product of two factors is taken as if they were independent, as an ordinary hurdle's are.
# Otherwise that is scaled to give each row its own remainder's variance.
sampled_remainders <- function(predictive, sides, halves) {
  of_one <- function(predictive, halves) {
    halves[[1]] * halves[[2]] *
      remainder_covariances(predictive, sides, (halves[[1]] + halves[[2]]) / 2)
  }
  if (!is_paired(predictive)) {
    return(of_one(predictive, halves[[1]]))
  }
  pairs <- function(x) tcrossprod(x[sides[[1]]], x[sides[[2]]])
  factors <- lapply(1:2, function(predictor) {
    own <- factor_predictive(predictive, predictor)
    moments <- predictive_moments(own, "mean")
    rest <- of_one(own, halves[[predictor]])
    linear <- moments$slope * sqrt(own$variance)
    c(moments, list(rest = rest, own_rest = pmax(moments$variance - linear^2, 0),
                    whole = rest + pairs(linear) * Reduce(`+`, halves[[predictor]]) / 2))
  })
  x <- factors[[1]]
  z <- factors[[2]]
  moments <- predictive_moments(predictive, "mean")
  exact <- moments$variance -
    block_traces(predictive$variance, outer_blocks(2, cbind(c(moments$slope))))
  apart <- z$mean^2 * x$own_rest + x$mean^2 * z$own_rest + x$variance * z$variance
  pairs(sqrt(pmin(pmax(exact, 0) / pmax(apart, 1e-300), 10))) *
    (pairs(z$mean) * x$rest + pairs(x$mean) * z$rest + x$whole * z$whole)
}

# As much of a new_predictive() as the expected value needs, for one factor of it.
factor_predictive <- function(predictive, predictor) {
  if (!is_paired(predictive)) predictive else
    list(link = predictive$link$factors[[predictor]], mean = predictive$mean[, predictor],
         variance = block_entry(predictive$variance, predictor, predictor),
         nugget = 0 * predictive$nugget)
}

# The link of the first factor, which decides how fast the expected response can grow.
leading_link <- function(link) {
  if (is.null(link[["factors"]])) link else link$factors[[1]]
}
