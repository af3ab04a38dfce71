#' Intervals for a fit's parameters
#'
#' * `"wald"` intervals are normal: on the scale of the logarithm for variances, ranges, smoothness
#'   and the family's parameters, on Fisher's for correlations, and cut off at 0 for the nugget. A
#'   parameter that is fixed, at a limit or not determined has `NA`.
#' * `"profile"` intervals hold the values that a likelihood-ratio test would not reject. They are
#'   the better ones for variances and ranges, and exist at a limit too. An end is 0 or `Inf` (1 or
#'   -1 for a correlation; a right angle away for an angle) where the data allow every value on that
#'   side. Each end takes about six short fits, on the fit's own neighbours. A REML fit has none for
#'   its mean.
#' * `"auto"` gives Wald's, but the profile where Wald's ends would be over a thousand times apart.
#'   For a fit by [`method = "bayes"`][graphgp-bayes] it gives the posterior's quantiles, and is the
#'   only choice.
#'
#' @inheritParams coef.gp_fit
#' @param parm Names or numbers of parameters, of the mean or by name of the others. By default, all
#'   of `which`.
#' @param level A number between 0 and 1: the intervals' coverage.
#' @param method A string: `"auto"`, `"wald"` or `"profile"`.
#' @return A matrix with a row for each parameter, and a column for each end.
#' @examples
#' fit <- gp_fit(depth ~ mag, quakes[1:100, ], ~ long + lat, cov_exponential(), lonlat = TRUE)
#' confint(fit, which = "covariance")
#' confint(fit, "nugget", method = "profile")
#' @export
confint.gp_fit <- function(object, parm, level = 0.95, which = "mean", ..., method = "auto") {
  fit <- check_fit(object)
  tails <- (1 + c(-1, 1) * check_level(level)) / 2
  method <- check_choice(if (is.character(method)) tolower(method), "method",
                         c("auto", "wald", "profile"))
  if (is_mixture(fit) && method != "auto") {
    abort_argument("method", "must be left out for a Bayesian fit, whose intervals are the ",
                   "posterior's.")
  }
  all <- estimate_places(fit)
  shown <- stats::setNames(which(all$block %in% check_blocks(which)), names(coef(fit, which)))
  if (!missing(parm)) {
    if (is.character(parm) && !all(parm %in% names(shown))) {
      shown <- c(shown, stats::setNames(seq_len(nrow(all)), all$label),
                 stats::setNames(seq_len(nrow(all)), names(coef(fit, "all"))))
    }
    if (is.character(parm) && !all(parm %in% names(shown))) {
      abort_argument("parm", "names ", format_names(setdiff(parm, names(shown))), ". The fit has ",
                     format_names(names(coef(fit, "all"))), ".")
    }
    shown <- in_argument("parm", cbind(shown)[parm, , drop = FALSE])
    shown <- stats::setNames(c(shown), rownames(shown))
  }
  bounds <- do.call(rbind, lapply(estimate_blocks, wald_bounds, fit, tails))[shown, , drop = FALSE]
  own <- all[shown, ]
  absurd <- fit$parameters$logged[own$row] & !(bounds[, 2] < most_wald_ratio * bounds[, 1])
  if (method == "profile" && fit$method == "reml") {
    if (all(is.na(own$row))) {
      abort_argument("method", "cannot be \"profile\" for the mean of a REML fit, whose ",
                     "likelihood has no coefficients. Fit by \"ml\" or \"bayes\".")
    }
    bounds[is.na(own$row), ] <- NA
    own$estimated[is.na(own$row)] <- FALSE
  }
  integrated <- is_mixture(fit) & !own$row %in% power_rows(fit)
  redone <- which(own$estimated & (integrated | method == "profile" |
                                     (method == "auto" & absurd %in% TRUE)))
  ends <- if (length(redone) == 0) NULL else if (is_mixture(fit)) posterior_ends(fit, tails) else
    profiler(fit, level)
  warning_once(for (index in redone) {
    bounds[index, ] <- ends(if (!is.na(own$row[index])) own$row[index], own$coefficient[index])
  })
  `dimnames<-`(bounds, list(names(shown), paste(format(100 * tails, trim = TRUE, digits = 3), "%")))
}

# A row for each of coef(fit, "all"), with its `block` and `label`; whether it was `estimated` and
# is finite; and its `row` of the fit's table, or else which estimated `coefficient` it is.
estimate_places <- function(fit) {
  estimates <- block_estimates(fit)
  block <- rep(names(estimates), lengths(estimates))
  known <- !is.na(unlist(estimates, use.names = FALSE))
  of_mean <- known & block %in% mean_blocks
  row <- coefficient <- rep(NA_integer_, length(block))
  coefficient[of_mean] <- seq_len(sum(of_mean))
  row[known & !of_mean] <- unlist(lapply(setdiff(names(estimates), mean_blocks), function(own) {
    which(fit$parameters$block == own)
  }))
  data.frame(block = block, label = as.character(unlist(lapply(estimates, names))), row = row,
             coefficient = coefficient,
             estimated = is.finite(unname(coef(fit, "all"))) &
               (of_mean | fit$parameters$estimated[row] %in% TRUE))
}

wald_bounds <- function(block, fit, tails) {
  estimates <- coef(fit, block)
  reach <- outer(sqrt(diag(stats::vcov(fit, block))), stats::qnorm(tails))
  bounds <- estimates + reach
  logged <- which(block_column(fit, block, "logged"))
  bounds[logged, ] <- (estimates * exp(reach / estimates))[logged, ]
  if (block == "groups") bounds <- with_correlation_bounds(bounds, estimates, reach, -logged)
  if (block != "covariance") {
    return(bounds)
  }
  roles <- c(parameter_roles(fields_covariance(fit))[!are_units(fit)],
             sill_parameters(list(sills = fit_sills(fit)), NULL)$role)
  for (own in which(roles %in% rho_roles & !is.na(reach[, 1]))) {
    bounds[own, ] <- rho_interval(estimates[[own]], reach[own, ], roles[own])
  }
  bounds[roles == "nugget", ] <- pmax(bounds[roles == "nugget", ], 0)
  with_correlation_bounds(bounds, estimates, reach, roles == "cross")
}

# The `bounds`, with those of some `estimates` that are correlations normal on Fisher's scale.
# `reach` is how far normal bounds are from the estimates.
with_correlation_bounds <- function(bounds, estimates, reach, own) {
  left <- 1 - estimates[own]^2
  # That scale has no digits left near 1.
  bounds[own, ] <- tanh(atanh(estimates[own]) + reach[own, ] / ifelse(left < 1e-13, NA, left))
  bounds
}

# Like profiler(). A coefficient is normal in each member.
posterior_ends <- function(fit, tails) {
  function(row, coefficient) {
    if (!is.null(row)) {
      return(stats::approx(kept_scores, fit$mixture$posterior[, row], stats::qnorm(tails),
                           rule = 2)$y)
    }
    moments <- lapply(fit$mixture$members, function(member) {
      list(mean = member$mean$coefficients[coefficient],
           variance = sum(member$mean$root[coefficient, ]^2))
    })
    vapply(tails, normal_mixture_quantile, 0, moments = moments, weights = mixture_weights(fit))
  }
}
