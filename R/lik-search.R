# The search for the maximum of a likelihood: a start, its limits, and stages of scoring.

has_early_stage <- function(n, control) {
  n > least_staged_rows && control$k > 1.5 * early_neighbors
}

# What the functions of this file and of R/lik-explore.R work with. `control` has gp_fit()'s `k`,
# `order`, `max_steps` and `verbose`, and whether the precision is `single`; and may have
#   from         as for starting_table()
#   near         TRUE if the start is too good to gain from an early stage or from exploring
#   hands_over   a function of the early stage's result, which says to stop there
#   latent_field TRUE if the graph is that of a latent field
#   tolerance    a gain in log-likelihood that is not worth a step
#   starts       the most scattered starts to climb from
#   least_nugget a share of the variance, if rounding needs more than usual
#   least_range  which keeps the field from imitating noise
#   prior        a function of the table, its scale, its limits and the data's variance. It gives
#                the `loss(par)` that a prior adds, and `start(par)` to move a start within its mass
new_search <- function(likelihood, cov, start, control) {
  n <- likelihood$n
  space <- likelihood$space
  variance <- if (likelihood$variance() > 0) likelihood$variance() else 1 # any unit will do
  table <- starting_table(cov, start, space, variance, bounded = is.null(control[["prior"]]),
                          likelihood$own_parameters(control$from), control$from)
  scale <- parameter_scale(table)
  limits <- parameter_limits(table, scale, space, variance,
                             max(nugget_floor(control$single), control[["least_nugget"]]))
  if (likelihood$needs_nugget()) limits$lower <- limits$raised(scale$par)
  if (!is.null(control$least_range)) {
    least <- control$least_range / range_unit(cov)
    limits <- with_floors(limits, c(range = least, smoothness = 0.5))
  }
  prior <- if (!is.null(control[["prior"]])) control$prior(table, scale, limits, variance)
  if (!is.null(prior)) scale <- with_prior_loss(scale, prior)
  c(list(likelihood = likelihood, table = table, scale = scale, limits = limits, prior = prior,
         most_starts = control[["starts"]],
         problem = scoring_problem(likelihood, scale, !limits$roles %in% c("mean", mixed_roles),
                                   control$verbose)),
    search_stages(n, scale$cov(scale$par), space, table$owner, control))
}

# The `early` stage and the `last`, from the starting `cov` and the parameters' `owners`.
search_stages <- function(n, cov, space, owners, control) {
  # With every neighbour, the metric does not matter.
  stage <- function(k, ..., rounds = 4) new_stage(k, ..., rounds = if (k < n - 1) rounds else 1)
  tolerance <- if (control$single) max(1e-7 * n, 1e-3) else min(1e-8 * n, 1e-3)
  tolerance <- max(tolerance, control[["tolerance"]])
  # A plain regression takes few steps, and should give the digits that glm() prints.
  if (!any(owners %in% c("covariance", "effects"))) tolerance <- tolerance / 1000
  chosen <- !is.null(rival_metrics(cov, space))
  coarse <- n > max(least_staged_rows, control$k + 1) &&
    any(chosen, length(cov$components) > 1, control$latent_field)
  # For many rows chosen neighbours are dear, and so few of them leave a large error.
  dear <- chosen && n > 1e4
  gain_for_each <- max(2e-6, 1e-4 * control$single, 2e-4 * dear)
  list(early = stage(min(early_neighbors, control$k),
                     if (identical(control$order, "lattice")) "lattice" else "tree", tolerance,
                     min(control$max_steps, 30), rough = TRUE, rounds = if (dear) 1 else 4,
                     negligible = rough_gain + n * gain_for_each,
                     later = if (has_early_stage(n, control)) control[c("k", "order")]),
       last = stage(control$k, control$order, tolerance, control$max_steps,
                    negligible = coarse * negligible_gain,
                    learns = isTRUE(control$approximation != "laplace")))
}

with_prior_loss <- function(scale, prior) {
  plain <- scale$loss
  replace(scale, "loss", list(function(likelihood, par, information = TRUE) {
    state <- plain(likelihood, par, information)
    own <- c("value", "gradient", if (information) "information")
    replace(state, own, Map(`+`, state[own], prior$loss(par)[own]))
  }))
}

# For score_in_stages(). Progress has the parameters that are `shown`.
scoring_problem <- function(likelihood, scale, shown, verbose) {
  space <- likelihood$space
  list(
    metric = function(par) neighbor_metric(scale$cov(par), space, likelihood$n),
    set_neighbors = function(stage, metric, par) {
      plan <- covariance_plan(stage$k, stage$order, scale$cov(par), space, metric)
      plan$later <- stage$later
      plan$rough <- stage$rough
      likelihood$set_neighbors(plan)
    },
    change = function(old, new) {
      rivals <- lapply(list(old, new), function(par) rival_metrics(scale$cov(par), space))
      # Neighbours that are chosen for what they explain stay good over a wider change than the
      # nearest do.
      if (all(lengths(rivals) == 0)) 1 else
        covariance_change(scale$cov(old), scale$cov(new), space) / 1.5
    },
    loss = function(par) scale$loss(likelihood, par),
    report = function(state, par) {
      if (verbose) report_progress(likelihood$neighbors()$k, state, scale$natural(par)[shown])
    }
  )
}

report_progress <- function(k, state, values) {
  values <- utils::head(values, 8)
  message(sprintf("k = %d: log-likelihood %.2f at %s", k, -state$value,
                  toString(paste(names(values), signif(values, 3)))))
}

use_neighbors <- function(search, stage, par) {
  search$problem$set_neighbors(stage, search$problem$metric(par), par)
}

within_limits <- function(par, limits) {
  pmin(pmax(par, limits$lower), limits$upper)
}

# list(par, loglik) on the present neighbours. Where the variances are all guesses, they are first
# multiplied by their best common factor.
try_start <- function(search, par) {
  table <- search$table
  n <- search$likelihood$n
  variances <- table$role %in% c("variance", "nugget")
  scalable <- all(table$guessed[variances] | table$value[variances] == 0) &&
    !any_user_defined(table_covariance(table))
  result <- or_null(search$likelihood$glance(search$scale$parameters(par)))
  if (is.null(result)) {
    return(list(par = par, loglik = -Inf))
  }
  squares <- if (scalable && !is.null(result$squares)) result$squares else n
  factor <- squares / n
  par <- times_guesses(table, par, c("variance", "nugget"), factor)
  prior <- if (!is.null(search$prior)) c(or_null(search$prior$loss(par))$value, Inf)[1]
  list(par = par, loglik = result$loglik + (squares - n - n * log(factor)) / 2 - sum(prior))
}

# The par in which the guessed parameters of some `roles` are multiplied by a `factor`.
times_guesses <- function(table, par, roles, factor) {
  own <- is_guessed(table, roles)
  replace(par, own, ifelse(table$logged[table$free], par + log(factor), par * factor)[own])
}

is_guessed <- function(table, role) {
  (table$guessed & table$role %in% role)[table$free]
}

# Tries the guessed ranges at several sizes: in space, with little noise and with much, and then in
# time. None goes far below the spacing of its own axis, where the likelihood is flat.
search_ranges <- function(search) {
  guessed <- function(role) is_guessed(search$table, role)
  least <- ifelse(guessed(c("range", time_roles)),
                  range_spans(search$table, search$likelihood$space)$gap, -Inf)
  first <- within_limits(pmax(search$scale$par, least), search$limits)
  use_neighbors(search, search$early, first)
  # A margin, so that rounding never moves a range that has no effect.
  best_of <- function(trials) {
    trials[[which.max(vapply(trials, `[[`, 0, "loglik") + 1e-3 * (seq_along(trials) == 1))]]
  }
  vary <- function(par, role) {
    way <- guessed(role) - guessed(paste0("inverse_", role))
    trials <- lapply(if (any(way != 0)) c(0, -3, -1.5, 1.5) else 0, function(shift) {
      pmax(par + shift * way, least - log(2))
    })
    lapply(unique(trials), try_start, search = search)
  }
  noisy <- times_guesses(search$table, times_guesses(search$table, first, "variance", 1 / 5),
                         "nugget", 8)
  best <- best_of(c(vary(first, "range"), if (any(guessed("nugget"))) vary(noisy, "range")))
  if (any(guessed(time_roles))) best <- best_of(vary(best$par, time_roles))
  best$par
}
