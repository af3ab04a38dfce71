# nolint start: object_name_linter.

#' GpGp's sparse inverse Cholesky factor
#'
#' With `K = L t(L)` the approximate covariance, `vecchia_Linv()` gives the entries of `solve(L)`
#' that are not 0, each at the place of its column's number in `NNarray`. The `_mult` functions
#' multiply `z` by `L`, `t(L)`, `solve(L)` and `t(solve(L))`. `fast_Gp_sim_Linv()` is `L_mult()`
#' with standard normal `z` by default, and `fast_Gp_sim()` draws a field in one call.
#'
#' @inheritParams vecchia_meanzero_loglik
#' @param start_ind A whole number: the rows before this are left as zeros.
#' @param Linv A numeric matrix of the shape of `NNarray`, as from `vecchia_Linv()`.
#' @param z A numeric vector with a value for each point.
#' @param m A whole number of neighbours.
#' @return `vecchia_Linv()`: a numeric matrix of the shape of `NNarray`. The others: a numeric
#'   vector.
#' @seealso [gpgp-interface], and [gp_factor()] for the same on a graph.
#' @examples
#' locs <- as.matrix(expand.grid(1:30, 1:30))
#' covparms <- c(1, 5, 1.2, 0)
#' image(matrix(fast_Gp_sim(covparms, "matern_isotropic", locs), 30))
#'
#' neighbors <- find_ordered_nn(locs[order_maxmin(locs), ], 15)
#' inverse <- vecchia_Linv(covparms, "matern_isotropic", locs[order_maxmin(locs), ], neighbors)
#' field <- fast_Gp_sim_Linv(inverse, neighbors)
#' all.equal(L_mult(inverse, Linv_mult(inverse, field, neighbors), neighbors), field)
#' all.equal(L_t_mult(inverse, Linv_t_mult(inverse, field, neighbors), neighbors), field)
#' @export
vecchia_Linv <- function(covparms, covfun_name, locs, NNarray, start_ind = 1L) {
  setting <- gpgp_setting(covfun_name, locs)
  cov <- setting_covariance(setting, covparms)
  array <- read_neighbor_array(NNarray, nrow(setting$points))
  settings <- make_settings()
  graph <- ragged_graph(array_lists(array, check_count(start_ind, "start_ind", 1)), setting$points,
                        setting$space, settings)
  ragged_weights(covariance_job(graph, cov, settings), ncol(array))
}

#' @rdname vecchia_Linv
#' @export
L_mult <- function(Linv, z, NNarray) {
  apply_triangular(Linv, z, NNarray, solve = TRUE, transpose = FALSE)
}

#' @rdname vecchia_Linv
#' @export
L_t_mult <- function(Linv, z, NNarray) {
  apply_triangular(Linv, z, NNarray, solve = TRUE, transpose = TRUE)
}

#' @rdname vecchia_Linv
#' @export
Linv_mult <- function(Linv, z, NNarray) {
  apply_triangular(Linv, z, NNarray, solve = FALSE, transpose = FALSE)
}

#' @rdname vecchia_Linv
#' @export
Linv_t_mult <- function(Linv, z, NNarray) {
  apply_triangular(Linv, z, NNarray, solve = FALSE, transpose = TRUE)
}

#' @rdname vecchia_Linv
#' @export
fast_Gp_sim_Linv <- function(Linv, NNarray, z = NULL) {
  L_mult(Linv, if (is.null(z)) stats::rnorm(NROW(check_numeric(Linv, "Linv"))) else z, NNarray)
}

#' @rdname vecchia_Linv
#' @export
fast_Gp_sim <- function(covparms, covfun_name = "matern_isotropic", locs, m = 30) {
  setting <- gpgp_setting(covfun_name, locs)
  cov <- setting_covariance(setting, covparms)
  settings <- make_settings()
  n <- nrow(setting$points)
  plan <- neighbor_plan(check_count(m, "m", 1), "maxmin", gpgp_metric(setting, cov, NULL))
  graph <- metric_graph(setting$points, setting$space, plan, settings)
  xi <- stats::rnorm(n)
  if (is_very_smooth(cov)) {
    return(generate(steady_job(graph, cov, settings)$job, xi))
  }
  with_jitter(function(jitter) generate(jittered_job(graph, cov, jitter, settings), xi))
}

# nolint end

apply_triangular <- function(entries, z, array, solve, transpose) {
  settings <- make_settings()
  array <- check_neighbor_array(array, settings)
  entries <- as.matrix(check_numeric(entries, "Linv"))
  if (!identical(dim(entries), dim(array))) {
    abort_argument("Linv", "must have the shape of `NNarray`: ", nrow(array), " by ", ncol(array),
                   ".")
  }
  if (anyNA(entries)) entries[is.na(array)] <- 0
  entries <- check_finite(entries, "Linv")
  singular <- if (solve) which(entries[, 1] == 0)
  if (length(singular) > 0) {
    abort_argument("Linv", "starts with 0 in ", format_rows(singular), ", so it has no inverse. ",
                   "Make it with `start_ind = 1`.", rows = singular)
  }
  x <- as.vector(check_point_values(z, "z", nrow(array), one_column = TRUE))
  check_result(unwrap(.Call(C_triangular, settings, array, entries,
                            list(x = x, solve = solve, transpose = transpose))))
}

# A row for each point: its own weight, its neighbours', and zeros up to `width`.
ragged_weights <- function(job, width) {
  graph <- job$graph
  weights <- check_result(run_pass(job, "weights")$weights)
  result <- matrix(0, graph$n, width)
  position <- graph$n0
  used <- 0
  for (run in seq_along(graph$runs$k)) {
    size <- graph$runs$k[run] + 1
    count <- graph$runs$count[run]
    result[graph$rows[position + seq_len(count)] + 1L, c(seq_len(size)[-1], 1)] <-
      matrix(weights[used + seq_len(size * count)], count, byrow = TRUE)
    position <- position + count
    used <- used + size * count
  }
  result
}
