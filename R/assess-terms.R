#' Add or drop terms of the mean
#'
#' Methods that let [stats::drop1()], [stats::add1()] and [stats::step()] choose the terms of a
#' fit's mean. The covariance is estimated again for each model. Restricted likelihoods cannot
#' compare means, so the fit must have `method = "ml"`.
#'
#' `drop1()` uses the rows that the fit holds. `add1()` and `step()` evaluate its call again, as
#' [stats::update()] does.
#'
#' @param object,fit A fit from [gp_fit()].
#' @param scope The terms to try, as for [stats::drop1()] and [stats::add1()].
#' @param test A string: `"none"`, or `"Chisq"` or `"LRT"` for likelihood-ratio tests.
#' @param k A number: the penalty for each parameter in the AIC.
#' @param scale,... Ignored, or for `add1()` passed to the default method.
#' @return `drop1()` and `add1()`: an `anova` table. `extractAIC()`: the number of parameters and
#'   the AIC.
#' @examples
#' fit <- gp_fit(depth ~ mag + stations, quakes, ~ long + lat, cov_exponential(), k = 10)
#' drop1(fit, test = "Chisq")
#' @export
drop1.gp_fit <- function(object, scope, test = "none", k = 2, ...) {
  fit <- check_fit(object)
  aic <- stats::extractAIC(fit, k = k)[2]
  tested <- check_abbreviation(test, "test", c("none", "Chisq", "LRT")) != "none"
  labels <- attr(fit$terms, "term.labels")
  if (missing(scope)) {
    scope <- stats::drop.scope(fit$terms)
  } else if (!is.character(scope)) {
    scope <- attr(stats::terms(stats::update.formula(fit, scope)), "term.labels")
  }
  if (!all(scope %in% labels)) {
    abort_argument("scope", "has terms that the fit lacks: ", format_names(setdiff(scope, labels)),
                   ".")
  }
  smaller <- vapply(match(scope, labels), loglik_without, c(count = 0, loglik = 0), fit = fit)
  df <- ncol(fit$beta_root) - smaller["count", ]
  statistic <- 2 * (fit$loglik - smaller["loglik", ])
  table <- data.frame(Df = c(NA, df), AIC = aic + c(0, statistic - k * df),
                      row.names = c("<none>", scope))
  if (tested) {
    table$LRT <- c(NA, statistic)
    table$`Pr(>Chi)` <- c(NA, ifelse(df > 0, stats::pchisq(statistic, df, lower.tail = FALSE), NA))
  }
  structure(table, class = c("anova", "data.frame"),
            heading = c("Single term deletions", "\nModel:", deparse1(stats::formula(fit))))
}

# The number of coefficients and the greatest log-likelihood, without the term of this number.
loglik_without <- function(term, fit) {
  observed <- observations(fit)
  covariates <- frame_matrix(fit, fit$model)[, fit$assign != term, drop = FALSE]
  kept <- suppressWarnings(independent_columns(covariates, character()))
  observed$covariates <- covariates[, kept, drop = FALSE]
  c(sum(kept), refitted_loglik(fit, fit$engine, observed))
}

#' @rdname drop1.gp_fit
#' @export
add1.gp_fit <- function(object, scope, ...) {
  object <- check_fit(object)
  # The default method looks for the data in the formula's environment, which a fit does not keep.
  names <- all.vars(object$call$data)
  frames <- Filter(function(frame) !identical(topenv(frame), asNamespace("stats")),
                   rev(utils::head(sys.frames(), -1)))
  caller <- Find(function(frame) length(names) > 0 && all(names %in% names(frame)), frames)
  if (!is.null(caller)) environment(object$terms) <- caller
  NextMethod()
}

#' @rdname drop1.gp_fit
#' @export
extractAIC.gp_fit <- function(fit, scale = 0, k = 2, ...) {
  loglik <- stats::logLik(fit)
  if (fit$method == "reml") {
    abort_argument("fit",
                   "is by REML, whose likelihoods cannot compare means. Use `method = \"ml\"`.")
  }
  c(attr(loglik, "df"), stats::AIC(loglik, k = k))
}
