# Plain-R versions of everything, sharing no code with the package.

squared_distances <- function(locs, row, others) {
  total <- 0
  for (axis in seq_len(ncol(locs))) total <- total + (locs[others, axis] - locs[row, axis])^2
  total
}

# The node number of each row in the bit-reversed tree, and its place in the breadth-first one.
oracle_tree <- function(locs) {
  node_of <- level_key <- numeric(nrow(locs))
  visit <- function(rows, node, level, heap_index) {
    if (length(rows) == 0) return()
    own <- locs[rows, , drop = FALSE]
    axis <- which.max(apply(own, 2, function(x) max(x) - min(x)))
    rows <- rows[do.call(order, c(list(own[, axis]), unname(as.data.frame(own)), list(rows)))]
    middle <- length(rows) %/% 2 + 1
    node_of[rows[middle]] <<- node
    level_key[rows[middle]] <<- heap_index
    visit(rows[seq_len(middle - 1)], node + 2^level, level + 1, 2 * heap_index)
    visit(rows[-seq_len(middle)], node + 2^(level + 1), level + 1, 2 * heap_index + 1)
  }
  visit(seq_len(nrow(locs)), 0, 0, 1)
  list(tree = order(node_of), level = order(level_key))
}

oracle_neighbors <- function(locs, ordering, k, n0) {
  neighbors <- matrix(NA_integer_, nrow(locs), k)
  for (rank in seq_len(nrow(locs))[-seq_len(n0)]) {
    earlier <- ordering[seq_len(rank - 1)]
    neighbors[ordering[rank], ] <- earlier[order(squared_distances(locs, ordering[rank],
                                                                   earlier))[1:k]]
  }
  neighbors
}

oracle_depths <- function(neighbors, ordering) {
  depth <- integer(nrow(neighbors))
  for (row in ordering) {
    if (!anyNA(neighbors[row, ])) depth[row] <- 1L + max(depth[neighbors[row, ]])
  }
  depth
}

oracle_matern <- function(x, nu) {
  value <- exp((1 - nu) * log(2) - lgamma(nu) + nu * log(x) - x) * besselK(x, nu, TRUE)
  # Where besselK overflows, the first terms of the series are exact to rounding.
  series <- if (nu > 2) 1 - x^2 / (4 * (nu - 1)) + x^4 / (32 * (nu - 1) * (nu - 2)) else 1 + 0 * x
  ifelse(is.finite(value) & (x > 1e-3 | nu <= 2) & x > 0, value, series)
}

oracle_spherical <- function(x) {
  ifelse(x < 1, 1 - 1.5 * x + 0.5 * x^3, 0)
}

distance_matrix <- function(locs, ranges = 1) {
  unname(as.matrix(stats::dist(sweep(locs, 2, rep_len(ranges, ncol(locs)), "/"))))
}

# Two columns along axes that are turned anticlockwise by `degrees`.
turned <- function(locs, degrees) {
  z <- complex(real = locs[, 1], imaginary = locs[, 2]) * exp(-1i * degrees * pi / 180)
  cbind(Re(z), Im(z))
}

# W = solve(L) in the user's row order, from the full covariance matrix.
oracle_whitening <- function(covariance, neighbors, ordering) {
  whitening <- 0 * covariance
  for (rank in seq_along(ordering)) {
    row <- ordering[rank]
    given <- if (anyNA(neighbors[row, ])) ordering[seq_len(rank - 1)] else neighbors[row, ]
    weights <- if (rank > 1) solve(covariance[given, given], covariance[given, row]) else numeric()
    deviation <- sqrt(covariance[row, row] - sum(weights * covariance[given, row]))
    whitening[row, c(given, row)] <- c(-weights, 1) / deviation
  }
  whitening
}

oracle_loglik <- function(whitening, y, covariates = NULL) {
  z <- whitening %*% y
  fit <- if (!is.null(covariates)) stats::lm.fit(whitening %*% covariates, z)
  residual <- if (is.null(fit)) z else fit$residuals
  list(loglik = sum(log(diag(whitening))) - sum(residual^2) / 2 - length(y) * log(2 * pi) / 2,
       beta = fit$coefficients)
}

# Each point adds the information of its block less that of its neighbours.
oracle_information <- function(covariance, slopes, neighbors, ordering) {
  of_rows <- function(rows) {
    parts <- lapply(slopes, function(slope) solve(covariance[rows, rows], slope[rows, rows]))
    crossprod(sapply(parts, c), sapply(parts, function(part) c(t(part)))) / 2
  }
  dense <- is.na(neighbors[, 1])
  total <- of_rows(which(dense))
  for (row in which(!dense)) {
    total <- total + of_rows(c(neighbors[row, ], row)) - of_rows(neighbors[row, ])
  }
  total
}

# The derivative of f at 0, to fourth order.
difference <- function(f, step = 1e-4) {
  (8 * (f(step) - f(-step)) - (f(2 * step) - f(-2 * step))) / (12 * step)
}

# A list of the derivatives of f in each element of x.
differences <- function(f, x) {
  lapply(seq_along(x), function(i) {
    difference(function(h) f(replace(x, i, x[i] + h)), 1e-4 * max(abs(x[i]), 0.05))
  })
}
