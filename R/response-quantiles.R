# Quantiles of a new observation, by inverting its distribution function.

# The least y whose probability reaches this one. On the support's line the normal score of that
# probability is nearly straight, so secants find y in a few steps; a bracket keeps them safe.
# `cdf(rows, y)` may be near to the predictive's own, which then only guides the search.
response_quantile <- function(predictive, probability, cdf) {
  support <- predictive$support
  probability <- rep_len(probability, length(predictive$mean))
  goal <- stats::qnorm(probability)
  width <- transition(predictive, predictive$link$inverse(predictive$mean))$width
  sd <- sqrt(predictive$variance + predictive$nugget + width^2)
  spacing <- rep_len(support$spacing(predictive$trials), length(sd))
  discrete <- any(spacing > 0)
  result <- predictive$link$inverse(predictive$mean + goal * sd)
  rows <- which(is.finite(result))
  if (!discrete && support$edge(0) < 0) {
    zero <- cdf(seq_along(sd), 0 * sd) >= probability
    result[zero] <- 0
    rows <- rows[!zero[rows]]
  }
  at <- data.frame(row = rows, sd = sd[rows], spacing = spacing[rows],
                   trials = predictive$trials[rows], low = support$least - spacing[rows],
                   high = rep(support$greatest, length(rows)), last = NA * rows, gap = NA * rows)
  x <- support$line(result[rows], at$trials)
  for (iteration in seq_len(200 * (length(rows) > 0))) {
    y <- support$unline(x, at$trials)
    if (discrete) y <- pmax(pmin(y, at$high - at$spacing), at$low + at$spacing)
    gap <- pmin(pmax(stats::qnorm(cdf(at$row, y)), -8), 8) - goal[at$row]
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
