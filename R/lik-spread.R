# A standard deviation s that is log-linear in covariates. It multiplies the field and the nugget's
# noise, so the linear predictor divided by s has the plain model.

# The observations in units of `sd`, which has one for each. A Gaussian response is divided too; the
# others keep it as the `scale` of their linear predictor.
scaled_observations <- function(observed, sd) {
  observed[c("covariates", "offset")] <- list(observed$covariates / sd, observed$offset / sd)
  if (!is.null(observed$noise)) observed$noise <- observed$noise / sd^2
  observed$design <- scaled_design(observed$design, 1 / sd)
  if (!nugget_is_noise(observed$family)) {
    return(replace(observed, "scale", list(sd)))
  }
  for (name in intersect(c("y", "bounds"), names(Filter(length, observed)))) {
    observed[[name]] <- observed[[name]] / sd
  }
  observed
}

# The columns of `observed$spread` have a mean of 0, so the change of units leaves the likelihood as
# it is, unless some rows have a probability and no density.
spread_at <- function(observed, parameters) {
  check_result(exp(c(observed$spread %*% parameters$spread)))
}

# The likelihood of `observed` data that have a spread, from the `plain` one.
spread_likelihood <- function(plain, observed) {
  variance <- plain$variance()
  current <- NULL
  censored <- if (!is.null(observed$bounds) && nugget_is_noise(observed$family)) {
    c(crossprod(observed$spread, observed$bounds[, 1] < observed$bounds[, 2]))
  }
  # Calls a function of the plain likelihood, once that has the data in the parameters' units.
  in_units <- function(name, parameters, ...) {
    if (!identical(parameters$spread, current)) {
      plain$set_values(scaled_observations(observed, spread_at(observed, parameters)))
      current <<- parameters$spread
    }
    plain[[name]](replace(parameters, "spread", list(numeric())), ...)
  }
  changes <- list(
    glance = function(parameters) changes$evaluate(parameters),
    evaluate = function(parameters, wanted = FALSE, ...) {
      own <- flat_owners(parameters) == "spread"
      wanted <- rep_len(wanted, length(own))
      result <- in_units("evaluate", parameters, wanted[!own], ..., spreading = any(wanted[own]))
      result$loglik <- result$loglik + sum(censored * parameters$spread)
      with_spread_slopes(result, parameters, own)
    },
    posterior = function(parameters, ...) {
      viewed_posterior(in_units("posterior", parameters, ...), function(targets) {
        sd <- spread_at(targets, parameters)
        list(targets = scaled_observations(c(targets, list(family = observed$family)), sd),
             gain = sd, scale = sd)
      })
    },
    leave_out = function(parameters, ...) {
      sd <- spread_at(observed, parameters)
      Map(`*`, in_units("leave_out", parameters, ...)[moment_names], list(sd, sd^2, sd^2))
    },
    whiten = function(parameters) in_units("whiten", parameters),
    doubts = function(parameters, ...) in_units("doubts", parameters, ...),
    own_parameters = function(from) {
      start <- if (length(from$spread) > 0) from$spread else numeric(ncol(observed$spread))
      own <- plain$own_parameters(from)
      structure(rbind(own, searched_rows("spread", start, limit = most_log_spread)),
                typical_weight = attr(own, "typical_weight"))
    },
    variance = function() variance, rough_information = TRUE
  )
  replace(plain, names(changes), changes)
}

# Puts the `spread` of a plain result in the places of the flat_values() that are its `own`.
with_spread_slopes <- function(result, parameters, own) {
  labels <- names(flat_values(parameters))
  places <- order(c(which(!own), which(own)))
  slopes <- if (is.null(result$spread)) list(gradient = numeric(sum(own))) else result$spread
  if (!is.null(result$gradient) || !is.null(result$spread)) {
    plain <- if (is.null(result$gradient)) numeric(sum(!own)) else flat_gradient(result)
    result$gradient <- in_blocks(stats::setNames(c(plain, slopes$gradient)[places], labels),
                                 parameters)
  }
  if (!is.null(result$information)) {
    information <- if (is.null(slopes$information)) diag(0, sum(own)) else slopes$information
    result$information <- matrix(diagonal_blocks(result$information, information)[places, places],
                                 length(labels), dimnames = list(labels, labels))
  }
  result
}
