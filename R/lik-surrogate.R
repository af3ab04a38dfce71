# A smooth guess of a costly loss, from its values and gradients at a few points.
#
# The loss is a negative log density, about the half square of standardised coordinates. What is
# left is kriged with a Gaussian covariance, so that far from the points the guess is that normal.

# `seen` has a row of `par` for each point, with its `value` and a row of `gradient`, which may be
# NA. `frame` has the `centre` and a `root` of the covariance that standardise them. Returns
#   loss(par)            for each row, above the least that was seen
#   doubt(par)           the covariance of that at some rows, up to a factor
new_surrogate <- function(seen, frame) {
  count <- ncol(seen$par)
  standard <- function(par) t(solve(frame$root, t(par) - frame$centre))
  z <- standard(seen$par)
  mode <- z[which.min(seen$value), ]
  # Losses are compressed, so that a steep wall does not make ripples where the density is high.
  soft <- 4 + count
  normal <- function(z) (rowSums(z^2) - sum(mode^2)) / 2
  compress <- function(loss) soft * asinh(loss / soft)
  slope <- function(loss) 1 / sqrt(1 + (loss / soft)^2)
  loss <- seen$value - min(seen$value)
  left <- c(compress(loss) - compress(normal(z)),
            slope(loss) * seen$gradient %*% frame$root - slope(normal(z)) * z)
  known <- which(!is.na(left) & (count <= most_sloped_parameters | seq_along(left) <= nrow(z)))
  sloped <- any(known > nrow(z))
  fits <- lapply(c(1, 1.6, 2.5) * sqrt(1 + count / 4), function(range) {
    covariance <- sloped_covariance(z / range, sloped)[known, known]
    diag(covariance) <- diag(covariance) + 1e-6
    upper <- chol.default(covariance)
    whitened <- backsolve(upper, (left * rep(c(1, range), c(1, count) * nrow(z)))[known],
                          transpose = TRUE)
    list(range = range, upper = upper, weights = backsolve(upper, whitened),
         deviance = length(known) * log(sum(whitened^2) + 1e-12) + dense_logdet(upper) -
           2 * sum(known > nrow(z)) * log(range))
  })
  fit <- fits[[which.min(vapply(fits, `[[`, 0, "deviance"))]]
  points <- z / fit$range
  weights <- matrix(replace(numeric(length(left)), known, fit$weights), nrow(z))
  slopes <- weights[, -1, drop = FALSE]
  list(
    loss = function(par) {
      z <- standard(par)
      sums <- gaussian_curve(z / fit$range, points) %*%
        cbind(weights[, 1] - rowSums(slopes * points), slopes)
      soft * sinh((compress(normal(z)) + rowSums(sums * cbind(1, z / fit$range))) / soft)
    },
    doubt = function(par) {
      new <- standard(par) / fit$range
      across <- value_covariance(new, points, sloped)[, known, drop = FALSE]
      gaussian_curve(new, new) - crossprod(backsolve(fit$upper, t(across), transpose = TRUE))
    }
  )
}

gaussian_curve <- function(a, b) {
  exp(tcrossprod(cbind(a, -rowSums(a^2) / 2, 1), cbind(b, 1, -rowSums(b^2) / 2)))
}

# Of the values at the rows of `a`, with the values and then any derivatives at those of `b`.
value_covariance <- function(a, b, sloped) {
  curve <- gaussian_curve(a, b)
  do.call(cbind, c(list(curve), lapply(seq_len(ncol(a) * sloped), function(axis) {
    outer(a[, axis], b[, axis], "-") * curve
  })))
}

# Of the values and any derivatives at some points.
sloped_covariance <- function(points, sloped) {
  top <- value_covariance(points, points, sloped)
  if (!sloped) {
    return(top)
  }
  own <- seq_len(nrow(points))
  do.call(rbind, c(list(top), lapply(seq_len(ncol(points)), function(axis) {
    rows <- -c(outer(points[, axis], points[, axis], "-")) * top
    rows[, axis * nrow(points) + own] <- rows[, axis * nrow(points) + own] + top[, own]
    rows
  })))
}
