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
#' fitted coefficients, which include what a smooth's penalty leaves free; so it flatters a mean of
#' many columns. It judges how a model fills gaps of that size.
#'
#' `"forward"` leaves out the future: it predicts each period of time from all those before it, and
#' so judges forecasts. The first period is not scored. Each time is a period if there are at most
#' 20, and otherwise there are ten periods; `size` or `folds` gives others. Here too the
#' coefficients are the fitted ones, so a trend in time is flattered.
#'
#' **With `newdata`** it judges the model for those targets, which is what you usually want. The
#' rows are dealt into folds at random and in blocks of many sizes, in space and in any time. Each
#' row that is left out counts by how many targets have data as near as it then has, and as near all
#' round. Up to 6,000 rows are scored in each of up to six ways of dealing. It warns if the targets
#' are farther from the data than any such row, and if the covariates alone predict better.
#'
#' An average from [gp_select()] leaves out a twentieth of the rows at a time for `"loo"`, and pools
#' any folds beyond 20.
#'
#' A row that needs a coefficient which only its own fold determines, as a year's own mean is when
#' folds are years, cannot be predicted. It is not scored, with a warning; if no row is left, that
#' is an error.
#'
#' The latent engine divides a row, or a fold that lies at one site, out of that site's normal
#' posterior. For each of up to 12 other folds it finds the mode again. More folds are divided out
#' of the joint normal posterior, for up to 2,000 rows. With more rows it leaves out several folds
#' at a time: in 12 batches with groups or smooths, and otherwise in 20 to 200, by the sites.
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
#' @param method A string: `"loo"`, `"block"` or `"forward"`.
#' @param size A positive number: the side of a block, in the units of the ranges. By default, about
#'   100 blocks hold observations. For `"forward"`, the length of a period in the units of time,
#'   which for dates are days.
#' @param folds Instead of blocks, a label for each observation: a vector for the rows of the fit or
#'   of its data, or a formula such as `~ site` or the name of a column. For `"forward"` they
#'   are periods, which in a fit with no `time` follow one another as their labels sort.
#' @param data The data that were fitted, if `folds` names a column that is not in the model. By
#'   default they are looked up by the name in the fit's call.
#' @param newdata `NULL`, or targets as for [predict.gp_fit()]. Only their locations are needed.
#' @param outcome For [several responses][graphgp-outcomes]: `NULL` to hide them all, or the names
#'   of those to hide and score. The others are kept, even at the hidden rows' sites.
#' @return A data frame of one row, or one for each response: the root mean squared error `rmse`,
#'   the mean absolute error `mae`, the mean continuous ranked probability score `crps`, the mean
#'   negative log density `log_score` (for all four, lower is better), the `coverage` of the
#'   intervals, and the `bias`, by which predictions are too high. `baseline_rmse` and
#'   `baseline_crps` are those of the covariates and smooths alone, with no field or groups, and
#'   with each row left out.
#'
#'   Its attribute `folds` has the scores of each fold. `predictions` has each scored row's `fold`,
#'   `observed`, `fit` and `se.fit`, and its `weight` if those differ.
#' @examples
#' fit <- gp_fit(depth ~ 1, quakes, ~ long + lat, cov_exponential(), lonlat = TRUE)
#' rbind(loo = gp_cv(fit), block = gp_cv(fit, "block", size = 300),
#'       targets = gp_cv(fit, newdata = expand.grid(long = 178:184, lat = -26:-18)))
#' @export
gp_cv <- function(fit, method = if (is.null(size) && is.null(folds)) "loo" else "block",
                  size = NULL, folds = NULL, level = 0.95, k = 100,
                  backend = getOption("graphgp.backend", "auto"),
                  threads = getOption("graphgp.threads"),
                  precision = getOption("graphgp.precision", "double"), data = NULL, newdata = NULL,
                  mask = NULL, outcome = NULL) {
  fit <- check_fit(fit, "fit")
  fit$shown_outcomes <- check_outcome(fit, outcome)
  check_level(level)
  check_count(k, "k", 1)
  caller <- parent.frame()
  how <- check_kriging_how(backend, threads, precision)
  chosen <- !missing(method)
  method <- check_choice(method, "method", c("loo", "block", "forward"))
  if (!is.null(newdata) && (method != "loo" || chosen)) {
    abort_argument("newdata", "decides the folds. Leave out `method`, `size` and `folds`.")
  }
  if (method == "forward" && !is.null(folds) && !is.null(size)) {
    abort_argument("size", "and `folds` both give the periods. Leave one out.")
  }
  dealt <- method == "block" || method == "forward" && !is.null(folds)
  folds <- if (dealt) read_folds(fit, folds, size, data, caller)
  held <- if (!is.null(newdata)) {
    hold_out_by(fit, matched_design(fit, newdata, mask, make_settings("cpu", threads)), k, how)
  } else if (method == "forward") {
    hold_out_by(fit, forward_design(fit, folds, size), k, how)
  } else if (length(fit[["members"]]) > 0) {
    hold_out_by(fit, fold_design(fit, pooled_folds(fit, folds)), k, how)
  } else {
    hold_out_folds(fit, folds, k, how)
  }
  scores <- cv_scores(fit, held, level)
  worse <- which(scores$baseline_crps < 0.97 * scores$crps)
  if (!is.null(newdata) && length(worse) > 0) {
    warn("comparison", "At these distances the covariates alone predict ",
         if (is_joint(fit$family)) paste0("`", row.names(scores)[worse[1]], "` "),
         "better than the fit: their CRPS is ", signif(scores$baseline_crps[worse[1]], 3),
         " against ", signif(scores$crps[worse[1]], 3), ". Try gp_select().")
  }
  scores
}

# An average is asked for its posterior without each fold, so it has few.
pooled_folds <- function(fit, folds) {
  if (is.null(folds)) random_folds(fit, 20) else
    if (length(unique(folds)) <= 20) folds else match(folds, sort(unique(folds))) %% 20
}

# A list of the `rows` that are scored, with their `weights` and `folds`, and their `moments` when
# left out.
hold_out_folds <- function(fit, folds, k, how) {
  shown <- is_of_outcome(fit, fit[["shown_outcomes"]])
  weighted <- has_weight(fit) & shown
  labels <- if (is.null(folds)) seq_along(shown) else folds
  if (is_joint(fit$family)) { # the hidden outcomes of a sample go together, and the others stay
    if (is.null(folds)) folds <- labels <- outcomes_of(fit)$sample
    folds <- match(folds, unique(folds)) * shown
  }
  own <- rests_on_own_fold(fit, folds)
  if (all(own$rows[weighted])) report_unscored(fit, own$rows & shown, FALSE, own$terms)
  moments <- left_out(fit, if (!is.null(folds)) replace(folds, !shown, NA), k,
                      fit_likelihood(fit, how))
  alone <- weighted & (own$rows | any_in_row(moments$variance))
  rows <- which(weighted & !alone)
  report_unscored(fit, alone, length(rows) > 0, own$terms)
  list(rows = rows, weights = rep(1, length(rows)), moments = slice_columns(moments, rows),
       folds = labels[rows])
}

# The same by a fold_design().
hold_out_by <- function(fit, design, k, how) {
  report_unscored(fit, attr(design, "unscored"), length(design) > 0)
  settled <- fit$rows[has_weight(fit) & row_weights(fit) == 0]
  if (length(settled) > 0) {
    warn("design", "The scores leave out ", format_rows(settled), ", whose mean is at a limit. ",
         "Compare them only with scores of the same rows.", rows = settled)
  }
  held <- list(rows = design_column(design, "rows"), weights = design_column(design, "weights"),
               folds = design_column(design, "label"),
               moments = validate(fit, design, all_fitted_targets(fit), k, how))
  slice_held(held, which(is_of_outcome(fit, fit[["shown_outcomes"]])[held$rows]))
}

slice_held <- function(held, own) {
  c(slice_columns(held[c("rows", "weights", "folds")], own),
    list(moments = slice_columns(held$moments, own)))
}

# With a row for each outcome, whose name is then a column of the attributes too.
cv_scores <- function(fit, held, level) {
  baseline <- baseline_fit(fit)
  if (!is.null(baseline)) baseline <- list(fit = baseline, moments = left_out(baseline))
  binary <- is_binary(fit)
  if (!is_joint(fit$family)) {
    return(outcome_scores(fit, held, level, baseline, if (binary) TRUE))
  }
  members <- split(seq_along(held$rows), row_outcomes(fit)[held$rows])
  scored <- as.integer(names(members))
  each <- Map(function(own, outcome) {
    outcome_scores(fit, slice_held(held, own), level, baseline,
                   if (any(binary[scored])) binary[outcome])
  }, members, scored)
  names <- outcome_names(fit)[scored]
  joined <- function(name) {
    do.call(rbind, unname(Map(function(own, outcome) cbind(outcome, attr(own, name)), each, names)))
  }
  structure(`row.names<-`(do.call(rbind, each), names), predictions = joined("predictions"),
            folds = joined("folds"))
}

# There is an `auc` unless `binary` is NULL, and it is NA if that is FALSE.
outcome_scores <- function(fit, held, level, baseline, binary) {
  scores <- row_scores(fit, held$rows, held$moments, level)
  names <- rep_len(fitted_names(fit), nrow(fit$model))[held$rows]
  if (has_wide_response(fit)) {
    names <- paste0(outcome_names(fit)[row_outcomes(fit)[held$rows]], ":", names)
  }
  predictions <- data.frame(fold = held$folds, observed = fit$model[[1]][held$rows],
                            scores[c("fit", "se.fit")], row.names = make.unique(names))
  weights <- held$weights
  if (any(weights != 1) || is_joint(fit$family)) predictions$weight <- weights / sum(weights)
  means <- mean_scores(scores, weights)
  baseline <- baseline_scores(baseline, held$rows, weights)
  labels <- sort(unique(held$folds))
  fold <- match(held$folds, labels)
  structure(
    data.frame(c(means[names(means) != "bias"],
                 auc = if (!is.null(binary)) if (binary) area_under_curve(scores, weights) else NA,
                 means["bias"], baseline_rmse = baseline$rmse, baseline_crps = baseline$crps)),
    predictions = predictions,
    folds = data.frame(fold = labels, rows = tabulate(fold), mean_scores(scores, weights, fold))
  )
}

# The mean_scores() of the covariates alone, in those of some `rows` that they can predict without
# the row itself. The `baseline` has their `fit` and its left-out `moments`, or is NULL.
baseline_scores <- function(baseline, rows, weights) {
  moments <- slice_columns(baseline$moments, rows)
  known <- !any_in_row(moments$variance)
  if (!any(known)) {
    return(list(rmse = NA_real_, crps = NA_real_))
  }
  mean_scores(row_scores(baseline$fit, rows[known], slice_columns(moments, known), wanted = "crps"),
              weights[known])
}
