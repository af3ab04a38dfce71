# Block conjugate gradients, for a symmetric positive definite matrix that is known by its products.
# The columns share their directions, so together they need fewer steps than each would alone.

# list(x, converged). A column is done when the mean square of its residual is under `enough`: a
# number, or a function of x that gives one for each column.
solve_block <- function(multiply, targets, enough, start = NULL, most_steps = 3000) {
  goal <- if (is.function(enough)) enough else function(x) enough
  x <- 0 * targets
  residuals <- targets
  # Earlier solutions are the first directions.
  directions <- if (any(start != 0)) start
  for (step in seq_len(most_steps)) {
    if (all(colMeans(check_result(residuals)^2) <= goal(x))) {
      return(list(x = x, converged = TRUE))
    }
    restarts <- step == 1 && !is.null(directions)
    basis <- orthogonal_columns(if (is.null(directions)) residuals else directions)
    image <- multiply(basis)
    inverse <- invert_information(crossprod(basis, image))$inverse
    lengths <- inverse %*% crossprod(basis, residuals)
    x <- x + basis %*% lengths
    residuals <- residuals - image %*% lengths
    directions <- if (!restarts) residuals - basis %*% (inverse %*% crossprod(image, residuals))
  }
  list(x = x, converged = FALSE)
}

# A basis for those directions of the columns that rounding has left.
orthogonal_columns <- function(x) {
  x <- x / rep(pmax(sqrt(colSums(x^2)), 1e-300), each = nrow(x))
  parts <- eigen(crossprod(x), symmetric = TRUE)
  kept <- parts$values > 1e-12 * parts$values[1]
  x %*% (parts$vectors[, kept, drop = FALSE] * rep(1 / sqrt(parts$values[kept]), each = ncol(x)))
}
