# Estimates a fit's parameters: a start, its limits, and stages of scoring.

early_neighbors <- 10

# Returns the result of score_in_stages(), with the `origin` and `scale` of the parameters and
# whether it `converged`. `control$earlier` is as for starting_point(); with `control$near`, the
# start is too good to gain from an early stage; and `control$least_range` keeps the field from
# imitating noise.
maximise_likelihood <- function(likelihood, cov, start, control) {
  n <- likelihood$n
  space <- likelihood$space
  variance <- if (likelihood$variance() > 0) likelihood$variance() else 1 # any unit will do
  others <- likelihood$others()
  origin <- starting_point(cov, start, space, variance, bounded = TRUE, others, control$earlier)
  scale <- parameter_scale(origin)
  problem <- list(
    metric = function(par) neighbor_metric(scale$cov(par), space, n),
    set_neighbors = function(stage, metric) {
      likelihood$set_neighbors(neighbor_plan(stage$k, stage$order, metric))
    },
    loss = function(par) scale$loss(likelihood, par),
    report = function(state, par) {
      if (control$verbose) {
        report_progress(likelihood$neighbors()$k, state, scale$natural(par)[limits$roles != "mean"])
      }
    }
  )
  limits <- parameter_limits(origin, scale, space, variance, control$single, others$limits)
  if (likelihood$needs_nugget()) limits$lower <- limits$raised(scale$par)
  if (!is.null(control$least_range)) {
    limits <- with_floors(limits, c(range = control$least_range / range_unit(cov), smoothness = 0.5))
  }
  par <- pmax(scale$par, limits$lower)
  # With every neighbour, the metric does not matter.
  stage <- function(k, ...) new_stage(k, ..., rounds = if (k < n - 1) 4 else 1)
  early <- stage(min(early_neighbors, control$k), "tree", 0.5 + 1e-4 * n,
                 min(control$max_steps, 30))
  if (any(origin$guessed)) {
    problem$set_neighbors(early, problem$metric(par))
    par <- pmin(pmax(search_ranges(origin, scale, likelihood), limits$lower), limits$upper)
  }
  tolerance <- if (control$single) max(1e-7 * n, 1e-3) else min(1e-8 * n, 1e-3)
  staged <- any(origin$free) && n > 500 && control$k > 1.5 * early$k && !isTRUE(control$near)
  stages <- c(if (staged) list(early),
              list(stage(control$k, control$order, tolerance, control$max_steps)))
  at <- score_in_stages(list(par = par, limits = limits), stages, problem)
  c(at, list(origin = origin, scale = scale, converged = at$remaining < max(0.01, 100 * tolerance)))
}

# As maximise_likelihood() by one engine, with its name as `engine` and its `neighbors`.
maximise_by <- function(engine, fit, observed, cov, start, control, how = list(), cluster = NULL) {
  likelihood <- observed_likelihood(observed, engine, how, cluster, control$method == "reml", start)
  on.exit(likelihood$release())
  if (engine == "latent") {
    control[c("k", "single")] <- list(latent_neighbors(control, observed), FALSE)
  }
  if (!is_gaussian(fit$family)) {
    check_separation(observed, names(which(!is.na(fit$coefficients))), names(fit$model)[1])
  }
  if (has_free_parameters(cov, start, observed$space) || anyNA(observed$family$parameters)) {
    check_estimable(fit, likelihood)
  }
  at <- maximise_likelihood(likelihood, cov, start, control)
  if (likelihood$rough_information) {
    at$state$information <- observed_information(at, function(par) {
      at$scale$loss(likelihood, par, information = FALSE)
    })
  }
  parameters <- replace(at$scale$parameters(at$par), "mean", list(at$state$result$mean))
  c(at, list(engine = engine, neighbors = likelihood$neighbors(),
             doubts = likelihood$doubts(parameters)))
}

# What starting_point() can take from an earlier fit of the same family.
earlier_estimates <- function(earlier, fit) {
  if (!identical(earlier$family[c("name", "link")], fit$family[c("name", "link")])) {
    return(NULL)
  }
  list(family = earlier$family$parameters,
       coefficients = if (identical(is.na(earlier$coefficients), is.na(fit$coefficients))) {
         estimated_coefficients(earlier)
       })
}

report_progress <- function(k, state, values) {
  values <- utils::head(values, 8)
  message(sprintf("k = %d: log-likelihood %.2f at %s", k, -state$value,
                  toString(paste(names(values), signif(values, 3)))))
}

estimate_model <- function(fit, cov, start, control, how, cluster) {
  if (inherits(start, "gp_fit")) start <- check_fit(start, "start")
  cov <- with_family_nugget(cov, fit$family, start)
  engine <- possible_engine(fit, cov, control, how, cluster)
  need_fit_resources(fit$model, control$k, how, max(length(cluster), 1),
                     if (engine == "latent") fit$sites)
  fit <- with_mean_structure(fit)
  if (inherits(start, "gp_fit")) {
    control$earlier <- earlier_estimates(start, fit)
    start <- start$cov
  }
  observed <- observations(fit)
  at <- maximise_by(if (engine == "auto") "response" else engine, fit, observed, cov, start,
                    control, how, cluster)
  first <- at$scale$cov(at$par)
  if (engine == "auto" &&
        gains_from_latent(observed, first, control$k, make_settings("cpu", how$threads))) {
    at <- maximise_by("latent", fit, observed, cov, first, c(control, near = TRUE), how)
  }
  if (is_spurious(at)) {
    at <- leave_false_maximum(at, space = observed$space, function(least) {
      maximise_by("latent", fit, observed, cov, start, c(control, least_range = least), how)
    })
  }
  if (!at$converged) warn_unconverged(at, control)
  with_estimates(fit, at, control, how, observed$space)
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
  uncertainty <- parameter_uncertainty(at, space)
  doubts <- doubt_notes(at)
  for (doubt in doubts) warn("approximation", doubt)
  structure(c(fit, list(
    cov = cov, estimated = at$origin$free[own], logged = at$origin$logged[own],
    cov_vcov = uncertainty$vcov[own, own, drop = FALSE], family_estimated = at$origin$free[family],
    family_vcov = uncertainty$vcov[family, family, drop = FALSE],
    beta_root = if (is.null(result$mean)) diag(0, 0) else result$mean$root,
    loglik = result$loglik, method = control$method, k = max(at$neighbors$k, 1L),
    order = control$order, metric = at$metric, converged = at$converged, steps = at$steps,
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
                  earlier = list(family = fit$family$parameters))
  likelihood <- observed_likelihood(observed, engine, list(), restricted = fit$method == "reml")
  at <- maximise_likelihood(likelihood, cov, fit$cov, control)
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
