# A job is what one operator call works with.

# `model` is from build_model(). `noise` is NULL or a further variance for each row, and
# `row_numbers` NULL or what messages call each row. With a stored `factor` there is no model,
# but the factor's `cov`.
#
# The job adds the dense points' `rows`, and `upper`, the factor of their covariance.
new_job <- function(graph, model, settings, noise = NULL, row_numbers = NULL, factor = NULL) {
  job <- list(graph = graph, model = model, settings = settings, noise = noise,
              row_numbers = row_numbers, weights = factor$weights, upper = factor$upper,
              cov = factor$cov,
              rows = if (has_dense_points(graph)) dense_rows(graph) else integer())
  check_model_steps(model, graph$points)
  if (is.null(factor) && has_dense_points(graph)) job$upper <- dense_factor(job)
  job
}

# `graph` and `cov` have been checked. Further arguments go to build_model().
covariance_job <- function(graph, cov, settings, ..., noise = NULL) {
  new_job(graph, build_model(cov, graph_space(graph), settings, ..., noisy = !is.null(noise)),
          settings, noise)
}

# A job from a graph and a covariance, or from a stored factor.
operator_job <- function(graph, cov, settings) {
  check_supplied(graph, "graph")
  if (!inherits(graph, "gp_factor")) {
    check_graph(graph)
    return(covariance_job(graph, complete_covariance(cov), settings))
  }
  if (!missing(cov)) {
    abort_argument("cov", "must be left out with a factor, which has its own. Pass the numbers by ",
                   "name, as in gp_generate(factor, xi = xi).")
  }
  check_factor(graph)
  new_job(graph$graph, NULL, settings, factor = graph)
}

factor_format <- 1L

check_factor <- function(factor) {
  check_format(factor, "graph", factor_format)
  graph <- factor[["graph"]]
  check_graph(graph)
  sound <- has_shape(factor[["weights"]], "double", (graph$k + 1) * (graph$n - graph$n0)) &&
    has_shape(factor[["upper"]], "double", c(graph$n0, graph$n0)) &&
    isTRUE(all(diag(factor$upper) > 0)) && has_shape(factor[["logdet"]], "double", 1) &&
    is.finite(factor$logdet)
  if (!sound) abort("damaged", "The factor is damaged. Make it again with gp_factor().")
}
