# A model of two parts starts from a fit to each.

# Each part alone, from its own of the `starts`. Under the Poisson link that is only roughly the
# whole, and the amount is for each of the groups that the zero part expects where there are any.
fitted_parts <- function(fit, starts, estimate) {
  parts <- by_part(fit, identity)
  if (fit$family$zeros == "hurdle") {
    return(Map(estimate, parts, starts, FALSE))
  }
  parts <- Map(with_usual_smoothness, parts, starts)
  zero <- estimate(with_model_offset(parts[[2]], frame_offset(fit$model)), starts[[2]], TRUE)
  z <- pmin(pmax(fitted_modes(zero), -settled_predictor), 10)
  offset <- poisson_presence(TRUE, z)$shift[[1]]
  list(estimate(with_model_offset(parts[[1]], offset), starts[[1]], TRUE), zero)
}

# The fit, with each smoothness held at 1 unless it is given or has a `start`. A rough fit could
# take it to a limit that the whole would not leave.
with_usual_smoothness <- function(fit, start) {
  cov <- fields_covariance(fit)
  values <- parameter_vector(cov)
  open <- is.na(values) & parameter_roles(cov) == "smoothness" &
    !names(values) %in% names(read_start(start))
  with_fields_covariance(fit, with_parameters(cov, replace(values, open, 1)))
}

# A component that has died away in a part may be needed in the whole, and the logarithm of a
# variance is slow to leave 0.
with_revived_components <- function(cov) {
  values <- parameter_vector(cov)
  own <- parameter_roles(cov) == "variance"
  with_parameters(cov, replace(values, own, pmax(values[own], 0.05 * max(values[own], 0))))
}

# A fit whose model frame has this `offset` in place of its own.
with_model_offset <- function(fit, offset) {
  terms <- attr(fit$model, "terms")
  fit$model[["(offset)"]] <- offset
  attr(fit$model, "terms") <- structure(terms, offset = ncol(fit$model))
  fit
}

# The linear predictor of a latent fit's rows at its mode, with the fields at 0 where none counted.
fitted_modes <- function(fit) {
  design <- fitted_effect_design(fit)
  unknowns <- fit_parameters(fit)$mode
  data <- latent_data(observations(fit))
  fields <- matrix(unknowns[seq_len(nrow(data$sites) * count_fields(design))], nrow(data$sites))
  seen <- rowSums(take_rows(fields, data$site[order(data$rows)]) *
                    if (is.null(design$loadings)) 1 else in_likelihood(design$loadings, fit))
  c(estimated_columns(fit) %*% estimated_coefficients(fit)) + settled_offset(fit) +
    at_effects(design, unknowns, length(fields)) +
    replace(numeric(nrow(fit$model)), likelihood_rows(fit), seen)
}

# A start for each part.
part_starts <- function(start) {
  if (inherits(start, "gp_cov") && is.null(attr(start, "suffixes"))) {
    return(list(start, NULL))
  }
  if (inherits(start, "gp_cov")) {
    zero <- endsWith(attr(start, "suffixes"), part_suffixes[2])
    return(list(with_components(start, !zero), with_components(start, zero)))
  }
  start <- read_start(start)
  zero <- grepl("[.]zero[)]?$", as.character(names(start)))
  list(start[!zero], start[zero])
}

# Those of the `whole`, which has the effects of its `parts` fitted alone. A rough amount's field
# may have taken all the noise, so the Poisson link guesses its dispersion again unless it was
# `started`.
joined_parameters <- function(parts, whole, started) {
  coefficients <- unlist(lapply(parts, `[[`, "coefficients"), use.names = FALSE)
  alike <- identical(is.na(coefficients), unname(is.na(whole$coefficients)))
  kept <- started || whole$family$zeros == "hurdle"
  list(response = if (kept) c(nugget = 0, parts[[1]]$family$parameters),
       effects = stated_effects(whole$effects),
       mean = if (alike) list(coefficients = coefficients[!is.na(coefficients)]))
}

# The parameters `from` which a `fit` starts. Where the amount has next to no noise, the mode of two
# parts cannot be found afresh, though a search can follow it there.
with_some_noise <- function(from, fit) {
  if (is.null(fit$family[["zeros"]]) || is.null(from$response)) {
    return(from)
  }
  noisy <- intersect(names(which(weighted_powers(fit$family) < 0)), names(from$response))
  gains <- weight_gains(fit$family, if (!is.null(fit[["weights"]])) max(fit$weights))
  from$response[noisy] <- pmax(from$response[noisy], 0.003 / prod(unlist(gains)))
  from
}
