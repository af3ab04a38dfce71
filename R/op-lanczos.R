# Functions of a symmetric positive definite matrix M that is known only by its products.

# For each column z of `probes`, a run of Lanczos' method: the Ritz `values`, and `weights` such
# that f(M) z is about `combine(f(values) * weights)`. `multiply(x, accuracy)` is M x to a squared
# error of `accuracy`, which may grow as the squared residual of solving with z falls to
# `tolerance`.
lanczos <- function(multiply, probes, tolerance, most_steps = 300) {
  sizes <- sqrt(colSums(probes^2))
  per_column <- function(x) rep(x, each = nrow(probes))
  current <- probes / per_column(sizes)
  previous <- beside <- 0
  pivots <- residuals <- rep(1, ncol(probes))
  steps <- integer(ncol(probes))
  basis <- diagonals <- besides <- list()
  for (step in seq_len(most_steps)) {
    open <- residuals > tolerance
    if (!any(open)) break
    steps[open] <- step
    basis[[step]] <- current
    image <- multiply(current, min(0.1 * tolerance / max(residuals), 1e-3)) -
      previous * per_column(beside)
    diagonals[[step]] <- colSums(current * image)
    image <- image - current * per_column(diagonals[[step]])
    pivots <- diagonals[[step]] - beside^2 / pivots
    besides[[step]] <- beside <- sqrt(colSums(image^2))
    residuals <- ifelse(open, residuals * (beside / pivots)^2, 0)
    previous <- current
    current <- image * per_column(ifelse(residuals > tolerance, 1 / beside, 0))
  }
  lapply(seq_along(sizes), function(column) {
    taken <- seq_len(steps[column])
    own <- function(parts) vapply(parts[taken], `[`, 0, column)
    tridiagonal <- diag(own(diagonals), length(taken))
    tridiagonal[cbind(taken[-1], taken[-1] - 1)] <- utils::head(own(besides), -1)
    ritz <- eigen(check_result(tridiagonal), symmetric = TRUE)
    list(values = ritz$values, weights = sizes[column] * ritz$vectors[1, ], combine = function(x) {
      do.call(cbind, lapply(basis[taken], function(part) part[, column])) %*% (ritz$vectors %*% x)
    })
  })
}

# The inverse square root of M times a probe z, from that probe's `run` of lanczos().
inverse_root <- function(run) {
  run$combine(run$weights / sqrt(run$values))
}

# A few columns x, such that a change dM changes t(z) log(M) z by the sum of t(x) dM x. In Ritz
# vectors that derivative has the logarithm's divided differences, which are nearly of low rank.
slope_root <- function(run) {
  half_gaps <- outer(log(run$values), log(run$values), "-") / 2
  parts <- eigen(tcrossprod(run$weights) * ifelse(half_gaps == 0, 1, half_gaps / sinh(half_gaps)),
                 symmetric = TRUE)
  kept <- parts$values > 1e-4 * parts$values[1]
  sizes <- sqrt(parts$values[kept] * sum(run$weights^2) / sum(parts$values[kept]))
  run$combine(parts$vectors[, kept, drop = FALSE] * outer(1 / sqrt(run$values), sizes))
}
