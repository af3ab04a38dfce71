#' Totals, with their errors
#'
#' Sums of `weights` times the expected response: a year's biomass, a district's cases, or with
#' weights that add up to 1 an average. The error allows for the correlation of the cells, for the
#' mean's coefficients and for any group effects, though not for the covariance parameters. It has
#' no sampling noise, since the total is of expected values.
#'
#' The estimate is the weighted sum of `predict(type = "mean")` with the same `k`. With the identity
#' link its error is that of this predictor, under Vecchia's approximation to the field at the cells
#' and the data together. Through another link that gives the linear part of the error. The rest,
#' and the interval's skew, come from 200 to 1,000 draws at up to 1,000 cells of each total, which
#' leave R's generator as it was. Memory is under 1 kB for a cell.
#'
#' **Under a log link, totals depend strongly on the fitted variance.** A cell whose linear
#' predictor has the variance `v` is multiplied by `exp(v / 2)`, so a rougher field or cells far
#' from the data raise the total, and a smoother field, such as one on a coarse mesh, lowers it. Sum
#' only over the region that was sampled, and see how the total moves with the covariance.
#'
#' @inheritParams predict.gp_fit
#' @param fit A fit from [gp_fit()].
#' @param newdata Rows, points or a grid, as for [predict.gp_fit()]; or polygons, each of which
#'   stands for its average. Cells of a grid that have a missing value are left out. So are rows,
#'   with a warning.
#' @param by `NULL` for one total, or a formula such as `~ year + region` or the names of columns or
#'   layers of `newdata`.
#' @param weights A number such as the area of a cell; one for each row; or an expression, a formula
#'   or the name of a column or layer.
#' @param k A whole number of observations to predict each point from. By default 100; but 40 for
#'   over 200,000 points, or for over 20,000 if the covariance is a sum of different shapes.
#' @return A data frame with a row for each value of `by`, sorted. It has the columns of `by`, and
#'   `estimate`, `se`, `lwr` and `upr`.
#' @examples
#' fit <- gp_fit(stations ~ mag, quakes, ~ long + lat, cov_exponential(), k = 10, family =
#' "poisson") gp_total(fit, quakes[1:200, ], by = ~ (depth > 300))
#' @export
gp_total <- function(fit, newdata, by = NULL, weights = 1, level = 0.95, ..., groups = TRUE,
                     back_transform = FALSE, mask = NULL, covariates = NULL, k = NULL,
                     backend = getOption("graphgp.backend", "auto"),
                     threads = getOption("graphgp.threads"),
                     precision = getOption("graphgp.precision", "double")) {
  check_no_dots(...)
  fit <- with_used_groups(check_fit(fit, "fit"), groups)
  check_supplied(newdata, "newdata")
  if (is.null(newdata)) abort_argument("newdata", "must be the cells to sum over, not NULL.")
  outcome <- check_outcome(fit, "mean", TRUE, "confidence", level, back_transform, NULL)
  if (!is.null(k)) check_count(k, "k", 1)
  how <- check_kriging_how(backend, threads, precision)
  if (!is.null(by)) by <- as_column_formula(by, "by", "~ year")
  weighting <- list(code = substitute(weights), value = function() weights, caller = parent.frame())
  check <- function(count) need_sum_resources(fit, count, k, how)
  summands <- if (is_grid(newdata)) {
    grid_summands(fit, newdata, by, weighting, check_no_covariates(covariates, mask), check)
  } else {
    row_summands(fit, as_sf_if_spatial(newdata), by, weighting, mask, covariates, check)
  }
  table <- summands$table
  for (name in intersect(names(table), total_names)) {
    abort_argument("by", "has `", name, "`, which is also a column of the result. Rename it.")
  }
  table[total_names] <- rep(list(rep(NA_real_, nrow(table))), 4)
  cells <- summands$cells
  if (length(cells$sum) > 0) {
    filled <- sort(unique(cells$sum))
    cells$sum <- match(cells$sum, filled)
    sums <- sum_predictions(fit, cells, outcome, k, how)
    table[filled, total_names] <- c(sums[c("estimate", "se")], lapply(outcome$tails, sums$quantile))
  }
  table
}

total_names <- c("estimate", "se", "lwr", "upr")

# list(cells, table): those of sum_predictions(), and the values of `by` for each sum.
row_summands <- function(fit, newdata, by, weighting, mask, covariates, check) {
  frame <- plain_frame(newdata, "newdata")
  n <- nrow(frame)
  if (n == 0) abort_argument("newdata", "has no rows to sum over.")
  weights <- total_weights(weighting_of(weighting, frame), frame, n)
  if (anyNA(weights)) {
    rows <- which(is.na(weights))
    abort_argument("weights", "is missing in ", format_rows(rows), ". Use 0 to leave a row out.",
                   rows = rows)
  }
  sums <- sums_by(by, frame, n)
  if (has_polygons(newdata)) {
    check_no_mask(mask)
    cells <- area_cells(fit, newdata, covariates, check)
  } else {
    targets <- open_targets(fit, newdata, check_no_covariates(covariates, mask),
                            function(source) check(n))
    cells <- read_all_targets(targets)
    cells <- c(cells, list(sum = cells$places, weight = 1))
  }
  lost <- setdiff(which(weights != 0), cells$sum)
  if (length(lost) > 0) {
    warn("missing", "The totals leave out ", format_rows(lost),
         " of `newdata`, for which there is ",
         "no prediction.", rows = lost)
  }
  cells[c("weight", "sum")] <- list(cells$weight * weights[cells$sum], sums$index[cells$sum])
  list(cells = cells, table = sums$table)
}

grid_summands <- function(fit, grid, by, weighting, mask, check) {
  layers <- stats::setNames(vector("list", length(names(grid))), names(grid))
  named <- any(all.vars(weighting$code) %in% names(layers)) && !is_call_to(weighting$code, "~")
  weights <- if (named) stats::as.formula(call("~", weighting$code), weighting$caller) else
    weighting_of(weighting, NULL)
  if (!inherits(weights, "formula") && length(weights) != 1) {
    abort_argument("weights", "must be one number or a layer for a grid, not ",
                   describe_value(weights), ". Add the layer to `newdata`, and name it.")
  }
  cells <- read_all_targets(open_targets(
    fit, grid, mask, function(source) check(source$rows * source$width),
    c(all.vars(by), if (inherits(weights, "formula")) all.vars(weights))
  ))
  n <- length(cells$places)
  if (n == 0) abort_argument("newdata", "has no cell with all that a prediction needs.")
  weights <- total_weights(weights, cells$extra, n)
  sums <- sums_by(by, cells$extra, n)
  labelled <- complete_rows(sums$table, nrow(sums$table))
  kept <- which(!is.na(weights) & labelled[sums$index])
  list(cells = c(slice_targets(cells, kept),
                 list(weight = weights[kept], sum = cumsum(labelled)[sums$index[kept]])),
       table = `row.names<-`(sums$table[labelled, , drop = FALSE], NULL))
}

# Numbers or a formula, from the `code` of the argument, which may name columns of the `frame`.
weighting_of <- function(weighting, frame) {
  weights <- in_columns(weighting$code, weighting$value(), frame, weighting$caller)
  if (is.character(weights) && length(weights) == 1) {
    weights <- as_column_formula(weights, "weights", "~ area")
  }
  if (is.null(weights)) 1 else weights
}

# The value of an expression of a one-sided formula, among some `columns`.
formula_value <- function(expression, formula, columns, argument) {
  environment <- environment(formula)
  if (is.name(expression) && !as.character(expression) %in% names(columns)) {
    value <- get0(as.character(expression), environment)
    if (is.null(value) || is.function(value)) {
      abort_no_column("newdata", as.character(expression), names(columns))
    }
  }
  named <- lapply(columns[names(columns) %in% all.vars(expression)], standard_column)
  in_argument(argument, eval(expression, named, environment))
}

total_weights <- function(weights, columns, n) {
  if (inherits(weights, "formula")) {
    formula <- as_column_formula(weights, "weights", "~ area")
    weights <- formula_value(formula[[2]], formula, columns, "weights")
  }
  if (!length(weights) %in% c(1, n)) {
    abort_argument("weights", "has ", format_count(length(weights)), " values, but `newdata` has ",
                   format_count(n), " rows.")
  }
  weights <- if (is.logical(weights)) weights + 0 else standard_column(weights)
  weights <- rep_len(c(check_numbers(weights, "weights", "weight", "newdata")), n)
  check_not_infinite(weights, "weights", "weight", "newdata", seq_len(n))
  weights
}

# list(table, index): the sorted combinations of `by`, with any NA last, and which each row has.
sums_by <- function(by, columns, n) {
  if (is.null(by)) {
    return(list(table = data.frame(row.names = 1L), index = rep(1L, n)))
  }
  expressions <- terms_variables(in_argument("by", stats::terms(by)))
  values <- stats::setNames(lapply(expressions, formula_value, by, columns, "by"),
                            vapply(expressions, variable_label, ""))
  for (label in names(values)[lengths(values) != n | !vapply(values, is.atomic, NA)]) {
    abort_argument("by", "has `", label, "`, which is not a value for each row of `newdata`.")
  }
  codes <- lapply(unname(values), function(x) match(x, sort(unique(x), na.last = TRUE)))
  sums <- distinct_points(do.call(cbind, codes))
  first <- match(seq_len(nrow(sums$points)), sums$index)
  list(table = list2DF(lapply(values, function(x) unname(x[first]))), index = sums$index)
}
