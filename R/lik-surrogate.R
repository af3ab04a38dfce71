# A smooth guess of a costly loss, from its values and gradients at a few points.
#
# The loss is a negative log-likelihood. It is taken as a trend, and what that leaves is kriged with
# a Gaussian covariance.

# `seen` has a row of `par` for each point, with its `value`, a row of `gradient`, which may be NA,
# and a `weight` for how much it matters. A `sample` says where the guess is wanted, `line` is a
# straightening(), and `terms` are as for loss_trend(). Returns
#   loss(par)   for each row
#   doubt(par)  the covariance of that at some rows, up to a factor
new_surrogate <- function(seen, sample, line, terms) {
  count <- ncol(seen$par)
  frame <- sample_frame(replace(sample, "par", list(line$forth(sample$par))))
  standard <- function(par) in_frame(line$forth(par), frame)
  z <- standard(seen$par)
  trend <- loss_trend(seen, frame, line, terms)
  # Far up a wall the trend's errors are large and do not matter, so they must not make ripples.
  left <- trend$left * pmin(5 * seen$weight, 1)
  known <- which(!is.na(left) & (count <= most_sloped_parameters | seq_along(left) <= nrow(z)))
  sloped <- any(known > nrow(z))
  fits <- lapply(c(1, 1.6, 2.5) * sqrt(1 + count / 4), function(range) {
    covariance <- sloped_covariance(z / range, sloped)[known, known]
    diag(covariance) <- diag(covariance) + 1e-4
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
  weights[, 1] <- weights[, 1] - rowSums(weights[, -1, drop = FALSE] * points)
  list(
    loss = function(par) {
      z <- standard(par)
      sums <- gaussian_curve(z / fit$range, points) %*% weights
      trend$value(par) + rowSums(sums * cbind(1, z / fit$range))
    },
    doubt = function(par) {
      new <- standard(par) / fit$range
      across <- value_covariance(new, points, sloped)[, known, drop = FALSE]
      gaussian_curve(new, new) - crossprod(backsolve(fit$upper, t(across), transpose = TRUE))
    }
  )
}

# The best sum of the columns of `terms(par)` and of some squares, with weights that are not
# negative, and of a plane. Returns its `value(par)`, and what it has `left` of the values and then
# of the slopes that were `seen`.
loss_trend <- function(seen, frame, line, terms) {
  count <- ncol(seen$par)
  n <- nrow(seen$par)
  stretch <- 1 / line$slope(seen$par)
  slopes <- (stretch * seen$gradient) %*% frame$root
  bowl <- convex_quadratic(in_frame(line$forth(seen$par), frame), slopes, seen$weight)
  columns <- function(par) {
    straight <- line$forth(par)
    z <- in_frame(straight, frame)
    gaps <- (straight - rep(frame$centre, each = nrow(par)))^2
    cbind(1, z, rowSums(z %*% bowl * z) / 2, gaps / rep(rowSums(frame$root^2), each = nrow(par)),
          terms(par))
  }
  design <- columns(seen$par)
  by_par <- lapply(seq_len(count), function(index) {
    step <- rep(1e-6 * (seq_len(count) == index), each = n)
    stretch[, index] * (columns(seen$par + step) - design) / 1e-6
  })
  design <- do.call(rbind, c(list(design), lapply(asplit(frame$root, 2), weighted_total,
                                                  parts = by_par)))
  goal <- c(seen$value - seen$value[1], slopes)
  weights <- rep(seen$weight, count + 1) * !is.na(goal)
  products <- crossprod(weights * design)
  free <- seq_len(ncol(design)) <= count + 1
  # A plane could fall for ever where the terms level off, so it is kept small.
  diag(products) <- diag(products) * (1 + 1e-9) + 1e-9 + 100 * (free & seq_along(free) > 1)
  coefficients <- minimise_in_box(
    products, -c(crossprod(design, weights^2 * replace(goal, is.na(goal), 0))),
    ifelse(free, -Inf, 0), rep(Inf, length(free))
  )
  list(value = function(par) seen$value[1] + c(columns(par) %*% coefficients),
       left = goal - c(design %*% coefficients))
}

levelled_roles <- c("nugget", "effect", "axis")

# A likelihood levels off in the logarithm of a variance that the data cannot tell from 0. In that
# of the variance plus thrice its value at the `mode`, that whole plateau is one point. Returns the
# functions `forth` to such coordinates and their `slope`, for rows of par.
straightening <- function(mode, roles) {
  own <- which(roles %in% levelled_roles)
  gaps <- function(par) par[, own, drop = FALSE] - rep(mode[own] + log(3), each = nrow(par))
  list(forth = function(par) {
    par[, own] <- log_sum(gaps(par), 0)
    par
  }, slope = function(par) {
    slopes <- 1 + 0 * par
    slopes[, own] <- pmax(stats::plogis(gaps(par)), 1e-3)
    slopes
  })
}

# The curvature of the convex quadratic whose gradients are nearest to the `slopes` at the rows z.
convex_quadratic <- function(z, slopes, weights) {
  known <- !any_in_row(slopes)
  weights <- known * weights / sum(known * weights)
  slopes[!known, ] <- 0
  gaps <- z - rep(colSums(weights * z), each = nrow(z))
  ridge <- diag(1e-6, ncol(z))
  curvature <- solve(crossprod(weights * gaps, gaps) + ridge,
                     crossprod(weights * gaps, slopes) + ridge)
  parts <- eigen(curvature + t(curvature), symmetric = TRUE)
  parts$vectors %*% (pmax(parts$values / 2, 0) * t(parts$vectors))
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
