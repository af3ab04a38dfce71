# Data with a mean in `elevation` and a factor, drawn from a dense covariance.
field_data <- function(n, seed = 1, covariance = function(locs) {
  2 * exp(-distance_matrix(locs, 0.2))
},
                       nugget = 0.2) {
  withr::local_seed(seed)
  data <- data.frame(x = runif(n), y = runif(n), elevation = rnorm(n),
                     soil = sample(c("clay", "loam", "sand"), n, TRUE))
  lower <- t(chol(covariance(as.matrix(data[1:2])) + diag(nugget, n)))
  data$z <- 5 + 0.7 * data$elevation + (data$soil == "sand") + c(lower %*% rnorm(n))
  data
}

fit_field <- function(data, formula = z ~ elevation + soil, cov = cov_exponential(), k = 12, ...) {
  gp_fit(formula, data, ~ x + y, cov, k, ...)
}

# `signal` is the field's covariance at the observations and then the new points.
oracle_kriging <- function(signal, noise, y, covariates, new_covariates) {
  old <- seq_along(y)
  precision <- solve(signal[old, old] + diag(noise, length(y)))
  cross <- signal[-old, old, drop = FALSE]
  vcov <- solve(t(covariates) %*% precision %*% covariates)
  beta <- vcov %*% t(covariates) %*% precision %*% y
  exposure <- new_covariates - cross %*% precision %*% covariates
  covariance <- signal[-old, -old] - cross %*% precision %*% t(cross) +
    exposure %*% vcov %*% t(exposure)
  list(beta = c(beta), vcov = vcov, covariance = covariance, se = sqrt(diag(covariance)),
       mean = c(new_covariates %*% beta + cross %*% precision %*% (y - covariates %*% beta)))
}

oracle_exponential_kriging <- function(fit, data, new, formula = ~ elevation + soil, noise = 0) {
  p <- coef(fit, "covariance")
  both <- rbind(data[names(new)], new)
  covariates <- model.matrix(formula, both)
  old <- seq_len(nrow(data))
  oracle_kriging(p[[1]] * exp(-distance_matrix(as.matrix(both[c("x", "y")]), p[[2]])),
                 p[[3]] + noise,
                 data$z, covariates[old, , drop = FALSE], covariates[-old, , drop = FALSE])
}

expect_same_fit <- function(actual, expected, tolerance = 1e-6) {
  expect_close(coef(actual, "covariance"), coef(expected, "covariance"), tolerance)
  expect_close(stats::na.omit(coef(actual)), stats::na.omit(coef(expected)), tolerance)
  expect_close(logLik(actual), logLik(expected), tolerance)
}

# The maximum of a dense likelihood by optim(), from the package's own estimate.
expect_dense_maximum <- function(fit, y, covariates, covariance) {
  p <- coef(fit, "covariance")
  loglik <- function(p) oracle_loglik(solve(t(chol(covariance(p)))), y, covariates)$loglik
  expect_close(logLik(fit), loglik(p), 1e-9)
  better <- optim(0 * p, function(change) -loglik(p * exp(change)), method = "BFGS")
  testthat::expect_lt(-better$value - loglik(p), 1e-4)
  testthat::expect_true(fit$converged)
}
