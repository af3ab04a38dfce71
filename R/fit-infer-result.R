# The result of gp_infer(), and its checks of itself.

inference_result <- function(at, prior, model) {
  own <- seq_len(at$samples)
  pars <- sample_parameters(at)
  drawn <- lapply(own, function(i) natural_parameters(at, prior, model, pars[, i], at$levels[i]))
  by_datum <- function(x) replace(rep(NA_real_, model$given), model$kept, x)
  field <- summarised_samples(at$fields[order(prior$system$rows), own, drop = FALSE])
  structure(class = "gp_inference", c(field, list(
    cov = mixtures_as_tables(prior, covariance_at(prior, at$par)),
    converged = passes_checks(at, model), misfit = at$misfit,
    parameters = list2DF(as.list(as.data.frame(do.call(rbind, drawn))), at$samples),
    residuals = by_datum(at$residuals), weights = by_datum(at$weights),
    rounds = as.data.frame(at$history), format = inference_format, graph = prior$graph,
    priors = list(levels = at$levels[own], jitter = at$jitter,
                  covs = lapply(if (length(prior$scale$par) > 0) own else 1, function(i) {
                    covariance_at(prior, pars[, i])
                  })),
    state = if (at$stage != "done") at
  )))
}

summarised_samples <- function(samples) {
  centre <- rowMeans(check_result(samples))
  list(mean = centre, sd = sqrt(rowSums((samples - centre)^2) / (ncol(samples) - 1)),
       samples = samples)
}

# A mean square of `count` terms that should be near 1 is too large beyond this.
greatest_mean_square <- function(count, least) {
  max(least, stats::qchisq(1e-4, count, lower.tail = FALSE) / count)
}

# Warns of the first thing that is wrong, with what might mend it.
passes_checks <- function(at, model) {
  fails <- function(cause, ..., remedies) {
    warn(union(cause, "convergence"), ..., " Try ", paste(remedies, collapse = "; or "), ".")
    FALSE
  }
  remedies <- c(
    if (!model$finds_level) "`mean = NA`",
    if (!is.na(at$search$noise_scale)) "`noise_scale = NA` (`noise` is a variance)",
    if (model$df == Inf) "`df = 4` for outliers", "leaving more of `cov` to be inferred",
    "denser points, and checking `operator` and `transform`"
  )
  misfit <- paste0("The samples' mean squared misfit is ", signif(at$misfit, 3), ", ")
  unfitted <- at$misfit > greatest_mean_square(model$count, 2)
  if (!at$solved) {
    fails("misfit", "The data cannot be fitted as closely as `noise` asks. ", misfit,
          "and should be near 1.", remedies = c(remedies, "a rougher `cov`, or a nugget"))
  } else if (unfitted && (at$stage == "done" || nrow(at$history) >= 20)) {
    fails("misfit", "The data are not fitted. ", misfit, "and should be near 1.",
          remedies = remedies)
  } else if (at$stage != "done") {
    fails("convergence", "The inference has not converged. ", misfit, "and should end near 1.",
          remedies = c("a larger `max_rounds`, with this result as `resume`", remedies))
  } else if (at$offset != 0) {
    fails("misfit", "The data put the field far ", if (at$offset > 0) "above" else "below",
          " `mean`, so it is wrong where they say little.", remedies = remedies[1])
  } else if (at$level_is_lost) {
    fails("misfit", "The data are too weak to tell the `mean` through this `transform`.",
          remedies = "giving it")
  } else if (at$strain > 0) {
    fails("misfit", "The data are fitted only by a field that the prior does not allow: they vary ",
          signif(at$strain, 2), " times as much as it expects. So `sd` is too small.",
          remedies = remedies)
  } else {
    TRUE
  }
}

# How well the prior suits the data. The `strain` is 0, or how many times too large the mean pull is
# beside the pulls' deviations, in the metric of C or of the field's part of it. The `offset` is the
# sign of a change in the mean, if the data call for one that is both certain and greater than the
# field's deviation. Where the transform bends, data that allow it to be 0 leave the level no bound.
prior_checks <- function(at, model, view) {
  pushed <- sample_pushes(at, view$jacobian, view$settings)
  moves <- at$fields - view$draws - rep(at$levels, each = model$n)
  parts <- function(x, y) {
    centres <- lapply(list(x, y), rowMeans)
    c(sum(centres[[1]] * centres[[2]]), column_dots(x - centres[[1]], y - centres[[2]]))
  }
  strain <- function(squares) {
    ratio <- squares[1] / mean(squares[-1]) * (1 - 1 / ncol(moves))
    terms <- max(2 * mean(squares[-1])^2 / stats::var(squares[-1]), 1)
    if (isTRUE(ratio > greatest_mean_square(terms / 2, 3))) ratio else 0
  }
  field <- parts(pushed, moves)
  scores <- colSums(pushed)
  least <- max(stats::qt(1e-4, length(scores) - 1, lower.tail = FALSE) * stats::sd(scores),
               view$system$deviation * stats::var(scores), 1e-8 * mean(colSums(abs(pushed))))
  bend <- mean(abs(model$bend(take_columns(at$fields, which.min(at$levels)))))
  list(level_is_lost = stats::sd(at$levels) > 2 * max(view$system$deviation, 1 / bend),
       strain = max(strain(field), strain(field + parts(at$pulls, view$noise * at$pulls))) *
         (ncol(moves) > 4),
       offset = sign(mean(scores)) * (!model$finds_level && abs(mean(scores)) > least))
}

check_inference <- function(x, name) {
  check_format(x, name, inference_format)
  check_graph(x[["graph"]])
  if (!is.matrix(x[["samples"]]) || nrow(x$samples) != x$graph$n) {
    abort("damaged", "`", name, "` is damaged: its `samples` are not those of its graph.")
  }
}

#' @rdname gp_inference
#' @export
print.gp_inference <- function(x, ...) {
  check_inference(x, "x")
  cat("<gp_inference> ", ncol(x$samples), " samples at ", format_count(x$graph$n), " points, from ",
      format_count(sum(!is.na(x$residuals))), " data\n",
      if (x$converged) "Converged" else "NOT converged", " after ", nrow(x$rounds), " round",
      if (nrow(x$rounds) > 1) "s", "; misfit ", signif(x$misfit, 3), " (1 is right); typical sd ",
      signif(sqrt(mean(x$sd^2)), 3), "\n", sep = "")
  if (ncol(x$parameters) > 0) {
    shown <- x$parameters[spread_out(ncol(x$parameters), 15)]
    estimates <- unlist(x$rounds[nrow(x$rounds), names(shown), drop = FALSE])
    deviations <- if (is.null(x$state)) vapply(shown, stats::sd, 0) else NA
    print(signif(cbind(estimate = estimates, sd = deviations), 3))
  }
  invisible(x)
}

spread_out <- function(count, most) {
  unique(round(seq(1, count, length.out = min(count, most))))
}
