# Laplace's approximation and its derivatives. With u the mode, l the rows' log-likelihood and W
# their curvature there, Q the field's precision and A = Q + W, it is
#
#   l - t(u) Q u / 2 - log(det(A) / det(Q)) / 2.
#
# The determinant depends on u through W. Its derivative there, solved against A, is the `shift`
# from the mode to the posterior mean; a change in the log posterior's gradient counts times that.

# A likelihood's evaluate(). The result also has the `mode`, in the order of the sites, and that of
# the groups' `effects`.
evaluate_latent <- function(engine, restricted, parameters, wanted = FALSE, information = FALSE,
                            by_shear = FALSE, spreading = FALSE) {
  labels <- names(flat_values(parameters))
  wanted <- in_blocks(stats::setNames(rep_len(wanted, length(labels)), labels), parameters)
  model <- build_model(parameters$covariance, engine$data$space, engine$settings(),
                       c(wanted$covariance, FALSE), binned = FALSE, by_shear = by_shear)
  derivatives <- information || spreading || any(unlist(wanted))
  mode <- fitted_mode(engine, model, parameters, wanted$response[["nugget"]],
                      if (engine$rough) 1e-7 else if (derivatives) 1e-12 else 1e-8)
  mode <- with_border_determinant(engine, mode)
  loglik <- mode$height + mode$rows$constant + sum(mode$rows$rest$value) -
    (mode$system$logdet + mode$border$logdet) / 2
  if (restricted) loglik <- loglik + sum(log(sqrt(2 * pi) * abs(diag(mode$mean$root))))
  if (!derivatives) {
    return(list(loglik = check_result(loglik), mean = mode$mean))
  }
  if (information && is.null(mode$mean$root)) mode <- with_mean_root(engine, mode)
  mode <- with_shift(engine, mode)
  slopes <- latent_slopes(engine, mode, wanted$response, restricted)
  # The groups' variances are terms too, so they come before the response until the end.
  sizes <- diagonal_blocks(utils::head(term_sizes(model), -1), diag(length(wanted$groups)))
  searched <- seq_along(wanted$mean)
  places <- order(unlist(in_blocks(seq_along(labels),
                                   parameters)[c("covariance", "groups", "response", "mean")]))
  gradient <- c(sizes %*% slopes$terms, colSums(slopes$rows), slopes$mean[searched])[places]
  sites <- seq_len(mode$system$n)
  list(loglik = check_result(loglik + sum(mode$shift * mode$gradient)), mean = mode$mean,
       gradient = in_blocks(stats::setNames(check_result(gradient), labels), parameters),
       information = if (information) {
         matrix(latent_information(engine, mode, slopes, sizes, searched)[places, places],
                length(labels), dimnames = list(labels, labels))
       },
       spread = if (spreading) {
         latent_spread_slopes(engine, mode, parameters$response[["nugget"]], restricted,
                              information)
       },
       mode = engine$last$field[sites], effects = engine$last$field[-sites])
}

# As find_mode(), with the `terms` and the `mean`. A Gaussian response is linear in the mean, so one
# step from any coefficients finds the best.
fitted_mode <- function(engine, model, parameters, free_nugget, tolerance) {
  data <- engine$data
  terms <- row_likelihood(data, parameters$response, free_nugget)
  resume(engine, parameters)
  coefficients <- as.double(parameters$mean$coefficients)
  if (is_gaussian(data$family)) {
    coefficients <- engine$last$coefficients
    if (is.null(coefficients)) {
      coefficients <- c(data$basis %*% crossprod(data$columns, data$y)) / length(data$y)
    }
  }
  mode <- c(find_mode(engine, model, terms, coefficients, parameters$groups, tolerance),
            list(terms = terms, mean = list(coefficients = coefficients)))
  if (!is_gaussian(data$family)) {
    return(mode)
  }
  profile_latent_mean(engine, with_mean_root(engine, mode), tolerance)
}

profile_latent_mean <- function(engine, mode, tolerance) {
  root <- mode$mean$root
  coefficients <- mode$mean$coefficients +
    c(root %*% crossprod(root, crossprod(engine$data$covariates, mode$rows$score)))
  better <- climb(engine, mode$system, mode$terms, c(engine$data$covariates %*% coefficients),
                  coefficients, tolerance * length(mode$eta))
  if (is.null(better)) abort_overflow()
  mode[names(better)] <- better
  mode$mean$coefficients <- coefficients
  engine$last$field[mode$system$unknowns] <- mode$field
  engine$last$coefficients <- coefficients
  mode
}

counted_rows <- function(mode, x) {
  if (isTRUE(mode$counted)) x else x * mode$counted
}

# For columns h of changes in eta: the part that the field would absorb, `smooth`; the `rest`; and
# Q times the first, `pull`. With them, t(h) solve(solve(Q) + 1 / W) h is a sum of two products
# whose error is of the second order in that of the solve. It is about `error` times what one
# independent value of the field would say of h.
absorb <- function(engine, mode, columns, error) {
  collect_garbage(mode$system)
  curvature <- counted_rows(mode, mode$rows$curvature)
  model <- mode$system$model
  variance <- total_variance(model) + max(mode$system$border$variances, 0)
  smooth <- solve_system(mode$system, unknown_sums(engine, curvature * columns),
                         error / max(sum(abs(curvature)) * variance, length(curvature)))
  if (is.null(smooth)) abort_overflow()
  rest <- columns - at_rows(engine, smooth)
  list(smooth = smooth, pull = times_precision(mode$system, smooth)$product, rest = rest,
       weighted = curvature * rest)
}

absorbed_products <- function(a, b = a) {
  crossprod(a$weighted, b$rest) + crossprod(a$pull, b$smooth)
}

# Adds the mean's `root`, and the `absorbed` columns with their `information`.
with_mean_root <- function(engine, mode) {
  data <- engine$data
  count <- ncol(data$columns)
  final <- is_gaussian(data$family) && !engine$rough
  exact <- mode$system$n0 == mode$system$n
  mode$absorbed <- absorb(engine, mode, data$columns,
                          if (!final) 1e-3 else if (exact) 1e-10 else 1e-6)
  mode$mean_information <- absorbed_products(mode$absorbed)
  mode$inner_root <- diag(0)
  if (count > 0) {
    upper <- tiled_cholesky(mode$mean_information, 0)
    if (!is.matrix(upper)) {
      abort("not_positive_definite", "The covariates cannot be told from such a field.")
    }
    mode$inner_root <- backsolve(upper, diag(count))
    shifts <- mode$absorbed$smooth %*% backsolve(data$basis, diag(count))
    engine$last$shifts <- shifts[order(mode$system$unknowns), , drop = FALSE]
  }
  mode$mean$root <- data$basis %*% mode$inner_root
  mode
}

# Adds the `sweep` and the `shift`. `...` is for with_border_sweep().
with_shift <- function(engine, mode, ...) {
  collect_garbage(mode$system, full = TRUE)
  mode$sweep <- reverse_sweep(mode$system)
  note_spread(engine, mode$sweep)
  mode <- with_border_sweep(engine, mode, ...)
  mode$own_variance <- counted_rows(mode, mode$sweep$variances[engine$site] + mode$sweep$rows)
  mode$tilt <- -mode$rows$skew * mode$own_variance / 2
  if (!is.null(mode$rows$rest)) mode$tilt <- mode$tilt + mode$rows$rest$score
  mode$shift <- solve_system(mode$system, unknown_sums(engine, mode$tilt), 1e-7 / length(mode$eta))
  if (is.null(mode$shift)) abort_overflow()
  mode
}

# The derivatives for the model's `terms`; for the response's parameters, from each of the `rows`;
# and for the `mean`, in its columns. `changes` is dQ u, and `scores` the change in the rows'
# scores.
latent_slopes <- function(engine, mode, wanted, restricted) {
  system <- mode$system
  shift <- at_rows(engine, mode$shift)
  changes <- precision_slopes(system, mode$field)
  terms <- -mode$sweep$sums / 2 - c(crossprod(changes, mode$field / 2 + mode$shift))
  variance <- mode$own_variance
  if (restricted) {
    variance <- variance + rowSums((mode$absorbed$rest %*% mode$inner_root)^2)
    terms <- terms - precision_slope_sums(system, mode$absorbed$smooth %*% mode$inner_root) / 2
  }
  rows <- scores <- matrix(0, length(shift) * any(wanted), length(wanted))
  slopes <- if (any(wanted)) mode$terms(mode$eta, TRUE)$slopes
  for (index in which(wanted)) {
    own <- slopes[[names(wanted)[index]]]
    rows[, index] <- own$value - variance * own$curvature / 2 + shift * own$score
    scores[, index] <- own$score
  }
  list(terms = terms, rows = rows, scores = scores, changes = changes, wanted = wanted,
       mean = c(crossprod(engine$data$columns,
                          mode$rows$score + mode$tilt - mode$rows$curvature * shift)))
}

# The average information of Gilmour, Thompson and Cullis (1995), Biometrics 51, 1440-1450, for the
# terms and the nugget. For the family's parameters, the squares of the rows' derivatives are added
# to what those explain. It guides the search, and for a Gaussian response gives standard errors.
latent_information <- function(engine, mode, slopes, sizes, searched) {
  columns <- -at_rows(engine, times_covariance(mode$system, slopes$changes))
  noisy <- slopes$wanted[["nugget"]]
  if (noisy) columns <- cbind(columns, mode$rows$score * mode$rows$noise_share)
  absorbed <- absorb(engine, mode, columns, 0.01)
  average <- absorbed_products(absorbed)
  if (is_gaussian(engine$data$family)) {
    average <- average -
      crossprod(crossprod(mode$inner_root, absorbed_products(mode$absorbed, absorbed)))
  }
  average <- positive_part(average / 2)
  cross <- -crossprod(slopes$scores[, -1, drop = FALSE],
                      absorbed$rest[seq_len(nrow(slopes$scores)), , drop = FALSE]) / 2
  own <- crossprod(slopes$rows[, -1, drop = FALSE]) +
    cross %*% tcrossprod(invert_information(average)$inverse, cross)
  inner <- rbind(cbind(average, t(cross)), cbind(cross, own))
  to_parameters <- diagonal_blocks(sizes, diag(1, 1, noisy), diag(nrow(own)))
  check_result(diagonal_blocks(to_parameters %*% tcrossprod(inner, to_parameters),
                               mode$mean_information[searched, searched, drop = FALSE]))
}
