#' The covariance of totals, and their plot
#'
#' `vcov()` gives the covariance of the results of [gp_total()], for a stock assessment or a trend
#' across years. Its diagonal is the squares of `se`. The correlations of the linear parts are
#' those of Vecchia's approximation. Through a link the rest come from draws, as all do for
#' averages, whose correlations are good to about 0.03. The result may have been sorted, or have
#' lost rows, but must otherwise be as it was. For the covariance of the logarithms, divide by
#' `tcrossprod(totals$estimate)`.
#'
#' `plot()` draws each estimate with its interval, against the first column of `by`. The others give
#' the colours. Several averages get a panel each.
#'
#' @param object,x A result of [gp_total()].
#' @param ... For `plot()`, arguments of [graphics::plot()], such as `ylab` or `log = "y"`.
#' @return `vcov()` gives a matrix, named by the values of `by`. `plot()` returns `x`, invisibly.
#' @examples
#' fit <- gp_fit(stations ~ mag, quakes[1:200, ], ~ long + lat, cov_exponential(),
#'               family = "poisson")
#' quakes$band <- 200 * (quakes$depth %/% 200)
#' totals <- gp_total(fit, quakes[201:400, ], by = ~ band)
#' cov2cor(vcov(totals))
#' plot(totals, ylab = "reports")
#' @export
vcov.gp_total <- function(object, ...) {
  check_no_dots(...)
  check_totals(object, "object")
  joint <- attr(object, "joint")
  rows <- match(row.names(object), seq_along(joint$estimate))
  if (nrow(object) > 1 && !identical(object$estimate, joint$estimate[rows])) {
    abort_argument("object", if (is.null(joint)) {
      "does not have its covariance. Call gp_total() with `vcov = TRUE`, and keep all its columns."
    } else {
      paste("has other estimates or rows than gp_total() gave. Find all the totals in one call,",
            "and take their covariance before changing them.")
    })
  }
  correlation <- if (nrow(object) > 1) joint$correlation[rows, rows] else 1
  labels <- do.call(paste, c(lapply(unname(total_keys(object)), as.character), sep = ":"))
  structure(correlation * tcrossprod(object$se),
            dimnames = if (length(labels) > 0) list(labels, labels))
}

total_names <- c("estimate", "se", "lwr", "upr")

# Rows keep the covariance, however they are taken.
#' @export
`[.gp_total` <- function(x, ...) {
  result <- NextMethod()
  if (!is.data.frame(result)) {
    return(result)
  }
  structure(result, joint = if (identical(names(result), names(x))) attr(x, "joint"))
}

# A `table` of results, whose `filled` rows have any `correlation`.
as_totals <- function(table, filled, correlation) {
  joint <- if (nrow(table) > 1 && !is.null(correlation) && !anyNA(correlation)) {
    all <- matrix(NA_real_, nrow(table), nrow(table))
    all[filled, filled] <- correlation
    diag(all) <- 1
    list(estimate = table$estimate, correlation = all)
  }
  structure(table, joint = joint, class = c("gp_total", "data.frame"))
}

check_totals <- function(totals, name) {
  if (!all(total_names %in% names(totals)) || nrow(totals) == 0) {
    abort_argument(name, "must have rows, and the columns ", format_names(total_names), ".")
  }
}

# The columns that say what each total is of.
total_keys <- function(totals) {
  as.list(totals)[seq_len(min(match(total_names, names(totals))) - 1)]
}

#' @rdname vcov.gp_total
#' @export
plot.gp_total <- function(x, ...) {
  check_totals(x, "x")
  keys <- total_keys(x)
  panels <- if (is.character(keys[["average"]])) keys$average else rep("estimate", nrow(x))
  if (is.character(keys[["average"]])) keys$average <- NULL
  if (length(unique(panels)) > 1) {
    kept <- graphics::par(mfrow = rev(grDevices::n2mfrow(length(unique(panels)))))
    on.exit(graphics::par(kept))
  }
  if (length(keys) == 0) keys <- list(` ` = rep("all", nrow(x)))
  along <- keys[[1]]
  if (!is.numeric(along) && !is_clock(along)) along <- factor(along, exclude = NULL)
  curve <- if (length(keys) > 1) interaction(lapply(keys[-1], factor, exclude = NULL), drop = TRUE)
  for (panel in unique(panels)) {
    rows <- which(panels == panel & !is.na(x$estimate) & !is.na(along))
    if (length(rows) == 0) abort_argument("x", "has no estimate to draw.")
    draw_totals(x[rows, ], along[rows], curve[rows],
                utils::modifyList(list(xlab = names(keys)[1], ylab = panel), list(...)))
  }
  invisible(x)
}

# Points and bars `along` an axis, for each level of any `curve`. `chosen` are arguments of plot().
draw_totals <- function(totals, along, curve, chosen) {
  members <- if (is.null(curve)) list(seq_along(along)) else split(seq_along(along), curve, TRUE)
  colours <- rep_len(grDevices::palette.colors(9)[-5], length(members))
  at <- as.double(along)
  gap <- min(diff(sort(unique(at))), if (length(unique(at)) == 1) 1)
  heights <- unlist(totals[c("estimate", "lwr", "upr")])
  heights <- heights[is.finite(heights) & (heights > 0 | !isTRUE(grepl("y", chosen[["log"]])))]
  do.call(graphics::plot, utils::modifyList(list(x = range(at) + c(-0.3, 0.3) * gap, xaxt = "n",
                                                 y = range(heights), type = "n"), chosen))
  if (is.factor(along)) graphics::axis(1, seq_len(nlevels(along)), levels(along)) else
    graphics::Axis(along, side = 1)
  for (index in seq_along(members)) {
    rows <- members[[index]][order(at[members[[index]]])]
    own <- at[rows] + 0.4 * gap * ((index - 0.5) / length(members) - 0.5)
    graphics::segments(own, totals$lwr[rows], own, totals$upr[rows], col = colours[index])
    graphics::points(own, totals$estimate[rows], pch = 16, col = colours[index],
                     type = if (is.factor(along)) "p" else "o", lty = 3)
  }
  if (length(members) > 1) {
    graphics::legend("topright", names(members), col = colours, pch = 16, bty = "n", cex = 0.8)
  }
}
