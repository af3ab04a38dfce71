# The residuals that `spread = "local"` learns from.

# learn_local_spread() for a fit, from its `likelihood`.
fit_local_spread <- function(fit, likelihood, settings) {
  residuals <- left_out_residuals(fit, likelihood$leave_out(fit_parameters(fit), NULL, 100))
  unknown <- !is.finite(residuals$squares + residuals$shares) | row_weights(fit) == 0
  points <- embed_sites(fit$sites, fit$recipe)
  axes <- spatial_axes(likelihood$space)
  learn_local_spread(points[, axes, drop = FALSE],
                     new_space(likelihood$space$extent[axes], likelihood$space$lonlat),
                     replace(residuals$squares, unknown, 1), replace(residuals$shares, unknown, 0),
                     is_gaussian(fit$family), settings)
}

left_out_residuals <- function(fit, left_out) {
  noise <- row_noise(fit)
  if (is_gaussian(fit$family)) {
    return(list(squares = left_out$error^2 / left_out$variance,
                shares = pmax(1 - noise / left_out$variance, 0)))
  }
  known <- !is.na(left_out$variance)
  latent <- list(mean = replace(left_out$mean, !known, 0),
                 variance = replace(left_out$variance, !known, 0) + fit$cov$nugget)
  predictive <- new_predictive(fit$family, latent, noise, fit$trials)
  whole <- predictive_moments(predictive, "response")
  list(squares = ifelse(known, (fit$model[[1]] - whole$mean)^2 / whole$variance, NA),
       shares = predictive_moments(predictive, "mean")$variance / whole$variance)
}

# With the `local` spread that its residuals show, if any.
with_local_spread <- function(fit, how) {
  fit["local"] <- list(fit_local_spread(fit, fit_likelihood(fit, replace(how, "backend", "cpu")),
                                        make_settings("cpu", how$threads)))
  if (is.null(fit$local)) {
    fit$notes <- c(fit$notes, "The residuals show no change of spread, so none is used.")
  }
  fit
}
