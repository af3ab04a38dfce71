# The Gaussian likelihood with a mean of many columns. One pass gives their whitened products, and
# so the mean. The derivatives then need only its residual.

# As evaluate_gaussian(), for the `wide` columns of prepare_for_machine(). The mean is for
# with_root().
evaluate_wide <- function(held, restricted, parameters, wanted = FALSE, information = FALSE, ...) {
  data <- held$data
  noisy <- !is.null(data$noise)
  job <- held_job(held, list(cov = observation_covariance(parameters), noisy = noisy))
  job$weights <- run_pass(job, "weights")$weights
  products <- crossprod(whitened_corner(job, data$wide)) +
    if (is.matrix(data$wide)) tcrossprod(whitened_rows(job, data$wide)) else
      sparse_products(job, data$wide)
  profile <- profile_mean(check_result(products), data, restricted)
  if (!any(wanted) && !information) {
    return(profiled_result(profile, held$n, stored_logdet(job), noisy))
  }
  held$data <- list(columns = combine_columns(data, profile$residual), noise = data$noise)
  more_slopes <- function(job) {
    if (restricted) restriction_slopes(job, data$wide, profile$inverse) else 0
  }
  result <- evaluate_gaussian(held, FALSE, parameters, wanted, information, ...,
                              more_slopes = more_slopes)
  replace(result, c("loglik", "mean"), list(result$loglik + profile$restriction, profile$mean))
}

whitened_corner <- function(job, wide) {
  dense_whiten(job$upper, if (is.matrix(wide)) t(wide[, job$rows, drop = FALSE]) else
    take_sparse_rows(wide, job$rows))
}

# whitened_rows() and sparse_products() cover only the points that are not dense. Other `weights`
# than the job's, such as their derivatives, may be given.
whitened_rows <- function(job, wide, weights = job$weights) {
  unwrap(.Call(C_whiten_rows, job$settings, job$graph, wide, weights))
}

sparse_products <- function(job, wide, weights = job$weights) {
  unwrap(.Call(C_products, job$settings, job$graph, wide,
               list(left = job$weights, right = weights)))
}

# For each term, the derivative of -log(det(G)) / 2, where G = t(Z) Z is the whitened covariates'
# products: that is minus the trace of solve(G) t(Z) dZ.
restriction_slopes <- function(job, wide, inverse) {
  inverse <- diagonal_blocks(inverse, diag(0, 1))
  pass <- run_pass(job, "weights", slopes = TRUE)
  job$weights <- pass$weights
  solved <- if (is.matrix(wide)) inverse %*% whitened_rows(job, wide)
  traces <- vapply(seq_along(job$model$terms), function(term) {
    slopes <- pass$slopes[(term - 1) * length(job$weights) + seq_along(job$weights)]
    if (is.matrix(wide)) sum(solved * whitened_rows(job, wide, slopes)) else
      sum(inverse * sparse_products(job, wide, slopes))
  }, 0)
  corner <- whitened_corner(job, wide)
  dense_pull_back(job, corner %*% tcrossprod(inverse, corner)) / 2 - traces
}
