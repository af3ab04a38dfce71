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
  root <- inverse_square_root(at$state$information)
  seen <- with_points(with_state(NULL, at$par, at$state, at), loss, at,
                      t(at$par + axis_reach * cbind(root, -root)))
  frame <- list(centre = at$par, root = lower_root(t(root)))
  normal <- function(par) rowSums(in_frame(par, frame)^2) / 2
  normals <- even_normals(count, posterior_sample_size / 4)
  first <- sample <- weighted_sample(normal, list(frame), normals, at$limits)
  error <- Inf
  for (round in 0:(2 * most_refinements)) {
    surrogate <- new_surrogate(seen, sample, straightening(at$par, at$limits$roles), terms)
    guess <- guessed_loss(surrogate, seen, at)
    sample <- weighted_sample(guess, covering_frames(sample), normals, at$limits)
    # One check may pass by luck, so the first is the stricter. Later ones only mend a poor guess.
    enough <- if (round < most_refinements) enough_log_density / (1 + 2 * (round == 1)) else
      most_log_density_error / 3
    if (error < enough || round == 2 * most_refinements) break
    points <- if (round < 2) plateau_points(guess, sample, at, rowSums(root^2), 5 - 2 * round)
    points <- rbind(points, doubtful_points(surrogate, sample, max(count + 2 - NROW(points), 3)))
    expected <- guess(points)
    seen <- with_points(seen, loss, at, points, expected)
    fresh <- utils::tail(seen$loss, nrow(points))
    # An error counts for less where both have little mass.
    error <- sqrt(mean((fresh - expected)^2 * exp(-pmax(pmin(fresh, expected) - count / 2, 0))))
  }
  # A guess that has failed is trusted only near the mode.
  final <- if (error < most_log_density_error) guess else
    function(par) pmax(guess(par), normal(par) / 2)
  frames <- covering_frames(if (error < most_log_density_error) sample else first)
  sample <- weighted_sample(final, frames, even_normals(count, posterior_sample_size), at$limits)
  c(sample[c("par", "weights")], error = error)
}

# What has been `seen`, as for new_surrogate(), with some more `points` whose losses were `expected`
# to be so far above the mode's.
with_points <- function(seen, loss, at, points, expected = rep(Inf, nrow(points))) {
  for (row in seq_len(nrow(points))) {
    par <- within_limits(stats::setNames(points[row, ], names(at$par)), at$limits)
    seen <- with_state(seen, par, loss(par), at, expected[row])
  }
  seen
}

# Only the likelihood's share is kept, since the prior is cheap. A point matters if it has mass or
# was thought to; and of one that has none, it is enough to know that.
with_state <- function(seen, par, state, at, expected = Inf) {
  highest <- 12 + 2 * length(par)
  loss <- min(state$value - at$state$value, highest)
  prior <- at$prior$loss(par)
  gradient <- if (loss < highest) state$gradient - prior$gradient else NA * par
  list(par = rbind(seen$par, par), loss = c(seen$loss, loss),
       value = c(seen$value, at$state$value + loss - prior$value),
       gradient = rbind(seen$gradient, gradient),
       weight = c(seen$weight,
                  exp(-max(loss + 3 * min(loss, expected), 0) / 4 / (1 + length(par) / 2))))
}

# The posterior's, above that at the mode. Neither it nor the likelihood is far higher than has been
# seen, whatever the `surrogate` says; so no error can take the mass where the prior has none.
guessed_loss <- function(surrogate, seen, at) {
  function(par) {
    likelihood <- pmax(surrogate$loss(par), min(seen$value) - 0.5)
    pmax(likelihood + at$prior$values(t(par)) - at$state$value, min(seen$loss) - 0.5)
  }
}

# The symmetric one in the units of the diagonal, which unlike eigenvectors never jumps.
inverse_square_root <- function(curvature) {
  unit <- 1 / sqrt(pmax(diag(curvature), 1e-12))
  parts <- eigen(curvature * tcrossprod(unit), symmetric = TRUE)
  unit * parts$vectors %*% (t(parts$vectors) / sqrt(pmax(parts$values, 1e-10)))
}

# For each parameter that levels off and may be near 0, by its `variances`: the likeliest point at
# which its logarithm is lower by `depth`. No guess could know of the mass there.
plateau_points <- function(guess, sample, at, variances, depth) {
  rows <- utils::head(order(sample$loss), 500)
  open <- which(at$limits$roles %in% levelled_roles & variances > 0.04)
  do.call(rbind, lapply(open, function(own) {
    points <- take_rows(sample$par, rows)
    points[, own] <- max(at$par[[own]] - depth, at$limits$lower[own])
    points[which.min(guess(points)), ]
  }))
}

# `count` points of the sample, each of which most lowers the doubt where there is mass, given those
# before it.
doubtful_points <- function(surrogate, sample, count) {
  shares <- cumsum(tempered_weights(sample))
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
