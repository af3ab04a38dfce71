# A race fits candidates and validates them on one design, which it makes from the first.

# `read(arguments)` is a job_reader(). Returns a list of
#   enter(candidates, simpler)  runs a named list of them, each a list of arguments. Each may name
#                      an entry that is `simpler`, and is then dropped unless it is_promising()
#   localise(names)    runs those again with a local spread
#   leaders()          the names of those that are not clearly worse than the best, best first
#   entries()          the run_candidate() of each so far
#   loss(...)          their design_loss() on the whole design
#   distances()        those of the targets from the data
#   release()          frees any workers
new_race <- function(read, newdata, mask, cluster, verbose) {
  entries <- list()
  course <- workers <- NULL
  finished <- function() {
    done <- Filter(function(entry) !is.null(entry$moments), entries)
    done[order(vapply(done, `[[`, 0, "score"))]
  }
  run <- function(jobs) {
    for (batch in if (length(jobs) > 0) tiles(length(jobs), max(length(cluster), 1))) {
      to_beat <- if (length(entries) > 0) finished()[[1]]$losses
      results <- if (is.null(workers)) list(run_candidate(jobs[[batch]], course, to_beat)) else
        run_task(workers, "run_share", to_beat = to_beat,
                 each = function(worker) list(job = jobs[batch][worker][[1]]))
      for (index in seq_along(batch)) {
        entry <- results[[index]]
        entry$row$candidate <- names(jobs)[batch[index]]
        if (verbose) report_candidate(entry$row)
        entries[[entry$row$candidate]] <<- entry
      }
    }
  }
  list(
    enter = function(candidates, simpler = NULL) {
      jobs <- lapply(candidates, function(arguments) list(arguments = read(arguments)))
      for (index in seq_along(simpler)) jobs[[index]]$simpler <- entries[[simpler[index]]]$fit
      if (is.null(course)) {
        how <- jobs[[1]]$arguments$how
        if (!is.null(cluster)) workers <<- new_workers(cluster, how)
        jobs[[1]] <- fit_candidate(jobs[[1]])
        course <<- new_course(jobs[[1]]$fit, newdata, mask,
                              replace(how, c("backend", "precision"), list("cpu", "double")))
        if (!is.null(cluster)) {
          open_shares(workers)
          run_task(workers, "keep_course", course = course)
        }
      }
      run(jobs)
    },
    localise = function(names) {
      jobs <- lapply(entries[names], `[`, c("fit", "warnings", "moments"))
      run(stats::setNames(lapply(jobs, c, local = TRUE), paste0(names, ", local spread")))
    },
    leaders = function() {
      done <- finished()
      names(Filter(function(entry) !is_behind(entry$losses, done[[1]]$losses, 2, 0.01 * entry$unit),
                   done))
    },
    entries = function() entries, loss = function(...) design_loss(course, course$design, ...),
    distances = function() attr(course$design, "distances"),
    release = function() if (!is.null(workers)) close_shares(workers)
  )
}

# What every candidate is validated on: the rows of the `reference` fit as `targets`, a `design`,
# and the `regions` of the rows, whose scores are taken to be independent.
new_course <- function(reference, newdata, mask, how) {
  need_coordinates(reference, "coords", "is missing, but validation")
  observed <- observations(reference, all = TRUE)
  points <- observed$points[observed$canonical, spatial_axes(observed$space), drop = FALSE]
  parts <- split_regions(points, 24, rep(1, ncol(points)))
  regions <- replace(observed$canonical, observed$canonical[unlist(parts)],
                     rep(seq_along(parts), lengths(parts)))
  design <- if (is.null(newdata)) {
    share <- replace(numeric(length(observed$y)),
                     observed$canonical[scattered_rows(length(observed$y), 6000)], 1)
    c(fold_design(reference, random_folds(reference, 10), share, "random, "),
      fold_design(reference, read_folds(reference, NULL, NULL), share, "blocks, "))
  } else {
    matched_design(reference, newdata, mask, make_settings("cpu", how$threads))
  }
  # Alternate trials come first, so that the first half is like the whole.
  design[] <- design[order(seq_along(design) %% 2 == 0)]
  list(reference = reference, targets = all_fitted_targets(reference), design = design, how = how,
       regions = regions)
}

# A job has the `arguments` of estimate_model(), or a `fit` that may need a `local` spread. Returns
# it with its fit, and that fit's `warnings` and `seconds`.
fit_candidate <- function(job, how = NULL) {
  started <- proc.time()[["elapsed"]]
  withCallingHandlers({
    if (is.null(job$fit)) job$fit <- do.call(estimate_model, job$arguments, quote = TRUE)
    if (isTRUE(job$local)) {
      job$fit <- with_local_spread(job$fit, how)
      job$fit$call$spread <- "local"
    }
  }, graphgp_warning = function(warning) {
    job$warnings <<- c(job$warnings, list(warning))
    invokeRestart("muffleWarning")
  })
  list(fit = job$fit, warnings = job$warnings,
       seconds = sum(job$seconds, proc.time()[["elapsed"]] - started))
}

# The fit_candidate() with its `row` of the table and, unless it failed or fell far behind the
# losses `to_beat`, its `moments` and their design_loss(). With nothing to beat, a failure is an
# error.
run_candidate <- function(job, course, to_beat) {
  started <- proc.time()[["elapsed"]] - sum(job$seconds)
  entry <- tryCatch(if (!is_promising(job[["simpler"]], course$how)) {
    list(note = "dropped, since the plain fit shows no sign of anisotropy")
  } else {
    entry <- fit_candidate(job, course$how)
    c(entry, if (isTRUE(job$local)) rescaled_candidate(entry$fit, job$moments, course) else
        validate_candidate(entry$fit, course, to_beat))
  }, graphgp_error = function(error) {
    if (is.null(to_beat)) stop(error)
    list(note = conditionMessage(error))
  })
  entry$row <- selection_row("", entry, proc.time()[["elapsed"]] - started)
  if (is.null(entry$moments)) entry$fit <- NULL
  entry
}

# Whether a model may beat the `simpler` fit, to which it adds anisotropy. A small fit tries many
# starts, so the score test first shows whether the likelihood would rise at all. It could not where
# the field is weak, or dies away between the sites.
is_promising <- function(simpler, how) {
  if (is.null(simpler) || is_mixture(simpler) || nrow(simpler$model) > explored_rows[["most"]] ||
        !is_well_seen(simpler)) {
    return(TRUE)
  }
  !isTRUE(score_anisotropy(simpler, fit_likelihood(simpler, how))$p_value > most_anisotropy_chance)
}

is_well_seen <- function(fit) {
  if (is_joint(fit$family) || has_further_fields(fit)) {
    return(FALSE)
  }
  space <- site_space(embed_sites(fit$sites, fit$recipe), fit$recipe)
  cov <- placed_covariance(fit$cov, space)
  variance <- cov$components[[1]]$parameters$variance
  change <- by_component(cov, "variation", site_spacing(space, nrow(fit$sites)) / 4)[[1]]
  change < 0.8 * variance && variance > if (is_quadratic(fit$family)) cov$nugget / 2 else 0.3
}

validate_candidate <- function(fit, course, to_beat) {
  reference <- course$reference
  same_rows <- identical(fit$rows, reference$rows)
  if (!identical(is.na(fit$coefficients), is.na(reference$coefficients)) ||
        !(same_rows || (is.null(fit[["spread"]]) && all(fit$rows %in% reference$rows)))) {
    abort_argument("candidates", "has one with other rows or coefficients than the first.")
  }
  targets <- retargeter(fit)(course$targets)
  targets$spread <- orthogonal_spread(fit[["spread"]])
  predictor <- fit_predictor(fit, course$how)
  early <- seq_len(ceiling(length(course$design) / 2))
  moments <- validate(fit, course$design[early], targets, 100, course$how, predictor)
  so_far <- design_loss(course, course$design[early], moments, list(fit))
  if (!is.null(to_beat) &&
        is_behind(so_far$losses, take_rows(to_beat, seq_along(moments$nugget)), 2,
                  0.15 * so_far$unit)) {
    return(list(note = "dropped after half of the folds"))
  }
  if (length(early) < length(course$design)) {
    moments <- join_moments(list(
      moments, validate(fit, course$design[-early], targets, 100, course$how, predictor)
    ))
  }
  c(design_loss(course, course$design, moments, list(fit)), list(moments = moments))
}

# As validate_candidate(), from the `moments` that a fit had before its local spread.
rescaled_candidate <- function(fit, moments, course) {
  if (is.null(fit[["local"]])) {
    return(list(note = "the residuals show no spread"))
  }
  squares <- unlist(lapply(course$design, function(trial) {
    spread <- local_spread(fit$local, make_settings("cpu", course$how$threads),
                           which(!among_data_rows(fit, trial$without)))
    spread(course$targets$points[trial$rows, , drop = FALSE])^2
  }))
  scaled <- c(if (has_field(fit)) "variance", "nugget")
  moments[scaled] <- lapply(moments[scaled], `*`, squares)
  c(design_loss(course, course$design, moments, list(fit)), list(moments = moments))
}

# For the `moments` of some `fits` at a design's rows: the mean `score`, `rmse` and `bias`; the
# `unit` that a change in the score is judged by; and the `losses`, with each row's weight, weighted
# score and region.
design_loss <- function(course, design, moments, fits) {
  fit <- replace(course$reference, "family", fits[[1]]["family"])
  rows <- design_column(design, "rows")
  weights <- design_column(design, "weights")
  name <- if (is_plain_normal(fit$family)) "crps" else "log_score"
  scores <- row_scores(fit, rows, moments, wanted = name)
  unit <- if (name == "crps") stats::weighted.mean(scores$crps, weights) else 1
  scores[[name]] <- scores[[name]] + unit * max(vapply(fits, optimism, 0))
  means <- mean_scores(scores, weights)
  list(score = means[[name]], rmse = means$rmse, bias = means$bias, unit = unit,
       losses = cbind(weights, weights * scores[[name]], course$regions[rows]))
}

# The parameters were estimated from the scored rows too, and each gains 1 / n of log score by it.
optimism <- function(fit) {
  attr(stats::logLik(fit), "df") / stats::nobs(fit)
}

# The difference of the mean scores of two `losses`, and its standard error from the regions'
# variation.
score_gap <- function(losses, other) {
  gaps <- losses[, 2] - other[, 2]
  mean <- sum(gaps) / sum(losses[, 1])
  c(mean, sqrt(sum(group_sums(gaps - mean * losses[, 1], losses[, 3])^2)) / sum(losses[, 1]))
}

is_behind <- function(losses, other, errors, least) {
  gap <- score_gap(losses, other)
  gap[1] > max(errors * gap[2], least)
}

selection_row <- function(name, entry, seconds = NA) {
  number <- function(x) c(x, NA_real_)[1]
  whole <- !is.null(entry$fit) && is.null(entry$fit[["thinned_from"]])
  data.frame(candidate = name, score = number(entry$score), se = NA_real_,
             rmse = number(entry$rmse), bias = number(entry$bias),
             aic = number(if (whole && !is_mixture(entry$fit)) stats::AIC(entry$fit)), weight = 0,
             seconds = round(seconds, 1), note = c(entry$note, "")[1])
}

report_candidate <- function(row) {
  message(sprintf("%s: %s (%.1f s)", row$candidate,
                  if (is.na(row$score)) row$note else paste("score", signif(row$score, 4)),
                  row$seconds))
}

keep_course <- function(share, course) {
  share$course <- course
  NULL
}

run_share <- function(share, job, to_beat) {
  if (!is.null(job)) {
    share$course$how$threads <- share$settings$threads
    if (!is.null(job$arguments)) job$arguments$how$threads <- share$settings$threads
    run_candidate(job, share$course, to_beat)
  }
}
