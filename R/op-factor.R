#' Store the factor of a covariance
#'
#' `gp_factor()` keeps each point's conditioning weights. [gp_generate()], [gp_whiten()], their
#' transposes and [gp_logdet()] then take the factor in place of a graph and a covariance, and cost
#' `O(n k)` rather than `O(n k^3)`. A stored factor is applied on the CPU in double precision.
#'
#' `gp_precision()` gives the inverse of the covariance that the graph implies.
#'
#' @inheritParams gp_generate
#' @param x A factor.
#' @param ... Not used.
#' @return `gp_factor()`: an object of class `gp_factor`, which shares the graph's memory and adds
#'   `8 * (k + 1)` bytes a point. `gp_precision()`: a symmetric sparse matrix of the Matrix package,
#'   in the row order of the locations.
#' @examples
#' graph <- gp_graph(quakes[, c("long", "lat")])
#' factor <- gp_factor(graph, cov_exponential(1, 2, nugget = 0.1))
#' draws <- gp_generate(factor, xi = matrix(rnorm(5000), 1000))
#'
#' # solve(K, x), in two ways
#' x <- draws[, 1]
#' solved <- gp_whiten(factor, values = gp_whiten(factor, values = x), transpose = TRUE)
#' if (requireNamespace("Matrix")) all.equal(solved, as.vector(gp_precision(factor) %*% x))
#' @export
gp_factor <- function(graph, cov, backend = getOption("graphgp.backend", "auto"),
                      threads = getOption("graphgp.threads"),
                      precision = getOption("graphgp.precision", "double")) {
  job <- operator_job(graph, cov, make_settings(backend, threads, precision))
  if (inherits(graph, "gp_factor")) {
    return(graph)
  }
  job$weights <- run_pass(job, "weights")$weights
  structure(
    list(format = factor_format, graph = graph, cov = complete_covariance(cov), upper = job$upper,
         weights = job$weights, logdet = stored_logdet(job)),
    class = "gp_factor"
  )
}

# The log-determinant of the covariance, from a job's dense factor and stored `weights`.
stored_logdet <- function(job) {
  own <- job$weights[seq_len(job$graph$n - job$graph$n0) * (job$graph$k + 1)]
  check_result(dense_logdet(job$upper) - 2 * sum(log(own)))
}

#' @rdname gp_factor
#' @export
gp_precision <- function(graph, cov, backend = getOption("graphgp.backend", "auto"),
                         threads = getOption("graphgp.threads"),
                         precision = getOption("graphgp.precision", "double")) {
  require_package("Matrix", "for a sparse precision")
  factor <- gp_factor(graph, cov, backend, threads, precision)
  graph <- factor$graph
  check_intact(graph)
  entries <- length(factor$weights) + graph$n0^2 / 2
  # The product has about three times the entries of the factor, and Matrix counts them in 32 bits.
  if (4 * entries > .Machine$integer.max) {
    abort("memory", "The precision would have more entries than a sparse Matrix can hold. ",
          "Apply it through gp_factor() instead.", bytes = 120 * entries)
  }
  need_memory(120 * entries, "The sparse precision", "Apply it through gp_factor() instead.")

  rows <- graph$rows + 1L
  own <- graph$schedule + 1L
  members <- rbind(graph$neighbors[, own - graph$n0, drop = FALSE] + 1L, own, deparse.level = 0)
  dense <- dense_whiten(factor$upper, diag(graph$n0))
  lower <- which(lower.tri(dense, diag = TRUE), arr.ind = TRUE)
  whitening <- Matrix::sparseMatrix(
    i = rows[c(lower[, 1], rep(own, each = graph$k + 1))], j = rows[c(lower[, 2], members)],
    x = check_result(c(dense[lower], factor$weights)), dims = c(graph$n, graph$n)
  )
  Matrix::crossprod(whitening)
}

#' @rdname gp_factor
#' @export
print.gp_factor <- function(x, ...) {
  check_factor(x)
  cat("<gp_factor> ", describe_graph(x$graph), "; weights: ", format_bytes(8 * length(x$weights)),
      "\n", sep = "")
  print(x$cov)
  invisible(x)
}
