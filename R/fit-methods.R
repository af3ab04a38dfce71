#' Estimates and likelihood of a fit
#'
#' The methods that users of [stats::lm()] expect. [residuals()][residuals.gp_fit],
#' [anova()][anova.gp_fit], [drop1()][drop1.gp_fit], [stats::AIC()], [stats::BIC()],
#' [stats::update()], [stats::terms()], [stats::model.frame()] and the emmeans package work as well.
#'
#' All the estimates have one joint covariance, `vcov(fit, "all")`, from the information: Fisher's
#' for the response engine, the average for Gaussian data by the latent engine, and the observed for
#' other families. For those, the mean's errors allow for the other parameters, as glmmTMB's do; for
#' Gaussian data the two are independent. A parameter that is fixed, at a limit or not determined
#' has `NA`. So do the covariances between blocks, for a fit that was saved before version 0.1.3.
#' [confint()][confint.gp_fit] gives intervals. For `method = "bayes"`, see [graphgp-bayes].
#'
#' `sigma()` is the square root of the nugget, or of each response's. `nobs()` does not count rows
#' whose weight is 0.
#'
#' @inheritParams predict.gp_fit
#' @param x,formula A fit from [gp_fit()].
#' @param which A string: `"mean"` for the coefficients, `"zero"` for those of a
#'   [zero part][graphgp-zeros], `"covariance"` for every parameter of the fields' covariances,
#'   `"family"` for those of the [gp_family()], `"groups"` for the variances and
#'   correlations of [group effects][ranef.gp_fit], `"smooths"` for the variances of
#'   [smooths][graphgp-smooths], `"spread"` for the coefficients of that formula, or `"all"`. There
#'   `"zero"` and the last three have their block's name in front, as in `groups.village`.
#' @param ... Ignored.
#' @return As from the methods for `lm`: named vectors and matrices, or a `logLik`.
#' @examples
#' fit <- gp_fit(depth ~ mag, quakes, ~ long + lat, cov_exponential(), lonlat = TRUE)
#' coef(fit, "covariance")
#' sqrt(diag(vcov(fit, "covariance")))
#' @export
coef.gp_fit <- function(object, which = "mean", ...) {
  blocks <- check_blocks(which)
  object <- check_fit(object)
  object$coefficients <- limit_coefficients(object)
  estimates <- block_estimates(object)[blocks]
  if (length(blocks) == 1) {
    return(estimates[[1]])
  }
  prefixes <- ifelse(blocks %in% c("mean", "covariance", "family"), "", paste0(blocks, "."))
  labels <- unlist(Map(function(prefix, x) sprintf("%s%s", prefix, names(x)), prefixes, estimates))
  stats::setNames(unlist(estimates), make.unique(labels))
}

check_blocks <- function(which) {
  if (identical(which, "s")) which <- "spread"
  which <- check_abbreviation(which, "which", c(estimate_blocks, "all"))
  if (which == "all") estimate_blocks else which
}

#' @rdname coef.gp_fit
#' @export
vcov.gp_fit <- function(object, which = "mean", ...) {
  object <- check_fit(object)
  vcov <- block_vcov(object, check_blocks(which))
  if (length(vcov) > 0) dimnames(vcov) <- rep(list(names(coef(object, which))), 2)
  vcov
}

#' @rdname coef.gp_fit
#' @export
logLik.gp_fit <- function(object, ...) {
  object <- check_fit(object)
  count <- ncol(object$beta_root)
  structure(object$loglik, class = "logLik",
            df = count - count_tied(object) +
              sum(object$parameters$estimated[object$parameters$block != "mean"],
                             unlist(by_part(object, function(part) part[["separated"]]$count))),
            nobs = stats::nobs(object) - if (object$method == "ml") 0L else count)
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
  nugget_deviations(check_fit(object))
}

#' @rdname coef.gp_fit
#' @export
formula.gp_fit <- function(x, ...) {
  x <- check_fit(x, "x")
  formula <- without_offset_term(x)
  formula[[3]] <- sum_of_terms(c(formula[[3]], x$effect_terms))
  formula
}

# Those that step() may choose among: the mean's and the smooths, but no groups.
#' @export
terms.gp_fit <- function(x, ...) {
  codes <- Filter(function(code) !is_call_to(code, "("), check_fit(x, "x")$effect_terms)
  if (length(codes) == 0) {
    return(x$terms)
  }
  formula <- stats::formula(x$terms)
  formula[[3]] <- sum_of_terms(c(formula[[3]], codes))
  stats::terms(formula)
}

# step() puts the terms in the call, and those have no groups.
#' @export
getCall.gp_fit <- function(x, ...) {
  if (inherits(x$call$formula, "terms")) x$call$formula <- as.call(as.list(stats::formula(x)))
  x$call
}

#' @export
update.gp_fit <- function(object, ...) {
  changes <- match.call(expand.dots = FALSE)$...
  if ("cov" %in% names(changes) && is.null(changes[["cov"]]) && "cov" %in% names(object$call)) {
    warn("argument", "update() takes `cov = NULL` to mean that the argument is left out, which ",
         "gives the default Matern. For no field, call gp_fit() with `cov = NULL`.")
  }
  NextMethod()
}

#' @rdname coef.gp_fit
#' @export
model.matrix.gp_fit <- function(object, ...) {
  object <- part_fit(check_fit(object), 1)
  columns <- stats::model.matrix(object$terms, object$model, object$contrasts)
  whole <- with_fixed_columns(columns, effect_parts(object$effects))
  `colnames<-`(whole, names(object$coefficients))
}
