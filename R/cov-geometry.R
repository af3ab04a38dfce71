# The metric of a built-in component: one range, a range for each axis, or ranges along rotated
# axes; and perhaps a range for time, which is then the last coordinate.

# Each angle turns one plane: about the vertical, upwards, and about the first range's direction.
turned_planes <- function(dimension) {
  list(c(1, 2), c(1, 3), c(2, 3))[seq_len(choose(dimension, 2))]
}

# The rotation whose rows are the directions of the ranges. With `by`, its derivative in the angle
# of that number, per degree.
rotation_matrix <- function(angles, by = 0) {
  dimension <- if (length(angles) == 1) 2 else 3
  rotation <- diag(dimension)
  for (index in seq_along(angles)) {
    plane <- turned_planes(dimension)[[index]]
    turns <- angles[index] / 180 + (index == by) / 2
    turn <- diag(as.double(index != by), dimension)
    turn[plane, plane] <- c(cospi(turns), -sinpi(turns), sinpi(turns), cospi(turns))
    rotation <- turn %*% rotation * if (index == by) pi / 180 else 1
  }
  rotation
}

# The inverse of rotation_matrix(), whatever the sign of each row.
rotation_angles <- function(rotation) {
  degrees <- function(y, x) atan2(y, x) * 180 / pi
  first <- rotation[1, ] * if (rotation[1, 2] < 0) -1 else 1
  azimuth <- degrees(first[2], first[1])
  if (length(first) == 2) {
    return(azimuth)
  }
  elevation <- degrees(first[3], sqrt(sum(first[1:2]^2)))
  roll <- rotation %*% t(rotation_matrix(c(azimuth, elevation, 0)))
  c(azimuth, elevation, degrees(roll[2, 3], roll[2, 2]) %% 180)
}

has_time <- function(parameters) {
  !is.null(parameters$time_range)
}

# Replaces a time range of 0 by the tiny `instant`, and one of Inf by 1e100, so that the metric is
# finite and invertible.
with_finite_time <- function(parameters, instant) {
  if (isTRUE(parameters$time_range == 0)) parameters$time_range <- instant
  if (isTRUE(parameters$time_range == Inf)) parameters$time_range <- 1e100
  parameters
}

check_geometry <- function(parameters, space) {
  axes <- length(space$extent) - has_time(parameters)
  ranges <- length(parameters$range)
  if (axes == 0) {
    abort_argument("cov", "has a `time_range`, so the locations need a coordinate besides time.")
  }
  if (space$lonlat && (ranges > 1 || !is.null(parameters$angle) || axes != 3)) {
    abort_argument("cov", "has a range for each axis, but on the sphere there is only one.")
  }
  if (!ranges %in% c(if (is.null(parameters$angle)) 1, axes)) {
    abort_argument("cov", "has ", ranges, " ranges, but the locations have ", axes,
                   " coordinates. Give one range, or one for each.")
  }
  if (!is.null(parameters$angle) && (axes > 3 || length(parameters$angle) != choose(axes, 2))) {
    abort_argument("cov", "is anisotropic, which needs one angle in two dimensions or three in ",
                   "three, but the locations have ", axes, ". Try `anisotropy = \"axes\"`.")
  }
}

# The matrix that takes a difference of coordinates to one in ranges.
metric_matrix <- function(parameters, dimension) {
  axes <- seq_len(dimension - has_time(parameters))
  metric <- diag(1 / c(rep_len(parameters$range, length(axes)), parameters$time_range), dimension)
  if (!is.null(parameters$angle)) {
    metric[axes, axes] <- metric[axes, axes] %*% rotation_matrix(parameters$angle)
  }
  metric
}

# How the squared distance q changes with each range and then each angle. With v the difference of
# two points along the rotated axes, in ranges, each derivative is -2 v' F v; this returns the F.
#
# Where two ranges are equal, turning their plane changes nothing, so an optimiser could never
# leave isotropy. With `by_shear`, each angle's place is taken by a shear of its plane, which does.
metric_forms <- function(range, angles, by_shear) {
  unit <- function(a, b) replace(diag(0, length(range)), rbind(c(a, b), c(b, a)), 1)
  turns <- Map(function(plane, index) {
    if (by_shear) {
      return(unit(plane[1], plane[2]))
    }
    change <- rotation_matrix(angles, index) %*% t(rotation_matrix(angles)) *
      outer(1 / range, range)
    -(change + t(change)) / 2
  }, turned_planes(length(range)), seq_along(angles))
  c(lapply(seq_along(range), function(axis) unit(axis, axis) / range[axis]), turns)
}

# A metric as `q` %*% `upper`, with the `shear` of gp_component that gives its first three axes.
triangular_metric <- function(metric) {
  parts <- qr(metric, tol = 0)
  upper <- qr.R(parts)
  list(q = qr.Q(parts), upper = upper,
       shear = c(t(t(upper) / diag(upper))[upper.tri(upper)], 0, 0)[1:3])
}

# The `scale` and `shear` of gp_model, and the terms for ranges and angles at unit variance.
describe_geometry <- function(component, space, by_shear) {
  parameters <- component$parameters
  check_geometry(parameters, space)
  range <- parameters$range
  dimension <- length(space$extent)
  parameters <- with_finite_time(parameters, 1e-12 * nonzero_width(space$extent[dimension]))
  index_of <- function(...) which(parameter_names(component) %in% c(...))
  term <- function(parameter, size, ...) new_term(parameter, "by_log_range", size, ...)
  geometry <- list(scale = diag(metric_matrix(parameters, dimension)))
  if (!is.null(parameters$angle)) {
    # The kernels' coordinates are u = upper * difference, and v = Q u.
    axes <- seq_along(range)
    parts <- triangular_metric(metric_matrix(parameters, dimension)[axes, axes])
    geometry$scale[axes] <- diag(parts$upper)
    geometry$shear <- parts$shear
    forms <- lapply(metric_forms(range, parameters$angle, by_shear),
                    function(form) crossprod(parts$q, form %*% parts$q))
    pairs <- which(upper.tri(parts$upper, diag = TRUE), arr.ind = TRUE)
    geometry$terms <- Map(function(a, b) {
      term(index_of("range", "angle"), vapply(forms, `[`, 0, a, b) * (1 + (a != b)), axis = a,
           other_axis = b)
    }, pairs[, 1], pairs[, 2])
  } else {
    axes <- if (length(range) > 1) seq_along(range) else 0L
    geometry$terms <- Map(term, index_of("range"), 1 / range, axis = axes)
  }
  if (has_time(parameters)) {
    # A single range's term covers all of q, so time's share is taken back from it.
    own <- c(if (length(range) == 1) index_of("range"), index_of("time_range"))
    sizes <- c(if (length(range) == 1) -1 / range, 1 / parameters$time_range)
    geometry$terms <- c(geometry$terms, list(term(own, sizes, axis = dimension)))
  }
  geometry
}
