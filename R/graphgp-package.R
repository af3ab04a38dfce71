#' graphgp: Gaussian processes on millions of points
#'
#' Vecchia's approximation conditions each point on a few nearest neighbours among the points
#' before it in some order. That defines a valid Gaussian process with covariance `K = L t(L)`,
#' which can be sampled, whitened and differentiated in time proportional to the number of points.
#'
#' * To go from a data frame to a map, use [gp_fit()] and [predict.gp_fit()].
#'   [graphgp-data] says how they read columns, formulas and grids. [gp_select()] chooses the model,
#'   and [gp_total()] sums the map. With few rows, see [graphgp-bayes].
#' * For several responses, see [graphgp-outcomes]; for detection limits, [graphgp-censoring].
#' * For a field that is seen only through sums or integrals, use [gp_infer()] and
#'   [gp_sightlines()].
#' * To build a model of your own, make a graph with [gp_graph()] and a covariance with
#'   [cov_matern()] or its relatives. Then draw fields with [gp_generate()], differentiate them with
#'   [gp_generate_vjp()], or maximise [gp_objective()] with [stats::optim()].
#' * To run a script written for GpGp, see [gpgp-interface].
#' * To use several machines, see [graphgp-clusters].
#'
#' Every vector that goes in or comes out is in the row order of your locations.
#' [gp_backends()] lists the options.
#'
#' @section Errors:
#' Every error is a condition of class `graphgp_error` and at least one of these:
#'
#' | Class | Cause | Fields |
#' | --- | --- | --- |
#' | `graphgp_error_argument` | An argument's type, size or value | `argument`, `column`, `rows` |
#' | `graphgp_error_not_positive_definite` | A block of the covariance | `rows` |
#' | `graphgp_error_cluster` | A worker died or failed | `worker`, `host`, `start` |
#' | `graphgp_error_covariance_function` | What a [cov_function()] did | |
#' | `graphgp_error_damaged` | A graph, factor, covariance or fit was altered | |
#' | `graphgp_error_device` | The GPU failed, or disagreed with the CPU | |
#' | `graphgp_error_format` | An object from a later version of graphgp | |
#' | `graphgp_error_memory` | The request does not fit | `bytes` |
#' | `graphgp_error_overflow` | A result is beyond the range of a double | |
#' | `graphgp_error_separation` | A covariate predicts some rows perfectly | `column`, `rows` |
#' | `graphgp_error_time` | The request would take more than a day | `hours` |
#' | `graphgp_error_unavailable` | A back end, instruction set or package is missing | |
#' | `graphgp_error_unstable` | A field blows up, whatever the package adds to steady it | |
#'
#' Every warning has the class `graphgp_warning` and one of these, and may have the fields `column`
#' and `rows`:
#'
#' | Class | Cause |
#' | --- | --- |
#' | `graphgp_warning_approximation` | The error of an approximation, such as Vecchia's, matters |
#' | `graphgp_warning_argument` | An argument may not do what was meant |
#' | `graphgp_warning_calibration` | A fit's expected total is far from what was observed |
#' | `graphgp_warning_comparison` | A larger model has the lower likelihood, or validates worse |
#' | `graphgp_warning_convergence` | A fit has not reached a maximum |
#' | `graphgp_warning_data` | The data may not mean what they seem to: see [graphgp-data] |
#' | `graphgp_warning_design` | A coefficient, a prediction or a total is not well determined |
#' | `graphgp_warning_device` | The GPU failed, was full or was wrong, and the CPU is used instead |
#' | `graphgp_warning_distance` | New data lie far from the fitted data |
#' | `graphgp_warning_missing` | Complete rows of new data, or all rows, have no prediction |
#' | `graphgp_warning_unstable` | A generated field has blown up: see [gp_generate()] |
#'
#' @references Dodge, B., Frank, P. and Clark, S. E. (2026). GraphGP: Scalable Gaussian Processes
#'   with Vecchia's Approximation. arXiv:2606.11402. This package is an independent implementation.
#' @useDynLib graphgp, .registration = TRUE, .fixes = "C_"
#' @importFrom stats AIC BIC add1 anova coef confint drop1 extractAIC fitted formula getCall logLik
#'   model.matrix nobs predict residuals sigma simulate terms update vcov
"_PACKAGE"

.onLoad <- function(libname, pkgname) {
  note_loader()
}

.onUnload <- function(libpath) {
  gp_free_device()
  if (!in_forked_child()) .Call(C_stop_threads)
}
