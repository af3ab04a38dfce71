# Notices targets so far from the data that they are probably in other units.

# `add(points, rows)` counts targets, and `warn()` speaks of them all. Distances are from the box
# around the data, in its diameters. A grid may well reach far beyond them, if not most of it does.
distance_tally <- function(points, space, grid = FALSE) {
  force(space)
  box <- outline_of(points)
  beyond <- function(points, axes) {
    squares <- 0
    for (axis in axes) {
      squares <- squares + pmax(box[1, axis] - points[, axis], points[, axis] - box[2, axis], 0)^2
    }
    if (any(space$extent[axes] > 0)) sqrt(squares / sum(space$extent[axes]^2)) else 0 * squares
  }
  rm(points)
  count <- far <- 0
  nearest <- c(space = Inf, time = Inf)
  far_rows <- NULL
  add <- function(points, rows) {
    if (length(rows) == 0) {
      return()
    }
    distance <- beyond(points, spatial_axes(space))
    lag <- if (space$time) beyond(points, max(metric_axes(space))) else 0
    count <<- count + length(rows)
    far <<- far + sum(distance > 10)
    nearest <<- pmin(nearest, c(min(distance), min(lag)))
    if (!grid) far_rows <<- c(far_rows, rows[distance > 10])
  }
  list(add = add, warn = function() if (count > 0) warn_if_distant(nearest, far / count, far_rows))
}

fit_distance_tally <- function(fit, grid) {
  points <- embed_sites(fit$sites, fit$recipe)
  distance_tally(points, site_space(points, fit$recipe), grid)
}

warn_if_distant <- function(nearest, far_share, far_rows) {
  where <- if (nearest[["space"]] > 2) {
    paste("lies far outside the fitted data, at least", format_count(nearest[["space"]]))
  } else if (length(far_rows) > 0) {
    paste("lies far outside the fitted data in", format_rows(far_rows), "by more than 10")
  } else if (far_share > 0.5) {
    "mostly lies far outside the fitted data, by more than 10"
  }
  if (!is.null(where)) {
    warn("distance", "`newdata` ", where, " times their extent. Check the units, the CRS, the ",
         "order of the coordinates, and whether longitudes run to 180 or 360.", rows = far_rows)
  } else if (nearest[["time"]] > 100) {
    warn("distance", "`newdata` lies far outside the fitted times, at least ",
         format_count(nearest[["time"]]), " times their span. Check the units and the origin.")
  }
}
