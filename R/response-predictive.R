# The distribution of a new observation whose linear predictor is normal.

# `latent` has the `mean` and `variance` of the mean plus the field, and an infinite mean is a limit
# that is known. `nugget` is the variance that a row adds to that. It, `trials` and `weights` are
# each one number, or one for each observation. Draws and ranks are of whole trials.
new_predictive <- function(family, latent, nugget = 0, trials = NULL, weights = NULL) {
  n <- length(latent$mean)
  gaussian <- nugget_is_noise(family)
  p <- if (gaussian) list(nugget = 0) else as.list(family$parameters)
  trials <- rep_len(if (is.null(trials)) 1 else trials, n)
  list(entry = response_of(family), link = link_of(family), support = support_of(family),
       p = weighted_parameters(family, p, weights), gaussian = gaussian, mean = latent$mean,
       variance = rep_len(latent$variance, n), nugget = rep_len(nugget, n),
       effective_trials = trials, trials = pmax(round(trials), 1))
}

slice_predictive <- function(predictive, rows) {
  own <- c("mean", "variance", "nugget", "trials", "effective_trials")
  predictive$p <- slice_parameters(predictive$p, rows)
  replace(predictive, own, lapply(predictive[own], `[`, rows))
}

# `compute(predictive)` for the rows that are at no limit, and for the others `settled(value)` of
# the one value that their `type` can have.
beside_limits <- function(predictive, type, compute, settled = identity) {
  open <- is.finite(predictive$mean)
  if (all(open)) {
    return(compute(predictive))
  }
  result <- settled(if (type == "latent") predictive$mean else
                      predictive$link$inverse(predictive$mean))
  replace(as.double(result), open, if (any(open)) compute(slice_predictive(predictive, open)))
}

# list(mean, variance) of the "latent" value, the "mean" or the "response".
predictive_moments <- function(predictive, type) {
  x <- predictive
  if (type != "response") {
    return(if (type == "mean") x$link$moments(x$mean, x$variance, x$nugget) else x)
  }
  moments <- x$link$moments(x$mean, x$variance + x$nugget, 0)
  list(mean = moments$mean,
       variance = moments$variance + x$entry$variance(moments$moment, x$p, x$effective_trials))
}

predictive_kernel <- function(x, y, eta) {
  linked_kernel(x$entry, x$link, y, eta, c(x$p, list(trials = x$trials)))
}

# Where on the link's scale the likelihood of y changes, and over what width.
transition <- function(x, y) {
  mu <- x$entry$centre(pmin(pmax(y, if (x$entry$support == "real") -Inf else 0),
                            x$support$greatest), x$p, x$trials)
  centre <- pmin(pmax(x$link$link(mu), -1e300), 1e300)
  width <- 1 / sqrt(abs(predictive_kernel(x, mu, centre)$curvature))
  widest <- if (x$entry$support == "real") Inf else 1.5
  list(centre = centre, width = ifelse(is.na(width), widest, pmin(pmax(width, 1e-150), widest)))
}

# P(Y <= y). Given eta, that probability is a smooth step, so a normal step at the same place is
# integrated exactly, and quadrature is needed only for the difference.
predictive_cdf <- function(predictive, y) {
  x <- predictive
  at <- transition(x, y)
  variance <- x$variance + x$nugget
  add <- function(total, eta, log_weight) {
    total + exp(log_weight) * (x$entry$cdf(y, x$link$inverse(eta), x$p, x$trials) -
                                 stats::pnorm(at$centre, eta, at$width))
  }
  step <- stats::pnorm(at$centre, x$mean, sqrt(variance + at$width^2))
  pmin(pmax(fold_nodes(x$mean, variance, at$centre, at$width, step, add), 0), 1)
}

predictive_log_density <- function(predictive, y) {
  x <- predictive
  x$trials <- x$effective_trials
  at <- transition(x, y)
  add <- function(total, eta, log_weight) {
    term <- log_weight + predictive_kernel(x, y, eta)$value
    term <- pmax(term, -1e300, na.rm = TRUE)
    pmax(total, term) + log1p(exp(-abs(total - term)))
  }
  fold_nodes(x$mean, x$variance + x$nugget, at$centre, at$width, -Inf, add) +
    x$entry$constant(y, x$p, x$trials)$value
}

# A matrix of P(Y < y) and P(Y <= y).
predictive_ranks <- function(predictive, y) {
  spacing <- predictive$support$spacing(predictive$trials)
  if (any(spacing > 0)) y <- round(y / spacing) * spacing
  upper <- predictive_cdf(predictive, y)
  lower <- if (any(spacing > 0)) predictive_cdf(predictive, y - spacing) else
    upper * (predictive$support$edge(y) == 0)
  cbind(pmin(lower, upper), upper)
}

predictive_draws <- function(predictive) {
  beside_limits(predictive, "response", function(x) {
    eta <- stats::rnorm(length(x$mean), x$mean, sqrt(x$variance + x$nugget))
    as.double(x$entry$draw(check_result(x$link$inverse(eta)), x$p, x$trials))
  })
}

# The quantile, at one probability, of the "latent" value, the "mean" or the "response".
predictive_quantile <- function(predictive, type, probability) {
  x <- predictive
  if (type == "response" && !x$gaussian) {
    return(beside_limits(x, type, function(x) response_quantile(x, probability)))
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
    outside <- threshold >= x$support$greatest || (threshold < 0 && x$entry$support != "real")
    return(if (outside) rep(as.double(threshold <= 0), length(x$mean)) else
      1 - predictive_cdf(x, rep_len(below, length(x$mean))))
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

# The least y whose probability reaches this one. On the support's line the normal score of that
# probability is nearly straight, so secants find y in a few steps; a bracket keeps them safe.
response_quantile <- function(predictive, probability) {
  support <- predictive$support
  goal <- stats::qnorm(probability)
  width <- transition(predictive, predictive$link$inverse(predictive$mean))$width
  sd <- sqrt(predictive$variance + predictive$nugget + width^2)
  spacing <- rep_len(support$spacing(predictive$trials), length(sd))
  discrete <- any(spacing > 0)
  least <- if (predictive$entry$support == "real") -Inf else 0
  result <- predictive$link$inverse(predictive$mean + goal * sd)
  rows <- which(is.finite(result))
  if (!discrete && support$edge(0) < 0) {
    zero <- predictive_cdf(predictive, 0 * sd) >= probability
    result[zero] <- 0
    rows <- rows[!zero[rows]]
  }
  at <- data.frame(row = rows, sd = sd[rows], spacing = spacing[rows],
                   trials = predictive$trials[rows], low = least - spacing[rows],
                   high = rep(support$greatest, length(rows)), last = NA * rows, gap = NA * rows)
  x <- support$line(result[rows], at$trials)
  for (iteration in seq_len(200 * (length(rows) > 0))) {
    y <- support$unline(x, at$trials)
    if (discrete) y <- pmax(pmin(y, at$high - at$spacing), at$low + at$spacing)
    gap <- stats::qnorm(predictive_cdf(slice_predictive(predictive, at$row), y))
    gap <- pmin(pmax(gap, -8), 8) - goal
    at[c("low", "high")] <- list(ifelse(gap < 0, y, at$low), ifelse(gap < 0, at$high, y))
    result[at$row] <- if (discrete) at$high else y
    x <- next_guess(at, support, y, gap, iteration)
    at[c("last", "gap")] <- list(support$line(y, at$trials), gap)
    open <- is.finite(x) & at$high - at$low > pmax(1.5 * at$spacing, 1e-12 * abs(y)) &
      (discrete | abs(gap) > 1e-5)
    if (!any(open)) break
    at <- at[open, ]
    x <- x[open]
  }
  if (discrete) round(result / spacing) * spacing else result
}

next_guess <- function(at, support, y, gap, iteration) {
  x <- support$line(y, at$trials)
  slope <- if (iteration == 1) at$sd else (x - at$last) / (gap - at$gap)
  reach <- at$sd * 2^iteration
  step <- ifelse(is.finite(slope) & slope > 0, abs(gap) * slope, Inf)
  guess <- x - sign(gap) * pmin(step, reach)
  low <- support$line(at$low, at$trials)
  high <- support$line(at$high, at$trials)
  stalled <- guess < low | guess > high | (iteration > 6 & iteration %% 2 == 0)
  ifelse(stalled & is.finite(low + high), (low + high) / 2, guess)
}
