# The likelihood of Gaussian data, with Vecchia's approximation on the observations, on one machine.

# `how` is from check_how(). The `restricted` likelihood is that of the contrasts. A `graph` serves
# until set_neighbors() is called. Predictions never need `data`, so it is prepared on first use.
gaussian_likelihood <- function(observed, how = list(), restricted = FALSE, graph = NULL,
                                data = with_key(prepare_for_machine(observed))) {
  force(observed)
  force(how)
  force(restricted)
  force(graph)
  plan <- residual <- NULL
  graph_for <- graph_keeper()
  settings <- function() do.call(make_settings, how)
  current_graph <- function() {
    if (is.null(graph)) {
      own <- c(plan, if (identical(plan$order, "lattice")) list(lattice = observed[["lattice"]]))
      graph <<- graph_for(observed$points, observed$space, own, settings(), observed$canonical,
                          observed$noise)
    }
    graph
  }
  job_at <- function(parameters) {
    covariance_job(current_graph(), observation_covariance(parameters), settings(),
                   noise = observed$noise)
  }
  hold <- function(data) held_points(current_graph(), data, observed$row_numbers, settings())
  evaluate <- function(parameters, ..., spreading = FALSE) {
    evaluate_held <- if (is.null(data$wide)) evaluate_gaussian else evaluate_wide
    result <- evaluate_held(hold(data), restricted, parameters, ...)
    if (spreading) {
      result$spread <- gaussian_spread_slopes(job_at(parameters), observed,
                                              with_root(result$mean), restricted)
    }
    result
  }
  new_likelihood(
    n = NROW(observed$y), space = observed$space,
    set_neighbors = function(new_plan) {
      if (!identical(new_plan, plan)) graph <<- NULL
      plan <<- new_plan
    },
    neighbors = function() {
      list(k = current_graph()$k, device = pass_settings(graph, settings(), "likelihood")$device)
    },
    evaluate = evaluate,
    # With 100 rows or more for each column of a wide mean, the covariance hardly moves that mean,
    # so the first residual is reused.
    glance = function(parameters) {
      if (is.null(data$wide) || length(observed$y) < 100 * ncol(data$basis)) {
        return(evaluate(parameters))
      }
      if (is.null(residual)) {
        mean <- evaluate(parameters)$mean
        residual <<- c(observed$y - observed$covariates %*% mean$coefficients)
      }
      evaluate_gaussian(hold(list(columns = residual, noise = data$noise)), FALSE, parameters)
    },
    set_values = function(values) {
      observed <<- values
      data <<- with_key(prepare_for_machine(values))
    },
    posterior = function(parameters, k, without = NULL) {
      kriging_posterior(known_observations(observed, parameters, plan, without), parameters, plan,
                        k, settings())
    },
    leave_out = function(parameters, folds, k) {
      moments <- if (is.null(folds)) leave_one_out(job_at(parameters), observed, parameters) else
        leave_folds_out(observed, parameters, plan, folds, k, settings())
      c(moments, nugget = parameters$response[["nugget"]])
    },
    whiten = function(parameters) {
      whiten(job_at(parameters),
             c(observed$y - observed$covariates %*% parameters$mean$coefficients))
    },
    variance = function() residual_variance(data, observed$y),
    needs_nugget = function() has_repeated_sites(observed)
  )
}

# Whether two rows with no known noise share a site. Without a nugget they make a singular block,
# which rounding could hide.
has_repeated_sites <- function(observed) {
  rows <- observed$canonical
  if (!is.null(observed$noise)) rows <- rows[observed$noise[rows] == 0]
  any(repeats_previous(observed$points, rows))
}
