# The first n0 points, by LAPACK. With their covariance K = L t(L) and a change dK, let
# M = solve(L) dK t(solve(L)) and let Phi be its lower triangle with half its diagonal: dL = L Phi.

# The upper factor of a tile, or the number of the first row at which there is none. Large matrices
# go to LAPACK a tile at a time, so that R can be interrupted in between.
factor_tile <- function(tile, floor) {
  upper <- tryCatch(chol.default(tile), error = function(error) NULL)
  if (!is.null(upper) && all(diag(upper)^2 > floor)) {
    return(upper)
  }
  sound <- 0
  failed <- nrow(tile)
  while (failed - sound > 1) {
    middle <- (sound + failed) %/% 2
    leading <- tryCatch(diag(chol.default(tile[1:middle, 1:middle])), error = function(error) 0)
    if (all(leading^2 > floor)) sound <- middle else failed <- middle
  }
  failed
}

tiled_cholesky <- function(matrix, floor) {
  if (nrow(matrix) <= 1024) { # brief enough, and tiles would be copied
    return(factor_tile(matrix, floor))
  }
  parts <- tiles(nrow(matrix), 512)
  for (i in seq_along(parts)) {
    rows <- parts[[i]]
    done <- seq_len(rows[1] - 1)
    above <- matrix[done, rows, drop = FALSE]
    corner <- factor_tile(matrix[rows, rows, drop = FALSE] - crossprod(above), floor)
    if (!is.matrix(corner)) {
      return(rows[corner])
    }
    matrix[rows, rows] <- corner
    for (columns in parts[-seq_len(i)]) {
      rest <- matrix[rows, columns, drop = FALSE] -
        crossprod(above, matrix[done, columns, drop = FALSE])
      matrix[rows, columns] <- backsolve(corner, rest, transpose = TRUE)
      matrix[columns, rows] <- 0
    }
  }
  matrix
}

# The tiled_cholesky() of the points' covariance plus any `noise`, in the units of the model.
factor_covariance <- function(model, points, noise, settings) {
  covariance <- covariance_matrix(model, points, NULL, settings)
  if (!is.null(noise)) diag(covariance) <- diag(covariance) + noise / model$deviation^2
  tiled_cholesky(covariance, 8 * .Machine$double.eps * model$diagonal)
}

# t(L) for the dense points, in the units of the data.
dense_factor <- function(job) {
  graph <- job$graph
  model <- job$model
  derivatives <- if (length(model$terms) + model$bin_count > 0) 6 else 0
  need_memory(8 * graph$n0^2 * (3 + derivatives),
              paste("The dense block of", format_count(graph$n0), "points"),
              "Use a smaller `n0` and `k`.")
  points <- dense_points(graph)
  upper <- factor_covariance(model, points, job$noise[job$rows], job$settings)
  if (!is.matrix(upper)) {
    check_intact(graph)
    earlier <- points[, seq_len(upper - 1), drop = FALSE]
    abort_block(job, upper, utils::head(order(colSums((earlier - points[, upper])^2)), graph$k))
  }
  upper * model$deviation
}

# solve(L, x), or solve(t(L), x) if `transpose`.
dense_whiten <- function(upper, x, transpose = FALSE) {
  if (ncol(x) == 0) {
    return(x)
  }
  for (columns in tiles(ncol(x), max(16, 1e9 %/% nrow(x)^2))) {
    x[, columns] <- backsolve(upper, x[, columns, drop = FALSE], transpose = !transpose)
  }
  x
}

dense_logdet <- function(upper) {
  2 * sum(log(diag(upper)))
}

dense_term <- function(job, term) {
  term_matrix(job$model, term, dense_points(job$graph), job$settings)
}

whiten_both_sides <- function(upper, matrix, transpose = FALSE) {
  t(dense_whiten(upper, t(dense_whiten(upper, matrix, transpose)), transpose))
}

lower_half <- function(matrix) {
  matrix[upper.tri(matrix)] <- 0
  diag(matrix) <- diag(matrix) / 2
  matrix
}

# Phi z, for the change along the terms' directions.
dense_push_forward <- function(job, z) {
  if (length(job$model$terms) == 0) {
    return(0)
  }
  change <- 0
  for (term in job$model$terms) change <- change + term$direction * dense_term(job, term)
  lower_half(whiten_both_sides(job$upper, change)) %*% z
}

# sum(weights * M) for each term and then each bin.
dense_pull_back <- function(job, weights) {
  weights <- whiten_both_sides(job$upper, weights, transpose = TRUE)
  bins <- lapply(seq_along(job$model$components), function(index) {
    r <- job$model$components[[index]]$table$r
    if (is.null(r)) {
      return(NULL)
    }
    scaled <- t(dense_points(job$graph) - job$graph$points[, 1]) * job$model$scales[1, index]
    sum_into_bins(r, as.matrix(stats::dist(scaled)), weights * job$model$deviation^2)
  })
  c(vapply(job$model$terms, function(term) sum(weights * dense_term(job, term)), numeric(1)),
    unlist(bins))
}

# The sums that bins_to_values() takes.
sum_into_bins <- function(r, distances, weights) {
  every_row <- 0:length(r)
  pairs <- rbind(cbind(c(weights), c(weights * distances)), matrix(0, length(every_row), 2))
  c(t(rowsum(pairs, c(findInterval(distances, r), every_row))))
}

# Every term's trace, and then every term's products with the whitened columns z.
term_sums_by_inverse <- function(job, z) {
  inverse <- chol2inv(job$upper)
  solved <- dense_whiten(job$upper, z, transpose = TRUE)
  sums <- do.call(cbind, lapply(job$model$terms, function(term) {
    change <- dense_term(job, term)
    c(sum(inverse * change), crossprod(solved, change %*% solved) / 2)
  }))
  c(sums[1, ], sums[-1, ])
}

# The dense points' share of the sums of gp_likelihood_layout in src/kernel/pass.h.
dense_likelihood_sums <- function(job, values, information) {
  z <- dense_whiten(job$upper, values)
  terms <- job$model$terms
  if (information) {
    need_memory(8 * nrow(z)^2 * (length(terms) + 6), "The information of the dense block",
                "Use a smaller `n0`.")
  }
  # Without the information one inverse serves every term, but it cannot be interrupted.
  if (!information && length(terms) > 1 && nrow(z) > 256 && nrow(z) <= most_dense_points) {
    return(c(dense_logdet(job$upper), crossprod(z), term_sums_by_inverse(job, z)))
  }
  traces <- numeric(length(terms))
  products <- matrix(0, ncol(z)^2, length(terms))
  kept <- matrix(0, nrow(z)^2, if (information) length(terms) else 0)
  for (index in seq_along(terms)) {
    whitened <- whiten_both_sides(job$upper, dense_term(job, terms[[index]]))
    traces[index] <- sum(diag(whitened))
    products[, index] <- crossprod(z, whitened %*% z) / 2
    if (information) kept[, index] <- whitened
  }
  c(dense_logdet(job$upper), crossprod(z), traces, products, crossprod(kept) / 2)
}
