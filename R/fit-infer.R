#' A field from indirect data
#'
#' Infers the field in `y = operator(transform(mean + field)) + error`, such as a density from its
#' integrals along lines of sight (see [gp_sightlines()]), and draws samples of its posterior.
#'
#' Leave to the data what you do not know: any parameters of `cov`, the `mean`, and the
#' `noise_scale`. With `"exp"` and a density in physical units, you nearly always want `mean = NA`.
#' If a few data may be wild, give `df = 4`. Then look at `plot()` of the result.
#'
#' @section Checks:
#' The result has not `converged`, and a warning says what to try, unless
#'
#' * the rounds have settled;
#' * the samples fit the data. Their `misfit`, the mean squared residual in units of the errors,
#'   should be near 1, and must be under 2 or within chance. With a finite `df` it is found from the
#'   median;
#' * the prior suits the data. They must not call for another `mean` by more than the field's
#'   standard deviation, nor vary 3 times as much as `cov` and `noise` expect;
#' * the data bound an inferred `mean`, which through `"exp"` they do not if they could be noise.
#'
#' @section What is inferred:
#' The parameters of `cov` and the `noise_scale` maximise the marginal likelihood under a weak prior
#' about their starts, with an error from the samples of up to about half a standard error. Through
#' a `transform` they can also be biased by about a tenth, however many the data. Each sample then
#' has its own values, from the normal approximation to their posterior, so `sd` includes their
#' uncertainty. That approximation's standard deviations are held to 1 in the logarithm. A nugget
#' that is left out is 0, unless `start` names it. An inferred `mean` is one number with a flat
#' prior.
#'
#' A [cov_table()] with no `values` is inferred as a smooth mixture of Materns of many ranges, which
#' is positive definite in any dimension. The samples are those of the mixture. The result's `cov`
#' has its values at the table's distances, and the nugget that interpolating between those needs
#' to stay positive definite on the graph; more distances need less.
#'
#' @section Long runs:
#' To go on with a run that reached `max_rounds` or was interrupted, make the same call with
#' `resume`. The result is the one that an unbroken run gives. An interrupted run is saved to the
#' `checkpoint`, or else to a temporary file that a message names, which lasts until R ends.
#'
#' @section Method:
#' Each sample starts as a draw from the prior, and is moved along the directions that the data see
#' until it fits them, with noise of its own. Those are the curved samples of geometric variational
#' inference (Frank, Leike and Ensslin), here with the Jacobian averaged over the samples, and with
#' a term that makes their mean right to first order in the transform's curvature. The first rounds
#' add noise to the data, and later ones take it away.
#'
#' With the identity `transform` and nothing to infer, one round gives the posterior's own mean and
#' samples under the graph's approximation. Precise data of a very smooth field need a large `k` for
#' that to be close: for [cov_gaussian()] with a `noise` of 1e-6 of its variance, `sd` can be
#' several times too large at `k = 16`, and is within about a tenth at 60. Other transforms should
#' be monotone, since the samples find only one of several modes.
#'
#' Where a very smooth covariance would make the field blow up (see [gp_generate()]), it gets the
#' least independent variance that steadies it, at most a thousandth of its own; the `cov` of the
#' result leaves that out. A graph in an order other than the tree's or the max-min one may then be
#' built again in the tree order.
#'
#' Time grows with the precision of the data. A GPU finds only the prior's weights, and all the
#' work is in double precision.
#'
#' @inheritParams gp_generate
#' @inheritParams gp_objective
#' @inheritParams gp_fit
#' @param graph A graph from [gp_graph()]. For the cells of a grid, give that `order = "lattice"`.
#' @param cov A covariance. The parameters that it leaves out are inferred.
#' @param y A numeric vector of data. Those that are `NA` are left out.
#' @param operator A linear map from a value at each point to the data: a matrix, a matrix of the
#'   Matrix package, or `list(apply, adjoint)` of two functions of a vector, for the map and its
#'   transpose. They are checked against each other. A sparse matrix is the quickest.
#' @param noise The variance of the errors: one positive number, or one for each of `y`.
#' @param transform `"identity"`, `"exp"`, `"softplus"` or `"logistic"`; or a smooth function that
#'   acts on each element of a vector. If that is not defined at 0, give `mean` or its `start`.
#' @param mean One number, one for each point, or `NA` to infer one number.
#' @param samples A whole number of samples, at least 2.
#' @param seed `NULL` to go on from the state of R's generator, or a number for [set.seed()], in
#'   which case that state is put back afterwards. The samples' random numbers are unrelated to any
#'   that you draw from the same seed.
#' @param ... Not used.
#' @param start Starting values for some of the parameters, among them `mean` and `noise_scale`: a
#'   named numeric vector or list, or a covariance. A variance that is far too small for the data
#'   is raised.
#' @param max_rounds A whole number: the most rounds in this call.
#' @param verbose `TRUE` to report each round as a message.
#' @param precision `"double"` or `"single"`, which give the same result.
#' @param noise_scale A factor for the errors' standard deviations, or `NA` to infer it. It does not
#'   multiply the errors of distance from [gp_sightlines()].
#' @param df The degrees of freedom of errors that follow Student's t, whose squared scale is then
#'   `noise`. `Inf` is the normal distribution.
#' @param checkpoint `NULL`, or the name of a file that is replaced after each round. Only a run
#'   with `resume` replaces one that is there already.
#' @param resume `NULL`; a result whose rounds did not finish; or the name of a `checkpoint`.
#' @return A list of class [gp_inference], with methods to print, plot and predict it:
#'
#'   * `mean`, `sd`, `samples`: the field's posterior, with a column for each sample, before the
#'     `transform`. They leave out a `mean` that you gave, and include one that was inferred. `mean`
#'     and `sd` are those of the samples, so `sd` has a relative error of about
#'     `1 / sqrt(2 * samples)`.
#'   * `cov`: the complete covariance.
#'   * `parameters`: a data frame of all that was inferred, with a row for each sample.
#'   * `converged`, `misfit`: see Checks.
#'   * `residuals`: the data less the samples' average prediction, in units of their errors; and
#'     `weights`, which with a finite `df` are near 0 for outliers.
#'   * `rounds`: a data frame of each round's misfit, how far its first step `moved` the samples in
#'     their standard deviations, and its estimates.
#' @references Frank, P., Leike, R. and Ensslin, T. A. (2021). Geometric variational inference.
#'   *Entropy*, 23, 853.
#' @seealso `vignette("indirect", package = "graphgp")`
#' @examples
#' # A positive signal, from its noisy running sums.
#' set.seed(1)
#' graph <- gp_graph(1:200)
#' truth <- -3 + gp_generate(graph, cov_matern(0.5, 10, 1.5))
#' sums <- outer(seq(5, 200, by = 5), 1:200, ">=") + 0
#' y <- c(sums %*% exp(truth)) + rnorm(40, sd = 0.05)
#' result <- gp_infer(graph, cov_matern(smoothness = 1.5), y, sums, 0.05^2, "exp", mean = NA)
#' result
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
  if (!is.null(checkpoint)) checkpoint <- check_checkpoint(checkpoint, !is.null(resume))
  check_supplied(y, "y")
  copies <- if (identical(transform, "identity")) 10 else 16
  need_memory(8 * copies * (samples + 12) * (graph$n + length(y)) + 30 * (graph$k + 1) * graph$n +
                3000 * length(y),
              paste("Drawing", format_count(samples), "samples of", describe_graph(graph)),
              "Use fewer `samples`.")
  starts <- inference_starts(start, c(mean = is_left_open(mean), noise_scale = is.na(noise_scale)))
  prior <- c(indirect_prior(graph, cov, starts$cov, settings), starts["noise_scale"])
  model <- indirect_model(prior$system$rows, y, operator, noise, transform, mean, starts$mean, df,
                          settings)
  problem <- problem_summary(prior, model, noise_scale, samples)
  at <- if (is.null(resume)) {
    c(with_seed(seed, starting_round(prior, model, noise_scale, samples)), problem = list(problem))
  } else {
    resumed_state(resume, problem)
  }
  inference_result(run_rounds(at, prior, model, max_rounds, verbose, checkpoint), prior, model)
}

# The starts of the `mean` and the `noise_scale`, which may be given if they are `open`, and the
# rest for `cov`.
inference_starts <- function(start, open) {
  starts <- list(cov = start, mean = 0, noise_scale = 1)
  for (name in intersect(names(which(open)), if (!inherits(start, "gp_cov")) names(start))) {
    value <- check_start(start)[[name]]
    if (length(value) != 1 || (name == "noise_scale" && value <= 0)) {
      abort_argument("start", "must have one number for `", name, "`, and a scale above 0.")
    }
    starts[[name]] <- as.double(value)
    starts$cov <- starts$cov[names(starts$cov) != name]
  }
  starts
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
