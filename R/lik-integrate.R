# The posterior of the parameters, from a few evaluations of its density and no random numbers.
#
# The density is evaluated along the axes of its curvature at the mode, and then wherever a
# surrogate of it has both mass and doubt. A large weighted sample of the surrogate gives the
# parameters' marginals, and a few members with the same moments stand for it in predictions.

# `loss(par)` gives the negative log density as `value`, and its `gradient`; or NULL. `at` is the
# result of its search, and `terms` are for loss_trend(). Returns a sample: rows of `par` with their `weights`; and the `error` of the
# log density at the points that were tried last, before the surrogate knew them.
sample_posterior <- function(loss, at, terms) {
  count <- length(at$par)
  seen <- NULL
  # What is kept is the likelihood's share. The prior is cheap, and is used as it is.
  note <- function(par, state) {
    if (is.null(state)) state <- list(value = at$state$value + 20 + count, gradient = NA * par)
    prior <- at$prior$loss(par)
    seen <<- list(par = rbind(seen$par, par), value = c(seen$value, state$value - prior$value),
                  gradient = rbind(seen$gradient, state$gradient - prior$gradient),
                  weight = c(seen$weight, exp((at$state$value - state$value) / (1 + count / 2))))
  }
  evaluate <- function(points) {
    for (row in seq_len(nrow(points))) {
      par <- within_limits(stats::setNames(points[row, ], names(at$par)), at$limits)
      note(par, loss(par))
    }
  }
  note(at$par, at$state)
  frame <- list(centre = at$par, root = inverse_square_root(at$state$information))
  evaluate(t(at$par + axis_reach * cbind(frame$root, -frame$root)))
  normals <- spread_normals(count)
  sample <- weighted_sample(function(par) rowSums(t(solve(frame$root, t(par) - at$par))^2) / 2,
                            frame, normals, at$limits)
  error <- Inf
  for (round in 0:most_refinements) {
    surrogate <- new_surrogate(seen, sample_frame(sample), terms)
    # No density is far above that at the mode, whatever the surrogate says.
    guess <- function(par) pmax(surrogate$loss(par) + at$prior$values(t(par)) - at$state$value, -0.5)
    last <- error < enough_log_density || round == most_refinements
    for (pass in seq_len(1 + last)) {
      sample <- weighted_sample(guess, sample_frame(sample), normals, at$limits)
    }
    if (last) break
    points <- doubtful_points(surrogate, sample, count + 2)
    evaluate(points)
    fresh <- utils::tail(seen$value, nrow(points)) + at$prior$values(t(points)) - at$state$value
    expected <- guess(points)
    # An error counts for less where both have little mass.
    error <- sqrt(mean((fresh - expected)^2 * exp(-pmax(pmin(fresh, expected) - count / 2, 0))))
  }
  c(sample[c("par", "weights")], error = error, evaluations = length(seen$value))
}

# The symmetric one in the units of the diagonal, which unlike eigenvectors never jumps.
inverse_square_root <- function(curvature) {
  unit <- 1 / sqrt(pmax(diag(curvature), 1e-12))
  parts <- eigen(curvature * tcrossprod(unit), symmetric = TRUE)
  unit * parts$vectors %*% (t(parts$vectors) / sqrt(pmax(parts$values, 1e-10)))
}

# Evenly spread standard normal points `z`, a quarter of them wider so that heavy tails are seen,
# with the `log_density` of that mixture.
spread_normals <- function(count) {
  half <- stats::qnorm(quasi_random(posterior_sample_size / 2, count))
  wide <- 1 + 2.5 / sqrt(count)
  z <- rbind(half, -half) * ifelse(seq_len(nrow(half)) %% 4 == 0, wide, 1)
  squares <- rowSums(z^2) / 2
  list(z = z, log_density = log_sum(log(3) - squares, -squares / wide^2 - count * log(wide)))
}

# Of the density whose negative logarithm is `loss(par)`, which is kept for each point.
weighted_sample <- function(loss, frame, normals, limits) {
  par <- frame$centre + tcrossprod(frame$root, normals$z)
  inside <- colSums(par < limits$lower | par > limits$upper) == 0
  par <- t(par[, inside, drop = FALSE])
  loss <- loss(par)
  weights <- -loss - normals$log_density[inside]
  weights <- exp(weights - max(weights))
  weights <- pmin(weights, mean(weights) * sqrt(length(weights)))
  list(par = par, weights = weights / sum(weights), loss = loss)
}

# `count` points of the sample, each of which most lowers the doubt where there is mass, given those
# before it. The tails count for more than their mass, since they decide the spread.
doubtful_points <- function(surrogate, sample, count) {
  shares <- cumsum(sample$weights * exp(0.4 * pmin(sample$loss, 30)))
  rows <- unique(findInterval((seq_len(200) - 0.5) / 200 * max(shares), shares) + 1)
  points <- sample$par[rows, , drop = FALSE]
  doubt <- surrogate$doubt(points)
  chosen <- integer()
  for (index in seq_len(min(count, length(rows)))) {
    best <- which.max(replace(colSums(doubt^2) / pmax(diag(doubt), 1e-9), chosen, -1))
    doubt <- doubt - tcrossprod(doubt[, best]) / max(doubt[best, best], 1e-9)
    chosen <- c(chosen, best)
  }
  points[chosen, , drop = FALSE]
}

# The quantiles that a fit keeps of each parameter, as normal scores.
kept_scores <- seq(-3.5, 3.5, by = 0.125)

# list(scores, quantile(scores)) for a weighted sample of one parameter.
sample_marginal <- function(values, weights) {
  sorted <- order(values)
  shares <- cumsum(weights[sorted]) - weights[sorted] / 2
  scores <- stats::qnorm(pmin(pmax(shares, 1e-9), 1 - 1e-9))
  list(scores = scores[order(sorted)], quantile = function(at) {
    stats::approx(scores, values[sorted], at, rule = 2, ties = list("ordered", mean))$y
  })
}

# Rows of `par` and their `weights`, with the `median` of each parameter, and the normal `scores` of
# the members and of the sample. The members have the sample's correlations on that scale, so none
# lies beyond a limit or a steep wall.
posterior_members <- function(sample) {
  marginals <- lapply(asplit(sample$par, 2), sample_marginal, sample$weights)
  scores <- vapply(marginals, `[[`, sample$weights, "scores")
  parts <- eigen(as_correlation(crossprod(sqrt(sample$weights) * scores)), symmetric = TRUE)
  rule <- normal_cubature(ncol(scores))
  own <- rule$nodes %*% parts$vectors %*% (sqrt(pmax(parts$values, 0)) * t(parts$vectors))
  quantiles <- function(scores) {
    do.call(cbind, lapply(seq_along(marginals), function(index) {
      marginals[[index]]$quantile(scores[, index])
    }))
  }
  list(par = quantiles(own), weights = rule$weights, median = c(quantiles(0 * own)[1, ]),
       scores = own, sample_scores = scores)
}

# `nodes` and `weights` for a standard normal in `count` dimensions. Up to four they are exact for
# cubics. Beyond, they are Stroud's (1957) simplex, which is exact for quadratics, and in which no
# coordinate is far out.
normal_cubature <- function(count) {
  if (count <= 4) {
    axes <- sqrt(max(count, 3)) * rbind(diag(count), -diag(count))
    weights <- c(if (count < 3) 1 - count / 3, rep(1 / (2 * max(count, 3)), 2 * count))
    return(list(nodes = rbind(if (count < 3) 0, axes), weights = weights))
  }
  size <- max(count + 1, 8)
  turns <- outer(seq_len(size), ceiling(seq_len(count) / 2)) * 2 * pi / size
  nodes <- cos(turns - rep(seq_len(count) %% 2 == 0, each = size) * pi / 2)
  list(nodes = nodes / rep(sqrt(colMeans(nodes^2)), each = size), weights = rep(1 / size, size))
}
