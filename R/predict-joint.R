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
  count <- nrow(targets$points)
  latent <- posterior$sums(targets, list(sum = seq_len(count), marginal = FALSE, joint = TRUE,
                                         describe = function(moments, rows) cbind(1 + 0 * rows)))
  correlation <- as_correlation(latent$variance)
  covariance <- if (type == "latent" || predictive$link$linear) {
    correlation * tcrossprod(sqrt(predictive$variance))
  } else {
    correlation * sum_series(hermite_series(predictive, 1e-9), correlation)
  }
  diag(covariance) <- predictive_moments(predictive, type)$variance
  check_expected(covariance)
}
