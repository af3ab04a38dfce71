#' Derivatives of generating and whitening
#'
#' Forward derivatives (Jacobian-vector products) and reverse derivatives (vector-Jacobian
#' products) of [gp_generate()] and [gp_whiten()], with respect to the input vector and every
#' covariance parameter. A likelihood built on the field `L xi` gets its whole gradient from one
#' call of `gp_generate_vjp()`. The derivatives are analytic, store nothing for each point but its
#' value, and are identical for any number of threads.
#'
#' @inheritParams gp_covariance
#' @inheritParams gp_neighbors
#' @param xi,values A numeric vector with a value for each point: where the derivative is taken.
#' @param d_xi,d_values A numeric vector of the same length: the change in the input. `NULL` is 0.
#' @param d_params A numeric vector: the change in each parameter, in the order of `coef(cov)`, with
#'   `nugget` last. A named vector may leave some out. `NULL` is 0.
#' @param cotangent A numeric vector with a value for each point: the gradient of your function
#'   with respect to the operator's result.
#' @return The `_jvp` functions: the change in the result, a vector. `gp_generate_vjp()`:
#'   `list(xi, params)`, the gradients of your function. `gp_whiten_vjp()`: `list(values, params)`.
#'   `gp_logdet_grad()`: the gradient of [gp_logdet()]. Gradients for parameters are named, and on
#'   their natural scale.
#' @examples
#' # The mode of a Poisson model with log intensity 3 + L xi.
#' graph <- gp_graph(quakes[, c("long", "lat")])
#' cov <- cov_exponential(variance = 0.2, range = 1, nugget = 0.1)
#' loss <- function(xi) {
#'   field <- 3 + gp_generate(graph, cov, xi)
#'   sum(exp(field) - quakes$stations * field) + sum(xi^2) / 2
#' }
#' slope <- function(xi) {
#'   residual <- exp(3 + gp_generate(graph, cov, xi)) - quakes$stations
#'   gp_generate_vjp(graph, cov, xi, residual)$xi + xi
#' }
#' mode <- optim(numeric(1000), loss, slope, method = "L-BFGS-B")$par
#'
#' # How the field would move with the range.
#' summary(gp_generate_jvp(graph, cov, mode, d_params = c(range = 1)))
#' @export
gp_generate_jvp <- function(graph, cov, xi, d_xi = NULL, d_params = NULL,
                            backend = getOption("graphgp.backend", "auto"),
                            threads = getOption("graphgp.threads"),
                            precision = getOption("graphgp.precision", "double")) {
  job <- forward_job(graph, cov, d_params, make_settings(backend, threads, precision))
  xi <- check_point_values(xi, "xi", graph$n, one_column = TRUE)
  d_xi <- check_tangent(d_xi, "d_xi", graph$n)
  dense <- take_rows(d_xi, job$rows) + dense_push_forward(job, xi[job$rows])
  # The dense points show how far this direction moves a sound field.
  moved <- largest(dense - d_xi[job$rows]) / max(largest(xi[job$rows]), 1e-300)
  size <- first_deviation(job) * (input_size(job, d_xi) + 2 * moved * input_size(job, xi))
  change <- checked_field(job, size, run_pass(
    job, "generate_jvp", values = generation_input(job, xi),
    result = pass_array(d_xi, crossprod(job$upper, dense))
  )$result)
  shaped_like(change, xi)
}

#' @rdname gp_generate_jvp
#' @export
gp_generate_vjp <- function(graph, cov, xi, cotangent,
                            backend = getOption("graphgp.backend", "auto"),
                            threads = getOption("graphgp.threads"),
                            precision = getOption("graphgp.precision", "double")) {
  job <- reverse_job(graph, cov, make_settings(backend, threads, precision))
  xi <- check_point_values(xi, "xi", graph$n, one_column = TRUE)
  cotangent <- check_point_values(cotangent, "cotangent", graph$n, one_column = TRUE)
  pass <- checked_reverse_pass(
    job, cotangent, generate_in_reverse(job, cotangent, values = generation_input(job, xi))
  )
  dense <- dense_pull_back(job, lower_half(outer(pass$result[job$rows], xi[job$rows])))
  list(xi = shaped_like(pass$result, xi), params = named_gradient(job, cov, pass$sums + dense))
}

#' @rdname gp_generate_jvp
#' @export
gp_whiten_jvp <- function(graph, cov, values, d_values = NULL, d_params = NULL,
                          backend = getOption("graphgp.backend", "auto"),
                          threads = getOption("graphgp.threads"),
                          precision = getOption("graphgp.precision", "double")) {
  job <- forward_job(graph, cov, d_params, make_settings(backend, threads, precision))
  values <- check_point_values(values, "values", graph$n, one_column = TRUE)
  d_values <- check_tangent(d_values, "d_values", graph$n)
  dense <- dense_whiten(job$upper, take_rows(d_values, job$rows)) -
    dense_push_forward(job, dense_whiten(job$upper, take_rows(values, job$rows)))
  pass <- run_pass(job, "whiten_jvp", values = pass_array(values), seed = pass_array(d_values),
                   result = pass_array(dense = dense))
  shaped_like(pass$result, values)
}

#' @rdname gp_generate_jvp
#' @export
gp_whiten_vjp <- function(graph, cov, values, cotangent,
                          backend = getOption("graphgp.backend", "auto"),
                          threads = getOption("graphgp.threads"),
                          precision = getOption("graphgp.precision", "double")) {
  job <- reverse_job(graph, cov, make_settings(backend, threads, precision))
  values <- check_point_values(values, "values", graph$n, one_column = TRUE)
  cotangent <- check_point_values(cotangent, "cotangent", graph$n, one_column = TRUE)
  pass <- pull_back_whitening(job, values, cotangent)
  list(values = shaped_like(pass$result, values), params = named_gradient(job, cov, pass$sums))
}

#' @rdname gp_generate_jvp
#' @export
gp_logdet_grad <- function(graph, cov, backend = getOption("graphgp.backend", "auto"),
                           threads = getOption("graphgp.threads"),
                           precision = getOption("graphgp.precision", "double")) {
  job <- reverse_job(graph, cov, make_settings(backend, threads, precision))
  named_gradient(job, cov, pull_back_logdet(job))
}

forward_job <- function(graph, cov, d_params, settings) {
  check_graph(graph)
  cov <- complete_covariance(cov)
  covariance_job(graph, cov, settings, direction = check_direction(d_params, cov))
}

reverse_job <- function(graph, cov, settings) {
  check_graph(graph)
  covariance_job(graph, complete_covariance(cov), settings, wanted = TRUE)
}

check_tangent <- function(x, name, n) {
  if (is.null(x)) numeric(n) else check_point_values(x, name, n, one_column = TRUE)
}

named_gradient <- function(job, cov, sums) {
  stats::setNames(check_result(sums_to_gradient(job$model, sums)), names(parameter_vector(cov)))
}

pull_back_whitening <- function(job, values, cotangent) {
  pass <- whiten_in_reverse(job, cotangent, values = pass_array(values))
  z <- dense_whiten(job$upper, take_rows(values, job$rows))
  pass$sums <- pass$sums - dense_pull_back(job, lower_half(outer(cotangent[job$rows], c(z))))
  pass
}

pull_back_logdet <- function(job) {
  run_pass(job, "logdet_grad")$sums + dense_pull_back(job, diag(job$graph$n0))
}
