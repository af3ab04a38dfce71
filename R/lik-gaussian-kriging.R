# Gaussian observations as what is kriged from, and the errors of predicting them from the others.

# With Q the precision of the residuals r, error i is (Q r)[i] / Q[i, i], of variance 1 / Q[i, i].
leave_one_out <- function(job, observed, mean) {
  job$weights <- run_pass(job, "weights")$weights
  n <- length(observed$y)
  whitened <- matrix(whiten(job, universal_columns(observed, mean)), n)
  products <- matrix(whiten_in_reverse(job, whitened)$result, n)
  # The diagonal of t(W) W is the column sums of W^2.
  job$weights <- job$weights^2
  dense <- colSums(dense_whiten(job$upper, diag(job$graph$n0))^2)
  diagonal <- run_pass(job, "whiten_vjp", seed = pass_array(rep(1, n)),
                       result = pass_array(dense = dense))$result
  precision <- diagonal - rowSums(products[, -1, drop = FALSE]^2)
  precision[precision < 1e-9 * diagonal] <- NA
  list(error = products[, 1] / precision, variance = 1 / precision)
}

leave_folds_out <- function(observed, parameters, plan, folds, k, settings) {
  known <- known_observations(observed, parameters, plan)
  rows <- observed$canonical
  kriged <- krige_folds(known, match(folds[rows], unique(folds[rows])), k, settings)
  targets <- list(covariates = observed$covariates[rows, , drop = FALSE], offset = 0)
  prediction <- universal_prediction(parameters, targets, kriged$values, kriged$variance)
  back <- order(rows)
  list(error = observed$y - prediction$mean[back],
       variance = (prediction$variance + known$cov$nugget + known$noise)[back])
}

# The columns that universal kriging needs: the residual, and the covariates times the mean's root.
universal_columns <- function(observed, mean) {
  cbind(observed$y - observed$covariates %*% mean$coefficients, observed$covariates %*% mean$root)
}

known_observations <- function(observed, parameters, plan) {
  rows <- observed$canonical
  new_known(observed$points[rows, , drop = FALSE],
            universal_columns(observed, parameters$mean)[rows, , drop = FALSE],
            if (is.null(observed$noise)) numeric(length(rows)) else observed$noise[rows],
            observed$space, observation_covariance(parameters), plan$k >= length(rows) - 1)
}
