#' @rdname gp_inference
#' @export
plot.gp_inference <- function(x, which = c("residuals", "rounds", "mean", "sd"), axis = 3,
                              at = NULL, ...) {
  check_no_dots(...)
  check_inference(x, "x")
  which <- vapply(which, check_choice, "", "which", c("residuals", "rounds", "mean", "sd"))
  slice <- graph_slice(x$graph, axis, at)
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

# A picture of a graph: the `pixels` along up to two axes, those axes' `labels`, and the `rows` of
# the points that are nearest to each pixel, which are NA outside the points.
graph_slice <- function(graph, axis, at) {
  points <- graph_points(graph)
  axis <- check_count(axis, "axis", 1)
  if (!is.null(at) && !(is_number(at) && is.finite(at))) abort_argument("at", "must be one number.")
  places <- if (!graph$lonlat) points else
    cbind(atan2(points[, 2], points[, 1]), asin(pmin(pmax(points[, 3] / earth_radius_km, -1), 1))) *
      180 / pi
  if (ncol(places) > 2 && axis > ncol(places)) {
    abort_argument("axis", "must be at most ", ncol(places), ".")
  }
  axes <- if (ncol(places) > 2) seq_len(ncol(places))[-axis][1:2] else seq_len(ncol(places))
  axes <- axes[graph$lonlat | graph$extent[axes] > 0]
  if (length(axes) == 0) axes <- 1
  pixels <- lapply(axes, function(axis) {
    unique(seq(min(places[, axis]), max(places[, axis]), length.out = 4e4^(1 / length(axes))))
  })
  centre <- apply(places, 2, stats::median)
  if (ncol(places) > 2 && !is.null(at)) centre[axis] <- at
  targets <- matrix(centre, prod(lengths(pixels)), ncol(places), byrow = TRUE)
  targets[, axes] <- as.matrix(expand.grid(pixels))
  searched <- if (graph$lonlat) on_the_sphere(targets) else targets
  rows <- 1L + unwrap(.Call(C_surround, make_settings(), t(points), t(searched),
                            list(k = 1L, aperture = 1)))$neighbors
  if (length(axes) == 2) rows[!within_hull(targets[, axes], places[unique(rows), axes])] <- NA
  list(pixels = pixels, rows = rows,
       labels = if (graph$lonlat) c("Longitude", "Latitude") else paste("Coordinate", axes))
}

# Whether each of the `targets` is in the convex hull of some points in the plane, if that has area.
within_hull <- function(targets, points) {
  points <- matrix(points, ncol = 2)
  corners <- take_rows(points, grDevices::chull(points))
  edges <- take_rows(corners, c(seq_len(nrow(corners))[-1], 1)) - corners
  inside <- rep(TRUE, nrow(targets))
  for (i in seq_len(if (nrow(corners) > 2) nrow(corners) else 0)) {
    inside <- inside & edges[i, 1] * (targets[, 2] - corners[i, 2]) <=
      edges[i, 2] * (targets[, 1] - corners[i, 1])
  }
  inside
}

plot_slice <- function(slice, values, kind) {
  title <- c(mean = "Posterior mean", sd = "Posterior standard deviation")[[kind]]
  values <- values[slice$rows]
  across <- slice$pixels[[1]]
  if (min(lengths(slice$pixels)) == 1 || length(slice$pixels) == 1) {
    return(plot(unlist(slice$pixels[which.max(lengths(slice$pixels))]), values, type = "l",
                xlab = slice$labels[1], ylab = "Field", main = title))
  }
  breaks <- pretty(values, 40)
  if (length(breaks) < 2) breaks <- breaks + c(-1, 1)
  colours <- grDevices::hcl.colors(length(breaks) - 1, c(mean = "Inferno", sd = "Viridis")[[kind]])
  widths <- vapply(slice$pixels, function(x) diff(range(x)), 0)
  graphics::image(across, slice$pixels[[2]], matrix(values, length(across)), breaks = breaks,
                  col = colours, asp = if (max(widths) < 10 * min(widths)) 1 else NA, main = title,
                  xlim = range(across) + c(0, 0.3 * widths[1]), xlab = slice$labels[1],
                  ylab = slice$labels[2])
  key <- rev(breaks[spread_out(length(breaks), 6)])
  graphics::legend("right", legend = format(key, digits = 2), bty = "n", cex = 0.8,
                   fill = colours[findInterval(key, breaks, all.inside = TRUE)])
}
