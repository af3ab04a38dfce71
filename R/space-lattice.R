# Recognises points that lie on a lattice: cells of a grid, of which any may be missing.
#
# Saved fits find their lattice again, so these rules are part of their format.

# Coordinates that are snapped move onto equal steps by at most this share of a step, and by more
# than the second only if their own digits account for it. The third is no more than arithmetic.
most_snap <- 0.05
unexplained_snap <- 1e-4
negligible_snap <- 1e-9

# The last decimal place that `values` use, or the spacing of single precision if that is coarser.
resolution_of <- function(values) {
  size <- max(abs(values))
  places <- 10^(floor(log10(size)) - 0:10)
  used <- vapply(places, function(place) {
    all(abs(values / place - round(values / place)) < 1e-4)
  }, NA)
  max(places[used], size * 2^-23)
}

# For some increasing `levels`: their `cells`, counted from 0; the typical `step`; whether they are
# `regular`, with equal steps; and if so, where the `levels` would be without rounding, and whether
# that has `moved` them. Only if it `snaps` may it.
even_steps <- function(levels, snaps) {
  gaps <- diff(levels)
  if (length(gaps) == 0) {
    return(list(cells = 0, step = 1, regular = TRUE, levels = levels, moved = FALSE))
  }
  counts <- round(gaps / mean(gaps[gaps < 1.5 * min(gaps)]))
  cells <- c(0, cumsum(counts))
  step <- sum(gaps) / sum(counts)
  even <- levels[1] + step * cells
  moved <- max(abs(levels - even))
  negligible <- negligible_snap * step + 1e-14 * max(abs(levels))
  allowed <- max(negligible, if (snaps) {
    c(unexplained_snap * step, min(1.01 * resolution_of(levels), most_snap * step))
  })
  if (mean(counts == 1) < 0.5 || moved > allowed || max(cells) > 2^30) {
    return(list(cells = seq_along(levels) - 1, step = stats::median(gaps), regular = FALSE,
                levels = levels, moved = FALSE))
  }
  list(cells = cells, step = step, regular = TRUE, levels = even, moved = moved > negligible)
}

# even_steps() for the distinct values of `x`, with the `level` of each of them. Values that differ
# only by arithmetic are one. NULL if the values seldom repeat, unless they are evenly spaced and
# may be `alone`.
lattice_axis <- function(x, alone, snaps) {
  values <- unique(x)
  if (!alone && length(values) > length(x) / 2) {
    return(NULL)
  }
  values <- sort(values)
  noise <- 1e-10 * diff(range(values)) + 1e-14 * max(abs(values))
  is_new <- c(TRUE, diff(values) > noise)
  axis <- even_steps(values[is_new], snaps)
  if (axis$regular || sum(is_new) <= length(x) / 2) {
    c(axis, list(level = cumsum(is_new)[match(x, values)]))
  }
}

# The axes of longitude and latitude for points on the sphere. Steps are in km, at the middle
# latitude. Only a turn about the poles leaves offsets as they were, so latitude is never `regular`.
sphere_axes <- function(points, alone, snaps) {
  radii <- sqrt(points[, 1]^2 + points[, 2]^2)
  latitude <- lattice_axis(earth_radius_km * atan2(points[, 3], radii), alone, FALSE)
  if (is.null(latitude)) {
    return(list(NULL))
  }
  longitudes <- round(atan2(points[, 2], points[, 1]) * 180 / pi, 11)
  # The count starts after the widest gap, wherever the date line is.
  seen <- sort(unique(longitudes))
  gaps <- diff(c(seen[length(seen)] - 360, seen))
  first <- seen[which.max(gaps > 0.99 * max(gaps))]
  longitude <- lattice_axis(longitudes + 360 * (longitudes < first), alone, snaps)
  if (is.null(longitude)) {
    return(list(NULL))
  }
  parallels <- earth_radius_km * cos(latitude$levels / earth_radius_km)
  longitude$step <- longitude$step * pi / 180 * max(stats::median(parallels), 1e-9)
  list(longitude, c(replace(latitude, "regular", FALSE), list(parallels = parallels)))
}

snapped_points <- function(points, axes, lonlat) {
  values <- lapply(axes, function(axis) axis$levels[axis$level])
  if (lonlat) {
    values <- c(list(on_the_sphere(cbind(values[[1]], values[[2]] / earth_radius_km * 180 / pi))),
                values[-(1:2)])
  }
  do.call(cbind, values)
}

# A number for each cell, such that equal differences are equal offsets among cells whose keys leave
# the same remainder by the `modulus`: see gp_find_stencils(). NULL if a double cannot hold them.
cell_keys <- function(axes) {
  regular <- vapply(axes, `[[`, NA, "regular")
  spans <- vapply(axes, function(axis) (1 + axis$regular) * max(axis$cells) + 1, 0)
  if (prod(spans) > 2^52) {
    return(NULL)
  }
  keys <- 0
  for (index in rev(order(regular))) {
    keys <- keys * spans[index] + axes[[index]]$cells[axes[[index]]$level]
  }
  list(keys = keys, modulus = prod(spans[!regular]))
}

# The lattice of some `points`, or NULL if they have none. It has their `axes`, as from
# lattice_axis(); their cell_keys(); the `points`, without their rounding if it `snaps`; and whether
# any `repeats` another. With `alone`, a row of cells will do.
find_lattice <- function(points, lonlat, snaps = TRUE, alone = TRUE) {
  axes <- if (lonlat) sphere_axes(points, alone, snaps)
  for (axis in setdiff(seq_len(ncol(points)), if (lonlat) 1:3)) {
    if (any(vapply(axes, is.null, NA))) break
    axes <- c(axes, list(lattice_axis(points[, axis], alone, snaps)))
  }
  cells <- if (!any(vapply(axes, is.null, NA))) cell_keys(axes)
  if (is.null(cells)) {
    return(NULL)
  }
  repeats <- duplicated(if (max(cells$keys) < 2^31) as.integer(cells$keys) else cells$keys)
  # Points that differ must stay apart.
  if (any(repeats) && any(points[repeats, ] != points[match(cells$keys[repeats], cells$keys), ])) {
    return(NULL)
  }
  c(cells, list(axes = axes, points = snapped_points(points, axes, lonlat), repeats = any(repeats),
                lonlat = lonlat))
}

# The points' lattice, if its order suits them as well as the max-min does. That needs a grid in two
# or more directions, on which most cells have their next ones and all have much the same shape.
suitable_lattice <- function(points, space, snaps, canonical = seq_len(nrow(points))) {
  lattice <- if (space$ignored == 0 && nrow(points) > 0) {
    find_lattice(points, space$lonlat, snaps, alone = FALSE)
  }
  axes <- Filter(function(axis) length(axis$levels) > 1, lattice$axes)
  if (length(axes) < 2) {
    return(NULL)
  }
  uneven <- vapply(axes, function(axis) {
    widths <- if (!axis$regular) diff(axis$levels) else 1
    max(max(widths) / min(widths), max(axis$parallels, 1) / min(axis$parallels, Inf))
  }, 0)
  rows <- canonical[scattered_rows(nrow(points), 2000)]
  if (all(uneven <= 2) && all(continuing_shares(axes, rows) >= 0.6)) lattice
}

# For each axis, the share of the points in some `rows` that have another next to them along it.
continuing_shares <- function(axes, rows) {
  sizes <- vapply(axes, function(axis) max(axis$cells) + 2, 0)
  strides <- cumprod(c(1, sizes))[seq_along(axes)]
  numbers <- Reduce(`+`, Map(function(axis, stride) stride * axis$cells[axis$level], axes, strides))
  following <- outer(numbers[rows], strides, "+")
  found <- following %in% numbers[numbers %in% following]
  colMeans(matrix(found, length(rows))) * (sizes - 1) / (sizes - 2)
}
