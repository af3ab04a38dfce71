#' Estimates and likelihood of a fit
#'
#' The methods that users of [stats::lm()] expect. [residuals()][residuals.gp_fit],
#' [anova()][anova.gp_fit], [drop1()][drop1.gp_fit], [stats::AIC()], [stats::BIC()],
#' [stats::update()], [stats::terms()], [stats::model.frame()] and the emmeans package work as well.
#'
#' Standard errors come from the information: Fisher's for the response engine, the average for
#' Gaussian data by the latent engine, and the observed for other families. Those of the mean take
#' the other parameters as known. Intervals are normal: on the scale of the logarithm for variances,
#' ranges, smoothness and the family's parameters, and cut off at 0 for the nugget. A parameter that
#' is fixed, at a limit or not determined has `NA`.
#'
#' `sigma()` is the square root of the nugget. `nobs()` does not count rows whose weight is 0.
#'
#' @inheritParams predict.gp_fit
#' @param x,formula A fit from [gp_fit()].
#' @param which A string: `"mean"` for the coefficients, `"covariance"` for every parameter of the
#'   covariance, `"family"` for those of the [gp_family()], `"groups"` for the variances of
#'   [group effects][ranef.gp_fit], or `"spread"` for the coefficients of that formula.
#' @param parm Names or numbers of parameters, of the mean or by name of the others. By default, all
#'   of `which`.
#' @param ... Ignored.
#' @return As from the methods for `lm`: named vectors and matrices, or a `logLik`.
#' @examples
#' fit <- gp_fit(depth ~ mag, quakes, ~ long + lat, cov_exponential(), lonlat = TRUE)
#' coef(fit, "covariance")
#' confint(fit, which = "covariance")
#' @export
coef.gp_fit <- function(object, which = "mean", ...) {
  object <- check_fit(object)
  switch(check_block(which),
    mean = object$coefficients, covariance = parameter_vector(object$cov),
    family = object$family$parameters, groups = object$group_variances,
    spread = c(object[["spread"]]$coefficients, numeric())
  )
}

check_block <- function(which) {
  check_abbreviation(which, "which", c("mean", "covariance", "family", "groups", "spread"))
}

#' @rdname coef.gp_fit
#' @export
vcov.gp_fit <- function(object, which = "mean", ...) {
  object <- check_fit(object)
  if (check_block(which) != "mean") {
    return(switch(check_block(which), covariance = object$cov_vcov, family = object$family_vcov,
                  groups = object$group_vcov,
                  spread = if (is.null(object[["spread"]])) diag(0) else object$spread$vcov))
  }
  labels <- names(object$coefficients)
  kept <- !is.na(object$coefficients)
  vcov <- matrix(NA_real_, length(kept), length(kept), dimnames = list(labels, labels))
  vcov[kept, kept] <- tcrossprod(object$beta_root)
  vcov
}

#' @rdname coef.gp_fit
#' @export
confint.gp_fit <- function(object, parm, level = 0.95, which = "mean", ...) {
  tails <- (1 + c(-1, 1) * check_level(level)) / 2
  bounds_of <- function(which) {
    estimates <- coef(object, which)
    reach <- outer(sqrt(diag(stats::vcov(object, which))), stats::qnorm(tails))
    bounds <- estimates + reach
    logged <- switch(which, mean = , spread = FALSE, covariance = object$logged, TRUE)
    logged <- rep_len(logged, length(estimates))
    bounds[logged, ] <- (estimates * exp(reach / estimates))[logged, ]
    if (which == "covariance") bounds[length(estimates), ] <- pmax(bounds[length(estimates), ], 0)
    dimnames(bounds) <- list(names(estimates),
                             paste(format(100 * tails, trim = TRUE, digits = 3), "%"))
    bounds
  }
  bounds <- bounds_of(check_block(which))
  if (missing(parm)) {
    return(bounds)
  }
  if (is.character(parm)) {
    bounds <- rbind(bounds, bounds_of("covariance"), bounds_of("family"), bounds_of("groups"))
  }
  in_argument("parm", bounds[parm, , drop = FALSE])
}

#' @rdname coef.gp_fit
#' @export
logLik.gp_fit <- function(object, ...) {
  object <- check_fit(object)
  count <- ncol(object$beta_root)
  structure(object$loglik, class = "logLik",
            df = count + sum(object$estimated, object$family_estimated, length(object$groups),
                             length(object[["spread"]]$centre)),
            nobs = stats::nobs(object) - if (object$method == "reml") count else 0L)
}

#' @rdname coef.gp_fit
#' @export
nobs.gp_fit <- function(object, ...) {
  object <- check_fit(object)
  nrow(object$model) - sum(object$weights == 0)
}

#' @rdname coef.gp_fit
#' @export
sigma.gp_fit <- function(object, ...) {
  sqrt(check_fit(object)$cov$nugget)
}

#' @rdname coef.gp_fit
#' @export
formula.gp_fit <- function(x, ...) {
  x <- check_fit(x, "x")
  formula <- stats::formula(x$terms)
  for (bar in x$bars) formula[[3]] <- call("+", formula[[3]], call("(", bar))
  formula
}

# step() puts the terms in the call, and those have no groups.
#' @export
getCall.gp_fit <- function(x, ...) {
  if (length(x[["bars"]]) > 0 && inherits(x$call$formula, "terms")) {
    x$call$formula <- as.call(as.list(stats::formula(x)))
  }
  x$call
}

#' @rdname coef.gp_fit
#' @export
model.matrix.gp_fit <- function(object, ...) {
  object <- check_fit(object)
  stats::model.matrix(object$terms, object$model, object$contrasts)
}
