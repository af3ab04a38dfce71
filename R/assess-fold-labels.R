# The fold of each row, from the arguments of gp_cv().

read_folds <- function(fit, folds, size, data, caller) {
  if (is.null(folds)) {
    need_coordinates(fit, "method", "\"block\"")
    folds <- block_folds(observations(fit, all = TRUE), check_positive(size, "size"))
  } else if (inherits(folds, "formula") || (is.character(folds) && length(folds) == 1)) {
    folds <- column_folds(fit, as_column_formula(folds, "folds", "~ site"), data, caller)
  } else if (length(folds) != nrow(fit$model) && isTRUE(length(folds) == fit$data_rows)) {
    folds <- folds[fit$rows]
  } else if (length(folds) == length(fitted_names(fit))) {
    folds <- folds[rep_len(seq_along(folds), nrow(fit$model))]
  }
  if (!is.atomic(folds) || length(folds) != nrow(fit$model) || anyNA(folds)) {
    abort_argument("folds", "must have a label for each of the fit's ",
                   format_count(length(fitted_names(fit))), " observations, and no NA.")
  }
  if (length(unique(folds)) < 2) {
    abort_argument("size", "or `folds` leaves every observation in one fold. Use smaller blocks.")
  }
  folds
}

# A fold for each combination of the formula's variables.
column_folds <- function(fit, formula, data, caller) {
  # The sites keep a date only as a number of days.
  plain <- seq_len(ncol(fit$sites) - isTRUE(fit$recipe$clock))
  columns <- c(as.list(fit$model), fit$inputs, as.list(as.data.frame(fit$sites))[plain])
  for (term in effects_of_kind(fit, "levels")) {
    columns[term$factors] <- lapply(term$factors, function(own) term$levels[term$index, own])
  }
  rows <- seq_len(nrow(fit$model))
  if (!is.null(data) || !all(all.vars(formula) %in% names(columns))) {
    if (is.null(data)) data <- quietly(eval(fit$call$data, caller))
    columns <- fitted_frame(fit, data, all.vars(formula))
    rows <- fit$rows
  }
  if (identical(environment(formula), emptyenv())) environment(formula) <- baseenv()
  labels <- in_argument("folds", stats::model.frame(formula, columns, na.action = stats::na.pass))
  labels <- slice_columns(labels, rows)
  if (length(labels) == 1) labels[[1]] else interaction(labels, drop = TRUE)
}

# The user's data, after checking that their rows are still those of the fit.
fitted_frame <- function(fit, data, wanted = character()) {
  frame <- quietly(plain_frame(fitted_table(fit, data, wanted), "data"))
  code <- attr(fit$terms, "predvars")[[2]]
  response <- quietly(evaluate_code(
    code, lapply(frame[names(frame) %in% all.vars(code)], standard_column), nrow(frame)
  ))
  if (inherits(response, "Surv")) response <- surv_bounds(response, "")[, 1]
  response <- quietly(if (has_wide_response(fit)) response[cbind(fit$rows, row_outcomes(fit))] else
    slice_column(response, fit$rows))
  if (has_trials(fit$family)) {
    response <- quietly(read_response(response, fit$family, "", fit$rows, fit$trials)$y)
  }
  # Shares may have been rounded, and bounds are no values.
  plain <- if (!is_joint(fit$family)) TRUE else
    !each_family(fit$family, has_trials)[row_outcomes(fit)]
  if (!is.null(fit[["bounds"]])) plain <- plain & fit$bounds[, 1] == fit$bounds[, 2]
  if (NROW(response) != nrow(fit$model) ||
        !same_values(slice_column(response, plain), fit$model[[1]][plain])) {
    abort_argument("data", "must be given, as the data frame that was fitted, for the columns of ",
                   "`folds`. The one at hand is missing or has other rows.")
  }
  frame
}

block_folds <- function(observed, size) {
  points <- observed$points[, spatial_axes(observed$space), drop = FALSE]
  if (is.na(size)) {
    widest <- max(observed$space$extent[spatial_axes(observed$space)])
    occupied <- function(count) nrow(distinct_points(block_cells(points, widest / count))$points)
    counts <- unique(round(1.25^(3:21))) - 1e-9
    size <- widest / c(Find(function(count) occupied(count) >= 90, counts), max(counts))[1]
  }
  dealt_blocks(points, size)
}
