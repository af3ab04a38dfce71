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
                     precision = getOption("graphgp.precision", "double"), noise_scale = 1,
                     df = Inf, checkpoint = NULL, resume = NULL) {
  check_no_dots(...)
  settings <- replace(make_settings(backend, threads, precision), "single", FALSE)
  check_graph(graph)
  check_covariance(cov)
  samples <- check_count(samples, "samples", 2)
  max_rounds <- check_count(max_rounds, "max_rounds", 1)
  verbose <- check_flag(verbose, "verbose")
  noise_scale <- check_noise_scale(noise_scale)
  if (!is.null(checkpoint)) checkpoint <- check_checkpoint(checkpoint)
  check_supplied(y, "y")
  need_memory(160 * (samples + 12) * (graph$n + length(y)) + 30 * (graph$k + 1) * graph$n +
                3000 * length(y),
              paste("Drawing", format_count(samples), "samples of", describe_graph(graph)),
              "Use fewer `samples`.")
  prior <- indirect_prior(graph, cov, start, settings)
  model <- indirect_model(prior$system$rows, y, operator, noise, transform, mean, df, settings)
  problem <- problem_summary(prior, model, noise_scale, samples)
  at <- if (is.null(resume)) {
    c(with_seed(seed, starting_round(prior, model, noise_scale, samples)), problem = list(problem))
  } else {
    resumed_state(resume, problem)
  }
  inference_result(run_rounds(at, prior, model, max_rounds, verbose, checkpoint), prior, model)
}

check_noise_scale <- function(x) {
  if (is_left_open(x)) {
    return(NA_real_)
  }
  if (!is_number(x) || x < 1e-100 || x > 1e100) {
    abort_argument("noise_scale", "must be a number above 0, or NA to infer it, not ",
                   describe_value(x), ".")
  }
  as.double(x)
}

# Takes up to `most` more rounds from the state `at`.
run_rounds <- function(at, prior, model, most, verbose, checkpoint) {
  progress <- progress_line("Inferring")
  on.exit(progress$clear())
  save <- state_saver(checkpoint)
  last <- NROW(at$history) + most
  withCallingHandlers(interrupt = function(signal) save(at, interrupted = TRUE), {
    while (at$stage != "done" && NROW(at$history) < last) {
      # A round that overflows leaves the last one's result, which is then warned of.
      taken <- or_else(take_round(at, prior, model), function(error) {
        if (is.null(at$history)) stop(error)
      })
      if (is.null(taken)) break
      at <- taken
      if (verbose) report_round(at) else progress$show(1 - (last - nrow(at$history)) / most)
      save(at)
      if (!at$solved) break
    }
  })
  at
}

report_round <- function(at) {
  row <- at$history[nrow(at$history), ]
  values <- utils::head(row[-(1:3)], 8)
  message(sprintf("Round %d: mean squared misfit %.3g%s", row[[1]], row[[2]],
                  paste0(sprintf(", %s %s", names(values), signif(values, 3)), collapse = "")))
}
