#' Generate and whiten fields
#'
#' With `K = L t(L)` the covariance that the graph implies, `gp_generate()` gives `L xi`, which is
#' a draw of the Gaussian process when `xi` is standard normal. `gp_whiten()` is its inverse, and
#' `gp_logdet()` gives `log(det(K))`.
#'
#' Each point's small matrix is made, factored and discarded on the fly, once for all the columns
#' of a matrix. For many calls with one covariance, [gp_factor()] is faster.
#'
#' @section Very smooth covariances:
#' Generating multiplies the approximation's errors from point to point. With little or no nugget,
#' and a smoothness above about 8 in the max-min order or above 2 in the coordinate order, they can
#' grow until the field is far larger than its covariance allows. The tree order is much steadier,
#' and a nugget of 1e-6 of the variance usually cures the max-min order.
#'
#' The operators never change your covariance. If a result looks too large for its input, they find
#' the exact standard deviation at its largest point, and warn with the class
#' `graphgp_warning_unstable` if that is over twice the covariance's. So a field that is a few times
#' too large in places can pass, and transposes and reverse derivatives notice only larger errors.
#'
#' @inheritParams gp_covariance
#' @param graph A graph from [gp_graph()], or a factor from [gp_factor()] with `cov` left out.
#' @param xi A numeric vector with a value for each point, or a matrix with a row for each. If left
#'   out, it is drawn by [stats::rnorm()].
#' @param values A numeric vector with a value for each point, or a matrix with a row for each.
#' @param transpose `TRUE` to use `t(L)` in place of `L`.
#' @return `gp_generate()` and `gp_whiten()`: numbers of the same shape as the input, in the same
#'   row order. `gp_logdet()`: one number.
#' @examples
#' graph <- gp_graph(expand.grid(1:100, 1:100))
#' cov <- cov_matern(variance = 1, range = 8, smoothness = 1.2)
#' xi <- rnorm(10000)
#' field <- gp_generate(graph, cov, xi)
#' image(matrix(field, 100))
#' all.equal(gp_whiten(graph, cov, field), xi)
#' gp_logdet(graph, cov)
#' @export
gp_generate <- function(graph, cov, xi = NULL, transpose = FALSE,
                        backend = getOption("graphgp.backend", "auto"),
                        threads = getOption("graphgp.threads"),
                        precision = getOption("graphgp.precision", "double")) {
  transpose <- check_flag(transpose, "transpose")
  job <- operator_job(graph, cov, make_settings(backend, threads, precision))
  if (is.null(xi)) xi <- stats::rnorm(job$graph$n)
  xi <- check_point_values(xi, "xi", job$graph$n, settings = job$settings)
  shaped_like(if (transpose) {
    checked_reverse_pass(job, xi, generate_in_reverse(job, xi))$result
  } else {
    checked_field(job, first_deviation(job) * input_size(job, xi), generate(job, xi))
  }, xi)
}

#' @rdname gp_generate
#' @export
gp_whiten <- function(graph, cov, values, transpose = FALSE,
                      backend = getOption("graphgp.backend", "auto"),
                      threads = getOption("graphgp.threads"),
                      precision = getOption("graphgp.precision", "double")) {
  transpose <- check_flag(transpose, "transpose")
  job <- operator_job(graph, cov, make_settings(backend, threads, precision))
  values <- check_point_values(values, "values", job$graph$n, settings = job$settings)
  shaped_like(if (transpose) whiten_in_reverse(job, values)$result else whiten(job, values), values)
}

#' @rdname gp_generate
#' @export
gp_logdet <- function(graph, cov, backend = getOption("graphgp.backend", "auto"),
                      threads = getOption("graphgp.threads"),
                      precision = getOption("graphgp.precision", "double")) {
  job <- operator_job(graph, cov, make_settings(backend, threads, precision))
  if (inherits(graph, "gp_factor")) {
    return(graph$logdet)
  }
  check_result(dense_logdet(job$upper) + run_pass(job, "likelihood", columns = 0)$sums)
}

# xi with the dense points already generated, as the generating passes expect it.
generation_input <- function(job, xi) {
  pass_array(xi, crossprod(job$upper, take_rows(xi, job$rows)))
}

generate <- function(job, xi) {
  run_pass(job, "generate", NCOL(xi), result = generation_input(job, xi))$result
}

whiten <- function(job, values) {
  dense <- dense_whiten(job$upper, take_rows(values, job$rows))
  run_pass(job, "whiten", NCOL(values), values = pass_array(values),
           result = pass_array(dense = dense))$result
}

# t(L) x. With the `values` of generation_input() in `...`, the sums of the terms as well.
generate_in_reverse <- function(job, x, ...) {
  pass <- run_pass(job, "generate_vjp", NCOL(x), result = pass_array(x), ...)
  dense <- job$rows + rep((seq_len(NCOL(x)) - 1) * job$graph$n, each = job$graph$n0)
  pass$result[dense] <- check_result(job$upper %*% matrix(pass$result[dense], job$graph$n0))
  pass
}

# solve(t(L), x). With `values` in `...`, the sums of the terms as well.
whiten_in_reverse <- function(job, x, ...) {
  dense <- dense_whiten(job$upper, take_rows(x, job$rows), transpose = TRUE)
  run_pass(job, "whiten_vjp", NCOL(x), seed = pass_array(x), result = pass_array(dense = dense),
           ...)
}
