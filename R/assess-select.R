#' Choose a model for some targets
#'
#' Fits several models, validates each as `gp_cv(fit, newdata = newdata)` does, and returns the
#' best, or an average of some if that validates better. Only the targets' locations are used.
#'
#' Unless you give `candidates`, it tries in turn:
#'
#' 1. the Matern and the exponential;
#' 2. those that are not clearly worse than the best, with anisotropy;
#' 3. no field at all and, if the targets are far from dense data, as beside tracks or in large
#' gaps,
#'    models of the larger scales, by `thin` in [gp_fit()];
#' 4. unless those are clearly better, a sum of the two shapes, and with time a lasting field plus a
#'    changing one;
#' 5. the leaders with `spread = "local"`, unless you give a `spread`.
#'
#' Anisotropy needs 50 sites and a sum 500, or four times as many outside the Gaussian family.
#'
#' The score is the CRPS of a Gaussian response, and otherwise the log score. The estimates have
#' seen the scored rows, so with `p` parameters and `n` rows the log score is raised by `p / n`, and
#' the CRPS by that share. A candidate that is far behind on half of the folds is dropped. Without
#' `newdata`, half of the weight goes to random folds and half to the default blocks of [gp_cv()].
#'
#' Validation in large gaps rests on few independent blocks, so the choice among close scores is
#' uncertain, and the winner's score is a little too good. An average hedges against that.
#'
#' @section Averages:
#' An average has up to three members. At each target a member counts by its weight over its
#' predictive variance, and means and standard deviations are averaged. [predict.gp_fit()],
#' [simulate.gp_fit()], [gp_total()] and [gp_cv()] use it; joint errors have the correlations of the
#' first member. Estimates, residuals and `update()` are those of the first member alone.
#'
#' @inheritParams gp_fit
#' @param newdata `NULL`, or the targets, as for [predict.gp_fit()].
#' @param candidates `NULL`, or a list of models to try in their place, with or without names. Each
#'   is a covariance, or a list of arguments of [gp_fit()] such as `cov`, `spread` and `thin`.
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

# A function from a candidate's arguments to those of estimate_model(). The `given` values stand in
# for their code in the `call`, so that each is evaluated once.
job_reader <- function(call, given, caller) {
  read <- gp_fit
  environment(read) <- list2env(list(estimate_model = list), parent = environment(gp_fit))
  frame <- list2env(stats::setNames(given, paste0(".", names(given))), parent = caller)
  function(arguments) {
    shown <- as.call(replace(as.list(call), names(arguments), arguments))
    own <- replace(as.list(shown), names(given), lapply(paste0(".", names(given)), as.name))
    job <- eval(as.call(c(read, own[-1], verbose = FALSE)), frame)
    job$fit$call <- lean_call(shown)
    job
  }
}

# As a named list of lists of arguments, of which the first uses every row.
check_candidates <- function(candidates) {
  if (inherits(candidates, "gp_cov")) candidates <- list(candidates)
  candidates <- lapply(if (is.list(candidates)) candidates, function(own) {
    if (inherits(own, "gp_cov") || is.character(own)) list(cov = own) else own
  })
  allowed <- c("cov", "spread", "thin", "k", "start", "engine", "method", "order")
  is_sound <- function(own) is.list(own) && sum(names(own) %in% allowed) == length(own)
  if (length(candidates) == 0 || !all(vapply(candidates, is_sound, NA))) {
    abort_argument("candidates", "must be a list of covariances, or of lists of ",
                   format_names(allowed), ".")
  }
  labels <- c(names(candidates), character(length(candidates)))[seq_along(candidates)]
  labels[labels == ""] <- vapply(candidates[labels == ""], function(own) {
    if (inherits(own$cov, "gp_cov")) describe_components(own$cov) else c(own$cov, "matern")[1]
  }, "")
  thinned <- vapply(candidates, function(own) !is.null(own$thin), NA)
  if (all(thinned)) abort_argument("candidates", "needs one that is not thinned, to validate on.")
  stats::setNames(candidates, make.unique(labels, " "))[order(thinned)]
}

# `fixed` names the arguments that the user has given.
try_usual_candidates <- function(race, fixed) {
  if ("thin" %in% fixed) abort_argument("thin", "is chosen by gp_select(). Put it in `candidates`.")
  race$enter(list(matern = list(), exponential = list(cov = covariance_call("exponential"))))
  first <- race$entries()[[1]]$fit
  space <- site_space(embed_sites(first$sites, first$recipe), first$recipe)
  # Counts and presence say less of the field than measurements do.
  size <- nrow(distinct_points(first$sites)$points) / if (is_gaussian(first$family)) 1 else 4
  shapes <- if (!space$lonlat && length(spatial_axes(space)) %in% 2:3 && size >= 50) race$leaders()
  race$enter(stats::setNames(lapply(shapes, function(name) list(cov = covariance_call(name, TRUE))),
                             sprintf("anisotropic %s", shapes)))
  skewed <- startsWith(race$leaders()[1], "anisotropic")
  plain <- names(race$entries())
  race$enter(coarse_candidates(first, space, race$distances(), skewed))
  if (size >= 500 && any(plain %in% race$leaders())) {
    race$enter(sum_candidates(first, space, skewed, "k" %in% fixed))
  }
  if (!"spread" %in% fixed) {
    race$localise(utils::head(race$leaders(), if (is_gaussian(first$family)) 3 else 1))
  }
}

# Code, so that the chosen fit's call can be read and run again.
covariance_call <- function(name, anisotropy = FALSE, ...) {
  as.call(c(call("::", quote(graphgp), as.name(paste0("cov_", name))),
            list(anisotropy = TRUE)[anisotropy], list(...)))
}

# Thinned fits, and one whose field is negligible. `first` is a fit to every row.
coarse_candidates <- function(first, space, distances, skewed) {
  sizes <- if (is.null(first[["spread"]])) thinning_sizes(first, space, distances)
  thinned <- lapply(sizes,
                    function(size) list(cov = covariance_call("exponential", skewed), thin = size))
  variance <- sum(coef(first$cov)[c("variance", "nugget")])
  faint <- covariance_call("exponential", variance = signif(1e-9 * variance, 1),
                           range = signif(max(spatial_width(space), 1e-100), 1))
  if (space$time) faint$time_range <- 0
  plain <- is_gaussian(first$family) && is.null(first$weights) && length(first$groups) == 0
  c(stats::setNames(thinned, sprintf("%sexponential, thinned to %s",
                                     c("", "anisotropic ")[1 + skewed], sizes)),
    list(`no field` = list(cov = faint, k = 1, start = NULL,
                           engine = if (plain) "response" else "auto")))
}

# A sum takes many steps, so it has few neighbours unless the user has `given_k`.
sum_candidates <- function(first, space, skewed, given_k) {
  sums <- list(call("+", covariance_call("matern", skewed), covariance_call("exponential", skewed)))
  names(sums) <- paste0(if (skewed) "anisotropic ", "matern + exponential")
  if (space$time) {
    sums$`matern + lasting` <- call("+", covariance_call("matern"),
                                    covariance_call("exponential", time_range = Inf))
  }
  k <- if (!given_k) list(k = if (nrow(first$model) > 2e4) 20 else 30)
  lapply(sums, function(cov) c(list(cov = cov), k))
}

# Spacings below the targets' `distances` that leave at most a third of the rows, and enough to fit.
thinning_sizes <- function(fit, space, distances) {
  points <- embed_sites(fit$sites, fit$recipe)[, spatial_axes(space), drop = FALSE]
  sizes <- signif(stats::quantile(c(distances, 0), 0.8, names = FALSE) / c(1.5, 5), 2)
  Filter(function(size) {
    kept <- if (size > 0) nrow(distinct_points(block_cells(points, size))$points) else Inf
    kept <= nrow(distinct_points(points)$points) / 3 && kept >= 150 + 10 * length(fit$coefficients)
  }, sizes)
}

# The best of the `entries` of a race or their best average, with the table of all.
chosen_fit <- function(entries, loss, average) {
  scores <- vapply(entries, function(entry) if (is.null(entry$moments)) NA else entry$score, 0)
  weights <- replace(0 * seq_along(entries), which.min(scores), 1)
  able <- !is.na(scores) & vapply(entries, function(entry) is.null(entry$fit[["spread"]]), NA)
  best <- list(score = min(scores, na.rm = TRUE))
  if (average && able[which.min(scores)]) {
    best <- best_average(entries, weights, which(able), loss)
    weights <- best$weights
  }
  table <- do.call(rbind, c(lapply(entries, `[[`, "row"), make.row.names = FALSE))
  table$weight <- weights
  table$se <- vapply(entries, function(entry) {
    if (is.null(entry$moments)) NA else score_gap(entry$losses,
                                                  entries[[which.min(scores)]]$losses)[2]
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
# more than a standard error.
# Returns the last `loss()`, with the `weights`.
best_average <- function(entries, counts, able, loss) {
  try_counts <- function(counts) {
    members <- member_order(entries, counts)
    moments <- average_moments(lapply(entries[members], `[[`, "moments"), counts[members])
    c(loss(moments, lapply(entries[members], `[[`, "fit")), list(counts = counts))
  }
  best <- try_counts(counts)
  for (step in 1:5) {
    options <- if (sum(best$counts > 0) < 3) able else which(best$counts > 0)
    # A member may also join with half the weight of the others.
    trials <- lapply(c(lapply(options, function(index) best$counts + (seq_along(counts) == index)),
                       lapply(options,
                              function(index) 2 * best$counts + (seq_along(counts) == index))),
                     try_counts)
    trials <- Filter(function(trial) is_behind(best$losses, trial$losses, 1, 0.003 * best$unit),
                     trials)
    if (length(trials) == 0) break
    best <- trials[[which.min(vapply(trials, `[[`, 0, "score"))]]
  }
  c(best, list(weights = best$counts / sum(best$counts)))
}
