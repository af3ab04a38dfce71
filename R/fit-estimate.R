# Estimates a fit's parameters, with as good an approximation as it needs.

# As maximise_likelihood() by one engine, with its name as `engine`, its `order`, its `neighbors`,
# its `approximation`, its `doubts` and any `least_range`. Unless the `control` asks for
# `no_errors`, it has the `observed` information where it needs that, and the `determinant_error`.
maximise_by <- function(engine, fit, observed, cov, start, control, how, cluster = NULL) {
  observed[c("approximation", "small_variance")] <- control[c("approximation", "small_variance")]
  likelihood <- observed_likelihood(observed, engine, how, cluster, control$method != "ml", start)
  on.exit(likelihood$release())
  if (control$method == "bayes") control$prior <- model_prior(fit, observed, control[["priors"]])
  if (engine == "latent") {
    control[c("k", "single")] <- list(latent_neighbors(control, observed), FALSE)
    control$latent_field <- count_fields(observed$design) > 0
    control$least_nugget <- if (is_stiff(observed)) least_shared_noise
    if (count_fields(observed$design) > 1 && likelihood$n > max(least_staged_rows, control$k + 1)) {
      control$tolerance <- max(control$tolerance, tolerance_of_fields)
    }
  }
  if (has_free_parameters(cov, start, observed$space) || anyNA(observed$family$parameters) ||
        count_effects(observed$design) > 0 ||
        length(c(observed$spread, observed$design$sills)) > 0) {
    check_estimable(fit, likelihood)
  }
  doubts_at <- function(at, par = at$par, ...) {
    likelihood$doubts(replace(at$scale$parameters(par), "mean", list(at$state$result$mean)), ...)
  }
  at <- maximise_likelihood(likelihood, cov, start, control, function(rival) {
    !is_spurious(c(rival, list(doubts = doubts_at(rival))))
  })
  errors <- !isTRUE(control$no_errors)
  at$doubts <- doubts_at(at, probed = errors)
  if (errors && likelihood$rough_information && control$method != "bayes") {
    with_mean <- length(observed$covariates) <= most_differenced_covariates &&
      length(unlist(at$state$result[c("mode", "effects")])) > 0
    at$observed <- observed_information(at, with_mean = with_mean, function(par) {
      at$scale$loss(likelihood, par, information = FALSE)
    })
  }
  at$determinant_error <- determinant_error(at, function(par) {
    doubts_at(at, par, probed = TRUE)$shortfalls
  })
  c(at, list(engine = engine, order = control$order, neighbors = likelihood$neighbors(),
             least_range = control$least_range, approximation = control$approximation))
}

# The second stage of every fit. Its arguments are a fit_job(), or those of refit().
estimate_model <- function(fit, cov, start, control, how, cluster) {
  if (anyNA(fit$family$parameters[are_powers(fit$family)])) {
    return(estimate_with_powers(fit, cov, start, control, how, cluster))
  }
  check_digits(fit)
  if (inherits(start, "gp_fit")) start <- rescaled_fit(start, fit$family)
  fit[c("cov", "beta_root")] <- list(cov, NULL)
  check_fields(fit)
  need_fit_resources(fit, fields_covariance(fit), control, how, max(length(cluster), 1))
  mean <- mean_structure(fit)
  fit <- mean$fit
  observed <- observations(fit, covariates = mean$covariates)
  rm(mean)
  observed$space <- with_gaps(observed$space, observed$points[observed$canonical, , drop = FALSE])
  cov <- covariance_at_sites(fields_covariance(fit), observed$space, observed$points,
                             colnames(fit$sites))
  asked <- !is.null(control$order)
  ordered <- fit_order(control$order, observed, isTRUE(control$no_errors))
  control$order <- ordered$order
  observed$lattice <- ordered$lattice
  engine <- possible_engine(observed, cov, control, cluster)
  first <- !isTRUE(control$no_errors) # a refit's user has been told
  separation <- check_structure(fit, observed, first)
  begun <- starting_point(fit, start, function(...) estimate_part(..., control, how),
                          control$method == "bayes", observed)
  if (!identical(begun$fit$effects, fit$effects)) {
    fit <- begun$fit
    observed <- replace(observations(fit), "space", list(observed$space))
  }
  start <- begun$start
  control[c("from", "near")] <- list(begun$from, begun$near || isTRUE(control[["near"]]))
  maximise <- function(engine, start, ..., data = observed) {
    changes <- list(...)
    maximise_by(engine, fit, data, cov, start, replace(control, names(changes), changes), how,
                cluster)
  }
  control$approximation <- first_approximation(control$approximation, observed, cov)
  at <- if (engine == "auto") {
    maximise("response", start, hands_over = function(early) {
      is_plainly_noisy(early, observed) && needs_latent(early, observed, control$k, how$threads)
    })
  } else {
    maximise_soundly(maximise, engine, start, control, observed$family)
  }
  control$approximation <- at$approximation
  at <- with_true_places(at, ordered$moved, observed, asked, function(order) {
    go_on(at, maximise, order = order)
  })
  control$order <- at$order
  fallback <- fallback_note(at)
  turned <- if (control$max_steps > 0 && control$method != "bayes") better_axes(fit$effects, at)
  if (!is.null(turned)) {
    fit$effects <- turned$effects
    observed <- replace(observations(fit), "space", list(observed$space))
    control$from <- turned$from
    again <- maximise("latent", observation_covariance(turned$from), near = TRUE)
    at <- replace(again, "steps", at$steps + again$steps)
  }
  if (is_spurious(at)) {
    at <- leave_false_maximum(at, function(least) maximise("latent", start, least_range = least),
                              site_spacing(observed$space, count_sites(at, observed)))
  }
  if (engine == "auto") at <- with_better_engine(at, maximise, observed, control$k, how$threads)
  at <- with_enough_neighbors(at, maximise, observed, list(
    threads = how$threads, chosen = is.null(cluster), restricted = control$method != "ml",
    may_raise = control$default_k, checked = !isTRUE(control$no_errors)
  ))
  at$steps <- at$steps + begun$steps
  if (!at$converged) warn_unconverged(at, control)
  if (control$method == "bayes") at <- integrate_parameters(at, observed, how, cluster)
  searched <- fit$effects
  fit <- with_estimates(fit, at, control, how, observed$space)
  if (control$method == "bayes") fit <- with_mixture(fit, at, searched, observed$design)
  fit <- with_narrowing(with_powers(fit), how, first)
  fit$notes <- c(separation, fallback, axes_note(fit, observed$space, first), fit$notes,
                 outcome_notes(fit, first),
                 route_notes(at, observed, control, cluster, how$threads))
  if (is_joint(fit$family)) fit$cov <- stated_fit_covariance(fit)
  if (control$local) with_local_spread(fit, how) else fit
}

# A part_fit() alone, as a start for the whole, which gives any warnings. If a `rough` one will do,
# a large one has few neighbours, steps and other starts.
estimate_part <- function(part, start, rough, control, how) {
  own <- list(no_errors = TRUE, method = "ml", approximation = "laplace",
              default_approximation = control$approximation != "laplace")
  if (rough && nrow(part$model) > least_staged_rows) {
    own <- c(own, k = min(control$k, early_neighbors), default_k = FALSE, tolerance = 0.05,
             starts = 2)
  }
  control[names(own)] <- own
  suppressWarnings(estimate_model(part, part$cov, start, control, how, NULL),
                   classes = "graphgp_warning")
}

# From the estimates of `at`, by `maximise(engine, start, ...)`, whose further arguments change its
# control. NULL if that cannot be done.
go_on <- function(at, maximise, engine = at$engine, ..., near = TRUE) {
  parameters <- replace(at$scale$parameters(at$par), "mean", list(at$state$result$mean))
  result <- if_possible(maximise(engine, observation_covariance(parameters), near = near,
                                 from = parameters, least_range = at$least_range,
                                 small_variance = at$doubts$small_variance, ...))
  if (!is.null(result)) replace(result, "steps", at$steps + result$steps)
}

# Goes on with the latent engine where that is the more accurate.
with_better_engine <- function(at, maximise, observed, k, threads) {
  early <- isTRUE(at$handed_over)
  if (!early && !needs_latent(at, observed, k, threads)) {
    return(at)
  }
  coarse <- if (early) coarse_estimates(at, observed, function(moved) {
    go_on(at, maximise, "latent", data = moved, order = "maxmin", k = 2 * early_neighbors,
          tolerance = 0.01, no_errors = TRUE, near = FALSE)
  })
  latent <- if (is.null(coarse)) go_on(at, maximise, "latent", near = !early) else
    go_on(coarse, maximise)
  if (is.null(latent)) {
    warn("approximation", "These data are too noisy for ", k, " neighbours, and the latent engine ",
         "could not fit them; `engine = \"latent\"` will say why. Predict with a large `k`.")
    if (early) latent <- go_on(at, maximise)
  }
  if (is.null(latent)) at else latent
}

# Adds the `error` of the approximation, after raising k until that is small if the `request` of
# approximation_error() allows.
with_enough_neighbors <- function(at, maximise, observed, request) {
  # The jitter was set for the starting values. If it is too large for the estimates, the search
  # goes on from them with a new one.
  again <- if (isTRUE(at$doubts$jitter > 10 * jitter_share)) go_on(at, maximise)
  if (!is.null(again)) at <- again
  request$may_raise <- request$may_raise && !is_spurious(at)
  repeat {
    at$error <- c(if (request$checked) if_possible(approximation_error(at, observed, request)),
                  unknown_error)[1:2]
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
  fit$family$parameters[!are_powers(fit$family)] <- parameters$response[-1]
  fit$effects <- with_effect_estimates(fit$effects, parameters$effects, result)
  fit["spread"] <- list(with_spread_estimates(fit[["spread"]], parameters$spread))
  fit <- with_fit_sills(with_fields_covariance(fit, cov),
                        with_sill_values(fit_sills(fit), parameters$sills))
  uncertainty <- list(notes = step_notes(cov, space))
  if (control$method != "bayes") {
    uncertainty <- parameter_uncertainty(at, space, fit$spread$basis,
                                         collapsed_names(fit$effects, at))
    uncertainty <- with_stated_uncertainty(uncertainty, fit$effects, at)
    uncertainty <- with_sill_uncertainty(uncertainty, fit, at$table)
  }
  scales <- c(covariance_scales(fit, cov), rep(1, nrow(at$table)))[seq_len(nrow(at$table))]
  fit$effects <- with_mixing(fit$effects, parameters$mixing)
  doubts <- c(doubt_notes(at), collapse_note(at), accuracy_warning(at$error, at$neighbors$k),
              determinant_warning(at$determinant_error), step_warning(cov, at$table$free, space),
              runaway_warning(at, fit$family), integration_warning(at))
  for (doubt in doubts) warn("approximation", doubt)
  estimates <- list(
    parameters = estimates_table(fit, stated_free(fit, at$table),
                                 at$table$logged | at$table$role == "sill",
                                 any(at$table$owner == "mean")),
    vcov = if (!is.null(uncertainty$vcov)) uncertainty$vcov / tcrossprod(unname(scales)),
    catch = at$doubts[["catch"]],
    beta_root = if (is.null(result$mean)) diag(0, 0) else with_root(result$mean)$root,
    loglik = result$loglik, method = control$method, k = max(at$neighbors$k, 1L),
    order = control$order, metric = at$metric, converged = at$converged, steps = at$steps,
    default_k = control$default_k, max_steps = control$max_steps, least_range = at$least_range,
    error = at$error, determinant_error = at$determinant_error,
    notes = c(uncertainty$notes, noise_notes(cov, at$table$free, space, nrow(fit$sites)), doubts,
              catch_note(at$doubts[["catch"]])),
    engine = at$engine, approximation = at$approximation, stand_ins = result$stand_ins,
    default_approximation = control$default_approximation,
    backend = if (at$neighbors$device < 0) "cpu" else "cuda",
    precision = if (at$engine == "latent") "double" else how$precision
  )
  structure(replace(fit, names(estimates), estimates), class = "gp_fit")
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
  varied <- !is_quadratic(fit$family) && length(unique(frame_offset(fit$model))) > 1
  if (diff(range(in_likelihood(fit$model[[1]], fit))) == 0 && !varied) {
    abort_argument("data", "has a constant response `", response, "`, so there is no ",
                   "covariance to estimate.", column = response)
  }
  if (likelihood$n <= max(tabulate(coefficient_predictors(fit)[!is.na(fit$coefficients)]))) {
    abort_argument("data", "has ", likelihood$n, " complete rows, too few for a mean with ",
                   length(fit$coefficients), " coefficients.")
  }
  if (has_field(fit) && max(likelihood$space$extent) == 0) {
    abort_argument("data", "has every row at one location in ", format_names(colnames(fit$sites)),
                   ", so there is no range to estimate.", column = colnames(fit$sites))
  }
  if (likelihood$variance() == 0) abort_exact_fit(response)
}
