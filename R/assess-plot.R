#' Plot a fit
#'
#' * `"map"`: the response at the first two coordinates, or against the only one. Rows at one place
#'   are shown by their mean.
#' * `"variogram"`: half the mean squared difference of pairs of residuals (points) and its value
#'   under the fitted covariance for the same pairs (lines). In two dimensions there is one of each
#'   for every 45 degrees. It uses up to 2,000 observations spread through the data. With time, the
#'   pairs are those at one time or, if those are few, the tenth that are closest in it. Outside
#'   the Gaussian family the response is first taken to the link's scale, as by `log(y + 0.5)`, and
#'   the lines are means over 200 simulated data sets.
#' * `"time"`: the same against the lag in time, for pairs at one place or closest in space.
#' * `"qq"`: the whitened or quantile residuals of [residuals.gp_fit()] against normal quantiles.
#' * `"terms"`: a panel for each term of `predict(type = "terms")` but the field, against its first
#'   variable and with a 95% band. A smooth of several variables has a curve for the lowest decile,
#'   the median and the highest decile of each other, or for its first eight levels. Up to 200
#'   levels of a group are shown, sorted. Nine panels fill a page.
#' * `"posterior"`: for [`method = "bayes"`][graphgp-bayes], a panel for each parameter with its
#'   prior and its posterior. Where the two are alike, the data have said little.
#' * `"correlations"`: for [several responses][graphgp-outcomes], a panel for each matrix of sills,
#'   with standard errors in brackets. Those whose 95% interval holds 0 are pale.
#'
#' @param x A fit from [gp_fit()].
#' @param which Some of `"map"`, `"variogram"`, `"qq"`, `"time"`, `"terms"`, `"posterior"` and
#'   `"correlations"`, or their numbers. Several share a page. By default, those of the first four
#'   that the fit has; or for several responses, the correlations and `"qq"`.
#' @param outcome For several responses: `NULL`, or the names of those that get the first five.
#' @param max_distance A positive number: how far the variogram goes. By default, to the median
#'   distance between observations.
#' @param ... Graphical arguments of [graphics::plot.default()].
#' @return Invisibly, the variogram if it was drawn: a data frame of
#'   `direction`, `distance`, `pairs`, `empirical` and `fitted`. That in time, with `lag` for the
#'   first two, is its attribute `time`, or the result if only that was drawn. With neither, the
#'   result is `NULL`, or for the terms a list of data frames of `x`, `curve`, `fit` and `se.fit`,
#'   or for the posterior one of `x`, `prior` and `posterior`, or the correlations as in
#'   [summary()]. Several responses give a list of those that each has.
#' @examples
#' plot(gp_fit(depth ~ 1, quakes, ~ long + lat, cov_exponential(anisotropy = TRUE), k = 30))
#' @export
plot.gp_fit <- function(x, which = c("map", "variogram", "qq"), max_distance = NULL, ...,
                        outcome = NULL) {
  x <- check_fit(x, "x")
  which <- chosen_panels(x, if (!missing(which)) which)
  shown <- check_outcome(x, outcome)
  own <- intersect(which, c("map", "variogram", "qq", "time", "terms"))
  delayedAssign("residuals", whitened_residuals(x))
  # Each part has the `result` that it returns, and a function that draws each of its panels.
  parts <- c(lapply(setdiff(which, own), whole_panels, x), unlist(recursive = FALSE, lapply(
    if (is.null(shown)) list(NULL) else shown, function(outcome) {
      lapply(own, outcome_panels, replace(x, "shown_outcomes", list(outcome)), max_distance,
             function() residuals)
    }
  )))
  kinds <- vapply(parts, `[[`, "", "kind")
  if (is.null(shown)) parts <- parts[order(match(kinds, which))]
  panels <- do.call(c, lapply(parts, `[[`, "panels"))
  count <- length(panels)
  if (count > 1) {
    kept <- graphics::par(mfrow = if (count < 4) c(1, count) else grDevices::n2mfrow(min(count, 9)))
    on.exit(graphics::par(kept))
  }
  chosen <- list(...)
  for (draw in panels) {
    draw(function(x, y, ...) {
      do.call(graphics::plot, utils::modifyList(list(x = range(x), y = range(y), type = "n", ...),
                                                chosen))
    })
  }
  invisible(plotted_result(parts, outcome_names(x)[shown]))
}

# Of the whole fit.
whole_panels <- function(kind, fit) {
  if (kind == "posterior") {
    result <- posterior_curves(fit)
    panels <- Map(function(curve, name) function(open) draw_posterior_curve(curve, name, open),
                  result, names(result))
  } else {
    result <- correlation_table(fit)
    if (NROW(result) == 0) abort_argument("which", "has \"correlations\", but the fit has none.")
    panels <- lapply(split(result, factor(result$component, unique(result$component))),
                     function(own) {
      function(open) draw_correlations(own, outcome_names(fit), open)
    })
  }
  list(kind = kind, result = result, panels = panels)
}

# Of the one outcome that is shown, or of the one response. `residuals()` are all the rows'.
outcome_panels <- function(kind, fit, max_distance, residuals) {
  titled <- function(title) paste(c(title, shown_names(fit)), collapse = ": ")
  result <- switch(kind, terms = term_curves(fit), time = time_variogram(fit),
                   variogram = fit_variogram(fit, check_positive(max_distance, "max_distance")))
  panels <- switch(kind,
    map = function(open) draw_map(fit, open),
    qq = function(open) {
      draw_quantiles(residuals()[is_of_outcome(fit, fit[["shown_outcomes"]])],
                     if (can_whiten(fit)) "whitened" else "quantile", titled("Q-Q"), open)
    },
    variogram = function(open) {
      draw_variogram(result, "distance", if (fit$recipe$lonlat) " (km)", titled("Variogram"), open)
    },
    time = function(open) {
      draw_variogram(result, "lag", if (fit$recipe$clock) " (days)",
                     titled("Variogram in time"), open)
    },
    terms = lapply(names(result), function(name) {
      function(open) draw_term(result[[name]], titled(name), open)
    })
  )
  list(kind = kind, result = result, panels = c(panels))
}

# What plot() returns of its `parts`. That of several `outcomes` is a list, with one for each.
plotted_result <- function(parts, outcomes) {
  of <- function(kind) {
    results <- lapply(Filter(function(part) part$kind == kind, parts), `[[`, "result")
    if (length(results) > 1) stats::setNames(results, outcomes) else
      if (length(results) > 0) results[[1]]
  }
  if (!is.null(of("variogram"))) {
    return(structure(of("variogram"), time = of("time")))
  }
  c(Filter(length, list(of("time"), c(of("terms"), of("posterior")), of("correlations"))),
    list(NULL))[[1]]
}

# `which` is NULL if it was left out.
chosen_panels <- function(fit, which) {
  panels <- c("map", "variogram", "qq", "time", "terms", "posterior", "correlations")
  if (is.null(which)) {
    linked <- any(lengths(lapply(fit_sills(fit), `[[`, "joint")) > 0)
    which <- if (is_joint(fit$family)) c(7[linked], 3) else if (!has_coordinates(fit$recipe)) 3 else
      if (spans_time(fit)) c(1, 3, 2, 4) else 1:3
  }
  if (is.numeric(which)) which <- panels[which]
  which <- vapply(replace(which, which %in% "t", "time"), check_abbreviation, "", "which", panels)
  for (panel in intersect(which, c("map", "variogram", "time"))) {
    need_coordinates(fit, "which", "\"", panel, "\"")
  }
  which
}

spans_time <- function(fit) {
  space <- site_space(embed_sites(fit$sites, fit$recipe), fit$recipe)
  space$time && space$extent[max(metric_axes(space))] > 0
}

draw_map <- function(fit, open) {
  response <- c(shown_names(fit), names(fit$model))[1]
  shown <- is_of_outcome(fit, fit[["shown_outcomes"]]) & !is.na(fit$model[[1]])
  fit[c("sites", "model")] <- list(take_rows(fit$sites, shown), list(fit$model[[1]][shown]))
  point_size <- function(count) min(max(25 / sqrt(count), 0.2), 1.8)
  if (ncol(fit$sites) == 1) {
    rows <- scattered_rows(nrow(fit$sites), 2e5)
    open(fit$sites, fit$model[[1]], xlab = colnames(fit$sites), ylab = response, main = "Data")
    return(graphics::points(fit$sites[rows], fit$model[[1]][rows], pch = 16,
                            cex = min(point_size(length(rows)), 1)))
  }
  places <- distinct_points(fit$sites[, 1:2])
  rows <- scattered_rows(nrow(places$points), 2e5)
  sites <- places$points[rows, , drop = FALSE]
  y <- (c(rowsum(fit$model[[1]], places$index)) / tabulate(places$index))[rows]
  pooled <- nrow(places$points) < 0.9 * nrow(fit$sites)
  # The legend gets a strip of its own.
  open(c(sites[, 1], max(sites[, 1]) + 0.25 * diff(range(sites[, 1]))), sites[, 2],
       xlab = colnames(sites)[1], ylab = colnames(sites)[2],
       main = if (pooled) paste("Mean of", response) else response,
       asp = if (length(fit$recipe$axes) > 1) 1 else NA)
  tops <- unique(stats::quantile(y, 1:10 / 10, names = FALSE, type = 1))
  colours <- grDevices::hcl.colors(length(tops))
  drawn <- if (length(tops) < 10) order(y) else seq_along(y) # so that zeros hide nothing
  graphics::points(sites[drawn, , drop = FALSE], pch = 16, cex = point_size(length(rows)),
                   col = colours[findInterval(y[drawn], tops, left.open = TRUE) + 1])
  graphics::legend("topright", format(rev(tops), digits = 3), fill = rev(colours),
                   border = NA, title = "up to", cex = 0.7, bg = "#FFFFFFC0", box.col = NA)
}

# Against the column `along`, which is in the `unit`.
draw_variogram <- function(variogram, along, unit, title, open) {
  open(c(0, variogram[[along]]), c(0, variogram$empirical, variogram$fitted), ylab = "semivariance",
       xlab = paste0(along, unit), main = title)
  if (is.null(variogram$direction)) variogram$direction <- NA
  directions <- unique(variogram$direction)
  colours <- grDevices::palette.colors(8)[c(1, 2, 6, 4)][seq_along(directions)]
  for (index in seq_along(directions)) {
    part <- variogram[variogram$direction %in% directions[index], ]
    graphics::points(part[[along]], part$empirical, col = colours[index], pch = 16)
    graphics::lines(part[[along]], part$fitted, col = colours[index])
  }
  if (!anyNA(directions)) {
    graphics::legend("bottomright", paste(directions, "degrees"), col = colours, pch = 16, lty = 1,
                     bty = "n")
  }
}

draw_quantiles <- function(residuals, kind, title, open) {
  z <- sort(residuals)
  normal <- stats::qnorm(stats::ppoints(length(z)))
  # The crowded middle needs few points.
  shown <- !duplicated(round(100 * normal))
  open(normal, z, xlab = "normal quantile", ylab = paste(kind, "residual"), main = title)
  graphics::abline(0, 1, col = "grey50")
  graphics::points(normal[shown], z[shown], pch = 16, cex = 0.6)
}
