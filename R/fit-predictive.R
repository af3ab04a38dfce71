# The distribution of a fit's own rows, given the moments of their predictors.

# The square root of the nugget, or of each outcome's.
nugget_deviations <- function(fit) {
  if (is.null(outcomes_of(fit))) sqrt(fit$cov$nugget) else
    stats::setNames(sqrt(diag(sill_matrix(outcomes_of(fit)$sills[[1]]))), outcome_names(fit))
}

# Each row's nugget, before any weight or spread.
row_nuggets <- function(fit) {
  if (is.null(outcomes_of(fit))) rep(fit$cov$nugget, nrow(fit$model)) else
    unname(nugget_deviations(fit))[row_outcomes(fit)]^2
}

# A new_predictive() of some fitted `rows`, with their own weights, trials and known noise. `nugget`
# is that of a row of weight 1.
fitted_predictive <- function(fit, latent, nugget, rows) {
  gains <- weight_gains(fit$family, fit$weights[rows])
  if (!is.null(gains$nugget)) nugget <- nugget * gains$nugget
  new_predictive(fit$family, latent, nugget + row_noise(fit)[rows], fit$trials[rows],
                 fit$weights[rows])
}

# The distribution of some fitted `rows`, from the mean, variance and any nugget of their `latent`
# values.
row_predictive <- function(fit, latent, rows = seq_len(nrow(fit$model))) {
  nugget <- if (is.null(latent$nugget)) (row_nuggets(fit) * row_spread(fit)^2)[rows] else
    latent$nugget
  fitted_predictive(fit, latent, nugget, rows)
}

# `use(predictive, rows)` for that of each outcome's rows in turn, joined as by by_family().
by_predictive <- function(fit, latent, rows, use) {
  by_family(fit$family, row_outcomes(fit)[rows], length(rows), function(family, own) {
    use(row_predictive(replace(fit, "family", list(family)), slice_moments(latent, own), rows[own]),
        rows[own])
  })
}

# The variance of a Gaussian observation in some `rows` that have these `moments`.
observation_variance <- function(fit, moments, rows = seq_len(nrow(fit$model))) {
  moments$variance + moments$nugget / rep_len(row_weights(fit), nrow(fit$model))[rows] +
    row_noise(fit)[rows]
}

# The response on its normal_response() scale, with a value for each censored row that is spread
# over what the other rows say of it. `moments` are the left_out().
completed_response <- function(fit, moments = left_out(fit)) {
  y <- fit$model[[1]]
  bounds <- fit[["bounds"]]
  rows <- if (!is.null(bounds)) likelihood_rows(fit)[observations(fit)$canonical]
  rows <- rows[bounds[rows, 1] < bounds[rows, 2]]
  if (length(rows) > 0) {
    shares <- replace(0 * y, rows, quasi_random(length(rows), 1))
    rows <- rows[!is.na(moments$variance[rows])]
    y[rows] <- by_predictive(fit, slice_columns(moments, rows), rows, function(predictive, rows) {
      ranks <- observed_ranks(predictive, y[rows], take_rows(bounds, rows))
      rank <- pmin(pmax(ranks[, 1] + shares[rows] * (ranks[, 2] - ranks[, 1]), 1e-9), 1 - 1e-9)
      pmin(pmax(predictive_quantile(predictive, "response", rank), bounds[rows, 1],
                y[rows] / 1e6 - ifelse(predictive$support$least == 0, 0, Inf)), bounds[rows, 2])
    })
  }
  normal_response(fit, y)
}
