# A space describes a set of points, which are in coordinates where distance is Euclidean.

# `extent` is the points' width along each axis. On the sphere the first three axes are in km. Any
# `time` follows the spatial axes, and then come those that distance ignores: a basis or a category.
new_space <- function(extent, lonlat, time = FALSE, ignored = 0) {
  list(extent = extent, lonlat = lonlat, time = time, ignored = ignored)
}

# Space and then any time, without a basis or categories.
metric_axes <- function(space) {
  seq_len(length(space$extent) - space$ignored)
}

spatial_axes <- function(space) {
  seq_len(length(space$extent) - space$ignored - space$time)
}

spatial_width <- function(space) {
  sqrt(sum(space$extent[spatial_axes(space)]^2))
}

diameter_of <- function(space) {
  sqrt(sum(space$extent^2))
}

joint_space <- function(space, points, targets) {
  corners <- rbind(outline_of(points), outline_of(targets))
  replace(space, "extent", list(location_extent(corners, "newdata")))
}

# Adds the `gaps`: for each axis, the median step between the different values in a sample. That is
# the spacing of a grid, of survey years or of an axis with few values, and nearly 0 otherwise.
with_gaps <- function(space, points) {
  rows <- scattered_rows(nrow(points), 5000)
  space$gaps <- vapply(seq_len(ncol(points)), function(axis) {
    steps <- diff(sort(points[rows, axis]))
    steps <- steps[steps > 1e-9 * space$extent[axis]]
    if (length(steps) == 0) 0 else stats::median(steps)
  }, 0)
  space
}
