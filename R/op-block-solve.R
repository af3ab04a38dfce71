# Block conjugate gradients, for a symmetric positive definite matrix that is known by its products.
# The columns of a solve share their directions, and later solves start from all the earlier ones.

# Returns `solve(targets, enough, start)`, which gives list(x, converged). A column is done when the
# mean square of its residual is under `enough`: a number, or a function of x that gives one for
# each column. `start` may have columns that are likely to be near the solutions.
block_solver <- function(multiply, most_steps = 3000) {
  kept <- list()
  function(targets, enough, start = NULL) {
    goal <- if (is.function(enough)) enough else function(x) enough
    at <- Reduce(step_along, kept, list(x = 0 * targets, residuals = targets))
    last <- NULL
    for (step in seq_len(most_steps)) {
      open <- colMeans(check_result(at$residuals)^2) > goal(at$x)
      if (!any(open)) break
      directions <- if (step == 1 && any(start != 0)) start else at$residuals[, open, drop = FALSE]
      for (block in c(kept, last)) {
        directions <- directions - block$basis %*% crossprod(block$image, directions)
      }
      block <- conjugate_block(directions, multiply)
      if (is.null(block)) break
      at <- step_along(at, block)
      full <- sum(vapply(kept, function(block) length(block$basis), 0)) > most_kept_numbers
      if (full) last <- list(block) else kept <<- with_block(kept, block)
    }
    list(x = at$x, converged = !any(open))
  }
}

most_kept_numbers <- 2.5e7

# list(basis, image) for those directions that rounding has left, with crossprod(basis, image) the
# identity; or NULL if there are none.
conjugate_block <- function(directions, multiply) {
  whitener <- function(products) {
    parts <- eigen(check_result(products), symmetric = TRUE)
    kept <- parts$values > 1e-13 * parts$values[1]
    parts$vectors[, kept, drop = FALSE] * rep(1 / sqrt(parts$values[kept]), each = ncol(products))
  }
  sizes <- sqrt(colSums(directions^2))
  if (max(sizes) > 0) {
    basis <- directions / rep(pmax(sizes, 1e-300), each = nrow(directions))
    basis <- basis %*% whitener(crossprod(basis))
    image <- multiply(basis)
    scale <- whitener(crossprod(basis, image))
    list(basis = basis %*% scale, image = image %*% scale)
  }
}

step_along <- function(at, block) {
  lengths <- crossprod(block$basis, at$residuals)
  list(x = at$x + block$basis %*% lengths, residuals = at$residuals - block$image %*% lengths)
}

# Narrow blocks are joined, so that there are few.
with_block <- function(blocks, block) {
  count <- length(blocks)
  if (count == 0 || ncol(blocks[[count]]$basis) >= 16) {
    return(c(blocks, list(block)))
  }
  replace(blocks, count, list(Map(cbind, blocks[[count]], block)))
}
