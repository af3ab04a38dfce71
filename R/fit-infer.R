#' A field from indirect data
#'
#' Infers the field in `y = operator(transform(mean + field)) + error`, such as a density from its
#' integrals along lines of sight, by metric Gaussian variational inference (MGVI).
#'
#' With `field = L xi` as in [gp_generate()], the posterior of `xi` is taken to be normal with the
#' precision `I + t(J) J`, where `J` is the Jacobian of the data in units of their errors. Each
#' round draws 10 to 60 pairs of opposite samples by conjugate gradients, and moves the centre to
#' lower the negative log posterior averaged over them. Every round uses the same random numbers, so
#' the centre settles. With the identity `transform`, the mean and the samples are the posterior's
#' under the graph's approximation. Precise data of a very smooth field need a large `k` for that to
#' be close: for [cov_gaussian()] with a `noise` of 1e-6 of its variance, `sd` can be several times
#' too large at `k = 16`, and is within about a tenth at 60.
#'
#' The parameters that `cov` leaves out maximise the marginal likelihood of the model as linearised
#' in each round, with a weak prior about their starts. That takes its traces from the samples, and
#' so adds up to about a third of a standard error. The samples are for the parameters as inferred,
#' and do not include their uncertainty. A nugget that is left out is 0, unless `start` names it.
#' Through a `transform`, those traces include the samples' departures from linearity.
#'
#' Where a very smooth covariance would make the field blow up (see [gp_generate()]), it gets the
#' least independent variance that steadies it, at most a thousandth of its own; the `cov` of the
#' result leaves that out. A graph in an order other than the tree's or the max-min one may then be
#' built again in the tree order.
#'
#' The time grows with the precision of the data. A normal posterior is poor where the field is very
#' uncertain and the `transform` far from straight; check the misfit of the samples.
#'
#' @inheritParams gp_generate
#' @inheritParams gp_objective
#' @inheritParams gp_fit
#' @param graph A graph from [gp_graph()]. For the cells of a grid, give that `order = "lattice"`.
#' @param cov A covariance. The parameters that it leaves out are inferred.
#' @param y A numeric vector of data. Those that are `NA` are left out.
#' @param operator A linear map from a value at each point to the data: a matrix, a matrix of the
#'   Matrix package, or `list(apply, adjoint)` of two functions of a vector, for the map and its
#'   transpose. They are checked against each other.
#' @param noise The variance of the errors: one positive number, or one for each of `y`.
#' @param transform `"identity"`, `"exp"`, `"softplus"` or `"logistic"`; or a smooth function that
#'   acts on each element of a vector.
#' @param mean One number, or one for each point.
#' @param samples A whole number of samples, at least 2.
#' @param seed `NULL` to go on from the state of R's generator, or a number for [set.seed()], in
#'   which case that state is put back afterwards.
#' @param start Starting values for some of the parameters: a named numeric vector or list, or a
#'   covariance.
#' @param max_rounds A whole number: the most rounds.
#' @param verbose `TRUE` to report each round as a message.
#' @return A list of the field's posterior `mean` and `sd`, and its `samples` as the columns of a
#'   matrix, all without the argument `mean` and before the `transform`; the complete `cov`; and
#'   whether the rounds `converged`, without which there is a warning. The samples are centred on
#'   the mean, and `sd` is theirs: its relative error is about `1 / sqrt(2 * samples)`.
#' @references Knollmueller, J. and Ensslin, T. A. (2019). Metric Gaussian variational inference.
#'   arXiv:1901.11033.
#' @seealso `vignette("indirect", package = "graphgp")`
#' @examples
#' # A positive signal, from its noisy running sums.
#' set.seed(1)
#' graph <- gp_graph(1:200)
#' truth <- gp_generate(graph, cov_matern(0.3, 20, 1.5))
#' sums <- outer(seq(5, 200, by = 5), 1:200, ">=") + 0
#' y <- c(sums %*% exp(truth)) + rnorm(40)
#' result <- gp_infer(graph, cov_matern(range = 20, smoothness = 1.5), y, sums, 1, "exp")
#' matplot(result$samples, type = "l", col = "grey", lty = 1)
#' lines(truth, lwd = 2)
#' @export
gp_infer <- function(graph, cov, y, operator, noise, transform = "identity", mean = 0, samples = 20,
                     seed = NULL, ..., start = NULL, max_rounds = 30, verbose = interactive(),
                     backend = getOption("graphgp.backend", "auto"),
                     threads = getOption("graphgp.threads"),
                     precision = getOption("graphgp.precision", "double")) {
  check_no_dots(...)
  settings <- make_settings(backend, threads, precision)
  check_graph(graph)
  check_covariance(cov)
  control <- list(samples = check_count(samples, "samples", 2),
                  verbose = check_flag(verbose, "verbose"),
                  max_rounds = check_count(max_rounds, "max_rounds", 1))
  check_supplied(y, "y")
  need_memory(8 * (4 * samples + 200) * (graph$n + length(y)) + 24 * (graph$k + 1) * graph$n +
                16 * min(length(y)^2, most_kept_numbers),
              paste("Drawing", format_count(samples), "samples of", describe_graph(graph)),
              "Use fewer `samples`.")
  with_seed(seed, {
    model <- indirect_model(graph$n, y, operator, noise, transform, mean)
    infer_field(model, indirect_prior(graph, cov, start, model, settings), control)
  })
}

# `model` is an indirect_model() and `prior` an indirect_prior().
infer_field <- function(model, prior, control) {
  n <- model$n
  draws <- standard_draws(model, round(min(max(5e4 / (n + model$count), 10), 60)))
  at <- list(par = prior$par, root = prior$root(prior$par), xi = matrix(0, n),
             offsets = matrix(0, n),
             radius = 1, solved = 0 * draws$data, settled = TRUE)
  for (step in seq_len(if (model$linear) 0 else 3)) {
    at <- move_centre(with_metric(at, model), model, 1, model$count)
  }
  sampled <- !model$linear || length(at$par) > 0
  progress <- progress_line("Inferring")
  on.exit(progress$clear())
  for (round in seq_len(control$max_rounds * sampled)) {
    at <- take_round(at, model, prior, draws)
    if (control$verbose) report_round(round, at,
                                      prior) else progress$show(round / control$max_rounds)
    if (at$settled) break
  }
  if (!sampled || !at$settled) at <- with_metric(at, model)
  deviations <- final_deviations(at, model, control$samples)
  if (model$linear) at <- move_centre(at, model, 8, 1e-9)
  converged <- at$settled && attr(deviations, "solved")
  if (!converged) {
    warn("convergence", "The inference has not converged. Try a larger `max_rounds`, or fixing a ",
         "parameter of `cov`, and check that `noise` and `mean` suit the data.")
  }
  centre <- c(at$root$apply(at$xi))
  deviations <- deviations - rowMeans(deviations)
  list(mean = centre, sd = sqrt(rowSums(deviations^2) / (control$samples - 1)),
       samples = check_result(matrix(centre + deviations, n)), cov = prior$cov(at$par),
       converged = converged)
}

standard_draws <- function(model, count) {
  list(xi = normal_matrix(model$n, count), data = normal_matrix(model$count, count))
}

# The state `at` has the `par` of the covariance and its `root`; the centre `xi`; the samples'
# `offsets` to the field and `misfits`; the `metric`, which serves a whole round; and the samples'
# systems as they were last `solved`.
with_metric <- function(at, model) {
  replace(at, "metric", list(linearise(model, at$root, at$root$apply(at$xi), at$offsets)))
}

take_round <- function(at, model, prior, draws) {
  before <- at$root$apply(at$xi)
  at <- with_metric(at, model)
  deviations <- draw_deviations(at$metric, draws, at$solved)
  at$solved <- deviations$solved
  offsets <- at$root$apply(deviations$xi)
  if (!model$linear) at$offsets <- cbind(offsets, -offsets)
  at <- move_centre(at, model, 8, 0.01 + 1e-5 * model$count)
  moved <- sqrt(mean((at$root$apply(at$xi) - before)^2) / mean(offsets^2))
  at$settled <- moved < 0.1 && deviations$converged
  if (length(at$par) > 0) score_covariance(at, prior, scored_columns(at, deviations)) else at
}

report_round <- function(round, at, prior) {
  values <- utils::head(prior$natural(at$par), 8)
  message(sprintf("Round %d: mean squared misfit %.3g%s", round, mean(at$misfits^2),
                  paste0(sprintf(", %s %s", names(values), signif(values, 3)), collapse = "")))
}

# Columns of xi whose covariance is solve(I + t(J) J): each is a draw from the prior, plus the
# `correction` that data simulated from 0 would call for.
draw_deviations <- function(metric, draws, start = NULL) {
  solution <- metric$solve(draws$data - metric$apply(draws$xi), 0.01, start)
  correction <- metric$adjoint(solution$x)
  list(xi = draws$xi + correction, correction = correction, solved = solution$x,
       converged = solution$converged)
}

# Independent columns of the field's deviations, and whether all were `solved` for.
final_deviations <- function(at, model, count) {
  parts <- lapply(tiles(count, 20), function(tile) {
    deviations <- draw_deviations(at$metric, standard_draws(model, length(tile)))
    list(field = at$root$apply(deviations$xi), converged = deviations$converged)
  })
  structure(do.call(cbind, lapply(parts, `[[`, "field")),
            solved = all(vapply(parts, `[[`, NA, "converged")))
}

# Up to so many of Newton's `steps` on the loss averaged over the samples, with the metric for its
# curvature. They stop once one promises less than `tolerance`.
move_centre <- function(at, model, steps, tolerance) {
  state_at <- function(xi) {
    field <- at$root$apply(xi)
    misfits <- model$misfit(c(field) + at$offsets)
    list(xi = xi, field = field, misfits = misfits,
         loss = (sum(misfits^2) / ncol(misfits) + sum(xi^2)) / 2)
  }
  state <- state_at(at$xi)
  if (!is.finite(state$loss)) abort_overflow()
  for (iteration in seq_len(steps)) {
    pull <- model$slope(c(state$field) + at$offsets) * model$adjoint(state$misfits)
    gradient <- state$xi + at$root$adjoint(cbind(rowMeans(pull)))
    step <- -solve_metric(at$metric, gradient, tolerance / 10)
    gain <- -sum(step * gradient) / 2
    for (share in 2^-(0:30)) {
      trial <- state_at(state$xi + share * step)
      if (isTRUE(trial$loss <= state$loss - 0.2 * share * gain)) break
    }
    if (isTRUE(trial$loss <= state$loss)) state <- trial
    if (gain < tolerance) break
  }
  replace(at, c("xi", "misfits"), state[c("xi", "misfits")])
}

# solve(I + t(J) J, x), by way of the data. The squared error in that metric is under `enough`, or
# a hundredth of the solution's own square.
solve_metric <- function(metric, x, enough) {
  pushed <- metric$apply(x)
  size <- function(solved) sum(x^2) - sum(pushed * solved)
  solved <- metric$solve(pushed, function(solved) {
    max(enough, 0.01 * size(solved)) / length(pushed)
  })$x
  x - metric$adjoint(solved)
}
