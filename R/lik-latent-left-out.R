# The latent engine's predictions of rows from the others.

# A likelihood's leave_out(), in the engine's order.
leave_latent_out <- function(engine, parameters, folds) {
  current_system(engine)
  if (is.null(folds)) folds <- seq_along(engine$site)
  folds <- match(folds, unique(folds))
  if (folds_are_alike(engine, folds)) {
    return(remove_from_sites(engine, parameters, folds))
  }
  if (max(folds) > few_folds && length(folds) <= most_divided_rows) {
    return(remove_folds(engine, parameters, folds))
  }
  result <- list(mean = numeric(length(folds)), variance = numeric(length(folds)))
  for (held in split(seq_along(folds), (folds - 1) %% most_refits(engine$system))) {
    mode <- without_rows(engine, held, posterior_mode(engine, parameters))
    rest <- absorbed_errors(engine, mode, parameters$mean)$rest[held, , drop = FALSE]
    result$mean[held] <- (mode$eta + at_rows(engine, mode$shift))[held]
    result$variance[held] <- row_variances(engine, mode, held) + rowSums(rest^2)
  }
  result
}

# Whether the rows of each fold share one linear predictor, but for the mean.
folds_are_alike <- function(engine, folds) {
  if (max(folds) == length(folds)) {
    return(TRUE)
  }
  seen <- do.call(cbind, c(list(engine$data$site), engine$data$design[design_columns]))
  all(seen == seen[match(folds, folds), ])
}

# Each fold needs a new mode. If there are more than this, several are left out at a time.
most_refits <- function(system) {
  if (!is.null(system$border)) few_folds else min(max(2e5 %/% length(system$places), 20), 200)
}

# Divides each fold out of the joint normal posterior of its rows, as remove_from_sites() does for
# one. With C their covariance and W their curvature, that takes the inverse of I - C W. C costs a
# solve for each row, however many folds there are.
remove_folds <- function(engine, parameters, folds) {
  mode <- posterior_mode(engine, parameters)
  n <- length(folds)
  curvature <- rep_len(counted_rows(mode, mode$rows$curvature), n)
  pull <- mode$rows$score + mode$tilt
  shift <- at_rows(engine, mode$shift)
  of_mean <- absorbed_errors(engine, mode, parameters$mean)$rest
  result <- list(mean = numeric(n), variance = numeric(n))
  members <- split(seq_len(n), folds)
  covariance_of <- inverse_products(mode$system)
  for (batch in split(members, cumsum(lengths(members)) %/% 256)) {
    rows <- unlist(batch, use.names = FALSE)
    picks <- matrix(0, n, length(rows))
    picks[cbind(rows, seq_along(rows))] <- 1
    covariances <- covariance_of(unknown_sums(engine, picks))
    for (own in batch) {
      covariance <- covariances[match(own, rows), match(own, rows), drop = FALSE]
      parts <- solve(diag(length(own)) - covariance * rep(curvature[own], each = length(own)),
                     cbind(covariance, shift[own] - covariance %*% pull[own],
                           take_rows(of_mean, own)), tol = 0)
      result$mean[own] <- mode$eta[own] + parts[, length(own) + 1]
      result$variance[own] <- pmax(diag(parts), 0) +
        rowSums(parts[, -seq_len(length(own) + 1), drop = FALSE]^2)
    }
  }
  result
}

# A function that gives t(x) solve(A, x). For as many columns in all as there are unknowns, a dense
# factor of A is faster than conjugate gradients.
inverse_products <- function(system) {
  count <- length(system$places)
  upper <- if (!is_dense(system) && count <= 1.25 * most_divided_rows) {
    tiled_cholesky(times_system(system, diag(count)), 0)
  }
  function(x) {
    if (is.matrix(upper)) {
      return(crossprod(dense_whiten(upper, x)))
    }
    solved <- solve_system(system, x, 1e-14)
    if (is.null(solved)) abort_overflow()
    crossprod(x, solved)
  }
}

# The posterior variances of what some `rows` see of the unknowns. They come from solves, since the
# reverse sweep's are right on average, but for a smooth field not one by one.
row_variances <- function(engine, mode, rows = seq_along(engine$site)) {
  of_effects <- rep_len(mode$sweep$rows, length(engine$site))[rows]
  if (mode$system$size == 0) {
    return(of_effects)
  }
  points <- sort(unique(engine$site[rows]))
  of_field <- sum_variances(mode)(separate_predictors(rbind(points - 1L)),
                                  matrix(1, 1, length(points)))
  of_field[match(engine$site[rows], points)] + of_effects
}

# A fold whose rows are alike is divided out of their normal posterior, in which the mean's
# coefficients are estimated again if it is one row.
remove_from_sites <- function(engine, parameters, folds) {
  mode <- posterior_mode(engine, parameters)
  total <- function(x) group_sums(rep_len(x, length(folds)), folds)[folds]
  curvature <- total(counted_rows(mode, mode$rows$curvature))
  of_unknowns <- row_variances(engine, mode)
  if (!is.null(mode$border$scales)) {
    # A variance from probes is noisy, so it is held to what the fold's own rows would leave.
    border <- mode$system$border
    prior <- sum(vapply(field_models(mode$system), total_variance, 0)) +
      at_effects(squared_design(border), border$variances)
    of_unknowns <- pmin(of_unknowns, 1 / (1 / prior + pmax(curvature, 0)))
  }
  of_mean <- rowSums(absorbed_errors(engine, mode, parameters$mean)$rest^2)
  single <- max(folds) == length(folds)
  variance <- of_unknowns + single * of_mean
  left <- 1 - curvature * variance # the share of the precision that is not the fold's
  left[left <= 1e-6 * abs(1 - curvature * of_unknowns)] <- NA
  pull <- variance * total(mode$rows$score) + of_unknowns * total(mode$tilt)
  list(mean = mode$eta + (at_rows(engine, mode$shift) - pull) / left,
       variance = variance / left + (!single) * of_mean)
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
