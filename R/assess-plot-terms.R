# Each term of a fit against its variable, with a band.

# A named list of data frames, with the values `x` of a term's first variable, the `curve` that each
# is on, and the term's `fit` and `se.fit`. The attribute `variable` names x.
term_curves <- function(fit) {
  posteriors <- lapply(member_fits(replace(fit, "local", list(NULL))), function(member) {
    fit_likelihood(member)$posterior(fit_parameters(member), 1)
  })
  centres <- term_centres(fit, posteriors[[1]])
  fitted <- all_fitted_targets(fit)
  terms <- Filter(function(term) !identical(fit$effects[[c(term$effects, "")[1]]]$kind, "field"),
                  term_listers$terms(fit))
  if (length(terms) == 0) abort_argument("which", "has \"terms\", but the fit has none to draw.")
  lapply(terms, function(term) {
    effect <- if (!is.null(term$effects)) fit$effects[[term$effects]]
    shown <- switch(c(effect$kind, "mean")[1],
                    mean = shown_rows(part_fit(fit, term$predictor), term$label),
                    levels = shown_levels(effect), smooth = shown_grid(effect))
    first <- which.max(is_of_outcome(fit, fit[["shown_outcomes"]]))
    targets <- slice_targets(fitted, if (is.null(effect)) shown$rows else first * shown$rows)
    targets$inputs[names(shown$inputs)] <- shown$inputs
    targets <- term_targets(fit, retargeter(fit)(targets), term, centres)
    moments <- pooled_moments(lapply(posteriors, function(own) own$moments(targets)),
                              mixture_weights(fit))
    dates <- fit$recipe$columns[[shown$variable]]
    if (inherits(dates, c("Date", "POSIXct")) && is.numeric(shown$x)) {
      attributes(shown$x) <- attributes(dates)
    }
    curves <- data.frame(x = shown$x, curve = shown$curve, fit = moments$mean,
                         se.fit = sqrt(moments$variance))
    structure(curves[order(curves$curve, curves$x), ], variable = shown$variable,
              row.names = seq_along(shown$x))
  })
}

# These give the fitted `rows` to start from, any `inputs` that replace theirs, and the `x`, `curve`
# and `variable` of term_curves().

# A term of the mean is shown at some of the fitted rows, against its first column.
shown_rows <- function(fit, label) {
  factors <- attr(fit$terms, "factors")
  variables <- fit$recipe$mean[factors[-1, label] > 0]
  columns <- c(as.list(fit$model), fit$inputs)
  names <- unlist(lapply(variables, function(variable) {
    own <- input_columns(list(variable), columns)
    if (is.factor(fit$model[[variable$label]]) || length(own) == 0) variable$label else own
  }))
  values <- lapply(columns[unique(names)], function(x) {
    x <- bare_values(if (is.matrix(x)) x[, 1] else x)
    if (is.numeric(x)) x else factor(x)
  })
  values <- values[order(vapply(values, is.factor, NA))]
  curve <- if (length(values) > 1) interaction(values[-1], drop = TRUE) else
    factor(rep("", nrow(fit$model)))
  rows <- intersect(likelihood_rows(fit), which(is_of_outcome(fit, fit[["shown_outcomes"]])))
  rows <- rows[!duplicated(cbind(unclass(values[[1]]), curve)[rows, , drop = FALSE])]
  rows <- rows[order(values[[1]][rows])][scattered_rows(length(rows), 1000)]
  list(rows = rows, x = values[[1]][rows], curve = curve[rows], variable = names(values)[1])
}

# Correlated effects have a curve for each column.
shown_levels <- function(effect) {
  modes <- stated_modes(effect, effect$mode)
  keys <- fitted_keys(effect)[order(modes[, 1])][scattered_rows(nrow(modes), 200)]
  labels <- make.unique(gsub("\037", ":", keys))
  column <- rep(seq_len(ncol(modes)), each = length(keys))
  values <- `colnames<-`(diag(ncol(modes)), colnames(modes))[column, ]
  list(rows = rep(1L, length(column)), x = rep(factor(labels, labels), ncol(modes)),
       curve = if (is.matrix(values)) factor(column, labels = colnames(modes)) else "",
       variable = effect$label,
       inputs = named_inputs(effect, list(keys = rep(keys, ncol(modes)), values = values)))
}

# A smooth is shown on a grid of its first variable, for a few values of each of the others.
shown_grid <- function(effect) {
  basis <- effect$basis
  own <- stats::setNames(effect$variables, names(effect$inputs))[basis$term]
  own <- own[order(vapply(effect$inputs[names(own)], is.factor, NA))]
  values <- lapply(stats::setNames(nm = names(effect$inputs)), function(name) {
    x <- effect$inputs[[name]]
    first <- name == names(own)[1]
    if (is.factor(x)) {
      shown <- utils::head(levels(x), if (first) 200 else 8)
      factor(if (name == basis$by) basis$by.level else shown, levels(x))
    } else if (name == basis$by) {
      1
    } else if (first) {
      seq(min(x), max(x), length.out = 100)
    } else {
      unique(stats::quantile(x, c(0.1, 0.5, 0.9), names = FALSE))
    }
  })
  grid <- expand.grid(values)
  others <- Map(function(x, label) paste(label, "=", if (is.factor(x)) x else signif(x, 3)),
                grid[names(own)[-1]], own[-1])
  curve <- if (length(others) > 0) do.call(paste, c(unname(others), sep = ", ")) else ""
  list(rows = rep(1L, nrow(grid)), x = grid[[names(own)[1]]], variable = own[[1]],
       curve = factor(curve, unique(curve)),
       inputs = named_inputs(effect, as.list(grid)[names(effect$inputs)]))
}

named_inputs <- function(effect, inputs) {
  stats::setNames(list(inputs), names(named_effects(list(effect))))
}

# Numbers get a line and a band for each curve, if those are few. Otherwise there are points and
# bars.
draw_term <- function(curves, title, open) {
  x <- as.double(curves$x)
  band <- curves$fit + outer(curves$se.fit, stats::qnorm(c(0.025, 0.975)))
  members <- split(seq_along(x), curves$curve, drop = TRUE)
  few <- length(members) <= 8
  colours <- rep_len(grDevices::palette.colors(9)[if (few) -5 else 1], length(members))
  labelled <- is.factor(curves$x)
  open(x + if (labelled) c(-0.5, 0.5)[1 + (x == max(x))] else 0, band,
       xlab = attr(curves, "variable"),
       ylab = "part of the predictor", main = title, xaxt = "n")
  if (labelled) graphics::axis(1, seq_len(nlevels(curves$x)), levels(curves$x)) else
    graphics::Axis(curves$x, side = 1)
  for (index in seq_along(members)) {
    rows <- members[[index]]
    if (few && !labelled) {
      graphics::polygon(c(x[rows], rev(x[rows])), c(band[rows, 1], rev(band[rows, 2])), border = NA,
                        col = grDevices::adjustcolor(colours[index], 0.2))
      graphics::lines(x[rows], curves$fit[rows], col = colours[index])
    } else {
      at <- x[rows] + labelled * 0.5 * ((index - 0.5) / length(members) - 0.5)
      graphics::segments(at, band[rows, 1], at, band[rows, 2], col = colours[index])
      graphics::points(at, curves$fit[rows], pch = 16, cex = 0.7, col = colours[index])
    }
  }
  if (few && length(members) > 1) {
    graphics::legend("topleft", names(members), col = colours, lty = 1, bty = "n", cex = 0.8)
  }
}
