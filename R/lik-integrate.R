# The posterior of the parameters, from a few evaluations of its density and no random numbers.
#
# The density is evaluated along the axes of its curvature at the mode, and then wherever a
# surrogate of it has both mass and doubt. A large weighted sample of the surrogate gives the
# parameters' marginals, and a few members with the same moments stand for it in predictions.

# `loss(par)` gives the negative log density as `value`, and its `gradient`; or NULL. `at` is the
# result of its search, and `terms` are for loss_trend(). Returns a sample: rows of `par` with their
# `weights`; and the `error` of the log density at the points that were tried last, before the
# surrogate knew them.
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
  root <- inverse_square_root(at$state$information)
  evaluate(t(at$par + axis_reach * cbind(root, -root)))
  frame <- list(centre = at$par, root = lower_root(t(root)))
  normals <- even_normals(count, posterior_sample_size / 4)
  sample <- weighted_sample(function(par) rowSums(in_frame(par, frame)^2) / 2,
                            list(frame), normals, at$limits)
  error <- Inf
  for (round in 0:most_refinements) {
    surrogate <- new_surrogate(seen, sample, straightening(at$par, at$limits$roles), terms)
    # No density is far above that at the mode, whatever the surrogate says.
    guess <- function(par) {
      pmax(surrogate$loss(par) + at$prior$values(t(par)) - at$state$value, -0.5)
    }
    # One check may pass by luck, so the first is the stricter.
    last <- error < enough_log_density / (1 + 2 * (round == 1)) || round == most_refinements
    sample <- weighted_sample(guess, covering_frames(sample), normals, at$limits)
    if (last) break
    points <- doubtful_points(surrogate, sample, count + 2)
    evaluate(points)
    fresh <- utils::tail(seen$value, nrow(points)) + at$prior$values(t(points)) - at$state$value
    expected <- guess(points)
    # An error counts for less where both have little mass.
    error <- sqrt(mean((fresh - expected)^2 * exp(-pmax(pmin(fresh, expected) - count / 2, 0))))
  }
  sample <- weighted_sample(guess, covering_frames(sample),
                            even_normals(count, posterior_sample_size), at$limits)
  c(sample[c("par", "weights")], error = error, evaluations = length(seen$value))
}

# The symmetric one in the units of the diagonal, which unlike eigenvectors never jumps.
inverse_square_root <- function(curvature) {
  unit <- 1 / sqrt(pmax(diag(curvature), 1e-12))
  parts <- eigen(curvature * tcrossprod(unit), symmetric = TRUE)
  unit * parts$vectors %*% (t(parts$vectors) / sqrt(pmax(parts$values, 1e-10)))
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
