# Scores of predictions for rows that were left out.

# `left_out` has the moments of some `rows` of the fit when they are left out. Returns a data frame
# of each one's `observed`, `fit` and `se.fit`, and those of `crps`, `log_score` and `coverage` that
# are `wanted`.
row_scores <- function(fit, rows, left_out, level = 0.95,
                       wanted = c("crps", "log_score", "coverage")) {
  y <- fit$model[[1]][rows]
  if (nugget_is_noise(fit$family)) {
    se <- sqrt(observation_variance(fit, left_out, rows))
    error <- y - left_out$mean
    z <- error / pmax(se, 1e-150)
    return(data.frame(
      observed = y, fit = left_out$mean, se.fit = se,
      crps = error * (2 * stats::pnorm(z) - 1) + se * (2 * stats::dnorm(z) - 1 / sqrt(pi)),
      log_score = log(pmax(se, 1e-150)) - stats::dnorm(z, log = TRUE),
      coverage = abs(z) <= stats::qnorm((1 + level) / 2)
    ))
  }
  predictive <- row_predictive(fit, left_out, rows)
  open <- if (is_paired(predictive)) is_unsettled(predictive) else is.finite(left_out$mean)
  if (!all(open)) { # A row at a limit is predicted exactly.
    scores <- data.frame(observed = y, fit = y, se.fit = 0,
                         list(crps = 0, log_score = 0, coverage = level)[wanted])
    scores[open, ] <- row_scores(fit, rows[open], slice_columns(left_out, open), level, wanted)
    return(scores)
  }
  moments <- predictive_moments(predictive, "response")
  mean <- moments$mean
  binary <- is_binary(fit)
  score <- function(name) {
    switch(name,
      crps = if (binary) (y - mean)^2 else simulated_crps(predictive, y),
      log_score = -predictive_log_density(predictive, y),
      coverage = share_within(if (binary) cbind(y * (1 - mean), 1 - (1 - y) * mean) else
                                predictive_ranks(predictive, y), (1 + c(-1, 1) * level) / 2)
    )
  }
  data.frame(observed = y, fit = mean, se.fit = sqrt(moments$variance),
             lapply(stats::setNames(nm = wanted), score))
}

is_binary <- function(fit) {
  fit$family$name == "binomial" && is.null(fit$trials)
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

# E|Y - y| - E|Y - Y'| / 2 for each row, from about a million draws with a seed of their own.
simulated_crps <- function(predictive, y) {
  rows <- rep(seq_along(y), ceiling(5e5 / length(y)))
  repeated <- slice_predictive(predictive, rows)
  with_seed(1, {
    first <- predictive_draws(repeated)
    second <- predictive_draws(repeated)
  })
  rowMeans(matrix(abs(first - y[rows]) + abs(second - y[rows]) - abs(first - second),
                  length(y))) / 2
}
