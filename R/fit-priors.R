#' Priors of parameters
#'
#' For the `priors` of [gp_fit()] with `method = "bayes"`: a list of these, named as in
#' `coef(fit, "all")`. The other parameters keep the [defaults][graphgp-bayes]. A prior is cut off
#' at the parameter's limits, so a normal one on a variance is a half-normal.
#'
#' `prior_pc()` is the penalised-complexity prior of Simpson et al. (2017) and Fuglstad et al.
#' (2019), which leans towards having no field. For a variance or the nugget, the standard deviation
#' is exponential, and is **above** `bound` with this `probability`. A `range` or `time_range` is
#' **below** `bound` with it. INLA's and sdmTMB's range is `sqrt(8 * smoothness)` times ours.
#'
#' The mean's coefficients take no prior. Nor do the ranges and angles of an anisotropy that is
#' estimated whole, or the variances and correlations of a term such as `(1 + x | g)`.
#'
#' @param mean,sd Numbers: the mean and the standard deviation.
#' @param median,sdlog Positive numbers: the median, and the standard deviation of the logarithm.
#' @param bound A positive number, in the units of the standard deviation or of the range.
#' @param probability A number between 0 and 1.
#' @param x A prior.
#' @param ... Ignored.
#' @return An object of class `gp_prior`.
#' @examples
#' fit <- gp_fit(depth ~ 1, quakes[1:60, ], ~ long + lat, cov_exponential(), lonlat = TRUE,
#'               method = "bayes", priors = list(range = prior_pc(50), variance = prior_pc(400)))
#' confint(fit, which = "covariance")
#' @export
prior_normal <- function(mean, sd) {
  check_supplied(mean, "mean")
  if (!is_number(mean) || !is.finite(mean)) {
    abort_argument("mean", "must be one finite number, not ", describe_value(mean), ".")
  }
  new_prior("normal", mean = as.double(mean), sd = need_positive(sd, "sd"))
}

#' @rdname prior_normal
#' @export
prior_lognormal <- function(median, sdlog) {
  new_prior("lognormal", median = need_positive(median, "median"),
            sdlog = need_positive(sdlog, "sdlog"))
}

#' @rdname prior_normal
#' @export
prior_pc <- function(bound, probability = 0.05) {
  if (!is_number(probability) || !isTRUE(probability > 0 && probability < 1)) {
    abort_argument("probability", "must be between 0 and 1, not ", describe_value(probability), ".")
  }
  new_prior("pc", bound = need_positive(bound, "bound"), probability = as.double(probability))
}

#' @rdname prior_normal
#' @export
print.gp_prior <- function(x, ...) {
  cat("prior_", x$kind, "(", toString(paste(names(x$values), "=", signif(x$values, 4))), ")\n",
      sep = "")
  invisible(x)
}

new_prior <- function(kind, ...) {
  structure(list(kind = kind, values = vapply(list(...), unname, 0)), class = "gp_prior")
}

need_positive <- function(x, name) {
  check_supplied(x, name)
  if (!is_number(x) || !is.finite(x) || x <= 0) {
    abort_argument(name, "must be one finite number above 0, not ", describe_value(x), ".")
  }
  as.double(x)
}

check_priors <- function(priors, method) {
  if (length(priors) == 0) {
    return(list())
  }
  if (method != "bayes") abort_argument("priors", "are for `method = \"bayes\"`.")
  named <- length(setdiff(names(priors), c("", NA))) == length(priors)
  if (!is.list(priors) || !named || !all(vapply(priors, inherits, NA, "gp_prior"))) {
    abort_argument("priors", "must be a list of priors, each with the name of a different ",
                   "parameter, as in list(range = prior_pc(10)).")
  }
  priors
}

# list(log_density, quantile) of a prior, for a parameter of this `name` and `role`. A range is
# along so many `axes`.
prior_distribution <- function(prior, name, role, axes) {
  a <- prior$values[[1]]
  b <- prior$values[[2]]
  if (prior$kind == "normal") {
    return(list(log_density = function(x) stats::dnorm(x, a, b, log = TRUE),
                cdf = function(x) stats::pnorm(x, a, b),
                quantile = function(p) stats::qnorm(p, a, b)))
  }
  if (prior$kind == "lognormal") {
    if (role %in% c("signed_rho", "signed", "spread", "angle", "table", cutpoint_names)) {
      abort_argument("priors", "has a lognormal for `", name, "`, which may be below 0. Use ",
                     "prior_normal().")
    }
    return(list(log_density = function(x) stats::dlnorm(x, log(a), b, log = TRUE),
                cdf = function(x) stats::plnorm(x, log(a), b),
                quantile = function(p) stats::qlnorm(p, log(a), b)))
  }
  # This power of the parameter is exponential.
  power <- if (role %in% c("variance", "nugget", "effect")) 0.5 else
    if (role %in% c("range", "time_range")) -axes / 2 else
      abort_argument("priors", "has prior_pc() for `", name, "`, but that is for variances and ",
                     "ranges. Use prior_lognormal() or prior_normal().")
  rate <- -log(b) / if (power > 0) a else a^power
  list(log_density = function(x) log(rate * abs(power)) + (power - 1) * log(x) - rate * x^power,
       cdf = function(x) stats::pexp(pmax(x, 0)^power, rate, lower.tail = power > 0),
       quantile = function(p) stats::qexp(p, rate, lower.tail = power > 0)^(1 / power))
}
