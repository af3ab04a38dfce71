# Which of a mean's coefficients the data determine, and whether they can be estimated.

# The `fit` with coefficients that are 0, or NA for the columns that the others determine and those
# of any terms that it has `omitted`; and its estimated_columns(), which for a factor of many levels
# are dear to make again.
mean_structure <- function(fit) {
  if (is.null(fit[["parts"]])) {
    return(part_structure(fit))
  }
  fit$parts <- lapply(fit$parts, function(own) own[!names(own) %in% structure_fields[-1]])
  amount <- part_structure(part_fit(fit, 1))
  zeros <- separable_zeros(fit)
  if (fit$family$zeros == "inflated") { # where no count is possible, any zero is as good
    zeros["counted"] <- list(amount$fit[["counted"]])
  }
  parts <- list(amount, part_structure(zeros))
  fit$parts <- Map(function(own, part) {
    own[structure_fields] <- lapply(structure_fields, function(name) part$fit[[name]])
    replace(own, "count", length(part$fit$coefficients))
  }, fit$parts, parts)
  fit[c("coefficients", "contrasts", "assign")] <- list(
    c(amount$fit$coefficients, parts[[2]]$fit$coefficients), amount$fit$contrasts, amount$fit$assign
  )
  list(fit = fit, covariates = diagonal_blocks(amount$covariates, parts[[2]]$covariates))
}

part_structure <- function(fit) {
  fit <- with_exposures(fit)
  levels <- if (repeats_by_chance(fit$family)) term_levels(fit, outcomes_of(fit))
  covariates <- in_argument("formula", stats::model.matrix(fit$terms, fit$model,
                                                           finite_baselines(fit, levels)))
  owners <- vapply(fit$effects[column_effects(fit$effects)$fixed], `[[`, "", "name")
  labels <- c(crossed_labels(colnames(covariates), fit),
              sprintf("%s.%d", owners, sequence(rle(unname(owners))$lengths)))
  fit[c("contrasts", "assign")] <- list(attr(covariates, "contrasts"),
                                        crossed_labels(attr(covariates, "assign"), fit, FALSE))
  attributes(covariates) <- list(dim = dim(covariates))
  covariates <- with_fixed_columns(covariates, effect_parts(fit$effects))
  omitted <- coefficient_terms(fit) %in% fit[["omitted"]]
  if (any(omitted)) covariates[, omitted] <- 0
  if (length(levels) > 0) fit <- with_separated(fit, levels, covariates)
  kept <- independent_columns(check_result(in_likelihood(covariates, fit)), labels)
  fit$coefficients <- stats::setNames(ifelse(kept, 0, NA_real_), labels)
  list(fit = fit, covariates = estimated_columns(fit, covariates))
}

# A part_fit() of the zeros, as far as levels can be separated in it. Under the Poisson link a level
# that is always present still has a finite mean, and inflation is never seen directly.
separable_zeros <- function(fit) {
  zeros <- part_fit(fit, 2)
  edges_of <- c(hurdle = "binomial", poisson = "poisson", inflated = "Gamma")
  replace(zeros, "family", list(gp_family(edges_of[[fit$family$zeros]])))
}

# Refuses a mean that has no finite estimates, given the `observed` data of the whole. If it is the
# `first` time, it warns of the offset and of any separated levels. Returns the words on those.
check_structure <- function(fit, observed, first) {
  parts <- if (is.null(fit[["parts"]])) list(fit) else list(part_fit(fit, 1), separable_zeros(fit))
  unlist(lapply(seq_along(parts), function(predictor) {
    part <- parts[[predictor]]
    if (length(parts) > 1) observed <- observations(part)
    check_separation(observed, names(which(!is.na(part$coefficients))), names(fit$model)[1])
    if (first && predictor == 1) check_offset(observed, part)
    separation_note(part, first, if (predictor == 2) c("always 0", "never 0"))
  }))
}
