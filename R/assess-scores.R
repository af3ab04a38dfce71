# Scores of predictions for rows that were left out.

# `errors` is from a likelihood's leave_out(). Returns list(scores, fit, se.fit).
score_predictions <- function(fit, errors, level) {
  y <- fit$model[[1]]
  used <- which(rep_len(row_weights(fit) > 0, length(y)))
  if (is_gaussian(fit$family)) {
    se <- sqrt(errors$variance)
    return(list(scores = prediction_scores(errors$error[used], se[used], level),
                fit = y - errors$error, se.fit = se))
  }
  predictive <- row_predictive(fit, errors)
  moments <- predictive_moments(predictive, "response")
  scores <- family_scores(slice_predictive(predictive, used), y[used], moments$mean[used], level)
  list(scores = scores, fit = moments$mean, se.fit = sqrt(moments$variance))
}

prediction_scores <- function(error, se, level) {
  z <- error / pmax(se, 1e-150)
  crps <- error * (2 * stats::pnorm(z) - 1) + se * (2 * stats::dnorm(z) - 1 / sqrt(pi))
  data.frame(rmse = sqrt(mean(error^2)), mae = mean(abs(error)), crps = mean(crps),
             log_score = mean(log(pmax(se, 1e-150)) - stats::dnorm(z, log = TRUE)),
             coverage = mean(abs(z) <= stats::qnorm((1 + level) / 2)))
}

family_scores <- function(predictive, y, mean, level) {
  binary <- predictive$entry$support == "trials" && all(predictive$trials == 1)
  ranks <- if (binary) cbind(y * (1 - mean), 1 - (1 - y) * mean) else
    predictive_ranks(predictive, y)
  scores <- data.frame(
    rmse = sqrt(mean((y - mean)^2)), mae = mean(abs(y - mean)),
    crps = if (binary) mean((y - mean)^2) else simulated_crps(predictive, y),
    log_score = -mean(predictive_log_density(predictive, y)),
    coverage = mean(share_within(ranks, (1 + c(-1, 1) * level) / 2))
  )
  if (binary) {
    scores$auc <- (mean(rank(mean)[y == 1]) - (sum(y) + 1) / 2) / sum(y == 0)
  }
  scores
}

# How much of each row's range of `ranks` is between the `tails`. Counting every interval that holds
# a discrete value would exceed the level.
share_within <- function(ranks, tails) {
  width <- ranks[, 2] - ranks[, 1]
  overlap <- pmin(ranks[, 2], tails[2]) - pmax(ranks[, 1], tails[1])
  ifelse(width > 0, pmax(overlap, 0) / width, overlap >= 0)
}

# E|Y - y| - E|Y - Y'| / 2, from about a million draws with a seed of their own.
simulated_crps <- function(predictive, y) {
  rows <- rep(seq_along(y), ceiling(5e5 / length(y)))
  repeated <- slice_predictive(predictive, rows)
  with_seed(1, {
    first <- predictive_draws(repeated)
    second <- predictive_draws(repeated)
  })
  mean(abs(first - y[rows]) + abs(second - y[rows]) - abs(first - second)) / 2
}
