# Reads the cells of gp_total(), with their weights and the sum that each goes into.

# list(cells, table, averaged): those of sum_predictions(); the values of `by` for each sum; and
# each cell's values of the variables of `average`.
row_summands <- function(fit, newdata, by, average, weighting, mask, covariates, check) {
  frame <- plain_frame(newdata, "newdata")
  n <- nrow(frame)
  if (n == 0) abort_argument("newdata", "has no rows to sum over.")
  frame <- with_coordinates(fit, frame, newdata,
                            c(all.vars(by), all.vars(average), all.vars(weighting$code)))
  weights <- total_weights(weighting_of(weighting, frame), frame, n)
  if (anyNA(weights)) {
    rows <- which(is.na(weights))
    abort_argument("weights", "is missing in ", format_rows(rows), ". Use 0 to leave a row out.",
                   rows = rows)
  }
  sums <- sums_by(by, frame, n)
  why <- NULL
  if (has_polygons(newdata)) {
    check_no_mask(mask)
    cells <- area_cells(fit, newdata, covariates, check)
  } else {
    targets <- open_targets(fit, newdata, check_no_covariates(covariates, mask),
                            function(source) check(n))
    cells <- read_all_targets(targets)
    if (is.null(cells)) why <- targets$why()
    cells <- c(cells, list(sum = cells$places, weight = 1, noun = "row"))
  }
  lost <- setdiff(which(weights != 0), cells$sum)
  if (length(lost) > 0) {
    warn("missing", "The totals leave out ", format_rows(lost),
         " of `newdata`, for which there is no prediction.", why, rows = lost)
  }
  averaged <- averaged_values(average, frame, n, cells$sum, weights[cells$sum] != 0, "row")
  cells[c("weight", "sum")] <- list(cells$weight * weights[cells$sum], sums$index[cells$sum])
  list(cells = cells, table = sums$table, averaged = averaged)
}

# The `frame` of sf points, with those of the `wanted` names that stand for their coordinates.
with_coordinates <- function(fit, frame, newdata, wanted) {
  wanted <- setdiff(wanted, names(frame))
  if (length(wanted) > 0 && is_sf(newdata) && !has_polygons(newdata)) {
    source <- table_source(newdata, names(fit$recipe$columns))
    block <- source$read(seq_len(source$rows))
    own <- suppressWarnings(column_conformer(fit, source)(
      geometry_reader(fit$recipe, source, names(block$columns), names(fit$model)[1])(block)
    ))
    columns <- extra_columns(wanted, block, own, source)
    frame[names(columns)] <- columns
  }
  frame
}

grid_summands <- function(fit, grid, by, average, weighting, mask, check) {
  weights <- grid_weighting(weighting, fit, grid)
  check_source <- function(source) {
    check(source$rows * source$width)
    if (is_grid(weights)) weights <<- aligned_layer(weights, grid, source, "weights")
  }
  targets <- open_targets(fit, grid, mask, check_source,
                          c(all.vars(by), all.vars(average),
                            if (inherits(weights, "formula")) all.vars(weights)))
  if (is.function(weights)) targets <- with_layer_weights(targets, weights)
  cells <- read_all_targets(targets)
  n <- length(cells$places)
  if (n == 0) {
    abort_argument("newdata", "has no cell with all that a prediction needs.", targets$why())
  }
  weights <- if (is.function(weights)) layer_weights(cells) else
    cell_weights(weights, grid, cells$numbers)
  weights <- total_weights(weights, cells$extra, n)
  sums <- sums_by(by, cells$extra, n)
  labelled <- complete_rows(sums$table, nrow(sums$table))
  kept <- which(!is.na(weights) & labelled[sums$index])
  if (length(kept) == 0) {
    abort_argument(if (all(is.na(weights))) "weights" else "by",
                   "is missing in every cell that has a prediction.")
  }
  list(cells = c(slice_targets(cells, kept),
                 list(weight = weights[kept], sum = cumsum(labelled)[sums$index[kept]],
                      numbers = cells$numbers[kept], noun = "cell")),
       table = `row.names<-`(sums$table[labelled, , drop = FALSE], NULL),
       averaged = averaged_values(average, cells$extra, n, kept, weights[kept] != 0, "cell",
                                  cells$numbers))
}

# As weighting_of(). Code that names a layer or a coordinate of the grid becomes a formula.
grid_weighting <- function(weighting, fit, grid) {
  code <- weighting$code
  coordinates <- c("x", "y", "X", "Y", "lon", "long", "longitude", "lat", "latitude",
                   if (inherits(grid, "stars")) names(dim(grid)),
                   input_columns(c(fit$recipe$coords, fit$recipe$time), fit$recipe$columns))
  # A number or a raster that happens to be called `x` is itself.
  own <- if (any(all.vars(code) %in% coordinates)) quietly(weighting$value())
  own <- is_grid(own) || (is.name(code) && is_number(own))
  named <- any(all.vars(code) %in% c(names(grid), if (!own) coordinates)) && !is_call_to(code, "~")
  if (named) stats::as.formula(call("~", code), weighting$caller) else weighting_of(weighting, NULL)
}

# Targets whose `extra` columns have the values of a layer, which `at(centres)` gives.
with_layer_weights <- function(targets, at) {
  read <- targets$read
  targets$read <- function(rows) {
    block <- read(rows)
    if (length(block$kept) > 0) block$extra[["(weights)"]] <- at(block$centres)
    block
  }
  targets
}

layer_weights <- function(cells) {
  weights <- cells$extra[["(weights)"]]
  lost <- unique(cells$numbers[is.na(weights)])
  if (length(lost) > 0 && !all(is.na(weights))) {
    warn("missing", "The raster of `weights` has no value in ", format_rows(lost, noun = "cell"),
         " of `newdata`, which the totals leave out. If that is meant, use 0 there.",
         rows = lost)
  }
  weights
}

# Numbers for every cell of a grid, at the cells of these `numbers`; anything else as it is.
cell_weights <- function(weights, grid, numbers) {
  if (is.data.frame(weights) && ncol(weights) == 1) weights <- weights[[1]]
  if (inherits(weights, "formula") || length(weights) == 1) {
    return(weights)
  }
  count <- count_cells(grid)
  shaped <- NCOL(weights) == 1 ||
    (inherits(grid, "stars") && identical(as.double(dim(weights)), as.double(dim(grid))))
  if (length(weights) != count || !shaped) {
    abort_argument("weights", "must be one number, a layer, or a vector for all the grid's ",
                   format_count(count), " cells, not ", describe_value(weights), ".")
  }
  `dim<-`(weights, NULL)[numbers]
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
  if (is_grid(weights)) {
    abort_argument("weights", "may be a raster only by itself, and if `newdata` is a grid. ",
                   "Otherwise make it a column or a layer of `newdata`.")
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

# Some `expressions` of a `formula`, which is the argument `name`, in n rows of some `columns`.
formula_columns <- function(expressions, formula, columns, n, name) {
  values <- stats::setNames(lapply(expressions, formula_value, formula, columns, name),
                            vapply(expressions, variable_label, ""))
  for (label in names(values)[lengths(values) != n | !vapply(values, is.atomic, NA)]) {
    abort_argument(name, "has `", label, "`, which is not a value for each row of `newdata`.")
  }
  values
}

# Those of `average`, as numbers in some `rows`, of which some are `used`. Messages call all n by a
# `noun` and their `numbers`.
averaged_values <- function(average, columns, n, rows, used, noun, numbers = seq_len(n)) {
  values <- if (!is.null(average)) {
    formula_columns(summed_terms(average[[2]]), average, columns, n, "average")
  }
  Map(function(x, label) {
    x <- c(check_numbers(if (is.logical(x)) x + 0 else x, label, "covariate", "newdata"))[rows]
    lost <- unique(numbers[rows][used & !is.finite(x)])
    if (length(lost) > 0) {
      abort_argument("average", "has no finite `", label, "` in ", format_rows(lost, noun = noun),
                     " of `newdata`. Give those a weight of 0.", column = label, rows = lost)
    }
    x
  }, values, as.character(names(values)))
}

# list(table, index): the sorted combinations of `by`, with any NA last, and which each row has.
sums_by <- function(by, columns, n) {
  if (is.null(by)) {
    return(list(table = data.frame(row.names = 1L), index = rep(1L, n)))
  }
  values <- formula_columns(terms_variables(in_argument("by", stats::terms(by))), by, columns, n,
                            "by")
  codes <- lapply(unname(values), function(x) match(x, sort(unique(x), na.last = TRUE)))
  sums <- distinct_points(do.call(cbind, codes))
  first <- match(seq_len(nrow(sums$points)), sums$index)
  list(table = list2DF(lapply(values, function(x) unname(x[first]))), index = sums$index)
}
