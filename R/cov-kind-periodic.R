#' @rdname cov_ar1
#' @export
cov_periodic <- function(period = NULL, range = NULL, variance = NULL, nugget = NULL, on = "time") {
  parameters <- list(variance = check_sill(variance, "variance"),
                     period = check_lag(period, "period"), range = check_positive(range, "range"))
  covariance_on(new_component("periodic", parameters), check_one_axis(on), nugget)
}

kind_periodic <- function() {
  new_kind(
    is_sound = function(component) {
      identical(lengths(component$parameters), c(variance = 1L, period = 1L, range = 1L)) &&
        all(component_values(component) > 0, na.rm = TRUE)
    },
    describe = describe_periodic, shape = need_one_axis,
    start = function(component, space, variance, fraction) c(variance, NA, 1),
    roles = function(component) c("variance", "period", "periodic_range"),
    # At short lags it is the Gaussian covariance of this range.
    range_metric = function(component, dimension) {
      matrix(2 * pi / component$parameters$period / component$parameters$range)
    },
    prefix = function(component) "periodic_", usual_on = "time"
  )
}

# See GP_CURVE_PERIODIC in src/kernel/model.h.
describe_periodic <- function(component, request, space, settings) {
  need_one_axis(component, space)
  parameters <- component$parameters
  sharpness <- 2 / parameters$range^2
  curve <- function(...) c(closed_curve("periodic", ...), sharpness = sharpness)
  geometry <- list(scale = 1 / parameters$period, terms = list(
    new_term(2, "by_log_period", 1 / parameters$period),
    new_term(3, "by_log_range", 1 / parameters$range)
  ))
  list(scaled_part(geometry, parameters$variance, c(variance = 1), request,
                   list(value = curve(1), by_log_period = curve(0, 0, pi * sharpness),
                        by_log_range = curve(0, 2 * sharpness))))
}
