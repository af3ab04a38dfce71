# Code shared by the covariances that are a variance times a correlation of distance / range.

# Checks one range or several. Among several, an NA marks one to be estimated.
check_ranges <- function(range) {
  if (length(range) < 2 || !(is.numeric(range) || all(is.na(range)))) {
    return(check_positive(range, "range"))
  }
  given <- !is.na(range) | is.nan(as.double(range))
  vapply(range[given], check_positive, numeric(1), "range")
  as.double(range)
}

check_angles <- function(angle, ranges) {
  if (is.null(angle)) {
    return(rep(NA_real_, if (ranges == 3) 3 else 1))
  }
  if (!is.numeric(angle) || !length(angle) %in% c(1, 3) || !all(is.finite(angle))) {
    abort_argument("angle", "must be one finite number of degrees, or three in three dimensions, ",
                   "not ", describe_value(angle), ". Leave it out to estimate it.")
  }
  as.double(angle)
}

scaled_covariance <- function(kind, variance, range, nugget, anisotropy, angle, time_range, on,
                              ...) {
  by_axis <- identical(anisotropy, "axes")
  if (!by_axis && !isTRUE(anisotropy) && !isFALSE(anisotropy)) {
    abort_argument("anisotropy", "must be TRUE, FALSE or \"axes\", not ",
                   describe_value(anisotropy), ".")
  }
  component <- new_component(kind, list(
    variance = check_sill(variance, "variance"), range = check_ranges(range), ...
  ))
  if (isTRUE(anisotropy) || !is.null(angle)) {
    if (length(range) == 1) {
      abort_argument("range", "needs a value for each axis to be anisotropic.")
    }
    component$parameters$angle <- check_angles(angle, length(range))
    by_axis <- TRUE
  }
  if (!is.null(time_range)) {
    lasting <- is_number(time_range) && time_range == Inf
    component$parameters$time_range <-
      if (lasting) Inf else check_positive(time_range, "time_range", zero_allowed = TRUE)
  }
  if (by_axis) component$by_axis <- TRUE
  covariance_on(component, on, nugget)
}

# The entry (see R/cov-entry.R) of a kind that is a variance times a correlation.
#   curves(smoothness, with_smoothness, settings)  the correlation as `value`, and its derivatives
#                `by_log_range` and, if asked, `by_smoothness`
#   power(smoothness)  one less the correlation goes as this power of a short distance
#   smoothness   its starting value, if it is a parameter
#   reach        the range that gives about the correlations of an exponential's range of 1
#   dimensions   the most axes, time included, in which it is a valid covariance
scaled_kind <- function(curves, power, smoothness = NULL, reach = 1, dimensions = Inf) {
  names <- c("variance", "range", if (!is.null(smoothness)) "smoothness")
  new_kind(
    is_sound = function(component) is_sound_scaled(component$parameters, names),
    describe = function(component, request, space, settings) {
      check_dimensions(component, space, dimensions)
      list(describe_scaled(curves, component, request, space, settings))
    },
    start = function(component, space, variance, fraction) {
      start_scaled(component$parameters, space, variance, reach * fraction, smoothness)
    },
    shape = shape_scaled, shape_by_start = ranges_by_start, metric = scaled_metric,
    variation = function(component, distance) {
      parameters <- component$parameters
      ranges <- reach * distance / exp(mean(log(parameters$range)))
      parameters$variance * min(ranges, 1)^power(parameters$smoothness)
    },
    smoothness = function(component) {
      own <- component$parameters$smoothness
      if (!is.null(own)) own else if (power(own) < 2) power(own) / 2 else Inf
    },
    with_anisotropy = with_equal_ranges,
    range_metric = function(component, dimension) {
      parameters <- component$parameters
      reach * metric_matrix(with_finite_time(parameters, 1e-30 * parameters$range[1]), dimension)
    }
  )
}

check_dimensions <- function(component, space, most) {
  count <- sum(space$extent > 0)
  if (count > most) {
    abort_argument("cov", "is ", kind_name(component), ", which is a covariance in at most ", most,
                   " dimensions, but the locations have ", count, " (time is one, and the sphere ",
                   "three). Use cov_exponential().")
  }
}

is_sound_scaled <- function(parameters, names) {
  names <- c(names, intersect(c("angle", "time_range"), names(parameters)))
  identical(names(parameters), names) && all(lengths(parameters) > 0) &&
    all(lengths(parameters[!names %in% c("range", "angle")]) == 1) &&
    all(unlist(parameters[!names %in% c("angle", "time_range")]) > 0, parameters$time_range >= 0,
        na.rm = TRUE) &&
    !isTRUE(parameters$smoothness > greatest_smoothness)
}

describe_scaled <- function(curves, component, request, space, settings) {
  parameters <- component$parameters
  geometry <- describe_geometry(component, space, request$by_shear)
  smoothness <- which(parameter_names(component) == "smoothness")
  scaled_part(geometry, parameters$variance, c(variance = 1, smoothness = smoothness), request,
              curves(parameters$smoothness, isTRUE(request$wanted[smoothness]), settings))
}

start_scaled <- function(parameters, space, variance, fraction, smoothness) {
  time <- if (has_time(parameters)) length(space$extent) else 0
  widths <- space$extent[seq_along(space$extent) != time]
  separate <- length(parameters$range) > 1 && is.null(parameters[["angle"]])
  range <- fraction * nonzero_width(if (separate) widths else sqrt(sum(widths^2)))
  c(variance, rep_len(range, length(parameters$range)), smoothness,
    numeric(length(parameters$angle)), 2 * fraction * nonzero_width(space$extent[time]))
}

# As many ranges and angles to estimate as the space has, and a range for time if there is time.
shape_scaled <- function(component, space) {
  parameters <- component$parameters
  if (space$time && !has_time(parameters)) parameters$time_range <- NA_real_
  axes <- length(space$extent) - has_time(parameters)
  if (isTRUE(component$by_axis) && identical(parameters$range, NA_real_)) {
    parameters$range <- rep(NA_real_, max(axes, 1))
  }
  if (identical(parameters$angle, NA_real_) && axes == 3) parameters$angle <- rep(NA_real_, 3)
  check_geometry(parameters, space)
  replace(component, "parameters", list(parameters))
}

ranges_by_start <- function(component, labels) {
  axes <- sum(grepl("^range[0-9]+$", labels))
  if (identical(component$parameters$range, NA_real_) && axes > 1) {
    component$parameters$range <- rep(NA_real_, axes)
  }
  component
}

scaled_metric <- function(component, dimension) {
  parameters <- component$parameters
  if (length(parameters$range) == 1 && !has_time(parameters)) {
    return(NULL)
  }
  metric <- metric_matrix(with_finite_time(parameters, 1e-30 * parameters$range[1]), dimension)
  metric / max(abs(metric))
}

with_equal_ranges <- function(component, axes) {
  parameters <- component$parameters
  if (length(parameters$range) > 1) {
    return(NULL)
  }
  parameters$range <- rep(parameters$range, axes)
  component$parameters <- append(parameters, list(angle = numeric(choose(axes, 2))),
                                 length(parameters) - has_time(parameters))
  component
}
