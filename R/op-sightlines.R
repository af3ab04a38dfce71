#' Integrals along lines of sight
#'
#' The sparse matrix that takes a value at each point to its integrals along straight lines, as the
#' `operator` of [gp_infer()].
#'
#' Each point stands for its Voronoi cell, the places that are nearer to it than to any other; on a
#' grid those are the pixels or voxels. An entry is the exact length of a line within a cell, so
#' the integrals of a smooth function converge as the points get denser. Time and memory follow
#' the number of cells that are crossed.
#'
#' The outermost cells have no end. A line that goes far beyond the points gives them all that
#' length, with a warning. If there is nothing out there, give `limits`.
#'
#' @section Errors of distance:
#' With `distance_sd`, a line's true length is normal about the given one. Its row is then the
#' expected integral, and the matrix has the attribute `"distance_errors"`, from which [gp_infer()]
#' adds to each datum's noise the variance of that integral: about the square of `distance_sd` times
#' the density near the line's end.
#'
#' The matrix may be multiplied by a number, or by one for each row. But `[` and `rbind()` drop the
#' attribute: to leave lines out, make their data `NA`.
#'
#' @inheritParams gp_generate
#' @param points A graph from [gp_graph()]; a matrix or data frame with a row for each point, in up
#'   to three dimensions; or a list of the cells' centres along each axis of a grid, whose cells
#'   are then in the order of [expand.grid()].
#' @param from,to The ends of the lines: a matrix or data frame with a row for each, or one place as
#'   a vector, such as the observer's. Columns that have the names of those of `points` are matched
#'   by name. A graph keeps no names, so for one they must be in the order of its locations.
#' @param distance_sd `NULL`, or the standard deviation of the distance to `to`, in the units of the
#'   points: one number, or one for each line.
#' @param limits `NULL`, or a box outside which the lines count for nothing: a matrix whose two rows
#'   are its lowest and highest corners.
#' @return A `dgCMatrix` of the Matrix package, with a row for each line and a column for each
#'   point.
#' @seealso `vignette("indirect", package = "graphgp")`
#' @examplesIf requireNamespace("Matrix", quietly = TRUE)
#' points <- matrix(runif(2e4, -1, 1), ncol = 2)
#' stars <- rbind(c(0.9, 0), c(0.3, 0.4))
#' lines <- gp_sightlines(points, from = c(0, 0), to = stars)
#' lines %*% rowSums(points^2)
#' rowSums(stars^2)^1.5 / 3 # the exact integrals
#' @export
gp_sightlines <- function(points, from, to, distance_sd = NULL, limits = NULL,
                          threads = getOption("graphgp.threads")) {
  require_package("Matrix", "for a sparse operator")
  settings <- make_settings("cpu", threads)
  check_supplied(points, "points")
  check_supplied(from, "from")
  check_supplied(to, "to")
  check_one_crs(points = points, from = from, to = to)
  points <- read_cell_centres(points)
  lines <- read_lines(points, from, to, distance_sd, limits)
  count <- length(lines$length)
  centres <- t(points)
  trace <- function(rows) unwrap(.Call(C_sightlines, settings, centres, slice_columns(lines, rows)))
  if (as.double(count) * nrow(points) > 1e8) {
    sample <- scattered_rows(count, 200)
    need_crossings(trace(sample)$entries * count / length(sample))
  }
  traced <- trace(seq_len(count))
  if (is.null(traced$lengths)) need_crossings(traced$entries)
  if (any(traced$outside) && is.null(limits)) {
    warn("outside", "Far beyond the points go ", format_rows(which(traced$outside), noun = "line"),
         ", and that length counts in the outermost cells. Check the units and the order of the ",
         "columns; and add points there, or give `limits`.", rows = which(traced$outside))
  }
  as_matrix <- function(slots) {
    do.call(methods::new, c("dgCMatrix", slots, list(Dim = c(count, nrow(points)))))
  }
  operator <- as_matrix(traced$lengths)
  if (any(lines$sd > 0)) {
    attr(operator, "distance_errors") <- list(ends = as_matrix(traced$ends),
                                              sums = Matrix::rowSums(operator))
  }
  operator
}

need_crossings <- function(entries) {
  task <- paste("Crossing about", format_count(signif(entries, 2)), "cells")
  if (entries > .Machine$integer.max) {
    abort("memory", task, " makes more entries than a sparse Matrix can hold. Use fewer points or ",
          "lines.", bytes = 30 * entries)
  }
  need_memory(30 * entries, task, "Use fewer points or lines.")
}

check_one_crs <- function(...) {
  shapes <- Filter(is_sf, list(...))
  if (length(shapes) > 0) require_package("sf", "to read sf points")
  for (name in names(shapes)[-1]) {
    if (sf::st_crs(shapes[[name]]) != sf::st_crs(shapes[[1]])) {
      abort_argument(name, "has another CRS than `", names(shapes)[1], "`. Transform it first.")
    }
  }
}

read_cell_centres <- function(points) {
  if (inherits(points, "gp_graph")) {
    check_intact(points)
    lonlat <- points$lonlat
    points <- graph_points(points)
  } else {
    lonlat <- resolve_lonlat(points, FALSE, TRUE)
  }
  if (lonlat) abort_argument("points", "has longitudes and latitudes. Give Cartesian coordinates.")
  if (is.list(points) && !is.object(points)) {
    need_memory(60 * length(points) * prod(lengths(points)), "The grid", "Use fewer cells.")
    points <- in_argument("points", expand.grid(points))
  }
  points <- embed_locations(read_locations(points, "points"), FALSE, "points")
  location_extent(points, "points")
  if (ncol(points) > 3) {
    abort_argument("points", "has ", ncol(points), " coordinates, but the most is 3.")
  }
  points
}

# Places as a matrix with the columns of `points`.
read_places <- function(x, name, points) {
  x <- read_locations(x, name)
  if (!is.matrix(x)) x <- if (ncol(points) == 1) matrix(x) else t(x)
  if (ncol(x) != ncol(points)) {
    abort_argument(name, "has ", ncol(x), " coordinates, but `points` has ", ncol(points), ".")
  }
  axes <- colnames(points)
  if (!is.null(axes) && !anyDuplicated(axes) && all(nzchar(axes)) && setequal(axes, colnames(x))) {
    x <- x[, axes, drop = FALSE]
  }
  unname(check_finite(x, name))
}

# Each line's `from`, `direction`, `length` and its `sd`; and the distances along it of the `begin`
# and the `limit` of the box.
read_lines <- function(points, from, to, distance_sd, limits) {
  ends <- list(from = read_places(from, "from", points), to = read_places(to, "to", points))
  counts <- vapply(ends, nrow, 0L)
  count <- max(counts)
  if (!all(counts %in% c(1, count))) {
    abort_argument("to", "has ", counts[2], " rows, but `from` has ", counts[1], ".")
  }
  location_extent(rbind(ends$from, ends$to, points[1, ]), "to")
  ends <- lapply(ends, function(x) take_rows(x, rep_len(seq_len(nrow(x)), count)))
  lengths <- sqrt(rowSums((ends$to - ends$from)^2))
  sd <- recycled_numbers(if (is.null(distance_sd)) 0 else distance_sd, "distance_sd", count,
                         "the lines")
  bad <- which(sd < 0 | sd > 1e150 | (sd > 0 & lengths == 0))
  if (length(bad) > 0) {
    abort_argument("distance_sd", "is negative or vast, or its line has no direction, in ",
                   format_rows(bad), ".", rows = bad)
  }
  lines <- list(from = ends$from, direction = (ends$to - ends$from) / (lengths + (lengths == 0)),
                length = lengths, sd = sd, begin = numeric(count), limit = rep(Inf, count))
  if (is.null(limits)) lines else clipped_lines(lines, read_places(limits, "limits", points))
}

clipped_lines <- function(lines, box) {
  if (nrow(box) != 2 || any(box[1, ] >= box[2, ])) {
    abort_argument("limits", "must have two rows, the lowest corner and then the highest.")
  }
  for (axis in seq_len(ncol(box))) {
    # A line that lies in a face of the box gives NaN, and is inside.
    faces <- outer(-lines$from[, axis], box[, axis], "+") / lines$direction[, axis]
    lines$begin <- pmax(lines$begin, pmin(faces[, 1], faces[, 2]), na.rm = TRUE)
    lines$limit <- pmin(lines$limit, pmax(faces[, 1], faces[, 2]), na.rm = TRUE)
  }
  lines
}
