# Gaussian observations as what is kriged from, and the errors of predicting them from the others.

# With Q the precision of the residuals r, error i is (Q r)[i] / Q[i, i], of variance 1 / Q[i, i].
leave_one_out <- function(job, observed, parameters) {
  solved <- precision_products(job, observed, parameters$mean)
  precision <- solved$diagonal - rowSums(solved$products[, -1, drop = FALSE]^2)
  precision[precision < 1e-9 * solved$diagonal] <- NA
  noise <- parameters$response[["nugget"]] + if (is.null(observed$noise)) 0 else observed$noise
  list(mean = observed$y - solved$products[, 1] / precision,
       variance = pmax(1 / precision - noise, 0))
}

# The universal `columns`, their `products` with Q, its `diagonal`, and the `job` with its weights.
precision_products <- function(job, observed, mean) {
  job$weights <- run_pass(job, "weights")$weights
  n <- length(observed$y)
  columns <- universal_columns(observed, mean)
  products <- matrix(whiten_in_reverse(job, matrix(whiten(job, columns), n))$result, n)
  # The diagonal of t(W) W is the column sums of W^2.
  dense <- colSums(dense_whiten(job$upper, diag(job$graph$n0))^2)
  diagonal <- run_pass(replace(job, "weights", list(job$weights^2)), "whiten_vjp",
                       seed = pass_array(rep(1, n)), result = pass_array(dense = dense))$result
  list(columns = columns, products = products, diagonal = diagonal, job = job)
}

leave_folds_out <- function(observed, parameters, plan, folds, k, settings) {
  known <- known_observations(observed, parameters, plan)
  rows <- observed$canonical
  kriged <- krige_folds(known, match(folds[rows], unique(folds[rows])), k, settings)
  targets <- list(covariates = observed$covariates[rows, , drop = FALSE], offset = 0,
                  design = new_design())
  prediction <- universal_prediction(parameters, targets, kriged$values, kriged$variance)
  slice_columns(prediction[c("mean", "variance")], order(rows))
}

# The columns that universal kriging needs: the residual, and the covariates times the mean's root.
universal_columns <- function(observed, mean) {
  if (is.null(mean)) {
    return(cbind(observed$y))
  }
  cbind(observed$y - observed$covariates %*% mean$coefficients, observed$covariates %*% mean$root)
}

known_observations <- function(observed, parameters, plan, without = NULL) {
  rows <- observed$canonical[!observed$canonical %in% without]
  new_known(observed$points[rows, , drop = FALSE],
            universal_columns(observed, parameters$mean)[rows, , drop = FALSE],
            if (is.null(observed$noise)) numeric(length(rows)) else observed$noise[rows],
            observed$space, observation_covariance(parameters), plan$k >= length(observed$y) - 1)
}

# list(gradient, information) for the spread, by the response engine. With r the residuals and Q
# their precision, a row's log s has the derivative r (Q r) - 1, and more if it has known noise.
# The information is the average one.
gaussian_spread_slopes <- function(job, observed, mean, restricted) {
  solved <- precision_products(job, observed, mean)
  used <- if (restricted) seq_len(ncol(solved$columns)) else 1
  pull <- solved$products[, used, drop = FALSE]
  slopes <- rowSums(solved$columns[, used, drop = FALSE] * pull)
  if (!is.null(observed$noise)) {
    slopes <- slopes + observed$noise * (solved$diagonal - rowSums(pull^2))
  }
  changes <- whiten(solved$job, observed$spread * solved$columns[, 1]) +
    generate_in_reverse(solved$job, observed$spread * pull[, 1])$result
  list(gradient = c(crossprod(observed$spread, slopes)),
       information = crossprod(matrix(changes, length(slopes))) / 2)
}
