#' Information criteria of fits
#'
#' These are the usual ones, from [logLik()]. They give a warning of class
#' `graphgp_warning_comparison` where the numbers cannot be compared: for a fit by
#' [`method = "bayes"`][graphgp-bayes]; for fits by different [approximations][gp_family]; and for
#' different responses or censoring. That includes a response beside a transform of it, such as
#' `log(y)`, which [graphgp-boxcox] can stand in for.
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

# For each outcome of a fit, or of a model of lm() and its like: its values that count, named by
# their rows. A censored one is NA. NULL if the model has no such response.
counted_responses <- function(model) {
  if (inherits(model, "gp_fit")) {
    y <- stats::setNames(model$model[[1]], rep_len(fitted_names(model), nrow(model$model)))
    y[which(model[["bounds"]][, 1] < model[["bounds"]][, 2])] <- NA
    outcome <- c(row_outcomes(model), rep(1, length(y)))[seq_along(y)]
    return(split(y[has_weight(model)], outcome[has_weight(model)]))
  }
  frame <- quietly(stats::model.frame(model))
  y <- quietly(stats::model.response(frame))
  if (is.numeric(y) && !is.object(y) && (NCOL(y) == 1 || inherits(model, "mlm"))) {
    counted <- c(stats::model.weights(frame), rep(1, NROW(y)))[seq_len(NROW(y))] > 0
    lapply(seq_len(NCOL(y)), function(own) {
      stats::setNames(cbind(y)[, own], row.names(frame))[counted]
    })
  }
}

# How the responses of some `models` that have as many values differ: not at all, as "", or by a
# "transform", by their "censoring" or as "others".
response_difference <- function(models) {
  responses <- Filter(length, lapply(if (length(models) > 1) models, counted_responses))
  sorted <- function(y) sort(unlist(y, use.names = FALSE), na.last = TRUE)
  # It has other values in the same order, or in the reverse.
  is_transform <- function(a, b) {
    if (setequal(names(a), names(b))) b <- b[names(a)]
    steps <- diff(b[order(a, na.last = NA)])
    length(a) == length(b) && !same_values(a, b) && !anyNA(steps) && length(unique(b)) > 2 &&
      (all(steps >= 0) || all(steps <= 0))
  }
  c(unlist(lapply(responses[-1], function(other) {
    values <- lapply(list(responses[[1]], other), sorted)
    if (length(values[[1]]) != length(values[[2]]) || same_values(values[[1]], values[[2]])) {
      return(NULL)
    }
    if (sum(is.na(values[[1]])) != sum(is.na(values[[2]]))) {
      return("censoring")
    }
    pairs <- vapply(responses[[1]], function(a) any(vapply(other, is_transform, NA, a = a)), NA)
    if (any(pairs)) "transform" else "others"
  })), "")[1]
}

warn_of_responses <- function(difference) {
  warn("comparison", switch(
    difference, others = "These models have different responses,",
    censoring = "These models censor different rows, and a probability is no density,",
    transform = "The response of one model is a transform of another's, as log(y) is of y,"
  ), " so their likelihoods cannot be compared.", if (difference == "transform") {
    paste(" Fit each to the same response: `gp_family(\"boxcox\", power = 0)` is the logarithm,",
          "and a `power` of 0.5 the root.")
  })
}

warn_of_criteria <- function(models) {
  difference <- response_difference(models)
  fits <- lapply(Filter(function(model) inherits(model, "gp_fit"), models), check_fit)
  if (nzchar(difference)) {
    warn_of_responses(difference)
  } else if (any(vapply(fits, is_mixture, NA))) {
    warn("comparison", "A fit by `method = \"bayes\"` has no maximum of the likelihood, so its ",
         "AIC and BIC compare nothing. Use gp_cv(), or `method = \"ml\"`.")
  } else if (length(fits) > 1 && length(unique(unlist(lapply(fits, fit_approximation)))) > 1) {
    warn("comparison", "These fits have different approximations, whose likelihoods may differ by ",
         "several units. Unless the criteria differ by more, give each the same `approximation`.")
  }
}
