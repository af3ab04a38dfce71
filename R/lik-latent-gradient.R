# The latent likelihood and its derivatives. With u the mode, l the log-likelihood of the rows or of
# their stand-ins, W its curvature there, Q the unknowns' prior precision and A = Q + W, it is
#
#   l - t(u) Q u / 2 - log(det(A) / det(Q)) / 2.
#
# The determinant depends on u through W. Its derivative there, solved against A, is the `shift`
# from the mode to the posterior mean; a change in the log posterior's gradient counts times that.

# A likelihood's evaluate(). The result also has the fields' `mode`, in the order of the sites, that
# of the `effects`, and any `stand_ins`.
evaluate_latent <- function(engine, restricted, parameters, wanted = FALSE, information = FALSE,
                            by_shear = FALSE, spreading = FALSE) {
  labels <- names(flat_values(parameters))
  wanted <- in_blocks(stats::setNames(rep_len(wanted, length(labels)), labels), parameters)
  models <- engine_models(engine, parameters$covariance, wanted$covariance, by_shear)
  derivatives <- information || spreading || any(unlist(wanted))
  mode <- fitted_mode(engine, models, parameters, wanted$response[["nugget"]], restricted,
                      if (engine$rough) 1e-7 else if (derivatives) 1e-12 else 1e-8)
  loglik <- mode$height + mode$rows$constant + sum(mode$rows$rest$value) -
    (mode$system$logdet + mode$border$logdet) / 2
  if (restricted) {
    loglik <- loglik + sum(log(sqrt(2 * pi) * abs(diag(mode$mean$root)))) +
      mean_prior(engine, mode)$value
  }
  if (derivatives || (restricted && !is_quadratic(engine$data$family))) {
    if (is.null(mode$sweep)) mode <- with_shift(engine, mode)
    note_small_variance(engine, mode$sweep)
    mode$mean$coefficients <- mode$mean$coefficients + mode$mean_shift
  }
  if (!derivatives) {
    return(list(loglik = check_result(loglik), mean = mode$mean))
  }
  if (information && is.null(mode$mean$root)) mode <- with_mean_root(engine, mode)
  slopes <- latent_slopes(engine, mode, wanted$response, restricted)
  # The effects' variances and mixing are terms too, so they come before the response until the end.
  sizes <- do.call(diagonal_blocks, c(lapply(lapply(models, term_sizes), utils::head, -1),
                                      list(diag(length(c(wanted$effects, wanted$mixing))))))
  searched <- seq_along(wanted$mean)
  owners <- c("covariance", "effects", "mixing", "response", "mean")
  places <- order(unlist(in_blocks(seq_along(labels), parameters)[owners]))
  gradient <- c(sizes %*% slopes$terms, colSums(slopes$rows), slopes$mean[searched])[places]
  gradient <- in_blocks(stats::setNames(check_result(gradient), labels), parameters)
  if (information) {
    average <- latent_information(engine, mode, slopes, sizes, searched, parameters$response)
    average <- matrix(average[places, places], length(labels), dimnames = list(labels, labels))
    own <- flat_owners(parameters) == "mixing"
    average[own, own] <- with_mixing_bend(average[own, own], engine$data$design, parameters,
                                          gradient)
  }
  list(loglik = check_result(loglik + mode$shortfall), mean = mode$mean,
       gradient = gradient, information = if (information) average,
       mean_bend = if (information && length(searched) > 0) mean_bend(engine, mode),
       spread = if (spreading) {
         latent_spread_slopes(engine, mode, parameters$response[["nugget"]], restricted,
                              information)
       },
       mode = engine$last$unknowns[seq_len(mode$system$size)],
       effects = engine$last$unknowns[effect_rows(mode$system)], stand_ins = engine$stand_ins)
}

# The normal_posterior() with its determinants. If the log density is quadratic, or the likelihood
# is `restricted`, the mean is one more unknown with a flat prior.
fitted_mode <- function(engine, models, parameters, free_nugget, restricted, tolerance) {
  data <- engine$data
  resume(engine, parameters)
  profiled <- restricted || is_quadratic(data$family)
  if (profiled && !is.null(engine$last)) {
    parameters$mean$coefficients <- engine$last$coefficients
  } else if (is_quadratic(data$family)) {
    parameters$mean$coefficients <-
      c(data$basis %*% crossprod(data$columns, data$y)) / length(data$y)
  }
  mode <- normal_posterior(engine, models, parameters, tolerance, function(mode) {
    if (profiled) mode <- with_best_mean(engine, mode, tolerance)
    with_border_determinant(engine, replace(mode, "restricted", restricted))
  }, free_nugget)
  if (isFALSE(mode$settled)) abort_unsettled()
  mode
}

# By Newton's method on the mode's height. Where the rows' curvature is fixed, one step finds it.
with_best_mean <- function(engine, mode, tolerance) {
  quadratic <- is_quadratic(engine$data$family) || uses_stand_ins(engine$data)
  height <- function(mode) if (!is.null(mode)) mode$height + mean_prior(engine, mode)$value
  for (iteration in 1:50) {
    mode <- with_mean_root(engine, mode, TRUE)
    pull <- crossprod(mode$inner_root, mean_score(engine, mode))
    if (!quadratic && sum(pull^2) < max(100 * tolerance * length(mode$eta), 1e-9)) break
    for (share in 2^-(0:20)) {
      trial <- mode
      trial$mean$coefficients <- mode$mean$coefficients + share * c(mode$mean$root %*% pull)
      # The factor serves until a trial has overwritten it.
      moved <- or_null(follow(engine, trial, mode$terms, tolerance,
                              if (share == 1) counted_rows(mode, mode$rows$curvature)))
      if (quadratic || isTRUE(height(moved) > height(mode) - 1e-9 * abs(mode$height))) break
    }
    if (is.null(moved)) abort_overflow()
    moved$mean$root <- mode$mean$root
    mode[names(moved)] <- moved
    if (quadratic) break
  }
  mode
}

# The log density of the engine's `mean_prior`, if it has one, as its `value` and its `score` in the
# mean's columns.
mean_prior <- function(engine, mode) {
  prior <- engine$mean_prior
  if (length(prior$centre) == 0) {
    return(list(value = 0, score = 0))
  }
  gap <- backsolve(engine$data$basis, mode$mean$coefficients - prior$centre)
  list(value = -prior$precision * sum(gap^2) / 2, score = -prior$precision * gap)
}

mean_score <- function(engine, mode) {
  crossprod(engine$data$columns, mode$rows$score) + mean_prior(engine, mode)$score
}

counted_rows <- function(mode, x) {
  if (isTRUE(mode$counted)) x else x * mode$counted
}

# For columns h of changes in eta: the part that the unknowns would absorb, `taken`; the `rest`; and
# Q times the first, `pull`. With them, t(h) solve(solve(Q) + 1 / W) h is a sum of two products
# whose error is of the second order in that of the solve. It is about `error` times what one
# independent value of the field would say of h.
absorb <- function(engine, mode, columns, error) {
  collect_garbage(mode$system)
  curvature <- counted_rows(mode, mode$rows$curvature)
  system <- mode$system
  # How much more the data say than the prior.
  strength <- sum(colSums(matrix(abs(block_diagonal(system$curvature)), system$n)) *
                    vapply(field_models(system), total_variance, 0),
                  system$border$alone * system$border$variances)
  taken <- solve_system(system, unknown_sums(engine, times_blocks(curvature, columns)),
                        error / max(strength, length(curvature)))
  if (is.null(taken)) abort_overflow()
  rest <- columns - at_rows(engine, taken)
  list(taken = taken, pull = times_precision(system, taken)$product, rest = rest,
       weighted = times_blocks(curvature, rest))
}

absorbed_products <- function(a, b = a) {
  crossprod(a$weighted, b$rest) + crossprod(a$pull, b$taken)
}

# Adds the mean's `root`, and the `absorbed` columns with their `information`. If it is `profiled`,
# they are part of the likelihood, and do not only guide a search.
with_mean_root <- function(engine, mode, profiled = FALSE) {
  data <- engine$data
  count <- ncol(data$columns)
  final <- profiled && !engine$rough
  exact <- is_dense(mode$system)
  mode$absorbed <- absorb(engine, mode, data$columns,
                          if (!final) 1e-3 else if (exact) 1e-10 else 1e-6)
  mode$mean_information <- absorbed_products(mode$absorbed) +
    diag(sum(engine$mean_prior$precision), count)
  mode$inner_root <- diag(0)
  if (count > 0) {
    upper <- tiled_cholesky(mode$mean_information, 0)
    if (!is.matrix(upper) && !all(is_positive(mode$rows$curvature))) {
      # Away from its maximum, such a likelihood need not be concave in the mean.
      mode$mean_information <- positive_part(mode$mean_information)
      upper <- tiled_cholesky(mode$mean_information, 0)
    }
    if (!is.matrix(upper)) {
      abort("not_positive_definite", "The covariates cannot be told from such a field.")
    }
    mode$inner_root <- backsolve(upper, diag(count))
    shifts <- mode$absorbed$taken %*% backsolve(data$basis, diag(count))
    engine$last$shifts <- shifts[order(mode$system$places), , drop = FALSE]
  }
  mode$mean$root <- data$basis %*% mode$inner_root
  mode
}

# Adds the `sweep`; blocks of each row's posterior variance, from the fields, from all the unknowns,
# and from the mean of a restricted likelihood; the log determinant's `tilt` of the rows' scores;
# and the `shift` of the unknowns, of the rows and of that mean. The `shortfall` is what the
# likelihood lacks because the mode is not exact. `...` is for with_border_sweep().
with_shift <- function(engine, mode, ...) {
  collect_garbage(mode$system, full = TRUE)
  mode$sweep <- reverse_sweep(mode$system)
  mode <- with_border_sweep(engine, mode, ...)
  mode$field_variance <- row_blocks(engine, mode$sweep$variances)
  mode$own_variance <- counted_rows(mode, mode$field_variance + mode$sweep$rows)
  rest <- if (isTRUE(mode$restricted)) mode$absorbed$rest %*% mode$inner_root
  mode$mean_variance <- if (is.null(rest)) 0 else
    counted_rows(mode, outer_blocks(engine$data$design$predictors, rest))
  mode[c("tilt", "shift", "row_shift", "mean_shift", "shortfall")] <-
    list(0 * mode$eta, 0 * mode$unknowns, 0 * mode$eta, 0, 0)
  if (uses_stand_ins(engine$data)) {
    return(mode)
  }
  mode$tilt <- row_tilts(mode$rows, mode$own_variance + mode$mean_variance)
  mode$shift <- solve_system(mode$system, unknown_sums(engine, mode$tilt), 1e-7 / length(mode$eta))
  if (is.null(mode$shift)) abort_overflow()
  mode$row_shift <- at_rows(engine, mode$shift)
  if (!is.null(rest)) {
    along <- mode$inner_root %*% crossprod(rest, mode$tilt)
    mode$shift <- mode$shift - c(mode$absorbed$taken %*% along)
    mode$row_shift <- mode$row_shift + c(mode$absorbed$rest %*% along)
    mode$mean_shift <- c(engine$data$basis %*% along)
    mode$shortfall <- sum(along * mean_score(engine, mode))
  }
  mode$shortfall <- mode$shortfall + sum(mode$shift * mode$gradient)
  mode
}

# The derivative in eta of what the `rows` and their posterior `variance` add to the log
# determinant's share of the likelihood.
row_tilts <- function(rows, variance) {
  -slope_traces(rows$skew, variance) / 2 + if (is.null(rows$rest)) 0 else rows$rest$score
}

# The derivatives for the `terms`; for the response's parameters, from each of the `rows`;
# and for the `mean`, in its columns. `changes` is dQ u, and `scores` the change in the rows'
# scores.
latent_slopes <- function(engine, mode, wanted, restricted) {
  system <- mode$system
  shift <- mode$row_shift
  changes <- precision_slopes(system, mode$unknowns)
  terms <- -mode$sweep$sums / 2 - c(crossprod(changes, mode$unknowns / 2 + mode$shift))
  variance <- mode$own_variance + mode$mean_variance
  # The derivative in each row's fixed part of eta.
  pull <- mode$rows$score + mode$tilt - times_blocks(mode$rows$curvature, shift)
  mixing <- mixing_sums(engine, pull, mode$unknowns) +
    mixing_sums(engine, mode$rows$score, mode$shift) - mode$sweep$mixing / 2
  if (restricted) {
    mixing <- mixing + mixing_sums(engine, mode$absorbed$weighted %*% mode$inner_root,
                                   mode$absorbed$taken %*% mode$inner_root)
    terms <- terms - precision_slope_sums(system, mode$absorbed$taken %*% mode$inner_root) / 2
  }
  rows <- matrix(0, length(engine$site) * any(wanted), length(wanted))
  scores <- matrix(0, length(shift) * any(wanted), length(wanted))
  slopes <- if (any(wanted)) mode$terms(mode$eta, TRUE)$slopes
  for (index in which(wanted)) {
    own <- slopes[[names(wanted)[index]]]
    rows[, index] <- own$value - block_traces(variance, own$curvature) / 2 +
      rowSums(matrix(shift * own$score, nrow(rows)))
    scores[, index] <- own$score
  }
  list(terms = c(terms, mixing), rows = rows, scores = scores, changes = changes, wanted = wanted,
       mean = c(crossprod(engine$data$columns, pull)))
}
