#' Detection limits and other censoring
#'
#' A response of [gp_fit()] may be known only to lie below a limit, above one, or between two. Write
#' it with `Surv()` of the survival package, which takes a limit for each row:
#'
#' | Data | Response |
#' | --- | --- |
#' | `y` is the detection limit where `seen` is `FALSE` | `Surv(y, seen, type = "left")` |
#' | `y` is the greatest that could be read | `Surv(y, seen, type = "right")` |
#' | Between `low` and `high`, with `NA` for no bound | `Surv(low, high, type = "interval2")` |
#'
#' The `family` may be `"gaussian"`, `"lognormal"`, `"Gamma"` or [`"boxcox"`][graphgp-boxcox]. A
#' censored row counts by its probability. Putting the limit or half of it in its place would shrink
#' the variance, and the intervals with it. The field is integrated out by expectation propagation
#' (see [gp_family()]). With `cov = NULL` the fit is that of `survival::survreg()`, whose lognormal
#' has an intercept that is lower by half the square of the `dispersion`. An interval that is
#' narrower than `1e-8` of the bounds' standard deviation is an exact value.
#'
#' @section Results:
#' Predictions, draws and totals are of the true values, which may be below any limit. Give the
#' limit as the `threshold` of [predict.gp_fit()] for the chance of a detection. `back_transform`
#' undoes a transform inside `Surv()`, as in `Surv(log(y), seen, type = "left")`.
#'
#' A censored row's `"response"` residual is that of its limit, or of the middle of its interval.
#' Its `"quantile"` residual is put at random within its probability. In [gp_cv()] its `log_score`
#' is that of the probability, and the other scores count no error within its bounds.
#'
#' @section What is refused:
#' A response that is censored on the same side in every row, or at one limit on both sides, has no
#' estimate. Nor has the coefficient of a level whose rows are all below their limits, which is an
#' error of class `graphgp_error_separation`. Censored data need the latent engine, so they go with
#' no `cluster` or `method = "reml"`.
#'
#' @name graphgp-censoring
#' @examples
#' if (requireNamespace("survival")) {
#'   rows <- transform(quakes[1:200, ], seen = depth > 100, recorded = pmax(depth, 100))
#'   fit <- gp_fit(survival::Surv(recorded, seen, type = "left") ~ 1, rows, ~ long + lat,
#'                 cov_exponential(), family = "lognormal")
#'   predict(fit, data.frame(long = 186, lat = -20), interval = "prediction", threshold = 100)
#' }
NULL

# The `lower` and `upper` bounds of a Surv(), as two columns. A row that is missing has NA.
surv_bounds <- function(x, label) {
  type <- attr(x, "type")
  x <- unname(unclass(x))
  if (!isTRUE(type %in% c("left", "right", "interval"))) {
    abort_argument("formula", "has the response `", label, "`, whose `type` must be \"left\", ",
                   "\"right\" or \"interval2\".", column = label)
  }
  # As for an interval: 0 is above the value, 1 at it, 2 below it, and 3 up to the second.
  status <- if (type == "left") 2 - x[, 2] else x[, ncol(x)]
  bounds <- cbind(ifelse(status == 2, -Inf, x[, 1]),
                  ifelse(status == 0, Inf, ifelse(status == 3, x[, 2], x[, 1])))
  bounds[any_in_row(bounds) | is.na(x[, 1]), ] <- NA
  # The probability of so narrow an interval has no digits, and is the density times a constant.
  narrow <- which(bounds[, 2] - bounds[, 1] < 1e-8 * stats::sd(bounds[is.finite(bounds)]))
  bounds[narrow, ] <- rowMeans(bounds)[narrow]
  bounds
}

# The one value that stands for each row's bounds, in starts, plots and residuals.
value_within <- function(bounds) {
  ifelse(bounds[, 1] == -Inf, bounds[, 2], ifelse(bounds[, 2] == Inf, bounds[, 1],
                                                  rowMeans(bounds)))
}

# NULL if no row is censored. Otherwise the `bounds`, in which a lower one that every value of the
# `family` is above is -Inf. Only some rows are `used`.
read_bounds <- function(bounds, family, label, rows, used) {
  censored <- bounds[, 1] < bounds[, 2]
  if (!any(censored)) {
    return(NULL)
  }
  if (is.null(response_of(family)$boundary)) {
    abort_argument("data", "has a response `", label, "` that is censored in ",
                   format_rows(rows[censored]), ", which the ", response_of(family)$label,
                   " family does not allow. Use \"gaussian\", \"lognormal\", \"Gamma\" or ",
                   "\"boxcox\".", column = label, rows = rows[censored])
  }
  least <- support_of(family)$least
  check_support(bounds[, 1], family, label, rows, list(
    `has a negative bound|For no bound, use NA.` = function(y) y < least & y > -Inf
  ))
  bounds[censored & bounds[, 1] == least & bounds[, 2] < Inf, 1] <- -Inf
  sides <- ((bounds[, 2] == Inf) - (bounds[, 1] == -Inf))[used]
  if (all(sides != 0) && (all(sides == sides[1]) || diff(range(value_within(bounds)[used])) == 0)) {
    abort_argument("data", "has a response `", label, "` that is censored in every row, on one ",
                   "side or at one limit, so nothing bounds its estimates. See that the second ",
                   "argument of Surv() is TRUE where the value was seen. For a map of detection ",
                   "alone, fit that by \"binomial\".", column = label)
  }
  bounds
}
