#' Plot a fit
#'
#' * `"map"`: the response at the first two coordinates, or against the only one.
#' * `"variogram"`: half the mean squared difference of pairs of residuals (points) and its value
#'   under the fitted covariance for the same pairs (lines). In two dimensions there is one of each
#'   for every 45 degrees. It uses up to 2,000 observations spread through the data and, with time,
#'   the tenth of their pairs that are closest in it.
#' * `"qq"`: the whitened residuals against normal quantiles.
#'
#' @param x A fit from [gp_fit()].
#' @param which Some of `"map"`, `"variogram"` and `"qq"`, or their numbers. Several share a page.
#' @param max_distance A positive number: how far the variogram goes. By default, to the median
#'   distance between observations.
#' @param ... Graphical arguments of [graphics::plot.default()].
#' @return Invisibly, the variogram if it was drawn, and otherwise `NULL`: a data frame of
#'   `direction`, `distance`, `pairs`, `empirical` and `fitted`.
#' @examples
#' plot(gp_fit(depth ~ 1, quakes, ~ long + lat, cov_exponential(anisotropy = TRUE)))
#' @export
plot.gp_fit <- function(x, which = c("map", "variogram", "qq"), max_distance = NULL, ...) {
  x <- check_fit(x, "x")
  panels <- c("map", "variogram", "qq")
  if (is.numeric(which)) which <- panels[which]
  which <- vapply(which, check_abbreviation, "", "which", panels)
  variogram <- if ("variogram" %in% which) {
    fit_variogram(x, check_positive(max_distance, "max_distance"))
  }
  if (length(which) > 1) {
    kept <- graphics::par(mfrow = c(1, length(which)))
    on.exit(graphics::par(kept))
  }
  open_panel <- function(x, y, ..., chosen) {
    defaults <- list(x = range(x), y = range(y), type = "n", ...)
    do.call(graphics::plot, utils::modifyList(defaults, chosen))
  }
  draw <- list(map = function(open) draw_map(x, open), qq = function(open) draw_quantiles(x, open),
               variogram = function(open) draw_variogram(variogram, x$recipe, open))
  chosen <- list(...)
  for (panel in which) draw[[panel]](function(...) open_panel(..., chosen = chosen))
  invisible(variogram)
}

draw_map <- function(fit, open) {
  rows <- spread_rows(nrow(fit$sites), 2e5)
  sites <- fit$sites[rows, , drop = FALSE]
  y <- fit$model[[1]][rows]
  response <- names(fit$model)[1]
  size <- min(max(25 / sqrt(length(rows)), 0.2), 1)
  if (ncol(sites) == 1) {
    open(sites, y, xlab = colnames(sites), ylab = response, main = "Data")
    return(graphics::points(sites, y, pch = 16, cex = size))
  }
  open(sites[, 1], sites[, 2], xlab = colnames(sites)[1], ylab = colnames(sites)[2],
       main = response, asp = if (length(fit$recipe$axes) > 1) 1 else NA)
  breaks <- unique(signif(stats::quantile(y, 0:10 / 10, names = FALSE), 15))
  colours <- grDevices::hcl.colors(length(breaks) - 1)
  graphics::points(sites[, 1:2], pch = 16, cex = size,
                   col = colours[findInterval(y, breaks, all.inside = TRUE)])
  graphics::legend("topright", format(rev(breaks[-1]), digits = 3), fill = rev(colours),
                   border = NA, title = "up to", cex = 0.7, bg = "#FFFFFFC0", box.col = NA)
}

draw_quantiles <- function(fit, open) {
  z <- sort(whitened_residuals(fit))
  normal <- stats::qnorm(stats::ppoints(length(z)))
  # The crowded middle needs few points.
  shown <- !duplicated(round(100 * normal))
  open(normal, z, xlab = "normal quantile", ylab = "whitened residual", main = "Q-Q")
  graphics::abline(0, 1, col = "grey50")
  graphics::points(normal[shown], z[shown], pch = 16, cex = 0.6)
}

fit_variogram <- function(fit, max_distance) {
  observed <- observations(fit)
  rows <- observed$canonical[spread_rows(length(observed$y), 2000)]
  points <- observed$points[rows, , drop = FALSE]
  model <- build_model(fit$cov, observed$space, make_settings())
  covariance <- covariance_matrix(model, t(points), NULL, make_settings(), model$deviation^2)
  own <- diag(covariance) + if (is.null(fit$noise)) 0 else fit$noise[rows]
  pairs <- which(lower.tri(covariance), arr.ind = TRUE)
  lags <- function(axis) points[pairs[, 1], axis] - points[pairs[, 2], axis]
  distance <- c(stats::dist(points[, spatial_axes(observed$space), drop = FALSE]))
  if (is.na(max_distance)) max_distance <- stats::median(distance)
  kept <- distance <= max_distance
  if (observed$space$time) {
    apart <- abs(lags(max(metric_axes(observed$space))))
    kept <- kept & apart <= stats::quantile(apart[kept], 0.1)
  }
  if (!any(kept)) abort_argument("max_distance", "is shorter than the distance of any pair.")
  pairs <- pairs[kept, , drop = FALSE]
  distance <- distance[kept]
  planar <- length(spatial_axes(observed$space)) == 2
  direction <- if (planar) 45 * (round(atan2(lags(2), lags(1)) * 4 / pi) %% 4) else 0 * distance
  residual <- (fit$model[[1]] - fitted_mean(fit))[rows]
  parts <- cbind(direction, distance, pairs = 1,
                 empirical = (residual[pairs[, 1]] - residual[pairs[, 2]])^2 / 2,
                 fitted = (own[pairs[, 1]] + own[pairs[, 2]]) / 2 - covariance[pairs])
  # Bins are narrower at short distances, which decide the predictions.
  bin <- ceiling(15 * sqrt(distance / max(max_distance, 1e-300)))
  sums <- as.data.frame(rowsum(parts, direction + bin))
  means <- sums / sums$pairs
  means$pairs <- sums$pairs
  if (!planar) means$direction <- NA_real_
  structure(means, row.names = seq_len(nrow(means)))
}

draw_variogram <- function(variogram, recipe, open) {
  open(c(0, variogram$distance), c(0, variogram$empirical, variogram$fitted), ylab = "semivariance",
       xlab = if (recipe$lonlat) "distance (km)" else "distance", main = "Variogram")
  directions <- unique(variogram$direction)
  colours <- grDevices::palette.colors(8)[c(1, 2, 6, 4)][seq_along(directions)]
  for (index in seq_along(directions)) {
    part <- variogram[variogram$direction %in% directions[index], ]
    graphics::points(part$distance, part$empirical, col = colours[index], pch = 16)
    graphics::lines(part$distance, part$fitted, col = colours[index])
  }
  if (!anyNA(directions)) {
    graphics::legend("bottomright", paste(directions, "degrees"), col = colours, pch = 16, lty = 1,
                     bty = "n")
  }
}
