# A fit checks its own approximation against a better one, on a sample of its data.

most_checked_rows <- 2400

# For the result of maximise_by(): how far the log-likelihood is too low, its `shortfall`; and the
# `loss`, how much higher a better one is at its own maximum than at these estimates. Both are NA if
# the better one cannot be had. `chosen` says whether the fit could choose its neighbours.
approximation_error <- function(at, observed, threads, chosen = TRUE) {
  k <- at$neighbors$k
  unknowns <- if (at$engine == "latent") length(at$state$result$mode) else length(observed$y)
  if (k >= unknowns - 1) {
    return(c(shortfall = 0, loss = 0))
  }
  cov <- at$scale$cov(at$par)
  rows <- checked_rows(observed, cov)
  likelihood <- observed_likelihood(residual_observations(observed, rows, at$state$result$mean),
                                    at$engine, list(threads = threads))
  own <- at$limits$roles != "mean"
  kept <- at$origin$roles != "mean"
  scale <- parameter_scale(new_origin(replace(at$scale$parameters(at$par), "mean", list(NULL)),
                                      at$origin$free[kept], at$origin$logged[kept],
                                      unit = at$origin$unit[kept]))
  state_with <- function(plan, information) {
    likelihood$set_neighbors(plan)
    or_null(scale$loss(likelihood, at$par[own], information))
  }
  plan <- covariance_plan(k, at$order, cov, observed$space, at$metric)
  same <- state_with(if (chosen) plan else neighbor_plan(k, at$order, at$metric), FALSE)
  compare <- function(k) {
    better <- state_with(replace(plan, c("k", "order"), list(k, "maxmin")), any(own))
    compare_states(at, same, better, length(observed$y) / length(rows))
  }
  error <- compare(max(k + min(k, 80), 40))
  # A loss that may matter is worth knowing well.
  if (isTRUE(error[["loss"]] > 0.3) && length(rows) <= 1200) compare(Inf) else error
}

# `same` and `better` are losses on a sample, of which the data are `times` as large.
compare_states <- function(at, same, better, times) {
  if (is.null(same) || is.null(better)) {
    return(c(shortfall = NA, loss = NA))
  }
  shortfall <- same$value - better$value
  # On a sample, its expected value is the steadier.
  if (times > 1 && !is.null(same$result$logdet)) {
    shortfall <- (same$result$logdet - better$result$logdet) / 2
  }
  own <- at$limits$roles != "mean"
  limits <- lapply(at$limits[c("linear", "lower", "upper")], `[`, own)
  gain <- function(gradient) {
    state <- list(gradient = gradient, information = better$information)
    step_planner(state, at$par[own], limits, NULL)(longest_step)$gain
  }
  gradient <- at$state$gradient[own] / times
  c(shortfall = times * shortfall,
    loss = if (any(own)) max(gain(gradient + better$gradient - same$gradient) - gain(gradient), 0) else 0)
}

# All of few rows, and otherwise two patches, which have the spacing of the whole.
checked_rows <- function(observed, cov) {
  rows <- observed$canonical
  if (length(rows) <= 1.25 * most_checked_rows) {
    return(rows)
  }
  rivals <- rival_metrics(cov, observed$space)
  metric <- if (is.null(rivals)) neighbor_metric(cov, observed$space, length(rows)) else
    blended_metric(rivals, observed$space)
  points <- in_metric(observed$points[rows, , drop = FALSE], metric, observed$points[rows[1], ])
  taken <- logical(length(rows))
  for (centre in spread_rows(length(rows), 2)) {
    squares <- 0
    for (axis in seq_len(ncol(points))) squares <- squares + (points[, axis] - points[centre, axis])^2
    taken[order(replace(squares, taken, Inf))[seq_len(most_checked_rows / 2)]] <- TRUE
  }
  rows[taken]
}

# Those in some `rows`, in that order, with the fitted `mean` as known.
residual_observations <- function(observed, rows, mean) {
  fixed <- rep_len(observed$offset, length(observed$y))[rows] +
    c(observed$covariates[rows, , drop = FALSE] %*% as.double(mean$coefficients))
  gaussian <- is_gaussian(observed$family)
  new_observations(observed$y[rows] - gaussian * fixed, matrix(0, length(rows), 0), observed$space,
                   observed$points[rows, , drop = FALSE], observed$noise[rows],
                   observed$row_numbers[rows], seq_along(rows), observed$family,
                   if (gaussian) 0 else fixed, observed$weights[rows], observed$trials[rows])
}

# The k to fit again with, or NULL if the error does not matter or more would cost too much.
better_k <- function(error, k, n) {
  matters <- error[["loss"]] > (if (n > 2e4) 1 else 0.3) ||
    abs(error[["shortfall"]]) > max(2, n * if (n > 2e4) 0.05 else 0.005)
  if (isTRUE(matters) && k < (if (n > 5000) 60 else 120)) 2 * k
}

accuracy_warning <- function(error, k) {
  if (isTRUE(error[["loss"]] > 1.5)) {
    paste0("With k = ", k, " the approximation matters: at these estimates a better one's ",
           "log-likelihood is about ", format(error[["loss"]], digits = 2), " below its maximum. ",
           "Go on with `update(fit, k = ", 3 * k, ", start = fit)`.")
  }
}
