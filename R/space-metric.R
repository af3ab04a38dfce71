# A metric is a matrix that takes coordinates to those in which neighbours are nearest, or NULL if
# they are in them already.

# Points, one to a row, relative to `origin`.
in_metric <- function(points, metric, origin) {
  if (is.null(metric)) {
    return(points)
  }
  # Not by BLAS, whose rounding would let a row's place in the data decide a tie.
  result <- matrix(0, nrow(points), ncol(points))
  for (axis in seq_len(ncol(points))) {
    result <- result + outer(points[, axis] - origin[axis], metric[, axis])
  }
  wrap <- attr(metric, "wrap")
  if (is.null(wrap)) {
    return(result)
  }
  turns <- 2 * (points[, wrap$axis] - origin[wrap$axis]) / wrap$period
  cbind(result, wrap$radius * cospi(turns), wrap$radius * sinpi(turns))
}

# A `metric` that also measures the way around a circle, along which an `axis` moves at some `speed`
# and comes back in each `period`. Only in_metric() sees the circle.
wrapped_metric <- function(metric, axis, period, speed) {
  structure(metric, wrap = list(axis = axis, period = period, radius = speed * period / (2 * pi)))
}

# The greatest factor by which one metric stretches a direction more than another does.
metric_change <- function(old, new) {
  dimension <- max(ncol(old), ncol(new), 1)
  used <- if (is.null(new)) seq_len(dimension) else which(colSums(new != 0) > 0)
  as_matrix <- function(metric) (if (is.null(metric)) diag(dimension) else metric)[used, used]
  stretches <- svd(as_matrix(new) %*% solve(as_matrix(old), tol = 0), 0, 0)$d
  stretches[1] / stretches[length(used)]
}

# What of a metric decides which points are nearest, without its size or its rounding.
metric_shape <- function(metric) {
  wrap <- attr(metric, "wrap")
  shape <- if (!is.null(metric)) c(metric, wrap$radius) / max(abs(metric[, 1])) else 1
  signif(c(shape * (abs(shape) > 1e-60), wrap$period), 8)
}

# How far the unit ball of a metric reaches along each axis; Inf along those that it ignores.
metric_reach <- function(metric, dimension) {
  if (is.null(metric)) {
    return(rep(1, dimension))
  }
  used <- which(colSums(metric != 0) > 0)
  reach <- sqrt(rowSums(solve(metric[used, used, drop = FALSE], tol = 0)^2))
  replace(rep(Inf, dimension), used, reach)
}

# The rows of `count` regions of equal size, as the top of a k-d tree makes them.
split_regions <- function(points, count, reach, rows = seq_len(nrow(points))) {
  if (count == 1 || length(rows) < 2) {
    return(c(list(rows), rep(list(integer()), count - 1)))
  }
  widths <- vapply(seq_along(reach), function(axis) diff(range(points[rows, axis])), 0) / reach
  x <- points[rows, which.max(widths)]
  fewer <- count %/% 2
  size <- ceiling(length(rows) * (fewer / count))
  edge <- sort(x, partial = size)[size]
  low <- x < edge
  low[which(x == edge)[seq_len(size - sum(low))]] <- TRUE
  rm(x)
  c(split_regions(points, fewer, reach, rows[low]),
    split_regions(points, count - fewer, reach, rows[!low]))
}

# About how far a point's ten nearest neighbours reach, if n points fill the space evenly.
site_spacing <- function(space, n) {
  spatial_width(space) * (10 / n)^(1 / (length(spatial_axes(space)) - space$lonlat))
}

squared_distances_from <- function(points, centre) {
  squares <- 0
  for (axis in seq_along(centre)) squares <- squares + (points[, axis] - centre[axis])^2
  squares
}

# Each point's block, as whole numbers along the axes.
block_cells <- function(points, size, offset = 0) {
  floor(sweep(points, 2, apply(points, 2, min)) / size + offset)
}
