#' Estimates, likelihood and residuals of a fit
#'
#' The methods that users of [stats::lm()] expect. [stats::AIC()], [stats::BIC()],
#' [stats::update()], [stats::terms()], [stats::model.frame()], [drop1()][drop1.gp_fit] and the
#' emmeans package work as well.
#'
#' Standard errors come from the Fisher information, and intervals are normal: on the scale of the
#' logarithm for variances, ranges and smoothness, and cut off at 0 for the nugget. A parameter that
#' is fixed, at a limit or not determined has `NA`.
#'
#' `fitted()` is the mean alone, as in `nlme::gls()`; [predict.gp_fit()] adds the field.
#' `residuals()` is the response less that. Whitened residuals are independent and standard normal
#' if the model is right. `sigma()` is the square root of the nugget.
#'
#' `anova()` of one fit gives sequential Wald tests of the mean's terms. Of several, it gives
#' likelihood-ratio tests, each against the fit before. They must be nested, and have the same
#' data, `k` and `method`; REML fits must have the same mean. It warns if the larger of two has the
#' lower likelihood.
#'
#' @inheritParams predict.gp_fit
#' @param x,formula A fit from [gp_fit()].
#' @param which A string: `"mean"` for the coefficients, or `"covariance"` for every parameter of
#'   the covariance.
#' @param parm Names or numbers of parameters, of the mean or by name of the covariance. By default,
#'   all of `which`.
#' @param type A string: `"response"` or `"whitened"`.
#' @param ... For `anova()`, further fits. Otherwise ignored.
#' @return As from the methods for `lm`: named vectors and matrices, a `logLik`, or an `anova`
#'   table.
#' @examples
#' fit <- gp_fit(depth ~ mag, quakes, ~ long + lat, cov_exponential(), lonlat = TRUE)
#' coef(fit, "covariance")
#' confint(fit, which = "covariance")
#' sd(residuals(fit, "whitened"))
#' anova(update(fit, . ~ 1), fit)
#' @export
coef.gp_fit <- function(object, which = "mean", ...) {
  if (asks_for_mean(object, which)) object$coefficients else parameter_vector(object$cov)
}

asks_for_mean <- function(fit, which) {
  check_fit(fit)
  check_abbreviation(which, "which", c("mean", "covariance")) == "mean"
}

#' @rdname coef.gp_fit
#' @export
vcov.gp_fit <- function(object, which = "mean", ...) {
  if (!asks_for_mean(object, which)) {
    return(object$cov_vcov)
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
    if (!asks_for_mean(object, which)) {
      bounds[object$logged, ] <- (estimates * exp(reach / estimates))[object$logged, ]
      bounds[length(estimates), ] <- pmax(bounds[length(estimates), ], 0)
    }
    dimnames(bounds) <- list(names(estimates),
                             paste(format(100 * tails, trim = TRUE, digits = 3), "%"))
    bounds
  }
  bounds <- bounds_of(which)
  if (missing(parm)) {
    return(bounds)
  }
  if (is.character(parm)) bounds <- rbind(bounds, bounds_of("covariance"))
  in_argument("parm", bounds[parm, , drop = FALSE])
}

#' @rdname coef.gp_fit
#' @export
logLik.gp_fit <- function(object, ...) {
  object <- check_fit(object)
  count <- ncol(object$beta_root)
  structure(object$loglik, df = count + sum(object$estimated), class = "logLik",
            nobs = nrow(object$model) - if (object$method == "reml") count else 0L)
}

#' @rdname coef.gp_fit
#' @export
nobs.gp_fit <- function(object, ...) {
  object <- check_fit(object)
  nrow(object$model)
}

#' @rdname coef.gp_fit
#' @export
sigma.gp_fit <- function(object, ...) {
  sqrt(check_fit(object)$cov$nugget)
}

fitted_mean <- function(fit) {
  c(frame_covariates(fit, fit$model) %*% estimated_coefficients(fit)) + frame_offset(fit$model)
}

by_row <- function(fit, values) {
  stats::naresid(fit$na.action, stats::setNames(values, row.names(fit$model)))
}

#' @rdname coef.gp_fit
#' @export
fitted.gp_fit <- function(object, ...) {
  object <- check_fit(object)
  by_row(object, fitted_mean(object))
}

whitened_residuals <- function(fit) {
  fit_likelihood(fit)$whiten(fit_parameters(fit))
}

#' @rdname coef.gp_fit
#' @export
residuals.gp_fit <- function(object, type = "response", ...) {
  object <- check_fit(object)
  plain <- check_abbreviation(type, "type", c("response", "whitened")) == "response"
  by_row(object, if (plain) object$model[[1]] - fitted_mean(object) else whitened_residuals(object))
}

#' @rdname coef.gp_fit
#' @export
formula.gp_fit <- function(x, ...) {
  x <- check_fit(x, "x")
  stats::formula(x$terms)
}

#' @rdname coef.gp_fit
#' @export
model.matrix.gp_fit <- function(object, ...) {
  object <- check_fit(object)
  stats::model.matrix(object$terms, object$model, object$contrasts)
}

#' @rdname coef.gp_fit
#' @export
anova.gp_fit <- function(object, ...) {
  fits <- lapply(list(object, ...), check_fit)
  if (length(fits) == 1) wald_table(fits[[1]]) else likelihood_ratio_table(fits)
}

anova_table <- function(table, df, statistic, heading) {
  table$Df <- df
  table$Chisq <- statistic
  table$`Pr(>Chisq)` <- ifelse(df == 0, NA, stats::pchisq(statistic, abs(df), lower.tail = FALSE))
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

# beta_root is upper triangular, so solving with it gives each column's effect after those before.
wald_table <- function(fit) {
  labels <- attr(fit$terms, "term.labels")
  term <- fit$assign[!is.na(fit$coefficients)]
  effects <- if (length(term) > 0) backsolve(fit$beta_root, estimated_coefficients(fit))
  anova_table(data.frame(row.names = labels), tabulate(term, length(labels)),
              vapply(seq_along(labels), function(index) sum(effects[term == index]^2), numeric(1)),
              paste0("Sequential Wald tests\nResponse: ", names(fit$model)[1], "\n"))
}

likelihood_ratio_table <- function(fits) {
  check_same <- function(what, remedy, part) {
    if (length(unique(lapply(fits, part))) > 1) {
      abort_argument("...", "has fits with different ", what, ", whose likelihoods cannot be ",
                     "compared. ", remedy)
    }
  }
  check_same("responses or rows", "Fit each to the same complete rows.",
             function(fit) fit$model[[1]])
  check_same("`method`, `k` or `order`", "Use the same.",
             function(fit) fit[c("method", "k", "order")])
  check_same("means under REML", "Use `method = \"ml\"`.", function(fit) {
    if (fit$method == "reml") fitted_design(fit)
  })
  table <- data.frame(npar = vapply(fits, function(fit) attr(stats::logLik(fit), "df"), numeric(1)),
                      AIC = vapply(fits, stats::AIC, numeric(1)),
                      logLik = vapply(fits, `[[`, numeric(1), "loglik"))
  df <- c(NA, diff(table$npar))
  worse <- which(sign(df) * c(NA, diff(table$logLik)) < -0.01)
  if (length(worse) > 0) {
    warn("comparison", "Of models ", worse[1] - 1, " and ", worse[1], ", the larger has the lower ",
         "likelihood, so their test means nothing. They are not nested, or it has missed its ",
         "maximum: try other values of `start`, or a larger `k` for both.")
  }
  models <- vapply(fits, function(fit) {
    paste0(deparse1(stats::formula(fit)), "; ", describe_components(fit$cov))
  }, "")
  anova_table(table, df, 2 * c(NA, diff(table$logLik)) * ifelse(df < 0, -1, 1),
              c("Likelihood-ratio tests\n", paste0("Model ", seq_along(fits), ": ", models)))
}
