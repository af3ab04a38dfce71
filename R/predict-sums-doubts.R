# Warnings that a sum cannot be trusted.

# Which of a sum's weighted_cells() carry it or its error, if they are few. Few means a hundredth of
# the `exposures`, which are the weights times any offset's; or one cell with up to a twentieth.
carrying_cells <- function(cells, exposures, shape) {
  # By Cauchy and Schwarz, few can hold half of x only if it is this uneven. That saves a sort.
  largest <- function(x) {
    if (isTRUE(sum((x / sum(x))^2 / exposures, na.rm = TRUE) * sum(exposures) < 5) &&
          is.finite(sum(x))) {
      return(integer())
    }
    ranks <- order(-x)
    shares <- cumsum(exposures[ranks]) / sum(exposures)
    ranks[which(shares <= 0.01 | (seq_along(x) == 1 & shares <= 0.05))]
  }
  # The fewest that hold nine tenths of what the `rows` hold.
  leading <- function(x, rows) {
    if (any(x[rows] == Inf)) rows[x[rows] == Inf] else
      rows[seq_len(sum(cumsum(x[rows]) < 0.9 * sum(x[rows])) + 1)]
  }
  for (x in list(abs(cells$value), cells$sd)) {
    few <- largest(x)
    if (all(is.finite(cells$value)) && isTRUE(sum(x[few]) > sum(x) / 2)) {
      return(leading(x, few))
    }
  }
  squares <- (cells$sd / max(cells$sd[is.finite(cells$sd)], 1e-300))^2
  few <- largest(squares)
  if (isTRUE(sum(squares[few]) > sum(squares) / 2 && sum(cells$sd[few]^2) > shape$variance / 2)) {
    return(leading(squares, few))
  }
  if (isTRUE(shape$variance > 0) && shape$is_wild()) leading(squares, order(-squares))
}

# `carriers` has the carrying_cells() of each sum that has any.
warn_of_carriers <- function(carriers, cells) {
  if (length(carriers) == 0) {
    return()
  }
  rows <- unique(cells$numbers[unlist(carriers)])
  warn("design", if (length(carriers) > 1) paste(length(carriers), "of the sums, or their errors,",
                                                 "rest") else "A sum, or its error, rests",
       " on ", if (!is.null(cells$coarser)) "a small part of ",
       format_rows(rows, noun = cells$noun), " of `newdata`. See whether the covariates or ",
       "the place lie outside the fitted data. Where a prediction is very uncertain, a log link ",
       "or a transform inflates the estimate and its standard error; the interval still holds.",
       rows = rows)
}

# About how far each sum of the cells' weighted `values` is from the integral over its polygons.
# The midpoint rule's error is four times as large with a quarter of the points, so it is a third of
# the change. `expected(targets)` gives unweighted values.
filling_errors <- function(cells, values, expected) {
  coarse <- if (!is.null(cells$coarser)) cells$coarser()
  if (is.null(coarse)) {
    return(0)
  }
  coarse_values <- expected(coarse$targets) * coarse$ratio * cells$weight[coarse$anchor]
  abs(group_sums(c(values * coarse$compared, -coarse_values),
                 c(cells$sum, cells$sum[coarse$anchor]))) / 3
}

warn_of_filling <- function(errors, estimate, se) {
  large <- which(errors > pmax(se / 2, 1e-10 * abs(estimate)))
  if (length(large) > 0) {
    worst <- large[which.max(errors[large] / se[large])]
    warn("approximation", "The points that fill the polygons are too few for so precise a fit: ",
         format_count(length(large)), " of the results may be off, the worst by roughly ",
         signif(errors[worst] / se[worst], 2), " standard errors (", signif(errors[worst], 2),
         "). Use gp_total() on a finer grid.")
  }
}
