# Scores of predictions for rows that were left out.

# `left_out` has the moments of some `rows` of the fit when they are left out. Returns a data frame
# of each one's `observed`, `fit` and `se.fit`, and those of `crps`, `log_score` and `coverage` that
# are `wanted`.
row_scores <- function(fit, rows, left_out, level = 0.95,
                       wanted = c("crps", "log_score", "coverage")) {
  by_predictive(fit, left_out, rows, function(predictive, rows) {
    predictive_scores(predictive, fit$model[[1]][rows], slice_column(fit[["bounds"]], rows), level,
                      wanted)
  })
}

# The same for a new_predictive() of the values y, which may have `bounds`. An error within a
# censored row's bounds does not count.
predictive_scores <- function(predictive, y, bounds, level, wanted) {
  open <- if (is_paired(predictive)) is_unsettled(predictive) else is.finite(predictive$mean)
  if (!all(open)) { # A row at a limit is predicted exactly.
    scores <- data.frame(observed = y, fit = y, se.fit = 0,
                         list(crps = 0, log_score = 0, coverage = level)[wanted])
    scores[open, ] <- predictive_scores(slice_predictive(predictive, open), y[open],
                                        slice_column(bounds, open), level, wanted)
    return(scores)
  }
  moments <- predictive_moments(predictive, "response")
  mean <- moments$mean
  se <- sqrt(moments$variance)
  censored <- which(bounds[, 1] < bounds[, 2])
  normal <- predictive$gaussian && predictive$link$linear && length(censored) == 0
  binary <- predictive$entry$support == "trials" && all(predictive$effective_trials == 1)
  z <- (y - mean) / pmax(se, 1e-150)
  delayedAssign("ranks", if (binary) cbind(y * (1 - mean), 1 - (1 - y) * mean) else
    observed_ranks(predictive, y, bounds))
  score <- function(name) {
    switch(name,
      crps = if (binary) (y - mean)^2 else if (!normal) simulated_crps(predictive, y, bounds) else
        (y - mean) * (2 * stats::pnorm(z) - 1) + se * (2 * stats::dnorm(z) - 1 / sqrt(pi)),
      log_score = if (normal) log(pmax(se, 1e-150)) - stats::dnorm(z, log = TRUE) else
        -replace(predictive_log_density(predictive, y), censored,
                 if (length(censored) > 0) {
                   log(pmax(ranks[censored, 2] - ranks[censored, 1], 1e-300))
                 }),
      coverage = share_within(ranks, (1 + c(-1, 1) * level) / 2)
    )
  }
  data.frame(observed = if (is.null(bounds)) y else pmin(pmax(mean, bounds[, 1]), bounds[, 2]),
             fit = mean, se.fit = se, lapply(stats::setNames(nm = wanted), score))
}

# Whether each outcome is 0 or 1.
is_binary <- function(fit) {
  several <- c(row_outcomes(fit), rep(1, nrow(fit$model)))[which(fit$trials != 1)]
  replace(each_family(fit$family, has_trials), unique(several), FALSE)
}

# The means of row_scores() with these `weights`, as a data frame with a row for each `group`.
mean_scores <- function(scores, weights, group = rep(1L, length(weights))) {
  error <- scores$fit - scores$observed
  parts <- cbind(rmse = error^2, mae = abs(error),
                 as.matrix(scores[intersect(c("crps", "log_score", "coverage"), names(scores))]),
                 bias = error)
  means <- as.data.frame(group_sums(weights * parts, group) / group_sums(weights, group))
  names(means) <- colnames(parts)
  replace(means, "rmse", sqrt(means["rmse"]))
}

# The chance that a success has a higher prediction than a failure, with ties counting half.
area_under_curve <- function(scores, weights) {
  sums <- rowsum(weights * cbind(1 - scores$observed, scores$observed), scores$fit)
  sum(sums[, 2] * (cumsum(sums[, 1]) - sums[, 1] / 2)) / prod(colSums(sums))
}

# How much of each row's range of `ranks` is between the `tails`. Counting every interval that holds
# a discrete value would exceed the level.
share_within <- function(ranks, tails) {
  width <- ranks[, 2] - ranks[, 1]
  overlap <- pmin(ranks[, 2], tails[2]) - pmax(ranks[, 1], tails[1])
  ifelse(width > 0, pmax(overlap, 0) / width, overlap >= 0)
}

# E|Y - y| - E|Y - Y'| / 2 for each row, from about a million draws with a seed of their own. Any
# `bounds` of y are first closed up to a point.
simulated_crps <- function(predictive, y, bounds) {
  rows <- rep(seq_along(y), ceiling(5e5 / length(y)))
  repeated <- slice_predictive(predictive, rows)
  errors <- function() {
    draws <- predictive_draws(repeated)
    draws - if (is.null(bounds)) y[rows] else pmin(pmax(draws, bounds[rows, 1]), bounds[rows, 2])
  }
  with_seed(1, {
    first <- errors()
    second <- errors()
  })
  rowMeans(matrix(abs(first) + abs(second) - abs(first - second), length(y))) / 2
}
