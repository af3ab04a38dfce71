# A fit's likelihood, made again from what the fit keeps.

observations <- function(fit, ...) {
  design <- fitted_design(fit, ...)
  points <- embed_sites(fit$sites, fit$recipe)
  groups <- group_design(fit$groups)
  spread <- if (!is.null(fit[["spread"]])) spread_columns(fit$spread)
  order <- observation_order(points, design$y, fit$noise, design$covariates,
                             if (length(design$offset) > 1) design$offset, fit$weights, fit$trials,
                             groups$indices, groups$values, spread)
  new_observations(design$y, design$covariates, site_space(points, fit$recipe), points, fit$noise,
                   fit$rows, order, fit$family, design$offset, fit$weights, fit$trials, groups,
                   if (!is.null(spread)) spread %*% fit$spread$basis)
}

fit_parameters <- function(fit) {
  new_parameters(fit$cov, list(coefficients = estimated_coefficients(fit), root = fit$beta_root),
                 fit$family$parameters, if (fit$engine == "latent") c(fit$field_mode, fit$effects),
                 fit$group_variances, spread_parameters(fit[["spread"]]))
}

# With the neighbours that the fit ended on. The latent engine runs on one machine.
fit_likelihood <- function(fit, how = list(), cluster = NULL) {
  if (!is.null(cluster) && !is_gaussian(fit$family)) abort_cluster_family(fit$family)
  observed <- observations(fit)
  likelihood <- observed_likelihood(observed, fit$engine, how, cluster)
  likelihood$set_neighbors(covariance_plan(fit$k, fit$order, fit$cov, likelihood$space, fit$metric))
  if (is.null(fit[["local"]])) likelihood else
    local_likelihood(likelihood, observed, fit$local, make_settings("cpu", how$threads))
}

# What predicts for a fit, with the `members` that it is averaged with. Returns a function of `k`
# and the rows of the data to do `without`, which gives a posterior; and `release()`.
fit_predictor <- function(fit, how, cluster = NULL) {
  fits <- c(list(fit), lapply(fit[["members"]], check_fit))
  likelihoods <- lapply(fits, fit_likelihood, how, cluster)
  posterior <- function(k, without = NULL) {
    posteriors <- Map(function(fit, likelihood) {
      likelihood$posterior(fit_parameters(fit), k,
                           if (!is.null(without)) which(fit$rows %in% without))
    }, fits, likelihoods)
    if (length(fits) == 1) posteriors[[1]] else average_posterior(posteriors, fit$member_weights)
  }
  list(posterior = posterior, space = likelihoods[[1]]$space,
       release = function() for (likelihood in likelihoods) likelihood$release())
}

abort_cluster_family <- function(family) {
  abort_argument("cluster", "is for Gaussian data. The ", response_of(family)$label, " family ",
                 "needs the latent engine, which runs on one machine. Leave it out.")
}
