# Integrals over a normal variable, and roots, for many rows at once.

# A rule of `count` nodes out to `reach` deviations for each normal eta, as a row. The function to
# integrate may change quickly within `width` of `centre`. Nodes are equally spaced in the inverse
# hyperbolic sine of the distance from where that and the density overlap, so both are resolved.
normal_rule <- function(mean, variance, centre, width, count = 36, reach = 6.5) {
  sd <- sqrt(pmax(variance, 1e-24 * width^2))
  scale <- 1 / sqrt(1 + (sd / width)^2)
  middle <- pmin(pmax((centre - mean) * sd / (sd^2 + width^2), -8), 8)
  from <- asinh(pmin((-reach - middle) / scale, -reach))
  step <- (asinh(pmax((reach - middle) / scale, reach)) - from) / (count - 1)
  columns <- lapply(list(mean, sd, centre, width, middle, scale, from, step), rep_len, length(step))
  structure(matrix(as.double(unlist(columns)), ncol = length(columns)), count = count)
}

# Folds `add(total, eta, log_weight)` over the nodes of a normal_rule().
fold_nodes <- function(rule, total, add) {
  for (index in seq_len(attr(rule, "count")) - 1) {
    node <- .Call(C_normal_node, rule, index)
    total <- add(total, node[[1]], node[[2]])
  }
  total
}

# The means of the columns of `f(eta)`, which are bounded. Further arguments are for normal_rule().
normal_means <- function(f, mean, variance, centre = 0, width = 1.5) {
  rule <- normal_rule(mean, variance, centre, width)
  sums <- fold_nodes(rule, 0, function(total, eta, log_weight) {
    total + cbind(1, f(eta)) * exp(log_weight)
  })
  sums[, -1] / sums[, 1]
}

# `compute(rows, nodes, weights)` for the rows that share a rule for a standard normal variable, as
# a matrix with a row for each. A row's nodes are equally spaced, with at least `fineness` to the
# unit, out to its `reach`; or if its fineness is 0, there is one. For an integrand that changes
# over a width w, a fineness of about sqrt(1 + 1 / w^2) gives six digits.
by_normal_rule <- function(fineness, reach, compute) {
  reach <- pmin(ceiling(2 * reach) / 2, 35)
  fineness <- 2^(ceiling(4 * log2(pmin(fineness, 500 / reach))) / 4)
  side <- ceiling(reach * fineness)
  rules <- ifelse(is.na(side) | side == 0, 0, side + 1 / (2 * fineness))
  groups <- unname(split(seq_along(rules), match(rules, unique(rules))))
  results <- lapply(groups, function(rows) {
    first <- rows[1]
    nodes <- if (rules[first] == 0) 0 else (-side[first]:side[first]) / fineness[first]
    weights <- stats::dnorm(nodes) / sum(stats::dnorm(nodes))
    lapply(tiles(length(rows), 1e5 %/% length(nodes)), function(own) {
      cbind(compute(rows[own], nodes, weights))
    })
  })
  unname(do.call(rbind, unlist(results, FALSE)))[order(unlist(groups)), , drop = FALSE]
}

# Where rising functions are 0, or the nearer of their `ends`, by secants that a bracket keeps safe.
# `gap(x, which)` evaluates some of them. They start from `x` with a guess of the `slope`, and stop
# after a step that `is_last(gap, step, previous step)`. Returns list(root, slope).
rising_roots <- function(gap, x, slope, ends, is_last) {
  at <- list(which = seq_along(x), least = ends[[1]], most = ends[[2]], low = -Inf, high = Inf,
             slope = slope, moved = 1)
  at <- lapply(at, rep_len, length(x))
  found <- list(root = x, slope = at$slope)
  x <- pmin(pmax(x, at$least), at$most)
  for (iteration in 1:100) {
    value <- gap(x, at$which)
    if (iteration > 1) at$slope <- (value - at$value) / at$moved
    below <- which(value < 0)
    above <- which(value >= 0)
    at$low[below] <- x[below]
    at$high[above] <- x[above]
    guess <- pmin(pmax(x - value / pmax(at$slope, 1e-300), at$least), at$most)
    last <- is_last(value, guess - x, at$moved) | guess == x
    slow <- iteration > 6 && iteration %% 2 == 0
    wild <- which((guess <= at$low | guess >= at$high | slow) & !last)
    guess[wild] <- (pmax(at$low[wild], at$least[wild]) + pmin(at$high[wild], at$most[wild])) / 2
    found$root[at$which] <- guess
    found$slope[at$which] <- at$slope
    open <- which(!last & guess != x)
    if (length(open) == 0) break
    at[c("value", "moved")] <- list(value, guess - x)
    if (length(open) < length(x)) at <- lapply(at, `[`, open)
    x <- guess[open]
  }
  found
}

# The normalised polynomials of the orders from 1, with a row for each z.
hermite_polynomials <- function(z, orders) {
  polynomials <- cbind(0 * z, 1)
  for (order in seq_len(orders)) {
    polynomials <- cbind(polynomials, (z * polynomials[, order + 1] -
                                         sqrt(order - 1) * polynomials[, order]) / sqrt(order))
  }
  polynomials[, -(1:2), drop = FALSE]
}
