# Estimates a fit's parameters, with as good an approximation as it needs.

# As maximise_likelihood() by one engine, with its name as `engine`, its `order`, its `neighbors`
# and its `doubts`.
maximise_by <- function(engine, fit, observed, cov, start, control, how, cluster = NULL) {
  likelihood <- observed_likelihood(observed, engine, how, cluster, control$method == "reml", start)
  on.exit(likelihood$release())
  if (engine == "latent") {
    control[c("k", "single")] <- list(latent_neighbors(control, observed), FALSE)
  }
  if (has_free_parameters(cov, start, observed$space) || anyNA(observed$family$parameters) ||
        !is.null(observed$groups) || !is.null(observed$spread)) {
    check_estimable(fit, likelihood)
  }
  with_doubts <- function(at) {
    parameters <- replace(at$scale$parameters(at$par), "mean", list(at$state$result$mean))
    c(at, list(doubts = likelihood$doubts(parameters)))
  }
  at <- maximise_likelihood(likelihood, cov, start, control,
                            function(rival) !is_spurious(with_doubts(rival)))
  if (likelihood$rough_information) {
    at$state$information <- observed_information(at, function(par) {
      at$scale$loss(likelihood, par, information = FALSE)
    })
  }
  c(with_doubts(at),
    list(engine = engine, order = control$order, neighbors = likelihood$neighbors()))
}

# What starting_point() can take from an earlier fit of the same family.
earlier_estimates <- function(earlier, fit) {
  if (!identical(earlier$family[c("name", "link")], fit$family[c("name", "link")])) {
    return(NULL)
  }
  list(family = earlier$family$parameters, groups = earlier$group_variances,
       spread = if (identical(earlier[["spread"]]$basis, fit[["spread"]]$basis)) {
         spread_parameters(earlier[["spread"]])
       },
       coefficients = if (identical(is.na(earlier$coefficients), is.na(fit$coefficients))) {
         estimated_coefficients(earlier)
       })
}

estimate_model <- function(fit, cov, start, control, how, cluster) {
  if (inherits(start, "gp_fit")) start <- check_fit(start, "start")
  cov <- with_family_nugget(cov, fit$family, start)
  engine <- possible_engine(fit, cov, control, cluster)
  check_groups_estimable(fit, cov)
  need_fit_resources(fit$model, control$k, how, max(length(cluster), 1),
                     if (engine == "latent") fit$sites)
  count <- length(parameter_vector(cov))
  need_memory(32 * count^2, paste("A covariance of", format_count(count), "parameters"),
              "Use a shorter table, or cov_function().")
  design <- mean_structure(fit)
  fit <- design$fit
  if (inherits(start, "gp_fit")) {
    control$earlier <- earlier_estimates(start, fit)
    start <- start$cov
  }
  observed <- observations(fit, design$covariates)
  observed$space <- with_gaps(observed$space, observed$points[observed$canonical, , drop = FALSE])
  if (!is_gaussian(fit$family)) {
    check_separation(observed, names(which(!is.na(fit$coefficients))), names(fit$model)[1])
  }
  maximise <- function(engine, start, ...) {
    changes <- list(...)
    maximise_by(engine, fit, observed, cov, start, replace(control, names(changes), changes), how,
                cluster)
  }
  at <- maximise(if (engine == "auto") "response" else engine, start)
  if (is_spurious(at)) {
    at <- leave_false_maximum(at, function(least) maximise("latent", start, least_range = least),
                              observed$space)
  }
  if (engine == "auto") at <- with_better_engine(at, maximise, observed, control$k, how$threads)
  at <- with_enough_neighbors(at, maximise, observed, list(
    threads = how$threads, chosen = is.null(cluster), restricted = control$method == "reml",
    may_raise = control$default_k
  ))
  if (!at$converged) warn_unconverged(at, control)
  fit <- with_estimates(fit, at, control, how, observed$space)
  if (control$local) with_local_spread(fit, how) else fit
}

# From the estimates of `at`, by `maximise(engine, start, ...)`, whose further arguments change its
# control. NULL if that cannot be done.
go_on <- function(at, maximise, engine = at$engine, ...) {
  parameters <- at$scale$parameters(at$par)
  earlier <- list(family = parameters$response[-1], groups = parameters$groups,
                  spread = parameters$spread, coefficients = at$state$result$mean$coefficients)
  result <- if_possible(maximise(engine, observation_covariance(parameters), near = TRUE,
                                 earlier = earlier, least_range = at$least_range, ...))
  if (!is.null(result)) {
    replace(result, c("steps", "least_range"), list(at$steps + result$steps, at$least_range))
  }
}

# Goes on with the latent engine where that is the more accurate.
with_better_engine <- function(at, maximise, observed, k, threads) {
  settings <- make_settings("cpu", threads)
  if (!isTRUE(if_possible(gains_from_latent(observed, at$scale$cov(at$par), k, settings)))) {
    return(at)
  }
  latent <- go_on(at, maximise, "latent")
  if (is.null(latent)) {
    warn("approximation", "These data are too noisy for ", k, " neighbours, and the latent engine ",
         "could not fit them; `engine = \"latent\"` will say why. Predict with a large `k`.")
  }
  if (is.null(latent)) at else latent
}

# Adds the `error` of the approximation, after raising k until that is small if the `request` of
# approximation_error() allows.
with_enough_neighbors <- function(at, maximise, observed, request) {
  # The jitter suits where the search began.
  again <- if (isTRUE(at$doubts$jitter > 10 * jitter_share)) go_on(at, maximise)
  if (!is.null(again)) at <- again
  request$may_raise <- request$may_raise && !is_spurious(at)
  repeat {
    at$error <- c(if_possible(approximation_error(at, observed, request)), unknown_error)[1:2]
    k <- if (request$may_raise) better_k(at$error, at, observed)
    better <- if (!is.null(k)) go_on(at, maximise, k = k, default_k = FALSE)
    if (is.null(better)) {
      return(at)
    }
    at <- better
  }
}

# The fit, from the result of maximise_by().
with_estimates <- function(fit, at, control, how, space) {
  result <- at$state$result
  fit$coefficients[!is.na(fit$coefficients)] <- c(result$mean$coefficients, numeric())
  parameters <- at$scale$parameters(at$par)
  cov <- observation_covariance(parameters)
  for (index in seq_along(cov$components)) {
    cov$components[[index]]$fun <- lean_function(cov$components[[index]][["fun"]])
  }
  fit$family$parameters[] <- parameters$response[-1]
  own <- seq_along(parameter_vector(cov))
  family <- length(own) + seq_along(fit$family$parameters)
  groups <- at$origin$roles == "groups"
  uncertainty <- parameter_uncertainty(at, space)
  if (!is.null(fit[["spread"]])) {
    spread <- at$origin$roles == "spread"
    fit$spread <- with_spread_estimates(fit$spread, parameters$spread,
                                        uncertainty$vcov[spread, spread, drop = FALSE])
  }
  doubts <- c(doubt_notes(at), accuracy_warning(at$error, at$neighbors$k))
  for (doubt in doubts) warn("approximation", doubt)
  structure(c(fit, list(
    cov = cov, estimated = at$origin$free[own], logged = at$origin$logged[own],
    cov_vcov = uncertainty$vcov[own, own, drop = FALSE], family_estimated = at$origin$free[family],
    family_vcov = uncertainty$vcov[family, family, drop = FALSE],
    group_variances = parameters$groups, effects = as.double(result[["effects"]]),
    group_vcov = matrix(uncertainty$vcov[groups, groups], sum(groups),
                        dimnames = rep(list(names(parameters$groups)), 2)),
    beta_root = if (is.null(result$mean)) diag(0, 0) else with_root(result$mean)$root,
    loglik = result$loglik, method = control$method, k = max(at$neighbors$k, 1L),
    order = control$order, metric = at$metric, converged = at$converged, steps = at$steps,
    default_k = control$default_k, error = at$error,
    notes = c(uncertainty$notes, doubts), engine = at$engine, field_mode = result[["mode"]],
    backend = if (at$neighbors$device < 0) "cpu" else "cuda",
    precision = if (at$engine == "latent") "double" else how$precision
  )), class = "gp_fit")
}

# The greatest log-likelihood of a fit's model by an `engine`, on `observed` data that may have
# other covariates.
refitted_loglik <- function(fit, engine, observed = observations(fit)) {
  cov <- with_parameters(fit$cov, replace(parameter_vector(fit$cov), fit$estimated, NA))
  observed$family$parameters[fit$family_estimated] <- NA
  control <- list(k = fit$k, order = fit$order, max_steps = 100, verbose = FALSE, single = FALSE,
                  earlier = list(family = fit$family$parameters, groups = fit$group_variances,
                                 spread = spread_parameters(fit[["spread"]])))
  likelihood <- observed_likelihood(observed, engine, list(), restricted = fit$method == "reml")
  at <- maximise_likelihood(likelihood, cov, fit$cov, control,
                            function(rival) is_gaussian(fit$family))
  if (!at$converged) warn_unconverged(at, control)
  at$state$result$loglik
}

warn_unconverged <- function(at, control) {
  warn("convergence", "The fit has not converged after ", at$steps, " steps: the log-likelihood ",
       "may still rise by about ", format(at$remaining, digits = 2), ". Try ",
       if (control$single) "`precision = \"double\"`, ",
       "going on with `update(fit, start = fit)`, a larger `max_steps`, or fixing a parameter ",
       "that the data say little about, as in cov_matern(smoothness = 1.5).")
}

# With nothing to estimate, any data will do.
check_estimable <- function(fit, likelihood) {
  response <- names(fit$model)[1]
  varied <- !is_gaussian(fit$family) && length(unique(frame_offset(fit$model))) > 1
  if (min(fit$model[[1]]) == max(fit$model[[1]]) && !varied) {
    abort_argument("data", "has a constant response `", response, "`, so there is no ",
                   "covariance to estimate.", column = response)
  }
  if (likelihood$n <= sum(!is.na(fit$coefficients))) {
    abort_argument("data", "has ", likelihood$n, " complete rows, too few for a mean with ",
                   length(fit$coefficients), " coefficients.")
  }
  if (max(likelihood$space$extent) == 0) {
    abort_argument("data", "has every row at one location in ", format_names(colnames(fit$sites)),
                   ", so there is no range to estimate.", column = colnames(fit$sites))
  }
  if (likelihood$variance() == 0) abort_exact_fit(response)
}
