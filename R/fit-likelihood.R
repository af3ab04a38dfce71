# A fit's likelihood, made again from what the fit keeps.

# Those of the likelihood_rows(), or of `all` the rows. `covariates` are the estimated_columns().
observations <- function(fit, all = FALSE, covariates = estimated_columns(fit)) {
  if (all) fit$counted <- NULL
  taken <- taken_offset(fit)
  design <- fitted_effect_design(fit)
  if (is.null(fit[["parts"]])) {
    offset <- frame_offset(fit$model) - taken
  } else { # a row that is settled in one part still counts in the other
    offset <- settled_offset(fit)
    open <- is.finite(offset)
    offset[!open] <- sign(offset[!open]) * settled_predictor
    covariates <- open * covariates
    design <- scaled_design(design, open, "loadings")
  }
  own <- lapply(list(
    y = normal_response(fit) - taken, bounds = normal_response(fit, fit[["bounds"]]),
    offset = if (any(offset != 0)) offset, sites = fit$sites,
    covariates = covariates, noise = fit$noise, weights = fit$weights, trials = fit$trials,
    rows = fit$rows, spread = if (!is.null(fit[["spread"]])) spread_columns(fit$spread)
  ), in_likelihood, fit)
  if (all(own$weights == 1)) own["weights"] <- list(NULL)
  design[design_columns] <- lapply(design[design_columns], in_likelihood, fit)
  points <- embed_sites(own$sites, fit$recipe)
  keys <- list(own$noise, own$covariates, own$offset, own$weights, own$trials, design$indices,
               design$values, own$spread, design$dense, if (sees_field(design)) design$loadings,
               own$bounds, design$outcome)
  if (design$predictors > 1) keys <- lapply(Filter(length, keys), matrix, length(own$y))
  new_observations(own$y, own$covariates, site_space(points, fit$recipe), points, own$noise,
                   own$rows, do.call(observation_order, c(list(points, own$y), keys)),
                   untransformed_family(fit$family), if (is.null(own$offset)) 0 else own$offset,
                   own$weights, own$trials, design,
                   if (!is.null(own$spread)) own$spread %*% fit$spread$basis,
                   approximation = c(fit[["approximation"]], "laplace")[1], bounds = own$bounds)
}

# The response, or its bounds, after any transform of Box and Cox.
normal_response <- function(fit, y = fit$model[[1]]) {
  transformed_response(y, fit$family, row_outcomes(fit))
}

fit_parameters <- function(fit) {
  mode <- as.double(unlist(lapply(fit$effects, `[[`, "mode"), use.names = FALSE))
  root <- if (is.null(fit[["narrowing"]])) fit$beta_root else fit$beta_root %*% fit$narrowing
  with_member_values(new_parameters(
    fields_covariance(fit), list(coefficients = estimated_coefficients(fit), root = root),
    untransformed_family(fit$family)$parameters, if (fit$engine == "latent") mode,
    variances_of_effects(fit$effects),
    spread_parameters(fit[["spread"]]), stand_ins = fit[["stand_ins"]],
    sills = sill_values(fit_sills(fit))
  ), fit[["member"]])
}

# With the neighbours that the fit ended on. The latent engine runs on one machine.
fit_likelihood <- function(fit, how = list(), cluster = NULL) {
  if (!is.null(cluster) && !is_quadratic(fit$family)) abort_cluster_family(fit$family)
  observed <- observations(fit)
  likelihood <- observed_likelihood(observed, fit$engine, how, cluster)
  likelihood$set_neighbors(covariance_plan(fit$k, fit$order, fields_covariance(fit),
                                           likelihood$space, fit$metric))
  if (is.null(fit[["local"]])) likelihood else
    local_likelihood(likelihood, observed, fit$local, make_settings("cpu", how$threads))
}

# Which of the likelihood's rows are among some `rows` of the user's data, and of an outcome that is
# shown.
among_data_rows <- function(fit, rows) {
  in_likelihood(fit$rows %in% rows & is_of_outcome(fit, fit[["shown_outcomes"]]), fit)
}

# What predicts for a fit, with the members that it is averaged with, as a list of
#   fits                   the fit and those members
#   members(k, without)    for each, its posterior without some rows of the data, and `retarget()`
#   posterior(k, without)  their average
#   release()              frees any workers
#   parts(), posteriors(k) such a predictor for each of the member_fits(), and its posterior
fit_predictor <- function(fit, how, cluster = NULL) {
  if (is_mixture(fit)) {
    return(mixture_predictor(lapply(member_fits(fit), fit_predictor, how, cluster),
                             mixture_weights(fit)))
  }
  fits <- c(list(fit), lapply(fit[["members"]], function(member) {
    replace(check_fit(member), "hidden", list(fit[["hidden"]]))
  }))
  likelihoods <- lapply(fits, fit_likelihood, how, cluster)
  retargeters <- c(identity, lapply(fits[-1], retargeter))
  members <- function(k, without = NULL) {
    Map(function(fit, likelihood, retarget) {
      c(likelihood$posterior(fit_parameters(fit), k, which(among_data_rows(fit, without))),
        retarget = retarget)
    }, fits, likelihoods, retargeters)
  }
  posterior <- function(...) {
    all <- members(...)
    average <- if (length(all) == 1) all[[1]] else average_posterior(all, fit$member_weights)
    limited_posterior(average)
  }
  predictor <- list(
    fits = fits, members = members, posterior = posterior, space = likelihoods[[1]]$space,
    release = function() for (likelihood in likelihoods) likelihood$release(),
    parts = function() list(predictor), posteriors = function(k) list(posterior(k))
  )
  predictor
}

# From those of its members. Its own posterior has only the mixture's moments.
mixture_predictor <- function(parts, weights) {
  posteriors <- function(...) lapply(parts, function(part) part$posterior(...))
  posterior <- function(...) {
    all <- posteriors(...)
    list(piece = all[[1]]$piece, moments = function(targets) {
      pooled_moments(lapply(all, function(own) own$moments(targets)), weights)
    })
  }
  list(parts = function() parts, posteriors = posteriors, posterior = posterior,
       space = parts[[1]]$space, release = function() for (part in parts) part$release())
}

# Each of a fit's rows, predicted from those in other `folds`, or with none from the other rows.
# Returns their moments, as a posterior does. They are NA for a row that has no weight, or that
# alone decides a coefficient.
left_out <- function(fit, folds = NULL, k = 100, likelihood = fit_likelihood(fit)) {
  moments <- over_members(fit, function(member) {
    likelihood$leave_out(fit_parameters(member), in_likelihood(folds, fit), k)
  })
  moments <- lapply(moments[moment_names], from_likelihood, fit)
  moments$mean <- moments$mean + taken_offset(fit)
  if (!is.null(fit[["parts"]])) {
    offset <- settled_offset(fit)
    moments$mean[!is.finite(offset) & !is.na(moments$mean)] <-
      offset[!is.finite(offset) & !is.na(moments$mean)]
  }
  settled <- which(fit[["settled"]] != 0)
  Map(replace, moments, list(settled), list(as.double(fit[["settled"]][settled]), 0, 0))
}

abort_cluster_family <- function(family) {
  abort_argument("cluster", "is for Gaussian data. The ", if (is_censored(family)) "censored ",
                 response_of(family)$label, " family needs the latent engine, which runs on one ",
                 "machine. Leave it out.")
}
