# fit_model()'s problem: a penalised likelihood, on GpGp's scale and with its stages.

gpgp_problem <- function(y, covariates, locs, covfun_name) {
  setting <- gpgp_setting(covfun_name, locs)
  n <- nrow(setting$points)
  check_supplied(covariates, "X")
  if (is.null(covariates)) covariates <- rep(1, n)
  observed <- read_observations(y, covariates, n, setting$space)
  data <- prepare_data(observed)
  variance <- residual_variance(data, observed$y) * n / (n - NCOL(covariates))
  if (!isTRUE(variance > 0)) abort_exact_fit()
  list(setting = setting, observed = observed, data = data, variance = variance,
       penalty = gpgp_penalty(setting, variance))
}

gpgp_start <- function(problem) {
  setting <- problem$setting
  component <- shape_gpgp(new_gpgp_covariance(setting$name, NULL)$components[[1]], setting$space)
  guesses <- start_gpgp(component, setting$space, problem$variance, 1 / 12)
  c(stats::setNames(guesses, names(component$parameters)), nugget = 0.1)[setting$labels]
}

# Adds the labelled `start`, and which parameters are `free`.
with_gpgp_start <- function(problem, start, fixed) {
  labels <- problem$setting$labels
  if (length(fixed) > 0 && (!is.numeric(fixed) || !all(fixed %in% seq_along(labels)))) {
    abort_argument("fixed_parms", "must be numbers of parameters, from 1 to ", length(labels), ".")
  }
  if (length(fixed) > 0 && is.null(start)) {
    abort_argument("start_parms", "is needed, for the values of `fixed_parms`.")
  }
  problem$free <- !seq_along(labels) %in% fixed
  problem$start <- if (is.null(start)) {
    gpgp_start(problem)
  } else {
    check_covparms(start, labels, problem$setting$name, "start_parms")
  }
  if (problem$start[["nugget"]] == 0 && problem$free[labels == "nugget"]) {
    abort_argument("start_parms",
                   "has a nugget of 0, which has no logarithm. Start above 0, or put ",
                   which(labels == "nugget"), " in `fixed_parms`.")
  }
  problem
}

# Only the last stage is scored to the end: the others just find its start.
gpgp_stages <- function(m_seq, n, control) {
  rough <- max(control$enough, 0.01 + 1e-5 * n)
  orders <- if (control$reorder) c(rep("tree", length(m_seq) - 1), "maxmin") else "given"
  stages <- Map(new_stage, m_seq, orders, rough, control$max_steps, grouped = FALSE)
  last <- stages[[length(stages)]]
  last[c("tolerance", "grouped")] <- list(control$tolerance, control$group)
  c(if (control$group) stages else stages[-length(stages)], list(last))
}

# The graph of a stage. A grouped one is made from the stage's before it, `previous`.
gpgp_stage_graph <- function(setting, stage, metric, array, previous) {
  settings <- make_settings()
  n <- nrow(setting$points)
  if (!is.null(array)) array <- array[, seq_len(min(stage$k + 1, ncol(array))), drop = FALSE]
  if (!stage$grouped && is.null(array)) {
    plan <- neighbor_plan(stage$k, stage$order, metric, n0 = 0)
    return(metric_graph(setting$points, setting$space, plan, settings))
  }
  rows <- seq_len(n)
  place <- NULL
  if (is.null(array)) {
    array <- array_by_rank(previous)
    place <- order(previous$ranks)
    rows <- previous$rows[place] + 1L
  }
  lists <- if (stage$grouped) group_lists(group_rows(array, 2, settings), n) else array_lists(array)
  graph <- ragged_graph(lists, setting$points[rows, , drop = FALSE], setting$space, settings, place)
  graph$rows <- rows[graph$rows + 1L] - 1L
  graph
}

# Returns the list of fisher_scoring().
maximise_penalised <- function(problem, m_seq, control) {
  setting <- problem$setting
  n <- nrow(setting$points)
  free <- problem$free
  roles <- gpgp_roles(setting$labels)[free]
  linear <- roles == "signed"
  link <- function(par) replace(problem$start, free, ifelse(linear, par, exp(par)))
  graph <- NULL
  steps <- list(
    metric = function(par) {
      gpgp_metric(setting, new_gpgp_covariance(setting$name, link(par)), control$st_scale)
    },
    set_neighbors = function(stage, metric, par) {
      if (control$verbose) {
        message(min(stage$k, n - 1), " neighbours", if (stage$grouped) ", grouped", ":")
      }
      graph <<- gpgp_stage_graph(setting, stage, metric, control$array, graph)
    },
    loss = function(par) penalised_state(problem, graph, link(par), linear),
    report = scoring_reporter(link, control$verbose)
  )
  start <- unname(problem$start[free])
  start[!linear] <- log(start[!linear])
  limits <- new_limits(linear, upper = pmax(ifelse(roles == "smoothness", log(20), Inf), start))
  at <- score_in_stages(list(par = start, limits = limits), gpgp_stages(m_seq, n, control), steps)
  scoring_result(at, link, control$enough)
}

# The scoring state of the penalised likelihood at named `covparms`. Derivatives are for the
# logarithms of the free parameters, or for the parameters themselves where they are `linear`.
penalised_state <- function(problem, graph, covparms, linear) {
  free <- problem$free
  if (!all(is.finite(covparms)) || any(covparms[free][!linear] == 0)) abort_overflow()
  likelihood <- gaussian_likelihood(problem$observed, graph = graph, data = problem$data)
  result <- gpgp_likelihood(likelihood, problem$setting$name, covparms, free)
  slopes <- ifelse(linear, 1, covparms[free])
  penalty <- problem$penalty
  if (!any(free)) result[c("grad", "info")] <- list(0 * covparms, diag(0 * covparms))
  result$loglik <- -result$loglik - penalty$pen(covparms)
  result$grad <- -unname(result$grad + penalty$dpen(covparms))[free] * slopes
  result$info <- (result$info - penalty$ddpen(covparms))[free, free] * outer(slopes, slopes)
  if (!test_likelihood_object(result)) abort_overflow()
  scoring_state(result, sum(free))
}

warn_if_far <- function(fit) {
  if (fit$conv) {
    return()
  }
  # Where a transform is nearly singular the information promises gains that no step finds, so a
  # fit that has stalled is judged one parameter at a time.
  information <- if (fit$no_decrease) diag(diag(fit$info), length(fit$grad)) else fit$info
  remaining <- sum(fit$grad * invert_information(information)$inverse %*% fit$grad) / 2
  if (remaining > 0.05) {
    warn("convergence", "The fit has not converged: the log-likelihood may still rise by about ",
         format(remaining, digits = 2), ". Try a larger `max_iter`, other `start_parms`, or ",
         "`fixed_parms`.")
  }
}
