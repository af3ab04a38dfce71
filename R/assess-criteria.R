#' Information criteria of fits
#'
#' These are the usual ones, from [logLik()]. They give a warning of class
#' `graphgp_warning_comparison` where the numbers cannot be compared: for a fit by
#' [`method = "bayes"`][graphgp-bayes], and for fits by different
#' [approximations][gp_family].
#'
#' @inheritParams predict.gp_fit
#' @param ... Further models.
#' @param k A number: the penalty for each parameter.
#' @return As from [stats::AIC()].
#' @examples
#' fit <- gp_fit(depth ~ mag, quakes[1:200, ], ~ long + lat, cov_exponential(), lonlat = TRUE)
#' AIC(fit, update(fit, . ~ 1))
#' @export
AIC.gp_fit <- function(object, ..., k = 2) {
  warn_of_criteria(list(object, ...))
  NextMethod()
}

#' @rdname AIC.gp_fit
#' @export
BIC.gp_fit <- function(object, ...) {
  warn_of_criteria(list(object, ...))
  NextMethod()
}

warn_of_criteria <- function(models) {
  fits <- lapply(Filter(function(model) inherits(model, "gp_fit"), models), check_fit)
  if (any(vapply(fits, is_mixture, NA))) {
    warn("comparison", "A fit by `method = \"bayes\"` has no maximum of the likelihood, so its ",
         "AIC and BIC compare nothing. Use gp_cv(), or `method = \"ml\"`.")
  } else if (length(fits) > 1 && length(unique(unlist(lapply(fits, fit_approximation)))) > 1) {
    warn("comparison", "These fits have different approximations, whose likelihoods may differ by ",
         "several units. Unless the criteria differ by more, give each the same `approximation`.")
  }
}
