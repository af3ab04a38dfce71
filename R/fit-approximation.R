# Which approximation integrates the field and the effects out of a fit that is not Gaussian.

# Whether the data need one at all.
is_approximated <- function(observed, cov) {
  !is_quadratic(observed$family) &&
    (is_local_model(observed, cov) || count_effects(observed$design) > 0)
}

# Whether any unknown rests on few rows. A smooth's coefficients each have them all.
is_local_model <- function(observed, cov) {
  count_fields(observed$design) > 0 || !is.null(observed$design$indices) ||
    (!all(each_family(observed$family, nugget_is_noise)) &&
       (!isTRUE(cov$nugget == 0) || !is.null(observed$noise) || has_row_effects(observed)))
}

# Whether rows that are not Gaussian add an outcome's nugget to their predictors.
has_row_effects <- function(observed) {
  !is.null(observed$design$sills) &&
    !all(each_family(observed$family, nugget_is_noise)[nugget_sills(observed$design)$alone])
}

# What a fit begins with, given what was `asked`. For "auto" that depends on the response alone, so
# that models of the same data agree.
first_approximation <- function(asked, observed, cov) {
  if (!is_approximated(observed, cov)) {
    return("laplace")
  }
  kinds <- vapply(outcome_families(observed$family), function(own) response_of(own)$biased, "")
  biased <- any(kinds == "always" | (kinds == "sparse" & are_sparse(observed)))
  if (asked != "auto") asked else if (biased && is_local_model(observed, cov)) "ep" else "laplace"
}

# For each outcome, whether most rows are at an end of the range, where the likelihood is flat on
# one side.
are_sparse <- function(observed) {
  n <- length(observed$y)
  counts <- group_sums(cbind(row_edges(observed) != 0, 1) * (row_weights(observed) > 0),
                       rep_len(c(observed$design$outcome, if (!is_joint(observed$family)) 1L), n))
  counts[, 1] > most_edge_share * counts[, 2]
}

# The result of `maximise(engine, start, ...)` by the `control`'s approximation, or by a later one
# if that fails and the control has `fallbacks`. Laplace's is left only if it was not asked for.
maximise_soundly <- function(maximise, engine, start, control, family) {
  by <- function(approximation) maximise(engine, start, approximation = approximation)
  if (control$approximation == "laplace") {
    at <- by("laplace")
    poor <- is_spurious(at) || isTRUE(at$doubts$torn > 0) || isTRUE(at$doubts$skew > most_skew)
    if (!poor || !control$default_approximation) {
      return(at)
    }
  } else if (control$approximation == "variational" || isFALSE(control$fallbacks)) {
    return(by(control$approximation))
  }
  at <- or_null(by("ep"))
  stalled <- is.null(at) || (!at$converged && !at$out_of_steps)
  if (!stalled && !has_run_away(at, family)) {
    return(at)
  }
  steadier <- if (is.null(at)) by("variational") else or_null(by("variational"))
  if (is.null(at) || isTRUE(steadier$converged)) c(steadier, fell_back = TRUE) else at
}

# As a field's variance grows, presence becomes its sign, and the likelihood levels off. A search
# that ends out there has found no maximum.
has_run_away <- function(at, family) {
  family$link != "identity" && isTRUE(at$doubts$blur > most_blur) &&
    any(at$limits$roles %in% c("variance", levelled_roles))
}

# Laplace's approximation has doubt_notes() of its own for this.
runaway_warning <- function(at, family) {
  if (at$approximation != "laplace" && has_run_away(at, family)) {
    paste("The field's variance is so large that the rows show only its sign, so that variance and",
          "the coefficients are not determined, though the map may be. Try fixing `variance` at a",
          "few units, or `method = \"bayes\"` with a prior on it.")
  }
}

fallback_note <- function(at) {
  if (isTRUE(at$fell_back)) {
    paste("Expectation propagation did not settle, or took the variance beyond any that these data",
          "can show. So the variational form was used, whose variance may be too low.")
  }
}

# The name of a fit's, or NULL if its likelihood needs none.
fit_approximation <- function(fit) {
  if (is_approximated(list(family = fit$family, design = fitted_effect_design(fit),
                           noise = fit$noise), fit$cov)) {
    fit$approximation
  }
}
