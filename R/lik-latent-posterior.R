# Predictions from the latent engine: the posterior mean at the sites is kriged without noise, and
# its errors are carried along by the same weights.

# The mode at a fit's parameters, with its shift. Unless it is for `predicting`, that takes the
# group effects as known.
posterior_mode <- function(engine, parameters, tolerance = 1e-16, predicting = TRUE) {
  resume(engine, parameters)
  model <- build_model(parameters$covariance, engine$data$space, engine$settings())
  terms <- row_likelihood(engine$data, parameters$response)
  mode <- find_mode(engine, model, terms, as.double(parameters$mean$coefficients),
                    parameters$groups, tolerance)
  if (predicting) mode <- with_border_determinant(engine, mode, TRUE)
  with_shift(engine, c(mode, terms = terms), predicting)
}

# A function like variances_of_sums(). A term is dropped below a small share of the deviation at the
# sum's first point, or of its `scale`; a larger share if `hurried`.
sum_variances <- function(mode) {
  deviations <- sqrt(abs(mode$sweep$variances))
  bounds <- pmax(deviations, stats::median(deviations))
  delayedAssign("corner", crossprod(mode$system$root))
  function(predictors, weights, scale = numeric(ncol(weights)), hurried = FALSE) {
    nearest <- if (is.null(predictors)) min(deviations) else
      deviations[predictors$neighbors[1, predictors$sets] + 1]
    variances_of_sums(mode$system, predictors, weights, bounds,
                      (if (hurried) 3e-3 else 1e-4) * pmax(nearest, scale), corner)
  }
}

# The reverse sweep's variances are right on average, but for a smooth field not one by one.
site_variances <- function(mode, points) {
  sum_variances(mode)(separate_predictors(rbind(points - 1L)), matrix(1, 1, length(points)))
}

# The covariates times the mean's root, as absorb() splits them.
absorbed_errors <- function(engine, mode, mean) {
  absorb(engine, mode, engine$data$covariates %*% mean$root, 1e-9)
}

# A likelihood's posterior().
latent_posterior <- function(engine, parameters, k) {
  mode <- posterior_mode(engine, parameters)
  system <- mode$system
  if (is_overstated(system)) {
    warn("approximation", "The field is too smooth for the latent engine at this `k`, so standard ",
         "errors and draws may be far too large. Fit with a lower `smoothness`, or another `k`.")
  }
  columns <- cbind(mode$field + mode$shift, absorbed_errors(engine, mode, parameters$mean)$smooth)
  errors <- list(variances = sum_variances(mode), columns = mode$border$unknowns,
                 small_variance = stats::quantile(abs(mode$sweep$variances), 0.05, names = FALSE),
                 draw = function(count) draw_unknowns(mode, count),
                 refit = function(fields) refit_simulated(engine, mode, fields),
                 data = function(...) weights_of_data(system, ...))
  known <- new_known(t(system$points), columns, rep(system$model$jitter, system$n),
                     engine$data$space, parameters$covariance, system$n0 == system$n, errors)
  posterior <- kriging_posterior(known, parameters, engine$plan, k, engine$settings())
  posterior$piece <- min(posterior$piece, 1e7 %/% (64 + sum(ncol(errors$columns))) + 1)
  posterior
}

# Whether the rows of each fold share one linear predictor, but for the mean.
folds_are_alike <- function(engine, folds) {
  seen <- cbind(engine$site, engine$data$groups$indices, engine$data$groups$values)
  all(seen == seen[match(folds, folds), ])
}

# list(mean, variance) of each row's linear predictor, given the rows in other folds. With no
# `folds`, given the other rows.
leave_latent_out <- function(engine, parameters, folds) {
  current_system(engine)
  if (is.null(folds)) folds <- seq_along(engine$site)
  folds <- match(folds, unique(folds))
  if (folds_are_alike(engine, folds)) {
    return(remove_from_sites(engine, parameters, folds))
  }
  result <- list(mean = numeric(length(folds)), variance = numeric(length(folds)))
  fixed <- engine$data$offset + c(engine$data$covariates %*% parameters$mean$coefficients)
  for (held in split(seq_along(folds), (folds - 1) %% most_refits(engine$system$n))) {
    mode <- without_rows(engine, held, posterior_mode(engine, parameters))
    rest <- absorbed_errors(engine, mode, parameters$mean)$rest[held, , drop = FALSE]
    result$mean[held] <- fixed[held] + at_rows(engine, mode$field + mode$shift)[held]
    result$variance[held] <- site_variances(mode, engine$site[held]) + rowSums(rest^2) +
      rep_len(mode$sweep$rows, length(folds))[held]
  }
  result
}

# Each fold needs a new mode. If there are more than this, several are left out at a time.
most_refits <- function(sites) {
  min(max(2e5 %/% sites, 20), 200)
}

# A fold whose rows are alike is divided out of their normal posterior, in which the mean's
# coefficients are estimated again if it is one row.
remove_from_sites <- function(engine, parameters, folds) {
  mode <- posterior_mode(engine, parameters)
  total <- function(x) group_sums(rep_len(x, length(folds)), folds)[folds]
  curvature <- total(counted_rows(mode, mode$rows$curvature))
  of_field <- site_variances(mode, seq_len(mode$system$n))[engine$site] + mode$sweep$rows
  if (!is.null(mode$border$scales)) {
    # Probes could make it more than the fold alone would leave.
    model <- mode$system$model
    prior <- total_variance(model) +
      c(engine$data$groups$values^2 %*% parameters$groups)
    of_field <- pmin(of_field, 1 / (1 / prior + pmax(curvature, 0)))
  }
  of_mean <- rowSums(absorbed_errors(engine, mode, parameters$mean)$rest^2)
  single <- max(folds) == length(folds)
  variance <- of_field + single * of_mean
  left <- 1 - curvature * variance # the share of the precision that is not the fold's
  left[left <= 1e-6 * abs(1 - curvature * of_field)] <- NA
  pull <- variance * total(mode$rows$score) + of_field * total(mode$tilt)
  list(mean = mode$eta + (at_rows(engine, mode$shift) - pull) / left,
       variance = variance / left + (!single) * of_mean)
}

# A sum of the posterior means of the unknowns in `rows`, with a column c of the `weights`, is one
# of the data: with s = solve(A, c), each row's weight is its curvature times what it sees of s.
# Returns those `weights` by site, and the variances that the rows' `noise` and the effects add to
# the sums' errors; if `joint`, their covariance.
weights_of_data <- function(system, rows, weights, joint) {
  solved <- matrix(0, length(system$unknowns), ncol(weights))
  solved[rows, ] <- weights
  solved <- solve_system(system, solved, 1e-10)
  if (is.null(solved)) abort_overflow()
  sites <- seq_len(system$n)
  pull <- solved * c(system$curvature, 1 / system$border$variances)
  if (!is.null(system$border)) pull <- pull + apply_to_columns(system, "coupling", solved)$x
  list(rows = sites, weights = pull[sites, , drop = FALSE],
       noise = if (joint) crossprod(solved, pull) else colSums(solved * pull))
}

# For each column of `fields` at the sites, the posterior mean of the unknowns given data simulated
# from it, less any group effects that were drawn for them. A row's noise has the variance
# 1 / curvature, and is left out where that is negative.
refit_simulated <- function(engine, mode, fields) {
  curvature <- counted_rows(mode, mode$rows$curvature)
  deviations <- sqrt(as.double(mode$system$border$variances))
  fitted <- lapply(tiles(ncol(fields), max(5e6 %/% length(curvature), 4)), function(tile) {
    effects <- deviations * normal_matrix(length(deviations), length(tile))
    weighted <- curvature * at_rows(engine, rbind(fields[, tile, drop = FALSE], effects)) +
      sqrt(pmax(curvature, 0)) * normal_matrix(length(curvature), length(tile))
    sums <- unknown_sums(engine, weighted)
    solved <- solve_system(mode$system, sums, 0, 1e-3)
    if (is.null(solved)) abort_overflow()
    solved - rbind(matrix(0, nrow(fields), length(tile)), effects)
  })
  do.call(cbind, fitted)
}

# The value of `code` while some rows, in the engine's order, have no weight.
without_rows <- function(engine, rows, code) {
  data <- engine$data
  on.exit(engine$data <- data)
  if (length(rows) > 0) {
    engine$data$weights <- replace(if (is.null(data$weights)) 1 + 0 * data$y else data$weights,
                                   rows, 0)
  }
  code
}
