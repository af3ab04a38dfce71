# The Matern, and its two best-known cases: the exponential, and the Gaussian in the limit.

#' Covariances
#'
#' At distance `r`, with `x = r / range`:
#'
#' * `cov_matern()` is `variance * 2^(1 - nu) / gamma(nu) * x^nu * besselK(x, nu)`, where `nu` is
#'   the smoothness. This is the form used by GpGp and fields; a cutoff `rho` in the form
#'   `sqrt(2 * nu) * r / rho` is `range * sqrt(2 * nu)`.
#' * `cov_exponential()` is `variance * exp(-x)`, the Matern of smoothness 1/2.
#' * `cov_gaussian()` is `variance * exp(-x^2 / 2)`. It nearly always needs a nugget.
#'
#' Any parameter may be left out. [gp_fit()] and [gp_objective()] estimate those that are, and hold
#' the others fixed. The operators need all but `nugget`, which is then 0.
#'
#' The Matern has a closed form at smoothness 0.5, 1.5 and 2.5. Otherwise it is read from a table
#' whose error is below `1e-10` of the variance. A distance under `1e-153` ranges counts as 0
#' (`1e-19` in single precision), which matters only for a smoothness under 0.04 (0.2).
#'
#' @section Anisotropy and time:
#' With an `angle`, the ranges lie along rotated axes. In two dimensions, `range[1]` points `angle`
#' degrees anticlockwise from the first coordinate, and `range[2]` is at right angles to it. In
#' three, the angles are that direction's azimuth and elevation and then the roll about it. When
#' ranges and angles are all estimated, the longest range comes first.
#'
#' With a `time_range`, the last coordinate is time, and `x` is
#' `sqrt((r / range)^2 + (lag / time_range)^2)`. [gp_fit()] adds one when it is given `time`.
#' `Inf` is the same field at all times, and `0` a new one at each; times within `1e-10` of their
#' span should then be equal.
#'
#' @section Sums and products:
#' `cov_a + cov_b` is the sum of two covariances. It has one nugget, the sum of those given.
#' `cov_a * cov_b` is their [product][cov_product], as of one `on` space and one on time.
#'
#' @section Parameter vectors:
#' `coef()` gives the parameters in the order that gradients use: the constructor's, with `nugget`
#' last and `NA` for those left out. Ranges for each axis are `range1`, `range2`, and so on. In a
#' sum, each name ends with its component's number, as in `variance.2`.
#'
#' @param variance A positive number: the variance of the field, without the nugget. For
#'   [several responses][graphgp-outcomes], this and the nugget are matrices.
#' @param range A positive number in the units of the locations, or one for each coordinate, of
#'   which those to estimate are `NA`.
#' @param smoothness A positive number, at most `1e6`.
#' @param nugget A variance of 0 or more, added where two *rows* are the same. Different rows at
#'   one location do not share it. (GpGp's nugget is this divided by `variance`.)
#' @param anisotropy `TRUE` for a range along each of two or three rotated axes, `"axes"` for a
#'   range along each coordinate, or `FALSE` to go by `range` and `angle` as they are given.
#' @param angle Degrees: one number in two dimensions and three in three.
#' @param time_range A number in the units of time, from 0 to `Inf`.
#' @param on `"space"`, `"time"`, or the names or numbers of the coordinates that the covariance
#'   varies along: see [cov_product]. By default it is on them all. On time, `range` is in the units
#'   of time.
#' @param e1,e2,object,x Covariances.
#' @param ... For `print()`, arguments of [format()].
#' @return An object of class `gp_cov`; from `coef()`, a named numeric vector.
#' @seealso [cov_spherical()]; [cov_ar1()] and [cov_periodic()] for time; [cov_function()] and
#'   [cov_table()] for your own covariances; and [cov_gpgp()]
#'   for warped, non-stationary and categorical ones.
#' @examples
#' cov_matern(smoothness = 1.5)
#' cov_exponential(1, range = c(5, 1), angle = 30)
#' two_scales <- cov_exponential(1, 0.1) + cov_gaussian(4, c(2, 5), nugget = 0.01)
#' coef(two_scales)
#' @export
cov_matern <- function(variance = NULL, range = NULL, smoothness = NULL, nugget = NULL,
                       anisotropy = FALSE, angle = NULL, time_range = NULL, on = NULL) {
  scaled_covariance("matern", variance, range, nugget, anisotropy, angle, time_range, on,
                    smoothness = check_smoothness(smoothness))
}

#' @rdname cov_matern
#' @export
cov_exponential <- function(variance = NULL, range = NULL, nugget = NULL, anisotropy = FALSE,
                            angle = NULL, time_range = NULL, on = NULL) {
  scaled_covariance("exponential", variance, range, nugget, anisotropy, angle, time_range, on)
}

#' @rdname cov_matern
#' @export
cov_gaussian <- function(variance = NULL, range = NULL, nugget = NULL, anisotropy = FALSE,
                         angle = NULL, time_range = NULL, on = NULL) {
  scaled_covariance("gaussian", variance, range, nugget, anisotropy, angle, time_range, on)
}

check_smoothness <- function(smoothness) {
  smoothness <- check_positive(smoothness, "smoothness")
  if (isTRUE(smoothness > greatest_smoothness)) {
    abort_argument("smoothness", "must be at most ", format_count(greatest_smoothness),
                   ". Use cov_gaussian() for the limit.")
  }
  smoothness
}

kind_matern <- function() {
  scaled_kind(matern_curves, function(smoothness) 2 * min(smoothness, 1), smoothness = 1)
}

kind_exponential <- function() {
  scaled_kind(function(smoothness, ...) matern_curves(0.5, ...), function(smoothness) 1)
}

kind_gaussian <- function() {
  curves <- function(...) {
    list(value = closed_curve("gaussian", 1), by_log_range = closed_curve("gaussian", 0, 1))
  }
  scaled_kind(curves, function(smoothness) 2)
}

# The Matern correlation and its derivatives in log(range) and, if asked, the smoothness.
matern_curves <- function(smoothness, with_smoothness, settings) {
  closed <- switch(match(smoothness, c(0.5, 1.5, 2.5), nomatch = 4),
    list(value = closed_curve("exponential", 1), by_log_range = closed_curve("damped", 0, 1)),
    list(value = closed_curve("damped", 1, 1), by_log_range = closed_curve("damped", 0, 0, 1)),
    list(value = closed_curve("damped", 1, 1, 1 / 3),
         by_log_range = closed_curve("damped", 0, 0, 1 / 3, 1 / 3))
  )
  if (!is.null(closed) && !with_smoothness) {
    return(closed)
  }
  samples <- unwrap(.Call(C_matern, settings, smoothness))
  edges <- 2^(samples$first_octave + 0:ncol(samples$complement))
  value <- -chebyshev_fit(samples$complement)
  value[1, ] <- value[1, ] + 1
  curves <- list(
    value = polynomial_curve(value, edges, 1, 0),
    by_log_range = polynomial_curve(chebyshev_fit(samples$by_log_range), edges, 0, 0),
    by_smoothness = polynomial_curve(chebyshev_fit(samples$by_smoothness), edges, 0, 0)
  )
  curves[names(closed)] <- closed
  curves
}
