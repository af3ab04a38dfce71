#' The likelihood, ready for `optim()`
#'
#' The negative log-likelihood of [gp_loglik()] as a function of the parameters that `cov` leaves
#' out, on an unconstrained scale. Those that `cov` gives are held fixed, so pass `nugget = 0` for
#' a model without one.
#'
#' `fn`, `gr` and `he` at one `par` share one pass over the points. Where the covariance is not
#' positive definite, overflows, or has a range over 100 times both its start and the size of the
#' region, `fn` is finite and larger than any value seen and `gr` leads back to the start, so that
#' every method of [stats::optim()] backs off.
#'
#' @section The scale of `par`:
#' Its names are those of the parameters, but its values are not the parameters themselves: use
#' `cov(par)` to read them. `gr` and `he` are derivatives in `par`, so `solve(he(par))` is the
#' covariance of `par`. For a logarithm, the standard error of the parameter is about the parameter
#' times that of `par`.
#'
#' | Parameter | Its element of `par` |
#' | --- | --- |
#' | Variance, range, time range, smoothness, nugget | The logarithm |
#' | A value of a [cov_table()] | Itself |
#' | Of a [cov_function()] | The logarithm if it starts above 0, and otherwise itself |
#' | Of a [cov_gpgp()] | The logarithm, or itself if it can be negative |
#' | An angle, when a range is fixed | In radians |
#' | Ranges and angles, all free | The entries of the matrix `S` |
#'
#' `S` is `t(R) %*% diag(log(range)) %*% R`, where the rows of `R` are the directions of the ranges.
#' Its diagonal goes by the ranges' names, and the entries above it by the angles'. Unlike an angle,
#' these matter even where the ranges are equal, and never wrap around.
#'
#' @inheritParams gp_loglik
#' @param graph A graph from [gp_graph()], or the locations to make one of. With a `cluster`, give
#'   locations, so that no one machine has to hold the graph.
#' @param cov A covariance, with the parameters to estimate left out.
#' @param start Starting values on the natural scale: a named numeric vector or list, or a
#'   covariance. `list(range = c(1, 1))` asks for a range for each axis. The others are guessed from
#'   the data and improved by a few steps of Fisher scoring.
#' @param ... With locations: `k`, `n0`, `order` and `lonlat`, as for [gp_graph()].
#' @param cluster `NULL`, or a cluster of the parallel package to split the points among. See
#'   [graphgp-clusters].
#' @return A list of
#' * `par`: the starting point, a named vector;
#' * `fn(par)`, `gr(par)`: the negative log-likelihood and its gradient;
#' * `he(par)`: the Fisher information, which stands in for the Hessian in [stats::nlminb()];
#' * `cov(par)`: the covariance object;
#' * `release()`, with a cluster: frees the memory that its workers keep for the objective.
#' @examples
#' graph <- gp_graph(quakes[, c("long", "lat")], k = 30)
#' intercept <- rep(1, nrow(quakes))
#' objective <- gp_objective(graph, cov_matern(smoothness = 1.5), quakes$depth, intercept)
#' fit <- optim(objective$par, objective$fn, objective$gr, method = "BFGS")
#' objective$cov(fit$par)
#' gp_loglik(graph, objective$cov(fit$par), quakes$depth, intercept)$beta
#' sqrt(diag(solve(objective$he(fit$par)))) # standard errors of the logarithms
#' @export
gp_objective <- function(graph, cov, y, X = NULL, start = NULL, # nolint: object_name_linter.
                         backend = getOption("graphgp.backend", "auto"),
                         threads = getOption("graphgp.threads"),
                         precision = getOption("graphgp.precision", "double"), ...,
                         cluster = NULL) {
  how <- check_how(backend, threads, precision, cluster)
  from_locations <- are_locations(graph, ...)
  check_covariance(cov)
  if (is.null(cluster)) {
    if (from_locations) {
      graph <- gp_graph(graph, ..., backend = backend, threads = threads, precision = precision)
    }
    likelihood <- gaussian_likelihood(read_observations(y, X, graph$n, graph_space(graph)), how,
                                      graph = graph)
  } else {
    outline <- graph_outline(graph, make_settings("cpu", threads), ...)
    likelihood <- outline_likelihood(outline, y, X, how, cluster, start)
  }
  on.exit(likelihood$release())
  space <- likelihood$space
  cov <- covariance_at_sites(placed_covariance(cov, space), space,
                             if (is.null(cluster)) graph_points(graph) else outline$points)
  if (likelihood$variance() == 0 && has_free_parameters(cov, start, space)) abort_exact_fit()
  objective <- new_objective(likelihood, starting_table(cov, start, space, likelihood$variance()))
  on.exit()
  c(objective, release = if (!is.null(cluster)) likelihood$release)
}

outline_likelihood <- function(outline, y, covariates, how, cluster, start) {
  observed <- read_observations(y, covariates, nrow(outline$points), graph_space(outline),
                                outline$points)
  likelihood <- cluster_likelihood(observed, how, cluster, start = start)
  likelihood$set_neighbors(neighbor_plan(outline$requested[["k"]], outline$ordering,
                                         n0 = outline$requested[["n0"]]))
  likelihood
}

are_locations <- function(graph, ...) {
  check_supplied(graph, "graph")
  if (!is.numeric(graph) && !is.data.frame(graph) && !is_sf(graph)) {
    check_graph(graph)
    check_no_dots(...)
    return(FALSE)
  }
  allowed <- c("k", "n0", "order", "lonlat")
  if (length(intersect(...names(), allowed)) < ...length()) {
    abort_argument("...", "may hold only ", format_names(allowed), ", each once and by name.")
  }
  TRUE
}

check_par <- function(par, count) {
  if (!is.numeric(par) || length(par) != count) {
    abort_argument("par", "must be ", count, " numbers, like the objective's `par`, not ",
                   describe_value(par), ".")
  }
  as.vector(check_finite(par, "par"))
}

new_objective <- function(likelihood, table) {
  scale <- parameter_scale(table)
  start <- scale$par
  n <- likelihood$n
  last <- NULL
  worst <- -Inf
  information_is_cheap <- length(table$free) <= 20
  # Far beyond the region the likelihood is so flat in the range that optim() never returns.
  range_limits <- 100 * pmax(diameter_of(likelihood$space), shortest_ranges(scale$cov(start)))

  compute <- function(par, information = TRUE) {
    if (any(shortest_ranges(scale$cov(par)) > range_limits)) {
      abort("overflow", "A range has run away.")
    }
    loss <- scale$loss(likelihood, par, information)
    worst <<- max(worst, loss$value)
    loss
  }
  penalty <- function(par, error) {
    if (worst == -Inf) stop(error)
    away <- pmin(pmax(par - start, -1e50), 1e50)
    list(value = worst + n * (1 + sum(away^2)), gradient = 2 * n * away,
         information = diag(2 * n, length(par)))
  }
  evaluate <- function(par, information = information_is_cheap) {
    par <- check_par(par, length(start))
    if (!identical(par, last$par) || (information && is.null(last$information))) {
      outcome <- or_else(compute(par, information), function(error) penalty(par, error))
      last <<- c(outcome, list(par = par))
    }
    last
  }

  evaluate(start)
  # From a rough guess, the first step of optim() is as long as the gradient, and can land where a
  # parameter has no effect. So the guesses are scored until the gain left is small.
  if (any(table$guessed) && information_is_cheap) {
    reach <- ifelse(table$guessed[table$free], Inf, 0)
    at <- list(par = start, state = last,
               limits = new_limits(is_linear(table), start - reach, start + reach))
    at <- minimise_by_scoring(function(par) or_null(compute(par)), at, 50, 8)
    start[] <- at$par
    last <- replace(at$state, "par", list(unname(start)))
  }
  list(
    par = start,
    fn = function(par) evaluate(par)$value,
    gr = function(par) evaluate(par)$gradient,
    he = function(par) evaluate(par, information = TRUE)$information,
    cov = function(par) scale$cov(check_par(par, length(start)))
  )
}
