# Starting values for the latent engine, from the model without a field; and data that have none.

# The maximum of `terms(eta)`, which is like linked_kernel(), over the coefficients of `columns`.
# Returns them, with the `change` in eta that the last step made.
regress <- function(columns, terms, coefficients, steps = 25) {
  eta <- c(columns %*% coefficients)
  at <- terms(eta)
  change <- 0
  for (iteration in seq_len(steps * (ncol(columns) > 0))) {
    information <- crossprod(columns * sqrt(pmax(at$curvature, 0)))
    diag(information) <- diag(information) + 1e-14 * max(information) + 1e-300
    step <- quietly(c(solve(information, crossprod(columns, at$score), tol = 0)))
    if (is.null(step) || !all(is.finite(step))) break
    for (halving in 0:30) {
      change <- c(columns %*% step)
      trial <- terms(eta + change)
      if (isTRUE(sum(trial$value - at$value) > -1e-9)) break
      step <- step / 2
    }
    coefficients <- coefficients + step
    eta <- eta + change
    at <- trial
    if (max(abs(change)) < 1e-3) break
  }
  list(coefficients = coefficients, change = change)
}

# The response on the link's scale.
linked_response <- function(data) {
  linked <- by_family(data$family, data$design$outcome, length(data$y), function(family, rows) {
    trials <- if (is.null(data$trials)) 1 else data$trials[rows]
    link_of(family)$link(response_of(family)$centre(data$y[rows], NULL, trials))
  })
  if (is.null(data$scale)) linked else linked / data$scale
}

# list(coefficients, variance, response, limits): the last two for the family's parameters.
guess_response <- function(data) {
  if (!is.null(data$family[["zeros"]])) {
    return(guess_two_parts(data))
  }
  if (is_joint(data$family)) {
    return(guess_outcomes(data))
  }
  entry <- response_of(data$family)
  used <- rep_len(row_weights(data) > 0, length(data$y))
  z <- linked_response(data) - data$offset
  coefficients <- if (all(used)) c(crossprod(data$columns, z)) / length(z) else
    stats::.lm.fit(data$columns[used, , drop = FALSE], z[used])$coefficients
  residuals <- (z - c(data$columns %*% coefficients))[used]
  variance <- check_result(mean(residuals^2))
  if (sqrt(variance) < 1e-13 * max(abs(z))) variance <- 0
  if (!nugget_is_noise(data$family)) {
    # Outliers, or the stand-ins for zeros, would inflate it.
    variance <- min(variance, max(stats::mad(residuals)^2, variance / 100))
    if (data$family$link != "identity") variance <- max(variance, 0.1)
  }
  # A field that starts with most of the variance can end by imitating the noise.
  response <- entry$start(data$y[used], 0.7 * variance)
  # The guesses are for a row of typical weight, so the weights' units do not matter.
  gains <- weight_gains(data$family, if (!is.null(data$weights)) 1 / mean(1 / data$weights[used]))
  gains <- gains[names(gains) %in% names(response)]
  response[names(gains)] <- response[names(gains)] / as.double(gains)
  if (data$family$link != "identity") {
    given <- data$family$parameters
    terms <- row_likelihood(replace(data, "noise", list(NULL)),
                            c(nugget = 0, ifelse(is.na(given), response, given)))
    coefficients <- regress(data$columns, function(eta) terms(eta + data$offset),
                            coefficients)$coefficients
  }
  if (entry$support == "trials") variance <- max(variance, 1)
  limits <- replace(entry$limits, names(gains), Map(`/`, entry$limits[names(gains)], gains))
  if (entry$unit == "response") limits$dispersion <- limits$dispersion * sqrt(variance)
  if (length(response) > 0) variance <- min(0.4 * variance, if (entry$unit == "none") 2)
  list(coefficients = c(data$basis %*% coefficients), variance = variance, limits = limits,
       response = response)
}

# The same from each part alone. Half of an inflated count's zeros are taken to be structural.
guess_two_parts <- function(data) {
  zeros <- data$family$zeros
  guess_part <- function(predictor, y, used, trials = NULL, shift = 0) {
    covariates <- stacked_part(data$covariates, predictor, 2)
    own <- covariates[, colSums(covariates != 0) > 0, drop = FALSE]
    offset <- stacked_part(rep_len(data$offset, 2 * length(y)), predictor, 2)
    used <- used & abs(offset) != settled_predictor
    basis <- orthogonal_basis(take_rows(own, used))
    guess <- guess_response(list(
      y = y[used], family = part_family(data$family, c("amount", "zero")[predictor]), basis = basis,
      columns = take_rows(own, used) %*% basis, offset = (offset + shift)[used],
      weights = if (predictor == 1) data$weights[used], trials = trials[used]
    ))
    c(guess, list(eta = c(own %*% guess$coefficients) + offset))
  }
  zero <- guess_part(2, if (zeros == "inflated") (data$y == 0) / 2 else (data$y > 0) + 0, TRUE)
  amount <- guess_part(1, data$y, data$y > 0 | zeros == "inflated", data$trials,
                       if (zeros == "poisson") poisson_presence(TRUE, zero$eta)$shift[[1]] else 0)
  # The amount's limits are in the units of a typical weight.
  own <- response_of(part_family(data$family, "amount"))$limits
  list(coefficients = c(amount$coefficients, zero$coefficients),
       limits = Map(`*`, amount$limits, Map(`/`, response_of(data$family)$limits, own)),
       response = amount$response, variance = max(amount$variance, 0.1))
}

# The coefficients have no finite estimate if some change in them takes rows at an edge of the
# support further towards it, and leaves the others alone. A logistic regression on the edges then
# goes on for ever in that direction.
check_separation <- function(observed, labels, response) {
  used <- rep_len(row_weights(observed) > 0, length(observed$y))
  edge <- row_edges(observed)[used]
  if (abs(sum(edge)) == length(edge)) {
    abort_argument("data", "has a response `", response, "` that is ",
                   edge_values(observed$family)[1 + (edge[1] > 0)],
                   " in every row, so there is nothing to estimate.", column = response)
  }
  if (all(edge == 0) || length(labels) == 0) {
    return()
  }
  covariates <- observed$covariates[used, , drop = FALSE]
  columns <- qr.Q(qr(covariates, tol = 0))
  change <- regress(columns, function(eta) logistic_kernel(1 + edge, 1 - edge, eta),
                    numeric(ncol(columns)))$change
  separated <- change * edge > 0.3
  if (!any(separated) || any(change * edge < -0.01) || any(abs(change[edge == 0]) > 0.01)) {
    return()
  }
  effects <- abs(qr.coef(qr(covariates, tol = 0), change)) * apply(abs(covariates), 2, max)
  culprits <- labels[effects > 0.01 * max(effects)]
  if (length(culprits) > 1) culprits <- setdiff(culprits, "(Intercept)")
  rows <- observed$row_numbers[used][separated]
  abort("separation", "The response `", response, "` is separated by ", format_names(culprits),
        ": the mean predicts ", format_rows(rows), " perfectly, so its coefficients would be ",
        "infinite.", if (!is.null(observed$bounds)) " Those rows are all censored on one side.",
        " Drop the term or those rows, or merge levels.", column = culprits, rows = rows)
}

# A likelihood's own_parameters(), from the guess_response().
latent_parameters <- function(data, guess, from, restricted) {
  families <- outcome_families(data$family)
  parts <- if (is_joint(data$family)) guess$parts else list(c(guess, mean = mean(data$y)))
  response <- do.call(rbind, Map(family_parameters, families, parts, is_stiff(data)))
  response$name <- as.character(names(data$family$parameters))
  variances <- guess_variances(data, guess$variance + (guess$variance == 0))
  searched <- if (!is_quadratic(data$family) && !restricted) numeric(ncol(data$covariates))
  if (length(searched) > 0 && !is.null(from$mean$coefficients)) {
    searched <- backsolve(data$basis, from$mean$coefficients - guess$coefficients)
  }
  # Noise is the nugget divided by the weight.
  weights <- if (nugget_is_noise(data$family)) data$weights[data$weights > 0]
  structure(rbind(
    response, effect_parameters(data$design, variances, from), sill_parameters(data$design, from),
    searched_rows("mean", searched, if (data$family$link == "identity") sqrt(guess$variance) else 1)
  ), typical_weight = if (length(weights) > 0) 1 / mean(1 / weights))
}

# Whether some `data` need the least_shared_noise. Without it, a bound is a wall that the search for
# a mode keeps striking.
is_stiff <- function(data) {
  shares_rows(data$design) || (!is.null(data[["bounds"]]) && count_fields(data$design) > 0)
}

# The parameter_rows() of one `family`, from a `guess` that has its response's `mean`. Data that are
# `stiff` need some noise.
family_parameters <- function(family, guess, stiff) {
  values <- family$parameters
  limits <- matrix(as.double(unlist(guess$limits[names(values)])), 2)
  powers <- if (stiff) weighted_powers(family)
  for (own in which(names(values) %in% names(powers))) {
    power <- powers[[names(values)[own]]]
    limit <- guess$response[[own]] * least_shared_noise^-power
    limits[, own] <- if (power < 0) pmax(limits[, own], limit) else pmin(limits[, own], limit)
  }
  parameter_rows("response", values, names(values), guess$response, limits[1, ], limits[2, ],
                 logged = !names(values) %in% cutpoint_names,
                 size = ifelse(names(values) == "dispersion" & "power" %in% names(values),
                               guess$mean, 1))
}

# Together, the effects start with a third as much variance as the field's guess.
guess_variances <- function(data, variance) {
  penalties <- data$design$penalties
  seen <- effect_sums(squared_design(data$design),
                      rep_len(1 / length(data$y) / row_scales(data$design)^2, nrow(data$columns)))
  shares <- colSums(seen * penalties / rowSums(penalties)^2)
  variance / 3 / ncol(penalties) / replace(shares, shares == 0, 1)
}
