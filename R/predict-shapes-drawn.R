# A sum's distribution, from draws of its errors at a sample of its cells.
#
# Each draw is split into the sum's linear part, which is exactly normal, and the rest. Given the
# rest the sum is a function of that one variable, whose chance of being below x is exact.

# The sample's total, and those of its halves unless it has every cell: a list of matrices, with a
# row for each draw and its negative, and a column for each of the `nodes` of the linear part. They
# are `logged` if that makes them straighter, and must then be multiplied by their `sign`. The
# `constant` is left out.
sampled_totals <- function(sample) {
  cells <- sample$cells
  multipliers <- sample_multipliers(sample)
  totals <- totals_by_lead(sample, cells$tame_slope * multipliers[, 1], cells$weight * multipliers)
  sign <- sign(totals$values[[1]][1])
  logged <- all(vapply(totals$values, function(x) all(sign * x > 0), NA)) &&
    length(unique(sign(cells$weight))) == 1
  list(values = if (logged) lapply(totals$values, function(x) log(sign * x)) else totals$values,
       nodes = totals$nodes, logged = logged, sign = if (logged) sign else 1,
       constant = sample$constant)
}

# Those of the whole sample, and of its halves unless it has every cell.
sample_multipliers <- function(sample) {
  cbind(rowMeans(sample$multipliers), if (!sample$whole) sample$multipliers)
}

# totals_along() the sum of a sample's errors that has these `slopes`. If the sample knows the
# variance of its `linear` part, the draws are given that.
totals_by_lead <- function(sample, slopes, weights) {
  errors <- sample$errors
  variance <- block_diagonal(sample$cells$variance)
  lead <- c(crossprod(errors, c(slopes) / max(abs(slopes), 1e-300)))
  lead <- lead / sqrt(max(mean(lead^2), 1e-300))
  loadings <- c(errors %*% lead) / length(lead)
  halves <- crossprod(errors, cbind(c(sample$cells$linear * sample$multipliers[, 1]),
                                    c(sample$cells$linear * sample$multipliers[, 2])))
  gain <- min(max(sample[["linear"]] / mean(halves[, 1] * halves[, 2]), 0.5), 2)
  if (is.null(sample[["linear"]]) || is.na(gain)) gain <- 1
  rest <- (errors - tcrossprod(loadings, lead)) *
    sqrt(pmax(variance - gain * loadings^2, 0) /
           pmax(variance - loadings^2, 1e-9 * variance, 1e-300))
  totals_along(sample$predictive, rest, sqrt(gain) * loadings, weights)
}

# list(nodes, values): for each column of `weights`, the sums of the expected responses above the
# link's floor, when their errors are plus or minus a column of `rest`, plus a node times the
# `loadings`.
totals_along <- function(predictive, rest, loadings, weights) {
  link <- predictive$link
  if (is.null(link$rate)) {
    nodes <- seq(-3.6, 3.6, by = 0.6)
    eta <- c(predictive$mean) + cbind(rest, -rest)
    sums <- vapply(nodes, function(node) {
      crossprod(expected_at(predictive, eta + node * loadings), weights)
    }, matrix(0, 2 * ncol(rest), ncol(weights)))
    return(list(nodes = nodes, values = asplit(sums, 2)))
  }
  # The exponential of a sum is a product, so each node costs only a product of matrices.
  nodes <- seq(-4.5, 4.5, by = if (all(weights >= 0) || all(weights <= 0)) 0.5 else 0.25)
  bounded_exp <- function(x) exp(if (max(abs(range(x))) > 150) pmin(pmax(x, -150), 150) else x)
  level <- link$moments(predictive$mean, 0, predictive$nugget)$slope / link$rate
  along <- level * bounded_exp(outer(link$rate * loadings, nodes))
  factors <- bounded_exp(link$rate * rest)
  along <- do.call(cbind, lapply(seq_len(ncol(weights)), function(own) weights[, own] * along))
  sums <- rbind(crossprod(factors, along), crossprod(1 / factors, along))
  list(nodes = nodes, values = lapply(tiles(ncol(sums), length(nodes)), function(own) sums[, own]))
}

# The expected responses at each column of stacked linear predictors.
expected_at <- function(predictive, eta) {
  side <- NCOL(predictive$mean)
  matrix(predictive$link$expected(draws_by_predictor(eta, side),
                                  rep_len(predictive$nugget, length(eta) / side)), ncol = ncol(eta))
}

# list(size, count): how large a sample, and how many draws, the sampled_totals() of the first show
# to be needed. A sample adds variance of its own, which its halves measure.
sampling_needs <- function(totals, variance) {
  values <- totals$values
  chances <- stats::dnorm(totals$nodes) / sum(stats::dnorm(totals$nodes))
  expected <- function(x) sum(colMeans(x) * chances)
  spread <- max(expected((values[[1]] - expected(values[[1]]))^2), 1e-300)
  excess <- 0
  if (length(values) > 1) {
    share <- min(expected((values[[2]] - values[[3]])^2) / 4 / spread, 0.9)
    plain <- if (totals$logged) lapply(values, exp) else values
    excess <- max(share / (1 - share), if (share > 0.5) {
      expected((plain[[2]] - plain[[3]])^2) / 4 / variance
    }, na.rm = TRUE)
  }
  tolerance <- if (totals$logged) min(limit_error, 0.05 * sqrt(spread)) else
    difference_error * sqrt(spread)
  # A quantile's error is the rest's deviation over the root of the count; and up to 2.7 times that
  # where the linear part does not outweigh the rest. Each draw counts twice, with its negative.
  errors <- vapply(order(abs(abs(totals$nodes) - 2))[1:2], function(node) {
    rest <- stats::sd(values[[1]][, node])
    slope <- stats::median(values[[1]][, node + 1] - values[[1]][, node]) / diff(totals$nodes[1:2])
    min(rest, sqrt(spread)) * (1 + 1.7 * rest / sqrt(rest^2 + slope^2 + 1e-300))
  }, 0)
  excess <- excess / most_sample_excess
  list(size = first_sample_size * if (excess > 1) 2 * excess else 1,
       count = (max(errors) / tolerance)^2 / 2 + sketch_width)
}

# From sampled_totals(), for a sum that must lie within these `ends`. A sample's own variance is
# inversely as its size, so the jackknife over its halves takes that out.
drawn_shape <- function(estimate, variance, totals, ends) {
  below <- function(x) {
    chances <- vapply(totals$values, chance_below, 0, totals$nodes, x)
    min(max(if (length(chances) == 1) chances else 2 * chances[1] - mean(chances[-1]), 0), 1)
  }
  known <- list()
  quantile <- function(probability) {
    if (totals$sign < 0) probability <- 1 - probability
    key <- format(probability, digits = 12)
    if (is.null(known[[key]])) known[[key]] <<- solve_chance(below, totals, probability)
    x <- known[[key]]
    min(max(totals$constant + if (totals$logged) totals$sign * exp(x) else x, ends[1]), ends[2])
  }
  new_shape(estimate, variance, quantile = quantile, cdf = function(x) {
    x <- totals$sign * (x - totals$constant)
    chance <- below(if (totals$logged) log(max(x, 0)) else x)
    if (totals$sign < 0) 1 - chance else chance
  })
}

# The chance that a row of `values` is at most x, if it is straight between its standard normal
# `nodes`. Each crossing of x adds or takes away the chance of all that comes before it.
chance_below <- function(values, nodes, x) {
  low <- values <= x
  last <- ncol(values)
  crossings <- which(low[, -last] != low[, -1])
  from <- values[crossings]
  to <- values[crossings + nrow(values)]
  z <- nodes[(crossings - 1) %/% nrow(values) + 1] + (x - from) / (to - from) * diff(nodes[1:2])
  (sum(low[, last]) + sum(sign(to - from) * stats::pnorm(z))) / nrow(values)
}

# Where `below(x)` is the probability. Its normal score is usually nearly straight, so secants from
# the medians at two nodes find that in a few steps.
solve_chance <- function(below, totals, probability) {
  values <- totals$values[[1]]
  goal <- stats::qnorm(probability)
  gap <- function(x) stats::qnorm(min(max(below(x), 1e-12), 1 - 1e-12)) - goal
  x <- apply(values[, order(abs(totals$nodes - goal))[2:1]], 2, stats::median)
  gaps <- vapply(x, gap, 0)
  for (step in 1:8) {
    x <- c(x[2], x[2] - gaps[2] * diff(x) / diff(gaps))
    if (!is.finite(x[2])) break
    gaps <- c(gaps[2], gap(x[2]))
    if (abs(gaps[2]) < 1e-5) {
      return(x[2])
    }
  }
  root_among(gap, sort(c(range(values), values[scattered_rows(length(values), 500)])))
}

# The root of a rising function, by a search over the ranks of a sorted `grid`, which may span
# hundreds of orders of magnitude.
root_among <- function(f, grid) {
  at <- function(rank) {
    first <- min(floor(rank), length(grid) - 1)
    grid[first] + (rank - first) * (grid[first + 1] - grid[first])
  }
  ends <- c(f(grid[1]), f(grid[length(grid)]))
  if (prod(ends) >= 0) {
    return(grid[if (ends[1] >= 0) 1 else length(grid)])
  }
  at(stats::uniroot(function(rank) f(at(rank)), c(1, length(grid)), f.lower = ends[1],
                    f.upper = ends[2], tol = 1e-5)$root)
}
