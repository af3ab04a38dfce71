#' graphgp: Gaussian processes on millions of points
#'
#' Vecchia's approximation conditions each point on a few nearest neighbours among the points
#' before it in some order. That defines a valid Gaussian process with covariance `K = L t(L)`,
#' which can be sampled, whitened and differentiated in time proportional to the number of points.
#'
#' 1. Build the graph once with [gp_graph()].
#' 2. Describe a covariance with [cov_matern()] and its relatives.
#' 3. Draw fields with [gp_generate()], or fit with [gp_objective()] and [stats::optim()].
#'
#' Every vector that goes in or comes out is in the row order of your locations.
#' [gp_backends()] lists the options.
#'
#' @section Errors:
#' Every error is a condition of class `graphgp_error` and one of these:
#'
#' | Class | Cause | Fields |
#' | --- | --- | --- |
#' | `graphgp_error_argument` | An argument's type, size or value | `argument`, `rows` |
#' | `graphgp_error_not_positive_definite` | A block of the covariance | `rows` |
#' | `graphgp_error_covariance_function` | What a [cov_function()] did | |
#' | `graphgp_error_damaged` | A graph, factor or covariance was altered | |
#' | `graphgp_error_device` | The GPU failed, or disagreed with the CPU | |
#' | `graphgp_error_format` | An object from a later version of graphgp | |
#' | `graphgp_error_memory` | The request does not fit | `bytes` |
#' | `graphgp_error_overflow` | A result is beyond the range of a double | |
#' | `graphgp_error_unavailable` | A back end, instruction set or package is missing | |
#'
#' @references Dodge, B., Frank, P. and Clark, S. E. (2026). GraphGP: Scalable Gaussian Processes
#'   with Vecchia's Approximation. arXiv:2606.11402. This package is an independent implementation.
#' @useDynLib graphgp, .registration = TRUE, .fixes = "C_"
#' @importFrom stats coef
"_PACKAGE"
