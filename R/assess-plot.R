#' Plot a fit
#'
#' * `"map"`: the response at the first two coordinates, or against the only one.
#' * `"variogram"`: half the mean squared difference of pairs of residuals (points) and its value
#'   under the fitted covariance for the same pairs (lines). In two dimensions there is one of each
#'   for every 45 degrees. It uses up to 2,000 observations spread through the data and, with time,
#'   the tenth of their pairs that are closest in it. Outside the Gaussian family, each residual is
#'   first divided by its standard deviation.
#' * `"qq"`: the whitened or quantile residuals of [residuals.gp_fit()] against normal quantiles.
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
  tops <- unique(stats::quantile(y, 1:10 / 10, names = FALSE, type = 1))
  colours <- grDevices::hcl.colors(length(tops))
  drawn <- if (length(tops) < 10) order(y) else seq_along(y) # so that zeros hide nothing
  graphics::points(sites[drawn, 1:2], pch = 16, cex = size,
                   col = colours[findInterval(y[drawn], tops, left.open = TRUE) + 1])
  graphics::legend("topright", format(rev(tops), digits = 3), fill = rev(colours),
                   border = NA, title = "up to", cex = 0.7, bg = "#FFFFFFC0", box.col = NA)
}

draw_quantiles <- function(fit, open) {
  z <- sort(whitened_residuals(fit))
  normal <- stats::qnorm(stats::ppoints(length(z)))
  # The crowded middle needs few points.
  shown <- !duplicated(round(100 * normal))
  kind <- if (is_gaussian(fit$family) && is.null(fit$weights)) "whitened" else "quantile"
  open(normal, z, xlab = "normal quantile", ylab = paste(kind, "residual"), main = "Q-Q")
  graphics::abline(0, 1, col = "grey50")
  graphics::points(normal[shown], z[shown], pch = 16, cex = 0.6)
}
