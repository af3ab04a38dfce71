#' @rdname gp_inference
#' @export
plot.gp_inference <- function(x, which = c("residuals", "rounds", "mean", "sd"), axis = 3,
                              at = NULL, ...) {
  check_no_dots(...)
  check_inference(x, "x")
  which <- vapply(which, check_choice, "", "which", c("residuals", "rounds", "mean", "sd"))
  slice <- points_near_plane(x$graph, axis, at)
  if (length(which) > 1) {
    kept <- graphics::par(mfrow = c(ceiling(length(which) / 2), 2), mar = c(4, 4, 2, 1))
    on.exit(graphics::par(kept))
  }
  for (panel in which) {
    switch(panel, residuals = plot_data_residuals(x), rounds = plot_rounds(x$rounds),
           plot_slice(slice, x[[panel]], panel))
  }
  invisible(x)
}

plot_data_residuals <- function(x) {
  shown <- union(spread_out(length(x$residuals), 2e4), utils::head(order(-abs(x$residuals)), 200))
  plot(shown, x$residuals[shown], pch = 20, cex = 0.6, xlab = "Datum", main = "Residuals",
       ylab = "In units of its error", ylim = range(x$residuals, -3, 3, na.rm = TRUE))
  graphics::abline(h = c(-2, 0, 2), lty = c(3, 1, 3), col = "grey50")
}

plot_rounds <- function(rounds) {
  plot(rounds$round, rounds$misfit, type = "b", log = "y", ylim = range(rounds$misfit, 0.5, 2),
       xlab = "Round", ylab = "Mean squared misfit", main = "Rounds")
  graphics::abline(h = 1, col = "grey50")
}

# The `rows` of a graph's points that make a picture, their `places` in up to two coordinates, and
# those coordinates' `labels`. In three dimensions, about a layer of points.
points_near_plane <- function(graph, axis, at) {
  points <- graph_points(graph)
  axis <- check_count(axis, "axis", 1)
  if (!is.null(at) && !is_number(at)) abort_argument("at", "must be one number.")
  if (graph$lonlat) {
    places <- cbind(atan2(points[, 2], points[, 1]), asin(points[, 3] / earth_radius_km)) * 180 / pi
    return(list(rows = seq_len(graph$n), places = places, labels = c("Longitude", "Latitude")))
  }
  axes <- seq_len(ncol(points))
  rows <- seq_len(graph$n)
  if (ncol(points) > 2) {
    if (axis > ncol(points)) abort_argument("axis", "must be at most ", ncol(points), ".")
    gaps <- abs(points[, axis] - if (is.null(at)) sort(points[, axis])[graph$n / 2 + 1] else at)
    rows <- which(gaps <= sort(gaps)[ceiling(graph$n^(2 / 3) * (1 - 1e-9))])
    rows <- rows[order(-gaps[rows])]
    axes <- axes[-axis][1:2]
  }
  list(rows = rows, places = points[rows, axes, drop = FALSE], labels = paste("Coordinate", axes))
}

# A square for each point, of a size at which evenly spaced ones touch.
plot_slice <- function(slice, values, kind) {
  title <- c(mean = "Posterior mean", sd = "Posterior standard deviation")[[kind]]
  values <- values[slice$rows]
  places <- slice$places
  if (ncol(places) == 1) {
    along <- order(places)
    return(plot(places[along], values[along], type = "l", xlab = slice$labels, ylab = "Field",
                main = title))
  }
  colours <- grDevices::hcl.colors(64, c(mean = "Inferno", sd = "Viridis")[[kind]])
  limits <- range(values)
  colour_of <- function(x) colours[1 + round(63 * (x - limits[1]) / max(diff(limits), 1e-300))]
  across <- range(places[, 1])
  plot(places, type = "n", asp = 1, xlim = across + c(0, 0.3 * diff(across)), main = title,
       xlab = slice$labels[1], ylab = slice$labels[2])
  inches <- apply(places, 2, function(x) diff(range(x))) * graphics::par("pin")[1] /
    diff(graphics::par("usr")[1:2])
  size <- sqrt(prod(pmax(inches, 0.1)) / nrow(places)) / (0.4 * graphics::par("cin")[2])
  graphics::points(places, pch = 15, col = colour_of(values),
                   cex = min(max(1.3 * size, 0.2), 6) / graphics::par("cex"))
  key <- rev(pretty(limits))
  key <- key[key >= limits[1] & key <= limits[2]]
  if (length(key) == 0) key <- limits[1]
  graphics::legend("right", legend = format(key), fill = colour_of(key), bty = "n", cex = 0.8)
}
