# Small dense matrices.

diagonal_blocks <- function(...) {
  Reduce(function(a, b) {
    rbind(cbind(a, matrix(0, nrow(a), ncol(b))), cbind(matrix(0, nrow(b), ncol(a)), b))
  }, if (...length() == 0) list(diag(0)) else list(...))
}

# The symmetric matrix with the eigenvalues' sizes, on the scale of its diagonal.
positive_part <- function(x) {
  if (length(x) == 0) {
    return(x)
  }
  scale <- sqrt(pmax(abs(diag(check_result(x))), 1e-300))
  parts <- eigen(x / outer(scale, scale), symmetric = TRUE)
  tcrossprod(scale * parts$vectors %*% diag(sqrt(abs(parts$values)), length(scale)))
}

# list(inverse, flat): the inverse of an information matrix along the directions that it has any,
# and which parameters take part in the others.
invert_information <- function(information) {
  flat <- diag(information) < 1e-8
  inverse <- 0 * information
  if (all(flat)) {
    return(list(inverse = inverse, flat = flat))
  }
  unit <- 1 / sqrt(diag(information)[!flat])
  parts <- eigen(information[!flat, !flat] * outer(unit, unit), symmetric = TRUE)
  kept <- parts$values > 1e-10
  vectors <- parts$vectors[, kept, drop = FALSE] * unit
  inverse[!flat, !flat] <- vectors %*% (t(vectors) / parts$values[kept])
  flat[!flat] <- rowSums(parts$vectors[, !kept, drop = FALSE]^2) > 1e-4
  list(inverse = inverse, flat = flat)
}

as_correlation <- function(covariance) {
  (covariance + t(covariance)) / 2 / tcrossprod(sqrt(pmax(diag(covariance), 1e-300)))
}

# The upper factor of some columns' products, or NULL unless the columns are far from collinear.
sound_factor <- function(products) {
  upper <- if (.Call(C_all_finite, products) && min(diag(products)) > 1e-280) {
    tryCatch(chol.default(products), error = function(error) NULL)
  }
  scaled <- function() upper * rep(1 / sqrt(diag(products)), each = nrow(upper))
  if (!is.null(upper) && rcond(scaled(), triangular = TRUE) > 2e-6) unname(upper)
}

# The lower Cholesky factor of crossprod(x), without forming that.
lower_root <- function(x) {
  upper <- qr.R(qr(x, tol = 0))
  t(upper * sign(diag(upper)))
}

# The entries below the diagonal of a matrix with this `side`, by columns.
lower_entries <- function(side) {
  `colnames<-`(which(lower.tri(diag(side)), arr.ind = TRUE), c("from", "to"))
}
