#' The log-likelihood and its derivatives
#'
#' The Gaussian log-likelihood of `y`, with mean `X beta` and the covariance that the graph implies.
#' `beta` is profiled out by generalised least squares. The value, the analytic gradient and the
#' Fisher information all come from one pass over the points.
#'
#' @inheritParams gp_covariance
#' @inheritParams gp_neighbors
#' @param y A numeric vector with a value for each point.
#' @param X A numeric matrix of covariates with a row for each point and independent columns, or
#'   `NULL` for a mean of zero. No intercept is added.
#' @param gradient,information `TRUE` to compute these as well.
#' @return A list of
#' * `loglik`: a number, including the constant `-n / 2 * log(2 * pi)`;
#' * `beta`: the coefficients, named as the columns of `X`; `NULL` without `X`;
#' * `gradient`: if asked for, the derivative for each parameter of `coef(cov)`, on its natural
#'   scale;
#' * `information`: if asked for, the expected information matrix of the same parameters.
#' @seealso [gp_objective()] to maximise it.
#' @examples
#' graph <- gp_graph(quakes[, c("long", "lat")], k = 30)
#' cov <- cov_matern(variance = 4e4, range = 3, smoothness = 1, nugget = 3000)
#' gp_loglik(graph, cov, quakes$depth, X = cbind(mean = 1, mag = quakes$mag), gradient = TRUE)
#' @export
gp_loglik <- function(graph, cov, y, X = NULL, # nolint: object_name_linter.
                      gradient = FALSE, information = FALSE,
                      backend = getOption("graphgp.backend", "auto"),
                      threads = getOption("graphgp.threads"),
                      precision = getOption("graphgp.precision", "double")) {
  how <- check_how(backend, threads, precision)
  gradient <- check_flag(gradient, "gradient")
  information <- check_flag(information, "information")
  check_graph(graph)
  parameters <- new_parameters(complete_covariance(cov))
  observed <- read_observations(y, X, graph$n, graph_space(graph))
  likelihood <- gaussian_likelihood(observed, how, graph = graph,
                                    data = prepare_for_machine(observed))
  result <- likelihood$evaluate(parameters, gradient || information, information)
  list(loglik = result$loglik, beta = result$mean$coefficients,
       gradient = if (gradient) flat_gradient(result), information = result$information)
}

# From a user's `y` and `X`, for n points.
read_observations <- function(y, covariates, n, space, points = NULL) {
  y <- check_point_values(y, "y", n, one_column = TRUE)
  if (!is.null(covariates)) covariates <- as.matrix(check_point_values(covariates, "X", n))
  new_observations(y, covariates, space, points)
}
