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
  # A continuous distribution may have mass at either end.
  for (end in if (!discrete) which(support$edge(0:1) != 0) - 1) {
    chance <- rough_cdf(predictive, rep(end, length(sd)))
    near <- which(!(abs(chance - probability) > 0.15) %in% TRUE)
    if (length(near) > 0) chance[near] <- cdf(near, rep(end, length(near)))
    there <- (chance >= probability) == (end == 0)
    result[there] <- end
    rows <- rows[!there[rows]]
  }
  at <- data.frame(row = rows, sd = sd[rows], spacing = spacing[rows],
                   trials = predictive$trials[rows], low = support$least - spacing[rows],
                   high = rep(support$greatest, length(rows)), last = NA * rows, gap = NA * rows)
  x <- support$line(result[rows], at$trials)
  if (!discrete && length(rows) > 0) {
    near <- rough_quantile(slice_predictive(predictive, rows), goal[rows], x, at$sd)
    x <- near$root
    at$sd <- 1 / near$slope
  }
  for (iteration in seq_len(200 * (length(rows) > 0))) {
    y <- support$unline(x, at$trials)
    if (discrete) y <- pmax(pmin(y, at$high - at$spacing), at$low + at$spacing)
    gap <- pmin(pmax(stats::qnorm(cdf(at$row, y)), -8), 8) - goal[at$row]
    at[c("low", "high")] <- list(ifelse(gap < 0, y, at$low), ifelse(gap < 0, at$high, y))
    x <- next_guess(at, support, y, gap, iteration)
    # A secant's error is about the product of the gaps that it comes from.
    foreseen <- !discrete & abs(gap) < 0.1 * abs(at$gap) & abs(gap * at$gap) < 1e-5 & iteration <= 6
    foreseen <- foreseen %in% TRUE & is.finite(x)
    result[at$row] <- if (discrete) at$high else ifelse(foreseen, support$unline(x, at$trials), y)
    at[c("last", "gap")] <- list(support$line(y, at$trials), gap)
    open <- is.finite(x) & at$high - at$low > pmax(1.5 * at$spacing, 1e-12 * abs(y)) &
      (discrete | abs(gap) > 1e-5) & !foreseen
    if (!any(open)) break
    at <- at[open, ]
    x <- x[open]
  }
  if (discrete) round(result / spacing) * spacing else result
}

# A start on the support's line, as from rising_roots(), by the rough_cdf(). `x` is the first
# guess of where the normal scores are the `goal`, and `sd` of how far apart they are.
rough_quantile <- function(predictive, goal, x, sd) {
  gap <- function(x, which) {
    own <- slice_predictive(predictive, which)
    chance <- rough_cdf(own, own$support$unline(x, own$trials))
    pmin(pmax(stats::qnorm(chance), -8), 8) - goal[which]
  }
  near <- rising_roots(gap, x, 1 / sd, list(x - 4 * sd, x + 4 * sd),
                       function(gap, step, previous) !(abs(gap) > 0.05) %in% TRUE)
  sound <- (is.finite(near$root) & near$slope * sd > 0.02 & near$slope * sd < 50) %in% TRUE
  list(root = ifelse(sound, near$root, x), slope = ifelse(sound, near$slope, 1 / sd))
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
