#' Information criteria of fits
#'
#' These are the usual ones, from [logLik()]. They give a warning of class
#' `graphgp_warning_comparison` where the numbers cannot be compared: for a fit by
#' [`method = "bayes"`][graphgp-bayes]; for fits by different [approximations][gp_family]; and for
#' a response beside a transform of it, such as `log(y)`, which [graphgp-boxcox] can stand in for.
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

# Warns, and is TRUE, if the response of one of some `models` is a transform of another's: it has
# other values in the same order, or in the reverse. They may be those of lm() and its like.
warn_of_transforms <- function(models) {
  responses <- Filter(length, lapply(if (length(models) > 1) models, function(model) {
    y <- if (inherits(model, "gp_fit")) model$model[[1]] else
      quietly(stats::model.response(stats::model.frame(model)))
    outcome <- if (inherits(model, "gp_fit")) row_outcomes(model) else
      if (inherits(model, "mlm")) col(y)
    if (is.numeric(y) && (NCOL(y) == 1 || !is.null(outcome))) {
      split(as.double(y), if (is.null(outcome)) 1 else outcome)
    }
  }))
  is_transform <- function(a, b) {
    steps <- diff(b[order(a, na.last = NA)])
    length(a) == length(b) && !same_values(a, b) && !anyNA(steps) && length(unique(b)) > 2 &&
      (all(steps >= 0) || all(steps <= 0))
  }
  found <- any(vapply(responses[-1], function(other) {
    length(other) == length(responses[[1]]) && any(mapply(is_transform, responses[[1]], other))
  }, NA))
  if (found) {
    warn("comparison",
         "The response of one of these models is a transform of another's, as log(y) ",
         "is of y, so their likelihoods cannot be compared. Fit each to the same response: ",
         "`gp_family(\"boxcox\", power = 0)` is the logarithm, and a `power` of 0.5 the root.")
  }
  found
}

warn_of_criteria <- function(models) {
  warn_of_transforms(models)
  fits <- lapply(Filter(function(model) inherits(model, "gp_fit"), models), check_fit)
  if (any(vapply(fits, is_mixture, NA))) {
    warn("comparison", "A fit by `method = \"bayes\"` has no maximum of the likelihood, so its ",
         "AIC and BIC compare nothing. Use gp_cv(), or `method = \"ml\"`.")
  } else if (length(fits) > 1 && length(unique(unlist(lapply(fits, fit_approximation)))) > 1) {
    warn("comparison", "These fits have different approximations, whose likelihoods may differ by ",
         "several units. Unless the criteria differ by more, give each the same `approximation`.")
  }
}
