# The joint covariance of predictions at points.

# Each of `count` targets or areas has a weight for every point that any is predicted from.
need_joint_resources <- function(fit, count, k, how, cells = count) {
  count <- as.double(count)
  points <- cells + if (fit$engine == "latent") length(fit_parameters(fit)$mode) else
    min(nrow(fit$model), cells * min(k, most_surrounding))
  task <- paste("The joint covariance of", format_count(count), "predictions")
  remedy <- "Use gp_total() for sums, or simulate() for anything else."
  need_memory(8 * count * (4 * count + 5 * points), task, remedy)
  need_time(count^2 * points, 1, task, remedy)
}

# The covariance of the `type` at some targets, which have this `predictive` distribution. Its
# diagonal is that distribution's, and its correlations those of the field's Vecchia approximation.
joint_covariance <- function(posterior, targets, predictive, type) {
  own <- predictive_moments(predictive, type)$variance
  if (is_paired(predictive) && is_lognormal_product(predictive)) {
    targets <- with_summed_predictors(targets, 1:2)
    predictive <- new_predictive(gp_family("poisson"), list(
      mean = rowSums(predictive$mean), variance = pmax(rowSums(predictive$variance), 0)
    ))
  }
  count <- nrow(targets$covariates)
  latent <- posterior$sums(with_flat_predictors(targets), list(
    sum = seq_len(count), marginal = FALSE, joint = TRUE,
    describe = function(moments, rows) cbind(1 + 0 * rows)
  ))
  correlation <- as_correlation(latent$variance)
  covariance <- if (type == "latent" || predictive$link$linear) {
    correlation * tcrossprod(sqrt(predictive$variance))
  } else if (is_paired(predictive)) {
    paired_covariance(predictive, correlation)
  } else {
    correlation * sum_series(hermite_series(predictive, 1e-9), correlation)
  }
  diag(covariance) <- own
  check_expected(covariance)
}

# That of the expected responses, from the `correlation` of their stacked predictors.
paired_covariance <- function(predictive, correlation) {
  rows <- seq_len(nrow(predictive$mean))
  slopes <- c(predictive_moments(predictive, "mean")$slope) *
    sqrt(block_diagonal(predictive$variance))
  by_row <- function(x) group_sums(x, c(rows, rows))
  halves <- lapply(list(rows, length(rows) + rows), function(own) {
    rep(list(correlation[own, own, drop = FALSE]), 2)
  })
  by_row(t(by_row(correlation * tcrossprod(slopes)))) +
    sampled_remainders(predictive, list(rows, rows), halves)
}
