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
