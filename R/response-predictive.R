# The distribution of a new observation whose linear predictor is normal.

# `latent` has the `mean` and `variance` of the mean plus the field, and an infinite mean is a limit
# that is known. `nugget` is the variance that a row adds to that. It, `trials` and `weights` are
# each one number, or one for each observation. Draws and ranks are of whole trials.
#
# For a family of two parts, the mean has a column for each predictor, the variance is their blocks,
# and there is no nugget. Only the "mean" and the "response" then have quantiles and exceedances.
new_predictive <- function(family, latent, nugget = 0, trials = NULL, weights = NULL) {
  n <- NROW(latent$mean)
  gaussian <- nugget_is_noise(family)
  p <- if (gaussian) list(nugget = 0) else as.list(family$parameters)
  trials <- rep_len(if (is.null(trials)) 1 else trials, n)
  parts <- if (!is.null(family[["zeros"]])) predictive_parts(family)
  variance <- if (is.null(parts)) rep_len(latent$variance, n) else matrix(latent$variance, n, 4)
  list(entry = response_of(family), link = link_of(family), support = support_of(family),
       p = weighted_parameters(family, p, weights), gaussian = gaussian, mean = latent$mean,
       variance = variance, nugget = rep_len(nugget, n), effective_trials = trials,
       trials = pmax(round(trials), 1), parts = parts)
}

is_paired <- function(predictive) {
  !is.null(predictive$parts)
}

# `compute(predictive)` for the rows that are at no limit, and for the others `settled(value)` of
# the one value that their `type` can have.
beside_limits <- function(predictive, type, compute, settled = identity) {
  open <- if (is_paired(predictive)) is_unsettled(predictive) else is.finite(predictive$mean)
  if (all(open)) {
    return(compute(predictive))
  }
  result <- settled(if (type == "latent") predictive$mean else
                      predictive$link$expected(predictive$mean, 0))
  replace(as.double(result), open, if (any(open)) compute(slice_predictive(predictive, open)))
}

# list(mean, variance) of the "latent" value, the "mean" or the "response".
predictive_moments <- function(predictive, type) {
  x <- predictive
  if (is_paired(x) && type != "latent") {
    return(paired_moments(x, type))
  }
  if (type != "response") {
    return(if (type == "mean") x$link$moments(x$mean, x$variance, x$nugget) else x)
  }
  moments <- x$link$moments(x$mean, x$variance + x$nugget, 0)
  list(mean = moments$mean,
       variance = moments$variance + x$entry$variance(moments$moment, x$p, x$effective_trials))
}

# P(Y <= y).
predictive_cdf <- function(predictive, y) {
  x <- predictive
  if (x$gaussian) {
    return(stats::pnorm(x$link$link(y), x$mean, sqrt(x$variance + x$nugget)))
  }
  cdf <- if (is_paired(x)) paired_cdf(x, rep_len(y, nrow(x$mean))) else integrated_cdf(x, y)
  replace(cdf, y >= x$support$greatest & !is.na(cdf), 1)
}

predictive_log_density <- function(predictive, y) {
  x <- replace(predictive, "trials", predictive["effective_trials"])
  if (x$gaussian) { # the link's slope is a ratio of differences
    step <- 1e-6 * y * !x$link$linear
    slope <- if (x$link$linear) 1 else (x$link$link(y + step) - x$link$link(y - step)) / (2 * step)
    return(stats::dnorm(x$link$link(y), x$mean, sqrt(x$variance + x$nugget), TRUE) + log(slope))
  }
  if (is_paired(x)) paired_log_density(x, rep_len(y, nrow(x$mean))) else
    integrated_log_density(x, y)
}

# A matrix of P(Y < y) and P(Y <= y).
predictive_ranks <- function(predictive, y) {
  spacing <- predictive$support$spacing(predictive$trials)
  if (any(spacing > 0)) y <- round(y / spacing) * spacing
  upper <- predictive_cdf(predictive, y)
  edge <- predictive$support$edge(y)
  lower <- if (any(spacing > 0)) predictive_cdf(predictive, y - spacing) else upper * (edge == 0)
  ones <- which(edge > 0 & spacing == 0)
  if (length(ones) > 0) lower[ones] <- integrated_cdf(slice_predictive(predictive, ones), y[ones])
  cbind(pmin(lower, upper), upper)
}

predictive_draws <- function(predictive) {
  beside_limits(predictive, "response", function(x) {
    if (is_paired(x)) {
      return(paired_draws(x))
    }
    eta <- stats::rnorm(length(x$mean), x$mean, sqrt(x$variance + x$nugget))
    as.double(x$entry$draw(check_result(x$link$inverse(eta)), x$p, x$trials))
  })
}

# The quantile, at one probability, of the "latent" value, the "mean" or the "response".
predictive_quantile <- function(predictive, type, probability) {
  x <- predictive
  if (is_paired(x)) {
    quantile <- if (type == "response") paired_quantile else product_quantile
    return(beside_limits(x, type, function(x) quantile(x, probability)))
  }
  if (type == "response" && !x$gaussian) {
    return(beside_limits(x, type, function(x) {
      response_quantile(x, probability, function(rows, y) {
        integrated_cdf(slice_predictive(x, rows), y)
      })
    }))
  }
  latent <- x$mean + stats::qnorm(probability, lower.tail = x$link$rising) *
    sqrt(x$variance + (type == "response") * x$nugget)
  switch(type, latent = latent, mean = x$link$expected(latent, x$nugget), x$link$inverse(latent))
}

# The probability that the "latent" value, the "mean" or the "response" is above one `threshold`.
predictive_exceedance <- function(predictive, type, threshold) {
  beside_limits(predictive, type, function(x) chance_above(x, type, threshold),
                function(value) value > threshold)
}

chance_above <- function(predictive, type, threshold) {
  x <- predictive
  if (type == "response" && !x$gaussian) {
    spacing <- x$support$spacing(x$trials)
    below <- if (any(spacing > 0)) floor(threshold / spacing + 1e-9) * spacing else threshold
    outside <- threshold >= x$support$greatest || threshold < x$support$least
    return(if (outside) rep(as.double(threshold < x$support$least), NROW(x$mean)) else
      1 - predictive_cdf(x, rep_len(below, NROW(x$mean))))
  }
  if (is_paired(x)) {
    return(product_exceedance(x, threshold))
  }
  edge <- if (type == "latent") threshold else onto_link(x$link, threshold)
  if (type == "mean" && any(x$nugget > 0) && is.finite(edge) && !x$link$linear) {
    edge <- if (!is.null(x$link$rate)) edge - x$link$rate * x$nugget / 2 else
      edge_of_expected(x$link, threshold, x$nugget, edge)
  }
  stats::pnorm(edge, x$mean, sqrt(x$variance + (type == "response") * x$nugget),
               lower.tail = !x$link$rising)
}

# The linear predictors whose expected response, with each `nugget`, is the threshold. They are
# found by halving about the `plain` one for no nugget.
edge_of_expected <- function(link, threshold, nugget, plain) {
  distinct <- unique(nugget)
  edge <- rep(plain, length(distinct))
  for (halving in 1:40) {
    step <- (1 + 3 * distinct) * (1 + abs(plain)) / 2^(halving - 1)
    edge <- edge + ifelse(link$expected(edge, distinct) < threshold, step, -step)
  }
  edge[match(nugget, distinct)]
}

# A matrix of P(Y < lower) and P(Y <= upper), for a new_predictive() and any `bounds` of its rows'
# values y. Without bounds, it is the predictive_ranks().
observed_ranks <- function(predictive, y, bounds) {
  ranks <- predictive_ranks(predictive, y)
  rows <- which(bounds[, 1] < bounds[, 2])
  for (side in seq_len(2 * (length(rows) > 0))) {
    ends <- bounds[rows, side]
    own <- predictive_cdf(slice_predictive(predictive, rows),
                          ifelse(is.finite(ends), ends, y[rows]))
    ranks[rows, side] <- ifelse(is.finite(ends), own, side - 1)
  }
  ranks
}
