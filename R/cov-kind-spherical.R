#' The spherical covariance
#'
#' With `x = r / range`, it is `variance * (1 - 1.5 * x + 0.5 * x^3)` up to `x = 1` and 0 beyond.
#' `cov_spherical(psill, range, nugget)` is gstat's `vgm(psill, "Sph", range, nugget)`. It is a
#' covariance in up to three dimensions, time included, and on the sphere.
#'
#' Its likelihood often has several maxima in the range, so try more than one `start`. Anisotropy,
#' time, sums and products are as for [cov_matern()].
#'
#' @inheritParams cov_matern
#' @return An object of class `gp_cov`.
#' @examples
#' gp_covariance(cov_spherical(2, 1), c(0, 0.5, 1))
#' gp_fit(depth ~ 1, quakes, ~ long + lat, cov_spherical(), k = 20)
#' @export
cov_spherical <- function(variance = NULL, range = NULL, nugget = NULL, anisotropy = FALSE,
                          angle = NULL, time_range = NULL, on = NULL) {
  scaled_covariance("spherical", variance, range, nugget, anisotropy, angle, time_range, on)
}

kind_spherical <- function() {
  scaled_kind(spherical_curves, function(smoothness) 1, reach = 2.5, dimensions = 3)
}

# Below q = 2^-110 the correlation is 1 to rounding.
spherical_curves <- function(...) {
  list(value = curve_through(function(q) 1 - sqrt(q) * (3 - q) / 2, 2^(-110:0), 1, 0),
       by_log_range = curve_through(function(q) 1.5 * sqrt(q) * (1 - q), 2^(-110:0), 0, 0))
}
