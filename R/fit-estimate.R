# Estimates a fit's parameters: a start, its limits, and stages of scoring.

early_neighbors <- 10

# Returns the result of score_in_stages(), with the `origin` and `scale` of the parameters and
# whether it `converged`.
maximise_likelihood <- function(likelihood, cov, start, control) {
  n <- likelihood$n
  space <- likelihood$space
  variance <- if (likelihood$variance() > 0) likelihood$variance() else 1 # any unit will do
  origin <- starting_point(cov, start, space, variance, bounded = TRUE)
  scale <- parameter_scale(origin)
  problem <- list(
    metric = function(par) neighbor_metric(scale$cov(par), space, n),
    set_neighbors = function(stage, metric) {
      likelihood$set_neighbors(neighbor_plan(stage$k, stage$order, metric))
    },
    loss = function(par) scale$loss(likelihood, par),
    report = function(state, par) {
      if (control$verbose) report_progress(likelihood$neighbors()$k, state, scale$natural(par))
    }
  )
  limits <- parameter_limits(origin, scale, space, variance, control$single)
  if (likelihood$needs_nugget()) limits$lower <- limits$raised(scale$par)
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
  stages <- c(if (any(origin$free) && n > 500 && control$k > 1.5 * early$k) list(early),
              list(stage(control$k, control$order, tolerance, control$max_steps)))
  at <- score_in_stages(list(par = par, limits = limits), stages, problem)
  c(at, list(origin = origin, scale = scale, converged = at$remaining < max(0.01, 100 * tolerance)))
}

report_progress <- function(k, state, values) {
  values <- utils::head(values, 8)
  message(sprintf("k = %d: log-likelihood %.2f at %s", k, -state$value,
                  toString(paste(names(values), signif(values, 3)))))
}

estimate_model <- function(fit, cov, start, control, how, cluster) {
  need_fit_resources(fit$model, control$k, how, max(length(cluster), 1))
  fit <- with_mean_structure(fit)
  observed <- observations(fit)
  likelihood <- observed_likelihood(observed, how, cluster, control$method == "reml", start)
  on.exit(likelihood$release())
  if (has_free_parameters(cov, start, observed$space)) check_estimable(fit, likelihood)
  at <- maximise_likelihood(likelihood, cov, start, control)
  result <- at$state$result
  neighbors <- likelihood$neighbors()
  fit$coefficients[!is.na(fit$coefficients)] <- c(result$mean$coefficients, numeric())
  cov <- at$scale$cov(at$par)
  for (index in seq_along(cov$components)) {
    cov$components[[index]]$fun <- lean_function(cov$components[[index]][["fun"]])
  }
  uncertainty <- parameter_uncertainty(at, observed$space)
  if (!at$converged) warn_unconverged(at, control)
  structure(c(fit, list(
    cov = cov, estimated = at$origin$free, logged = at$origin$logged, cov_vcov = uncertainty$vcov,
    beta_root = if (is.null(result$mean)) diag(0, 0) else result$mean$root,
    loglik = result$loglik, method = control$method, k = neighbors$k, order = control$order,
    metric = at$metric, converged = at$converged, steps = at$steps, notes = uncertainty$notes,
    backend = if (neighbors$device < 0) "cpu" else "cuda", precision = how$precision
  )), class = "gp_fit")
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
  if (min(fit$model[[1]]) == max(fit$model[[1]])) {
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
