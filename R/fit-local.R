# The residuals that `spread = "local"` learns from.

# learn_local_spread() for a fit, from its `likelihood`.
fit_local_spread <- function(fit, likelihood, settings) {
  residuals <- left_out_residuals(fit, left_out(fit, likelihood = likelihood))
  unknown <- !is.finite(residuals$squares + residuals$shares) | row_weights(fit) == 0
  points <- embed_sites(in_likelihood(fit$sites, fit), fit$recipe)
  axes <- spatial_axes(likelihood$space)
  learn_local_spread(points[, axes, drop = FALSE],
                     new_space(likelihood$space$extent[axes], likelihood$space$lonlat),
                     in_likelihood(replace(residuals$squares, unknown, 1), fit),
                     in_likelihood(replace(residuals$shares, unknown, 0), fit),
                     is_quadratic(fit$family), settings)
}

left_out_residuals <- function(fit, moments) {
  noise <- row_noise(fit)
  y <- completed_response(fit, moments)
  if (nugget_is_noise(fit$family)) {
    variance <- observation_variance(fit, moments)
    return(list(squares = (y - moments$mean)^2 / variance,
                shares = pmax(1 - noise / variance, 0)))
  }
  known <- !is.na(moments$variance)
  latent <- list(mean = replace(moments$mean, !known, 0),
                 variance = replace(moments$variance, !known, 0) + fit$cov$nugget)
  predictive <- new_predictive(fit$family, latent, noise, fit$trials, fit$weights)
  whole <- predictive_moments(predictive, "response")
  list(squares = ifelse(known, (y - whole$mean)^2 / whole$variance, NA),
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
