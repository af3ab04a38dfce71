#' The result of gp_infer()
#'
#' `predict()` takes the field onto other points. Each sample is continued there by [gp_refine()],
#' under its own parameters, so `sd` includes what the graph's points leave unknown.
#'
#' `plot()` shows the residuals, which should have no pattern and none far beyond 3; the misfit of
#' each round; and the mean and the standard deviation of the field. Each pixel shows its nearest
#' point, and in three dimensions the pixels are on a plane.
#'
#' @inheritParams gp_infer
#' @param object,x A result of [gp_infer()].
#' @param newdata The new locations, in the form, the units and the order of columns of the graph's.
#'   A graph keeps no CRS, so sf points must be in the one that it was built in.
#' @param which Some of `"residuals"`, `"rounds"`, `"mean"` and `"sd"`.
#' @param axis,at The plane of a slice is where the coordinate with the number `axis` is `at`; by
#'   default, the points' median.
#' @param ... Not used.
#' @return `predict()`: a list of the `mean`, `sd` and `samples` at the new points, as [gp_infer()]
#'   gives them at the old. The others give `x`, invisibly.
#' @examples
#' graph <- gp_graph(1:50)
#' sums <- outer(seq(5, 50, by = 5), 1:50, ">=") + 0
#' result <- gp_infer(graph, cov_matern(1, 5, 1.5), c(sums %*% sin(1:50 / 6)), sums, 0.01)
#' result
#' plot(result)
#' predict(result, c(10.5, 60))$sd
#' @name gp_inference
#' @export
predict.gp_inference <- function(object, newdata, seed = NULL, ...,
                                 backend = getOption("graphgp.backend", "auto"),
                                 threads = getOption("graphgp.threads")) {
  check_no_dots(...)
  check_inference(object, "object")
  if (missing(newdata) || is.null(newdata)) {
    return(unclass(object)[c("mean", "sd", "samples")])
  }
  settings <- make_settings(backend, threads)
  known <- object$graph$n
  count <- ncol(object$samples)
  points <- read_new_points(object$graph, newdata, "newdata")
  need_memory(40 * count * (known + nrow(points)), "The samples", "Use fewer points at a time.")
  old <- graph_points(object$graph)
  tally <- distance_tally(old, graph_space(object$graph))
  tally$add(points, seq_len(nrow(points)))
  tally$warn()
  # A new point at an old one has its values, and repeats have one value.
  index <- distinct_points(rbind(old, points))$index
  first <- match(index, index)[-seq_len(known)]
  fresh <- unique(first[first > known])
  samples <- object$samples
  if (length(fresh) > 0) {
    graph <- extended_graph(object$graph, take_rows(points, fresh - known), settings)
    samples <- with_seed(seed, continued_samples(object, graph, settings))
  }
  summarised_samples(take_rows(samples, ifelse(first > known, known + match(first, fresh), first)))
}

# The samples at all the points of an extended `graph`.
continued_samples <- function(object, graph, settings) {
  priors <- object$priors
  known <- object$graph$n
  count <- ncol(object$samples)
  normals <- quick_normal_matrix(graph$n - known, count)
  normals <- normals - rowMeans(normals)
  least <- max(priors$jitter, refining_jitter(graph, priors$covs[[1]], known, settings))
  groups <- split(seq_len(count), rep_len(seq_along(priors$covs), count))
  do.call(cbind, Map(function(cov, own) {
    values <- take_columns(object$samples, own) - rep(priors$levels[own], each = known)
    rep(priors$levels[own], each = graph$n) + matrix(nrow = graph$n, with_jitter(function(jitter) {
      refine(jittered_job(graph, cov, max(jitter, least), settings), values,
             take_columns(normals, own))
    }))
  }, priors$covs, groups))
}
