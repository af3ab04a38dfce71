# Predictions from the latent engine. The posterior mean at the sites is kriged without noise, and
# its errors are carried along by the same weights.

# The mode at a fit's parameters, with its shift. Unless it is for `predicting`, that takes the
# effects as known.
posterior_mode <- function(engine, parameters, tolerance = 1e-16, predicting = TRUE) {
  resume(engine, parameters)
  stand_ins <- uses_stand_ins(engine$data)
  mode <- normal_posterior(
    engine, engine_models(engine, parameters$covariance), parameters, tolerance,
    function(mode) if (stand_ins) with_border_determinant(engine, mode) else mode
  )
  finish <- function(mode) {
    if (predicting) mode <- with_border_determinant(engine, mode, TRUE)
    with_shift(engine, mode, predicting)
  }
  if (stand_ins) {
    note_small_variance(engine, mode$sweep)
    if (!predicting || is.null(mode$system$border)) {
      return(mode)
    }
    mode$system <- factor_rows(engine, mode$system, mode$rows$curvature) # a sweep uses one up
    return(finish(mode))
  }
  finished <- finish(mode)
  note_small_variance(engine, finished$sweep)
  torn <- predicting & torn_rows(finished)
  if (any(torn)) { # they pull the mode, but no longer widen the posterior
    mode$counted <- mode$counted & !torn
    mode$system <- factor_rows(engine, mode$system, counted_rows(mode, mode$rows$curvature))
    if (is.null(mode$system)) abort_overflow()
    finished <- finish(mode)
  }
  with_dense_mode(finished)
}

# A zero may be structural or come from a low mean. Between the two its likelihood is convex, and
# can leave the posterior so flat at the mode that a normal one there is far too wide.
torn_rows <- function(mode) {
  if (!is.matrix(mode$rows$curvature)) FALSE else
    block_traces(mode$own_variance, mode$rows$curvature) < -most_widening
}

# Smooths are estimates, as the mean's coefficients are, and like mgcv's are taken at their mode. So
# the shift of the other unknowns is that given them.
with_dense_mode <- function(mode) {
  errors <- mode$border$unknowns
  dense <- mode$system$size + seq_len(count_dense(mode$system$border))
  if (is.null(errors) || all(mode$shift[dense] == 0)) {
    return(mode)
  }
  # The least change in the standardised errors that undoes the smooths' shift.
  parts <- qr(t(take_rows(errors, dense)), tol = 0)
  change <- qr.Q(parts) %*% backsolve(qr.R(parts), mode$shift[dense], transpose = TRUE)
  replace(mode, "shift", list(replace(mode$shift - c(errors %*% change), dense, 0)))
}

# A function like variances_of_sums(). A term is dropped below a small share of the deviation at the
# sum's first point, where it has these `loadings`, or of its `scale`; a larger share if `hurried`.
sum_variances <- function(mode) {
  system <- mode$system
  deviations <- matrix(sqrt(abs(block_diagonal(mode$sweep$variances))), system$n)
  bounds <- pmax(deviations, rep(apply(deviations, 2, stats::median), each = system$n))
  by_point <- c(t(matrix(seq_len(nrow(system$root)), system$n0)))
  delayedAssign("corner", crossprod(system$root)[by_point, by_point])
  function(predictors, weights, scale = numeric(ncol(weights)), hurried = FALSE,
           loadings = matrix(1, ncol(weights))) {
    nearest <- if (is.null(predictors)) rep(apply(deviations, 2, min), each = ncol(weights)) else
      deviations[predictors$neighbors[1, predictors$sets] + 1, ]
    nearest <- sqrt(rowSums((loadings * nearest)^2))
    variances_of_sums(system, predictors, weights, bounds,
                      (if (hurried) 3e-3 else 1e-4) * pmax(nearest, scale, 1e-300), corner)
  }
}

# The covariates times the mean's root, as absorb() splits them.
absorbed_errors <- function(engine, mode, mean) {
  absorb(engine, mode, engine$data$covariates %*% mean$root, 1e-9)
}

# A likelihood's posterior().
latent_posterior <- function(engine, parameters, k) {
  mode <- posterior_mode(engine, parameters)
  system <- mode$system
  if (isFALSE(mode$settled)) {
    warn("approximation", "Expectation propagation did not settle, so these predictions are ",
         "rough. Fit with `approximation = \"variational\"`.")
  }
  if (is_overstated(system)) {
    warn("approximation", "The field is too smooth for the latent engine at this `k`, so standard ",
         "errors and draws may be far too large. Fit with a lower `smoothness`, or another `k`.")
  }
  columns <- cbind(mode$unknowns + mode$shift, absorbed_errors(engine, mode, parameters$mean)$taken)
  rows <- effect_rows(system)
  fieldless <- fieldless_posterior(parameters, if (length(rows) > 0) {
    list(columns = cbind(take_rows(columns, rows), take_rows(mode$border$unknowns, rows)),
         draw = function(count) draw_effects(mode, count),
         solve = function(x) take_rows(solve_unknowns(system, rows, x), rows))
  })
  if (system$size == 0) {
    return(fieldless)
  }
  small <- apply(swept_variances(engine, mode$sweep), 2, stats::quantile, 0.05, names = FALSE)
  errors <- list(variances = sum_variances(mode), columns = mode$border$unknowns,
                 small_variance = small,
                 draw = function(count, rows) take_rows(draw_unknowns(mode, count), rows),
                 refit = function(fields) refit_simulated(engine, mode, fields),
                 data = function(...) weights_of_data(system, ...))
  cov <- parameters$covariance
  fields <- if (!is.null(engine$data$design$loadings)) {
    Map(function(own, jitter) list(cov = with_components(cov, own), noise = jitter),
        field_components(engine$data$design, cov), field_jitters(system))
  }
  known <- new_known(t(system$points), columns, rep(sum(field_jitters(system)), system$n),
                     engine$data$space, cov, is_dense(system), errors, fields)
  posterior <- kriging_posterior(known, parameters, engine$plan, k, engine$settings(),
                                 fieldless = fieldless)
  replace(posterior, "piece", min(posterior$piece, fieldless$piece))
}

# solve(A, x), for columns x that have these `weights` in some `rows` and are otherwise 0.
solve_unknowns <- function(system, rows, weights) {
  x <- matrix(0, length(system$places), ncol(weights))
  x[rows, ] <- weights
  solved <- solve_system(system, x, 1e-10)
  if (is.null(solved)) abort_overflow()
  solved
}

# A sum of the posterior means of the unknowns in `rows`, with a column c of the `weights`, is one
# of the data: with s = solve(A, c), each row's weight is its curvature times what it sees of s.
# Returns those `weights` by site, and the variances that the rows' `noise` and the effects add to
# the sums' errors; if `joint`, their covariance.
weights_of_data <- function(system, rows, weights, joint) {
  solved <- solve_unknowns(system, rows, weights)
  sites <- seq_len(system$size)
  pull <- rbind(times_blocks(system$curvature, take_rows(solved, sites)),
                take_rows(solved, effect_rows(system)) / as.double(system$border$variances))
  if (!is.null(system$border)) pull <- pull + apply_to_columns(system, "coupling", solved)$x
  list(rows = sites, weights = pull[sites, , drop = FALSE],
       noise = if (joint) crossprod(solved, pull) else colSums(solved * pull))
}

# For each column of `fields` at the sites, the posterior mean of the unknowns given data simulated
# from it, less any effects that were drawn for them. A row's noise has the variance
# 1 / curvature, and is left out where that is negative.
refit_simulated <- function(engine, mode, fields) {
  curvature <- counted_rows(mode, mode$rows$curvature)
  root <- root_blocks(curvature)
  deviations <- sqrt(as.double(mode$system$border$variances))
  fitted <- lapply(tiles(ncol(fields), max(5e6 %/% length(curvature), 4)), function(tile) {
    effects <- deviations * normal_matrix(length(deviations), length(tile))
    seen <- at_rows(engine, rbind(fields[, tile, drop = FALSE], effects))
    weighted <- times_blocks(curvature, seen) +
      times_blocks(root, normal_matrix(nrow(seen), length(tile)))
    sums <- unknown_sums(engine, weighted)
    solved <- solve_system(mode$system, sums, 0, 1e-3)
    if (is.null(solved)) abort_overflow()
    solved - rbind(matrix(0, nrow(fields), length(tile)), effects)
  })
  do.call(cbind, fitted)
}
