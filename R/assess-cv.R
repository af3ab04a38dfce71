#' Cross-validation scores
#'
#' Predicts each observation from the others and scores the predictions. The covariance stays as it
#' was fitted.
#'
#' `"loo"` leaves out one observation at a time, under the covariance that the fit's graph implies,
#' and estimates the mean's coefficients again. It judges a model at the spacing of the data.
#'
#' `"block"` cuts space into squares or cubes and deals them into five folds, so that no two in a
#' fold share a side. It predicts each fold from the others as [predict.gp_fit()] would, with the
#' fitted coefficients. It judges how a model fills gaps of that size.
#'
#' The latent engine divides a row, or a fold that lies at one site, out of that site's normal
#' posterior. For any other fold it finds the mode again, and so leaves out several at a time if
#' there are more than 200, or for 10,000 sites and over more than 20.
#'
#' @section Scores outside the Gaussian family:
#' They are those of the distribution of a new observation, on the response's scale. For 0 and 1,
#' `log_score` is the log loss, `crps` is the Brier score, and there is also the area under the ROC
#' curve, `auc`. Otherwise `crps` is a mean over a million draws, which leave R's generator as it
#' was. A discrete value counts towards `coverage` by the share of its probability that is within
#' the interval, so that a right model gets the `level`. Rows whose weight is 0 are not scored.
#'
#' @inheritParams predict.gp_fit
#' @param fit A fit from [gp_fit()].
#' @param method A string: `"loo"` or `"block"`.
#' @param size A positive number: the side of a block, in the units of the ranges. By default, about
#'   100 blocks hold observations.
#' @param folds Instead of blocks, a label for each observation: a vector for the rows of the fit or
#'   of its data, or a formula such as `~ site` or the name of a column.
#' @param data The data that were fitted, if `folds` names a column that is not in the model. By
#'   default they are looked up by the name in the fit's call.
#' @return A data frame of one row: the root mean squared error `rmse`, the mean absolute error
#'   `mae`, the mean continuous ranked probability score `crps`, the mean negative log density
#'   `log_score` (for all four, lower is better), and the `coverage` of the intervals. Its attribute
#'   `predictions` is a data frame of each observation's `fold`, `observed`, `fit` and `se.fit`.
#' @examples
#' fit <- gp_fit(depth ~ 1, quakes, ~ long + lat, cov_exponential(), lonlat = TRUE)
#' rbind(loo = gp_cv(fit), block = gp_cv(fit, "block", size = 300))
#' @export
gp_cv <- function(fit, method = if (is.null(size) && is.null(folds)) "loo" else "block",
                  size = NULL, folds = NULL, level = 0.95, k = 100,
                  backend = getOption("graphgp.backend", "auto"),
                  threads = getOption("graphgp.threads"),
                  precision = getOption("graphgp.precision", "double"), data = NULL) {
  fit <- check_fit(fit, "fit")
  check_level(level)
  caller <- parent.frame()
  likelihood <- fit_likelihood(fit, check_kriging_how(backend, threads, precision))
  folds <- if (check_choice(method, "method", c("loo", "block")) == "block") {
    read_folds(fit, folds, size, data, caller)
  }
  errors <- likelihood$leave_out(fit_parameters(fit), folds, check_count(k, "k", 1))
  alone <- fit$rows[is.na(errors$variance)]
  if (length(alone) > 0) {
    abort_argument("fit", "has a coefficient that rests on one observation, in ",
                   format_rows(alone), ", which cannot be left out. Use \"block\".", rows = alone)
  }
  if (is.null(folds)) folds <- seq_len(likelihood$n)
  scored <- score_predictions(fit, errors, level)
  structure(scored$scores, predictions = data.frame(
    fold = folds, observed = fit$model[[1]], fit = scored$fit, se.fit = scored$se.fit,
    row.names = row.names(fit$model)
  ))
}

read_folds <- function(fit, folds, size, data, caller) {
  if (is.null(folds)) {
    folds <- block_folds(observations(fit), check_positive(size, "size"))
  } else if (inherits(folds, "formula") || (is.character(folds) && length(folds) == 1)) {
    folds <- column_folds(fit, as_column_formula(folds, "folds", "~ site"), data, caller)
  } else if (length(folds) != nrow(fit$model) && isTRUE(length(folds) == fit$data_rows)) {
    folds <- folds[fit$rows]
  }
  if (!is.atomic(folds) || length(folds) != nrow(fit$model) || anyNA(folds)) {
    abort_argument("folds", "must have a label for each of the fit's ",
                   format_count(nrow(fit$model)), " observations, and no NA.")
  }
  if (length(unique(folds)) < 2) {
    abort_argument("size", "or `folds` leaves every observation in one fold. Use smaller blocks.")
  }
  folds
}

# A fold for each combination of the formula's variables.
column_folds <- function(fit, formula, data, caller) {
  columns <- c(as.list(fit$model), fit$inputs, as.list(as.data.frame(fit$sites))[fit$recipe$axes])
  for (term in fit$groups) {
    columns[term$factors] <- lapply(term$factors, function(own) term$levels[term$index, own])
  }
  rows <- seq_len(nrow(fit$model))
  if (!is.null(data) || !all(all.vars(formula) %in% names(columns))) {
    if (is.null(data)) data <- quietly(eval(fit$call$data, caller))
    columns <- fitted_frame(fit, data)
    rows <- fit$rows
  }
  if (identical(environment(formula), emptyenv())) environment(formula) <- baseenv()
  labels <- in_argument("folds", stats::model.frame(formula, columns, na.action = stats::na.pass))
  labels <- slice_columns(labels, rows)
  if (length(labels) == 1) labels[[1]] else interaction(labels, drop = TRUE)
}

# The user's data, after checking that their rows are still those of the fit.
fitted_frame <- function(fit, data) {
  frame <- quietly(plain_frame(as_sf_if_spatial(data), "data"))
  code <- attr(fit$terms, "predvars")[[2]]
  response <- quietly(slice_column(evaluate_code(
    code, lapply(frame[names(frame) %in% all.vars(code)], standard_column), nrow(frame)
  ), fit$rows))
  if (fit$family$name == "binomial") {
    response <- quietly(read_response(response, fit$family, "", fit$rows, fit$trials)$y)
  }
  if (!same_values(response, fit$model[[1]])) {
    abort_argument("data", "must be given, as the data frame that was fitted, for the columns of ",
                   "`folds`. The one at hand is missing or has other rows.")
  }
  frame
}

# Each point's block, as whole numbers along the spatial axes.
block_cells <- function(observed, size) {
  space <- observed$points[, spatial_axes(observed$space), drop = FALSE]
  floor(sweep(space, 2, apply(space, 2, min)) / size)
}

block_folds <- function(observed, size) {
  if (is.na(size)) {
    widest <- max(observed$space$extent[spatial_axes(observed$space)])
    occupied <- function(count) nrow(distinct_points(block_cells(observed, widest / count))$points)
    counts <- unique(round(1.25^(3:21))) - 1e-9
    size <- widest / c(Find(function(count) occupied(count) >= 90, counts), max(counts))[1]
  }
  cells <- block_cells(observed, max(size, 1e-300))
  c((cells %% 5) %*% rep_len(1:4, ncol(cells))) %% 5 + 1
}
