# The scale on which free parameters are estimated.
#
# Most are logged. Free ranges and angles together become the entries of the symmetric matrix
# S = R' diag(log(range)) R: the diagonal for the ranges, the rest for the angles. Unlike an angle,
# these have an effect at equal ranges and never wrap around.

matrix_entries <- function(matrix) {
  c(diag(matrix), matrix[upper.tri(matrix)])
}

symmetric_matrix <- function(entries) {
  dimension <- if (length(entries) == 3) 2 else 3
  matrix <- diag(entries[seq_len(dimension)] / 2)
  matrix[upper.tri(matrix)] <- entries[-seq_len(dimension)]
  matrix + t(matrix)
}

split_metric <- function(values) {
  ranges <- seq_len(if (length(values) == 3) 2 else 3)
  list(range = values[ranges], rotation = rotation_matrix(values[-ranges]))
}

log_metric <- function(values) {
  metric <- split_metric(values)
  matrix_entries(crossprod(metric$rotation, log(metric$range) * metric$rotation))
}

# The ranges, longest first, and then the angles.
ranges_and_angles <- function(entries) {
  parts <- eigen(symmetric_matrix(entries), symmetric = TRUE)
  c(exp(parts$values), rotation_angles(t(parts$vectors)))
}

# The derivatives of the ranges and the shears of metric_forms(), a column for each entry of S. The
# factor sinh(x) / x comes from differentiating the exponential of a matrix.
metric_jacobian <- function(values) {
  metric <- split_metric(values)
  gaps <- outer(log(metric$range), log(metric$range), "-")
  factors <- ifelse(gaps == 0, 1, sinh(gaps) / gaps)
  diag(factors) <- metric$range
  apply(diag(length(values)), 2, function(change) {
    matrix_entries(factors * metric$rotation %*% symmetric_matrix(change) %*% t(metric$rotation))
  })
}

# For each component, the places among the free parameters of its ranges and angles if it has
# angles and all are free, and otherwise NULL.
free_metrics <- function(origin) {
  roles <- parameter_roles(origin$cov)
  lapply(parameter_indices(origin$cov), function(own) {
    own <- own[roles[own] %in% c("range", "angle")]
    if ("angle" %in% roles[own] && all(origin$free[own])) match(own, which(origin$free))
  })
}

# `origin` is a starting_point(). Returns the starting `par`, and functions of any par:
#   natural  the free parameters
#   cov      the covariance; with `by_shear`, one whose derivatives pull() takes
#   pull     the derivatives in par, from a matrix with a row for each free parameter
parameter_scale <- function(origin) {
  logged <- origin$logged[origin$free]
  unit <- origin$unit[origin$free]
  metrics <- free_metrics(origin)
  sheared <- which(lengths(metrics) > 0)
  values <- origin$values[origin$free]
  par <- values / unit
  par[logged] <- log(values[logged])
  for (own in metrics[sheared]) par[own] <- log_metric(values[own])

  natural <- function(par) {
    values <- replace(par * unit, logged, exp(par[logged]))
    for (own in metrics[sheared]) values[own] <- ranges_and_angles(par[own])
    values
  }
  pull <- function(par, derivatives) {
    values <- natural(par)
    result <- derivatives * ifelse(logged, values, unit)
    for (own in metrics[sheared]) {
      result[own, ] <- crossprod(metric_jacobian(values[own]), derivatives[own, , drop = FALSE])
    }
    result
  }
  cov <- function(par, by_shear = FALSE) {
    values <- natural(par)
    cov <- with_parameters(origin$cov, replace(origin$values, origin$free, values))
    if (!all(is.finite(values)) || !all(vapply(cov$components, is_sound_component, logical(1)))) {
      abort("overflow", "`par` is too far out: a parameter is 0 or beyond its limit.")
    }
    for (index in if (by_shear) sheared) cov$components[[index]]$by_shear <- TRUE
    cov
  }
  list(par = par, free = origin$free, natural = natural, pull = pull, cov = cov)
}

# The negative log-likelihood at `par` as `value`, its `gradient` and `information` on that scale,
# and the `likelihood` they came from.
loss_at <- function(scale, par, graph, data, settings, information, ...) {
  free <- scale$free
  result <- evaluate_likelihood(graph, scale$cov(par, by_shear = TRUE), data, settings, free,
                                information, ...)
  loss <- list(value = -result$loglik, gradient = numeric(), likelihood = result)
  if (any(free)) loss$gradient <- -check_result(scale$pull(par, cbind(result$gradient[free]))[, 1])
  if (information) {
    half <- scale$pull(par, result$information[free, free, drop = FALSE])
    loss$information <- check_result(scale$pull(par, t(half)))
  }
  loss
}
