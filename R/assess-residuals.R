#' Fitted values and residuals
#'
#' `fitted()` is what the covariates alone lead one to expect, as in `nlme::gls()`: the mean with
#' any smooths or, with a link, the response averaged over all that the field and any groups could
#' be. [predict.gp_fit()] adds what the data say of those. Residuals are of these types:
#'
#' * `"response"`: the response less `fitted()`.
#' * `"whitened"`: for a Gaussian response with a field, and no `weights`, groups or smooths,
#'   residuals that are independent and standard normal if the model is right. Otherwise the same as
#'   `"quantile"`.
#' * `"quantile"`: where each observation falls in its distribution given the other rows, as a
#'   normal quantile. If the model is right they are standard normal, and nearly independent. A
#'   value that has a probability of its own, as a count has, is put at random within it, so call
#'   [set.seed()] first. A row that has no weight, or alone decides a coefficient, gets `NA`.
#'
#' @inheritParams predict.gp_fit
#' @param type A string from the list.
#' @param ... Ignored.
#' @return A named vector, or a matrix if the response was one of several columns.
#' @references Dunn, P. K. and Smyth, G. K. (1996). Randomized quantile residuals. Journal of
#'   Computational and Graphical Statistics 5, 236-244.
#' @examples
#' fit <- gp_fit(depth ~ mag, quakes, ~ long + lat, cov_exponential(), lonlat = TRUE)
#' sd(residuals(fit, "whitened"))
#' @export
residuals.gp_fit <- function(object, type = "response", ...) {
  fit <- check_fit(object)
  type <- check_abbreviation(type, "type", c("response", "whitened", "quantile"))
  by_row(fit, switch(type,
    response = fit$model[[1]] - fitted_mean(fit), whitened = whitened_residuals(fit),
    quantile = quantile_residuals(fit)
  ))
}

#' @rdname residuals.gp_fit
#' @export
fitted.gp_fit <- function(object, ...) {
  object <- check_fit(object)
  by_row(object, fitted_mean(object))
}

# A matrix if the response was one.
by_row <- function(fit, values) {
  stats::naresid(fit$na.action, if (has_wide_response(fit)) {
    matrix(values, ncol = length(outcome_names(fit)),
           dimnames = list(fitted_names(fit), outcome_names(fit)))
  } else {
    stats::setNames(values, fitted_names(fit))
  })
}

# Those of the predictors, before the data say anything of the field and the groups.
prior_moments <- function(fit) {
  design <- fitted_effect_design(fit)
  mean <- c(estimated_columns(fit) %*% estimated_coefficients(fit)) + settled_offset(fit)
  modes <- unlist(lapply(effects_of_kind(fit, "smooth"), `[[`, "mode"), use.names = FALSE)
  mean <- mean + at_effects(design["dense"], modes)
  variance <- 0
  if (!has_linear_link(fit$family)) {
    variance <- row_level_variances(design, variances_of_effects(fit$effects)) +
      field_priors(fit, design, embed_sites(fit$sites, fit$recipe)) * row_spread(fit)^2
    variance <- diagonal_as_blocks(variance, design$predictors)
  }
  list(mean = unstacked(mean, design$predictors), variance = variance)
}

fitted_mean <- function(fit) {
  means <- by_predictive(fit, prior_moments(fit), seq_len(nrow(fit$model)),
                         function(predictive, rows) {
    predictive_moments(predictive, "mean")$mean
  })
  replace(means, undetermined_fitted_rows(fit), NA)
}

can_whiten <- function(fit) {
  is.null(latent_need(observations(fit)))
}

whitened_residuals <- function(fit) {
  if (can_whiten(fit)) from_likelihood(fit_likelihood(fit)$whiten(fit_parameters(fit)), fit) else
    quantile_residuals(fit)
}

quantile_residuals <- function(fit) {
  moments <- left_out(fit)
  rows <- which(!any_in_row(moments$variance) & row_weights(fit) > 0)
  y <- fit$model[[1]]
  scores <- by_predictive(fit, slice_columns(moments, rows), rows, function(predictive, rows) {
    bounds <- slice_column(fit[["bounds"]], rows)
    censored <- any(bounds[, 1] < bounds[, 2])
    if (predictive$gaussian && !censored) {
      return((predictive$link$link(y[rows]) - predictive$mean) /
               sqrt(predictive$variance + predictive$nugget))
    }
    ranks <- observed_ranks(predictive, y[rows], bounds)
    share <- if (censored || repeats_by_chance(fit$family)) stats::runif(length(rows)) else 0
    rank <- ranks[, 1] + share * (ranks[, 2] - ranks[, 1])
    stats::qnorm(pmin(pmax(rank, 1e-15), 1 - 1e-15))
  })
  replace(NA * y, rows, scores)
}
