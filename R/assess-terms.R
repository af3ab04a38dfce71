#' Add or drop terms of the mean
#'
#' Methods that let [stats::drop1()], [stats::add1()] and [stats::step()] choose the terms of a
#' fit's mean, and its smooths. The other parameters are estimated again for each model, as
#' [gp_fit()] would and within the same limits. Restricted likelihoods cannot
#' compare means, so the fit must have `method = "ml"`.
#'
#' `drop1()` uses the rows that the fit holds. `add1()` and `step()` evaluate its call again, as
#' [stats::update()] does. A term that alone names the column of `outcome` has no test, since
#' without it [each outcome has its own coefficients][graphgp-outcomes].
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
  labels <- attr(stats::terms(fit), "term.labels")
  if (missing(scope)) {
    scope <- stats::drop.scope(stats::terms(fit))
  } else if (!is.character(scope)) {
    scope <- attr(stats::terms(stats::update.formula(stats::terms(fit), scope)), "term.labels")
  }
  if (!all(scope %in% labels)) {
    abort_argument("scope", "has terms that the fit lacks: ", format_names(setdiff(scope, labels)),
                   ".")
  }
  smaller <- warning_once(lapply(scope, function(label) {
    if (alone_names_outcome(fit, label)) {
      return(structure(NA_real_, df = NA_real_))
    }
    stats::logLik(refit(fit, function(fit) without_term(fit, label)))
  }))
  df <- attr(stats::logLik(fit), "df") - vapply(smaller, attr, 0, "df")
  statistic <- 2 * (fit$loglik - vapply(smaller, c, 0))
  warn_of_likelier(scope[which(statistic < -0.1)])
  table <- data.frame(Df = c(NA, df), AIC = aic + c(0, statistic - k * df),
                      row.names = c("<none>", scope))
  if (tested) {
    table$LRT <- c(NA, statistic)
    table$`Pr(>Chi)` <- c(NA, ifelse(df > 0, stats::pchisq(statistic, df, lower.tail = FALSE), NA))
  }
  structure(table, class = c("anova", "data.frame"),
            heading = c("Single term deletions", "\nModel:", deparse1(stats::formula(fit))))
}

# Without such a term each outcome has its own of all the others, which is no smaller model.
alone_names_outcome <- function(fit, label) {
  columns <- names(outcomes_of(fit)$examples)
  terms <- summed_terms(stats::formula(fit)[[3]])
  labels <- c(attr(stats::terms(fit), "term.labels"),
              vapply(Filter(function(code) is_call_to(code, "("), terms), deparse1, ""))
  identical(Filter(function(own) any(columns %in% all.vars(str2lang(own))), labels), label)
}

warn_of_likelier <- function(labels) {
  if (length(labels) > 0) {
    warn("comparison", "The model is likelier without ", format_names(labels), ", so the fit has ",
         "missed its maximum, and these tests mean nothing. Try other values of `start`.")
  }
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
  if (!is.null(caller)) {
    own <- environment(object$terms)
    constants <- if (!identical(own, topenv(own))) as.list(own)
    environment(object$terms) <- list2env(as.list(constants), parent = caller)
  }
  if (missing(scope) || is.null(scope)) abort_argument("scope", "must give the terms to try.")
  if (!is.character(scope)) {
    whole <- stats::terms(stats::formula(object))
    scope <- in_argument("scope", stats::add.scope(whole, stats::update.formula(whole, scope)))
  }
  # The label of a group's term, such as `1 | g`, has lost its parentheses.
  barred <- vapply(scope, function(label) {
    is_call_to(quietly(str2lang(label)), c("|", "||"))
  }, NA)
  scope[barred] <- sprintf("(%s)", scope[barred])
  in_argument("scope", utils::getS3method("add1", "default")(object, scope, ...))
}

#' @rdname drop1.gp_fit
#' @export
extractAIC.gp_fit <- function(fit, scale = 0, k = 2, ...) {
  loglik <- stats::logLik(fit)
  if (fit$method != "ml") {
    abort_argument("fit", "is by ", if (fit$method == "reml") "REML" else "Bayes' rule",
                   ", whose likelihoods cannot compare means. Use `method = \"ml\"`.")
  }
  c(attr(loglik, "df"), stats::AIC(loglik, k = k))
}
