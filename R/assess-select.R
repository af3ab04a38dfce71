#' Choose a model for some targets
#'
#' Fits several models, validates each as `gp_cv(fit, newdata = newdata)` does, and returns the
#' best, or an average of some if that validates better. Only the targets' locations are used.
#'
#' Unless you give `candidates`, it tries in turn:
#'
#' 1. the Matern and the exponential;
#' 2. those that are not clearly worse than the best, with anisotropy; and with time, a separable
#'    [product][cov_product];
#' 3. no field at all and, if the targets are far from dense data, as beside tracks or in large
#'    gaps, models of the larger scales, by `thin` in [gp_fit()];
#' 4. unless those are clearly better, a sum of the two shapes, and with time a lasting field plus a
#'    changing one, which is all that is tried if the product leads;
#' 5. the leaders with `spread = "local"`, unless you give a `spread`.
#'
#' Anisotropy needs 50 sites and a sum 500, or four times as many outside the Gaussian family. With
#' up to 3,000 rows and a clear field, it is dropped if its score test has a p-value above 0.37.
#'
#' The score is the CRPS of one plain Gaussian response, and otherwise the log score. The estimates
#' have seen the scored rows, so with `p` parameters and `n` rows the log score is raised by `p /
#' n`, and the CRPS by that share. A candidate that is far behind on half of the folds is dropped.
#' Without `newdata`, half of the weight goes to random folds and half to the default blocks of
#' [gp_cv()].
#'
#' Validation in large gaps rests on few independent blocks, so the choice among close scores is
#' uncertain, and the winner's score is a little too good. An average hedges against that.
#'
#' @section Averages:
#' An average has up to three members, with one response and no `zeros`, Box-Cox, `spread` formula
#' or `"bayes"`. At each
#' target a member counts by its weight over its predictive variance, and means and standard
#' deviations are averaged. [predict.gp_fit()], [simulate.gp_fit()], [gp_total()] and [gp_cv()] use
#' it; joint errors have the correlations of the first member. Estimates, residuals and `update()`
#' are those of the first member alone.
#'
#' @inheritParams gp_fit
#' @param newdata `NULL`, or the targets, as for [predict.gp_fit()].
#' @param candidates `NULL`, or a list of models to try in their place, with or without names. Each
#'   is a covariance, `NULL` for no field, or a list of arguments of [gp_fit()] such as `cov`,
#'   `spread` and `thin`.
#' @param ... Further arguments of [gp_fit()], for every candidate.
#' @param average `FALSE` to return one model.
#' @param mask For a grid of targets, as in [predict.gp_fit()].
#' @param cluster `NULL`, or a cluster of the parallel package, whose workers each fit whole
#'   candidates.
#' @param verbose `TRUE` to report each candidate as a message.
#' @return A `gp_fit`, with that candidate's warnings. Its field `selection` is a data frame with a
#'   row for each `candidate`, best first: its `score`, the `se` of its difference from the best,
#'   `rmse`, `bias`, `aic`, its `weight` in the result, `seconds`, and any `note`.
#' @examples
#' heights <- data.frame(expand.grid(x = 1:87, y = 1:61), height = c(volcano))[seq(1, 5307, 17), ]
#' gap <- (heights$x - 55)^2 + (heights$y - 30)^2 < 200
#' fit <- gp_select(height ~ 1, heights[!gap, ], ~ x + y, heights[gap, 1:2],
#'                  list(smooth = cov_matern(smoothness = 1.5), rough = cov_exponential()))
#' fit$selection
#' @export
gp_select <- function(formula, data, coords, newdata = NULL, candidates = NULL, ..., average = TRUE,
                      mask = NULL, cluster = NULL, verbose = interactive()) {
  check_flag(average, "average")
  check_flag(verbose, "verbose")
  check_supplied(formula, "formula")
  check_supplied(data, "data")
  call <- match.call()
  call <- call[!names(call) %in% c("newdata", "candidates", "average", "mask", "cluster",
                                   "verbose")]
  call[[1]] <- quote(graphgp::gp_fit)
  if (sum(nzchar(...names())) < ...length() || "cov" %in% names(call)) {
    abort_argument("...", "must be named arguments of gp_fit(). Give covariances as `candidates`.")
  }
  given <- c(list(formula = formula, data = data), if (!missing(coords)) list(coords = coords))
  race <- new_race(job_reader(call, given, parent.frame()), newdata, mask, cluster, verbose)
  on.exit(race$release())
  warning_once(if (is.null(candidates)) {
    try_usual_candidates(race, names(call))
  } else {
    race$enter(check_candidates(candidates))
  })
  chosen_fit(race$entries(), race$loss, average)
}

# A function from a candidate's arguments to its fit_job(). The `given` values stand in for their
# code in the `call`, so that each is evaluated once.
job_reader <- function(call, given, caller) {
  # It matches arguments as gp_fit() does, and returns its frame.
  match_arguments <- as.function(c(formals(gp_fit), quote({
    check_no_dots(...)
    environment()
  })), topenv())
  frame <- list2env(stats::setNames(given, paste0(".", names(given))), parent = caller)
  function(arguments) {
    shown <- as.call(replace(as.list(call), names(arguments), arguments))
    own <- replace(as.list(shown), names(given), lapply(paste0(".", names(given)), as.name))
    fit_job(eval(as.call(c(match_arguments, own[-1], verbose = FALSE)), frame), shown, frame)
  }
}

# The best of the `entries` of a race or their best average, with the table of all.
chosen_fit <- function(entries, loss, average) {
  scores <- vapply(entries, function(entry) if (is.null(entry$moments)) NA else entry$score, 0)
  weights <- replace(0 * seq_along(entries), which.min(scores), 1)
  able <- !is.na(scores) & vapply(entries, function(entry) {
    fit <- entry$fit
    is.null(fit[["spread"]]) && is.null(fit[["parts"]]) && !is_mixture(fit) &&
      !is_joint(fit$family) && !is_box_cox(fit$family)
  }, NA)
  leader <- entries[[which.min(scores)]]
  if (average && able[which.min(scores)]) {
    best <- best_average(entries, weights, which(able), loss)
    weights <- best$weights
  }
  table <- do.call(rbind, c(lapply(entries, `[[`, "row"), make.row.names = FALSE))
  table$weight <- weights
  table$se <- vapply(entries, function(entry) {
    if (is.null(entry$moments)) NA else score_gap(entry$losses, leader$losses)[2]
  }, 0)
  members <- member_order(entries, weights)
  fit <- entries[[members[1]]]$fit
  if (length(members) > 1) {
    table <- rbind(table, replace(selection_row("average", best), c("weight", "se"), NA))
    fit[c("members", "member_weights")] <- list(unname(lapply(entries[members[-1]], `[[`, "fit")),
                                                weights[members])
    fit$notes <- c(fit$notes, paste0(
      "Predictions are an average of ",
      toString(sprintf("%s (%.2f)", names(entries)[members], weights[members])),
      ". The estimates are the first's."
    ))
  }
  warning_once(for (entry in entries[members]) for (condition in entry$warnings) warning(condition))
  replace(fit, "selection", list(`row.names<-`(table[order(table$score), ], NULL)))
}

# The first is the result, so it has every row if any member has.
member_order <- function(entries, weights) {
  thinned <- vapply(entries, function(entry) !is.null(entry$fit[["thinned_from"]]), NA)
  intersect(order(thinned, -weights), which(weights > 0))
}

# From the `counts` of the best alone, adds the member that helps most for as long as one helps by
# more than a standard error. Returns the last `loss()`, with the `weights`.
best_average <- function(entries, counts, able, loss) {
  try_counts <- function(counts) {
    members <- member_order(entries, counts)
    moments <- average_moments(lapply(entries[members], `[[`, "moments"), counts[members])
    c(loss(moments, lapply(entries[members], `[[`, "fit")), list(counts = counts))
  }
  best <- try_counts(counts)
  for (step in 1:5) {
    options <- if (sum(best$counts > 0) < 3) able else which(best$counts > 0)
    # Doubling the others lets a member join with less weight.
    join <- function(index, others) try_counts(others * best$counts + (seq_along(counts) == index))
    trials <- c(lapply(options, join, 1), lapply(options, join, 2))
    trials <- Filter(function(trial) is_behind(best$losses, trial$losses, 1, 0.003 * best$unit),
                     trials)
    if (length(trials) == 0) break
    best <- trials[[which.min(vapply(trials, `[[`, 0, "score"))]]
  }
  c(best, list(weights = best$counts / sum(best$counts)))
}
