# Kriging each known point from those in other folds, in time that does not grow with their number.

# Returns `values` and `variance` as krige() does. `folds` are integers from 1. Large folds, which
# are few, are left out in turn. The others are done together, by one factor or one search.
krige_folds <- function(known, folds, k, settings) {
  n <- length(folds)
  result <- list(values = 0 * known$columns, variance = numeric(n))
  keep <- function(rows, kriged) {
    result$values[rows, ] <<- kriged$values
    result$variance[rows] <<- kriged$variance
  }
  in_pieces <- function(rows, krige_rows) {
    for (tile in tiles(length(rows), kriging_piece(known, k))) {
      keep(rows[tile], krige_rows(rows[tile]))
    }
  }
  points <- function(rows) known$points[rows, , drop = FALSE]
  large <- tabulate(folds)[folds] > n / 12
  for (held in split(which(large), folds[large])) {
    others <- new_known(points(-held), known$columns[-held, , drop = FALSE], known$noise[-held],
                        known$space, known$cov, known$exact)
    in_pieces(held, function(rows) krige(others, points(rows), k, settings))
  }
  small <- which(!large)
  if (length(small) > 0 && kriges_densely(n, k * 12 / 11, known$exact)) {
    keep(small, krige_folds_densely(known, small, folds[small], settings))
  } else if (length(small) > 0) {
    in_pieces(small, function(rows) {
      krige(known, points(rows), k, settings, folds = folds, target_folds = folds[rows])
    })
  }
  result
}

# With Q the precision of the values x, a fold F has the errors solve(Q[F, F], (Q x)[F]), whose
# covariance is solve(Q[F, F]).
krige_folds_densely <- function(known, rows, folds, settings) {
  model <- build_model(known$cov, known$space, settings)
  with_sound_noise(known, model, function(noise) {
    precision <- chol2inv(factor_known(known, model, noise, settings))
    errors <- precision[rows, , drop = FALSE] %*% known$columns
    variance <- numeric(length(rows))
    for (own in split(seq_along(rows), folds)) {
      covariance <- solve(precision[rows[own], rows[own], drop = FALSE], tol = 0)
      errors[own, ] <- covariance %*% errors[own, , drop = FALSE]
      variance[own] <- diag(covariance)
    }
    list(values = known$columns[rows, , drop = FALSE] - errors,
         variance = variance * model$deviation^2 - known$cov$nugget - noise[rows])
  })
}
