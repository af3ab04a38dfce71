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
  # An outcome's nugget that is no other's is differentiated as a single response's is.
  if (any(wanted$sills)) {
    wanted$response[["nugget"]] <- any(wanted$response[["nugget"]],
                                       nugget_sills(engine$given$design)$alone > 0)
  }
  derivatives <- any(information, spreading, unlist(wanted))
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
  if (!restricted && !engine$rough) {
    engine$evaluated <- list(mode = mode, at = mode_key(replace(parameters, "mean", mode["mean"])))
  }
  if (information && is.null(mode$mean$root)) mode <- with_mean_root(engine, mode)
  slopes <- latent_slopes(engine, mode, wanted$response, restricted, wanted$sills)
  # The effects' variances, the mixing and the sills are terms too, so they come before the response
  # until the end.
  sizes <- diagonal_blocks(field_term_sizes(engine, models, parameters$covariance),
                           diag(length(c(wanted$effects, wanted$mixing))),
                           outer(seq_along(wanted$sills), which(wanted$sills), "==") + 0)
  searched <- seq_along(wanted$mean)
  owners <- c("covariance", "effects", "mixing", "sills", "response", "mean")
  places <- order(unlist(in_blocks(seq_along(labels), parameters)[owners]))
  gradient <- c(sizes %*% slopes$terms, colSums(slopes$rows), slopes$mean[searched])[places]
  gradient <- in_blocks(stats::setNames(check_result(gradient), labels), parameters)
  if (information) {
    average <- latent_information(engine, mode, slopes, sizes, searched, parameters$response)
    average <- matrix(average[places, places], length(labels), dimnames = list(labels, labels))
    average <- with_bends(average, engine$data$design, parameters, gradient, wanted, slopes)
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

# All that a mode depends on, besides the data and the graph.
mode_key <- function(parameters) {
  c(flat_values(replace(parameters, "mean", list(NULL))), parameters$mean$coefficients)
}

# The `average` information, with what it lacks for the parameters that enter eta linearly.
with_bends <- function(average, design, parameters, gradient, wanted, slopes) {
  own <- flat_owners(parameters) == "mixing"
  average[own, own] <- with_mixing_bend(average[own, own], design, parameters, gradient)
  if (any(wanted$sills)) {
    own <- flat_owners(parameters) == "sills"
    average[own, own] <- average[own, own] + sill_bend(design, slopes$roots)
  }
  average
}

# The normal_posterior() with its determinants. If the log density is quadratic, or the likelihood
# is `restricted`, the mean is one more unknown with a flat prior.
fitted_mode <- function(engine, models, parameters, free_nugget, restricted, tolerance) {
  resume(engine, parameters)
  profiled <- restricted || is_quadratic(engine$data$family)
  if (profiled && !is.null(engine$last)) {
    parameters$mean$coefficients <- engine$last$coefficients
  }
  mode <- normal_posterior(engine, models, parameters, tolerance, function(mode) {
    if (profiled) mode <- with_best_mean(engine, mode, tolerance)
    with_border_determinant(engine, replace(mode, "restricted", restricted))
  }, free_nugget)
  if (isFALSE(mode$settled)) abort_unsettled()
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
  if (uses_stand_ins(engine$data) || (is_quadratic(engine$data$family) && is.null(rest))) {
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

# The derivatives for the `terms`; for the response's parameters, from each of the `rows`;
# and for the `mean`, in its columns. `changes` is dQ u, and `scores` the change in the rows'
# scores. The terms end with the `slots` of any sills that are wanted, from their `roots`.
latent_slopes <- function(engine, mode, wanted, restricted, slots) {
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
  roots <- if (any(slots)) sill_slopes(engine, mode, pull, rows[, 1], restricted)
  entries <- Map(function(slopes, sills) slopes[sill_entries(sills)], roots,
                 if (any(slots)) engine$data$design$sills)
  list(terms = c(terms, mixing, unlist(entries)[slots]), rows = rows, scores = scores,
       changes = changes, wanted = wanted, slots = slots, roots = roots,
       mean = c(crossprod(engine$data$columns, pull)))
}
