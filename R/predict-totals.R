#' Totals, with their errors
#'
#' Sums of `weights` times the expected response: a year's biomass, a district's cases, or with
#' weights that add up to 1 an average. The error allows for the correlation of the cells, for the
#' mean's coefficients and for any group effects, and after `method = "bayes"` for all the
#' parameters. It has no sampling noise, since the total is of expected values.
#'
#' The estimate is the weighted sum of `predict(type = "mean")` with the same `k`, if you give one.
#' With the identity link its error is that of this predictor, under Vecchia's approximation to the
#' field at the cells and the data together. Through another link that gives the linear part of the
#' error. The rest, and the interval, come from draws at a sample of each total's cells, which leave
#' R's generator as it was. The sample and the draws grow until the limits are within about 1% of
#' those of the whole posterior, or for a difference within about 1% of the interval's width. That
#' takes from 15 ms for a small total to 10 s for a large and very skewed one. Memory is under 1 kB
#' for a cell, and several hundred MB for the most draws.
#'
#' Weights of both signs give a difference, as of two years, with its own error and interval. A
#' total does not depend on the others that are asked for with it. (Totals of a few cells, from a
#' latent field of thousands of sites, share a graph, which can move their errors by under 1%.)
#'
#' @section Totals that rest on a few cells:
#' **Under a log link, totals depend strongly on the fitted variance.** A cell whose linear
#' predictor has the variance `v` is multiplied by `exp(v / 2)`, so a rougher field or cells far
#' from the data raise the total, and a smoother field, such as one on a coarse mesh, lowers it. Sum
#' only over the region that was sampled, and see how the total moves with the covariance.
#'
#' One cell whose covariate lies far outside the data can so make the estimate and its standard
#' error enormous, or infinite. The limits are quantiles, and still hold. A warning of class
#' `graphgp_warning_design` names the cells, in its field `rows` too, if those with a hundredth of
#' the weight carry half of a total or of its error, or if an estimate is outside its own interval.
#' Give them a weight of 0, or hold the covariate within its fitted range.
#'
#' A warning of class `graphgp_warning_calibration` says if, under a log link, the expected
#' responses of the fitted rows add up to a fifth more or less than what was observed there, and
#' chance does not explain it. A lognormal fitted to a few huge catches often does. [summary()] has
#' the same note.
#'
#' @section Centres of gravity and other averages:
#' With `average = ~ Y` the result is the mean of `Y` over the cells, each weighted by its share of
#' the total: a centre of gravity for a coordinate, or the mean depth of a stock. The estimate uses
#' the cells' expected values. Its error and interval come from about 1,500 joint draws, and are
#' good to about 2% of the standard error. A polygon has one value of the variable.
#'
#' @inheritParams predict.gp_fit
#' @param fit A fit from [gp_fit()].
#' @param newdata Rows, points or a grid, as for [predict.gp_fit()]; or polygons, each of which
#'   stands for its average. Cells of a grid that have a missing value are left out. So are rows,
#'   with a warning.
#' @param by `NULL` for one total, or a formula such as `~ year + region` or the names of columns or
#'   layers of `newdata`. A grid's or sf's coordinates are there too, by the fit's names or as `x`
#'   and `y`, or `lon` and `lat`.
#' @param weights A number such as the area of a cell; one for each row or cell; an expression, a
#'   formula or a name, of the same columns as `by`; or a raster with the same cells as `newdata`,
#'   such as its [terra::cellSize()].
#' @param k A whole number of observations to predict each point from. By default 100; but 40 in a
#'   total of over 200,000 points, or of over 20,000 if the covariance is a sum of different
#'   shapes. In a total of 2,000 points or more, such a sum or a product gives a third more to
#'   each group of near points, which is quicker and closer to exact.
#' @param average `NULL`, or a formula or names of the same columns as `by`: variables to average,
#'   in place of the total. A `+` separates several, which a column `average` of the result
#'   names. The rest is arithmetic, as in `~ -depth`.
#' @param vcov Whether to find the covariance of the results, for [vcov()][vcov.gp_total]. `NA` does
#'   so for up to 60 of them, if they have under ten million cells and data times totals.
#' @return A data frame of class `gp_total`, with a row for each value of `by`, sorted. It has the
#'   columns of `by`, and `estimate`, `se`, `lwr` and `upr`. It has [a plot][plot.gp_total].
#' @examples
#' fit <- gp_fit(stations ~ mag, quakes, ~ long + lat, cov_exponential(), 10, family = "poisson")
#' gp_total(fit, quakes[1:200, ], by = ~ (depth > 300))
#' @export
gp_total <- function(fit, newdata, by = NULL, weights = 1, level = 0.95, ..., groups = TRUE,
                     back_transform = FALSE, mask = NULL, covariates = NULL, k = NULL,
                     backend = getOption("graphgp.backend", "auto"),
                     threads = getOption("graphgp.threads"),
                     precision = getOption("graphgp.precision", "double"), field = TRUE,
                     part = "both", average = NULL, vcov = NA, outcome = NULL) {
  check_no_dots(...)
  fit <- check_fit(fit, "fit")
  check_supplied(newdata, "newdata")
  fit <- with_shown_part(with_used_effects(fit, groups, field, newdata), part, "mean")
  if (is.null(newdata)) abort_argument("newdata", "must be the cells to sum over, not NULL.")
  fit <- with_shown_outcomes(fit, outcome, newdata, "mean")
  quantity <- check_quantity(fit, "mean", TRUE, "confidence", level, back_transform, NULL)
  if (!is.null(k)) check_count(k, "k", 1)
  if (!identical(vcov, NA)) check_flag(vcov, "vcov")
  how <- check_kriging_how(backend, threads, precision)
  if (!is.null(by)) by <- as_column_formula(by, "by", "~ year")
  if (!is.null(average)) average <- as_column_formula(average, "average", "~ depth")
  weighting <- list(code = substitute(weights), value = function() weights, caller = parent.frame())
  check <- function(count) need_sum_resources(fit, count, k, how)
  summands <- if (is_grid(newdata)) {
    grid_summands(fit, newdata, by, average, weighting, check_no_covariates(covariates, mask),
                  check)
  } else {
    row_summands(fit, as_sf_if_spatial(newdata), by, average, weighting, mask, covariates, check)
  }
  summands <- with_averages(summands)
  table <- summands$table
  cells <- outcome_cells(fit, summands$cells, nrow(table))
  if (count_shown(fit) > 1) {
    own <- list(rep(factor(shown_names(fit), shown_names(fit)), each = nrow(table)))
    table <- `row.names<-`(cbind(table[rep(seq_len(nrow(table)), count_shown(fit)), , drop = FALSE],
                                 stats::setNames(own, outcomes_of(fit)$label)), NULL)
  }
  for (name in c(intersect(names(table), total_names), names(table)[duplicated(names(table))])) {
    abort_argument("by", "has `", name, "`, which is also a column of the result. Rename it.")
  }
  table[total_names] <- rep(list(rep(NA_real_, nrow(table))), 4)
  filled <- sort(unique(cells$sum))
  sums <- NULL
  if (length(filled) > 0) {
    cells$sum <- match(cells$sum, filled)
    if (isTRUE(vcov)) need_joint_resources(fit, length(filled), 100, how, length(cells$sum))
    sums <- warning_once(sum_predictions(fit, cells, quantity, k, how, correlated = vcov))
    table[filled, total_names] <- cbind(sums$estimate, sums$se, sums$bounds)
  }
  if (is.null(average) && part == "both") warn_of_catch(fit)
  if (!is.null(average)) warn_of_empty_averages(table, filled)
  as_totals(table, filled, sums$correlation)
}

# The `summands`, with the values to `average` in their cells. For several variables the cells are
# repeated, and the table says which each sum is for.
with_averages <- function(summands) {
  values <- summands$averaged
  cells <- summands$cells
  if (length(values) > 1) {
    count <- nrow(summands$table)
    summands$table <- `row.names<-`(cbind(
      summands$table[rep(seq_len(count), length(values)), , drop = FALSE],
      average = rep(names(values), each = count)
    ), NULL)
    rows <- rep(seq_along(cells$sum), length(values))
    if (length(rows) > 0) {
      cells <- c(slice_targets(cells, rows), slice_columns(cells[c("weight", "numbers")], rows),
                 list(sum = c(outer(cells$sum, count * (seq_along(values) - 1), "+")),
                      noun = cells$noun))
    }
  }
  cells$average <- unlist(values, use.names = FALSE)
  replace(summands, "cells", list(cells))
}

warn_of_catch <- function(fit) {
  note <- catch_note(fit[["catch"]])
  if (!is.null(note)) {
    warn("calibration", note, ratio = fit$catch[["fitted"]] / fit$catch[["observed"]])
  }
}

warn_of_empty_averages <- function(table, filled) {
  empty <- intersect(filled, which(is.na(table$estimate)))
  if (length(empty) > 0) {
    warn("missing", "The total is 0 in ", format_rows(empty), " of the result, so its average ",
         "is NA.")
  }
}
