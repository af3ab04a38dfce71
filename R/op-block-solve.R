# Block conjugate gradients, for a symmetric positive definite matrix that is known by its products.
# The columns of a solve share their directions, and later solves start from all the earlier ones.

# Returns `solve(targets, enough, most_steps)`, which gives list(x, converged). Columns are done
# when `enough(residuals, preconditioned)` holds for all. It keeps up to `most_kept` numbers of
# directions.
block_solver <- function(multiply, precondition, most_kept) {
  kept <- list()
  solve_block <- function(targets, enough, most_steps) {
    at <- Reduce(step_along, kept, list(x = 0 * targets, residuals = targets))
    last <- NULL
    for (step in 0:most_steps) {
      directions <- check_result(precondition(at$residuals))
      converged <- all(enough(at$residuals, directions))
      if (converged || step == most_steps) break
      for (block in c(kept, last)) {
        directions <- directions - block$basis %*% crossprod(block$image, directions)
      }
      block <- conjugate_block(directions, multiply)
      if (is.null(block)) break
      at <- step_along(at, block)
      size <- sum(vapply(c(kept, list(block)), function(block) length(block$basis), 0))
      if (size > most_kept || !is.null(last)) last <- list(block) else
        kept <<- with_block(kept, block)
    }
    list(x = at$x, converged = converged)
  }
  function(targets, enough, most_steps = 600) {
    width <- ceiling(ncol(targets) / ceiling(ncol(targets) / 40))
    parts <- lapply(tiles(ncol(targets), width), function(tile) {
      solve_block(take_columns(targets, tile), enough, most_steps)
    })
    list(x = do.call(cbind, lapply(parts, `[[`, "x")),
         converged = all(vapply(parts, `[[`, NA, "converged")))
  }
}

# list(basis, image) for those directions that rounding has left, with crossprod(basis, image) the
# identity; or NULL if there are none.
conjugate_block <- function(directions, multiply) {
  whitener <- function(products) {
    parts <- eigen(check_result(products), symmetric = TRUE)
    kept <- parts$values > 1e-13 * parts$values[1]
    parts$vectors[, kept, drop = FALSE] * rep(1 / sqrt(parts$values[kept]), each = ncol(products))
  }
  products <- crossprod(directions)
  sizes <- pmax(sqrt(diag(products)), 1e-150)
  if (max(diag(products)) > 0) {
    basis <- directions %*% (whitener(products / outer(sizes, sizes)) / sizes)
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
