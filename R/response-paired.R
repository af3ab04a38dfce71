# A new observation of a family of two parts, whose predictors x and z are jointly normal.
#
# Given z, the observation is the amount's with some chance and otherwise 0, and the amount's
# predictor is normal. So each result is a sum, over nodes for z, of results for one predictor.
# `predictive` is a new_predictive().

# What a new_predictive() keeps of such a family: the `amount`'s entry, link and support; whether
# the chance is by the `poisson` link, or `inflated`; and whether the observation has `zeros`.
predictive_parts <- function(family) {
  amount <- part_family(family, "amount")
  list(amount = list(entry = response_of(amount), link = link_of(amount),
                     support = support_of(amount)),
       poisson = family$zeros == "poisson", inflated = family$zeros == "inflated",
       zeros = has_zeros(family))
}

# Whether each row can have more than one value, as it cannot at the limit where either factor of
# its expected response is 0.
is_unsettled <- function(predictive) {
  eta <- predictive$mean
  factors <- predictive$link$factors
  vanishes <- function(link, eta) is.infinite(eta) & link$expected(eta, 0) == 0
  !(vanishes(factors$amount, eta[, 1]) | vanishes(factors$zero, eta[, 2]) | any_in_row(eta))
}

# With b a standard normal variable, z is `z` + `z_sd` b; and x is `x` + `pull` b, plus a normal
# term of the deviation `rest`. A limit becomes a value that is as good, with no variance.
paired_normal <- function(predictive) {
  eta <- predictive$mean
  blocks <- matrix(predictive$variance, nrow(eta), 4)
  x_sd <- sqrt(replace(pmax(blocks[, 1], 0), is.infinite(eta[, 1]), 0))
  z_sd <- sqrt(replace(pmax(blocks[, 4], 0), is.infinite(eta[, 2]), 0))
  pull <- ifelse(z_sd > 0, pmin(pmax(blocks[, 2] / z_sd, -x_sd), x_sd), 0)
  eta <- ifelse(is.infinite(eta), 1e3 * sign(eta), eta)
  list(x = unname(eta[, 1]), z = unname(eta[, 2]), x_sd = x_sd, z_sd = z_sd, pull = pull,
       rest = sqrt(x_sd^2 - pull^2))
}

# Given z: the `chance` that the observation is the amount's and the `lack` of it, and the `shift`
# that z adds to the amount's predictor.
given_zero_part <- function(parts, z) {
  if (!parts$poisson) {
    odds <- exp(if (parts$inflated) -z else z)
    return(list(chance = 1 / (1 + 1 / odds), lack = 1 / (1 + odds), shift = 0))
  }
  rate <- exp(z)
  chance <- -expm1(-rate)
  shift <- replace(z - log(chance), z < -100, 0)
  if (parts$zeros) list(chance = chance, lack = exp(-rate), shift = shift) else
    list(chance = replace(z, TRUE, 1), lack = replace(z, TRUE, 0), shift = shift)
}

# The new_predictive() of the amount for some `rows`, whose predictor has this mean and deviation.
amount_predictive <- function(predictive, rows, mean, sd) {
  predictive[c("mean", "variance")] <- list(0)
  own <- slice_predictive(predictive, rep_len(rows, length(mean)))
  replace(own, c("entry", "link", "support", "mean", "variance", "parts"),
          c(predictive$parts$amount, list(c(mean), rep_len(sd^2, length(mean)), NULL)))
}

# `compute(rows, at)` by_normal_rule(), for results that change over a `width` of the amount's
# predictor. `at` is given_zero_part() as matrices with a column for each node, and has `z`, the
# nodes' `weights`, and the `mean` and `sd` of the amount's predictor. If z moves none of those
# means, they are one column.
over_zero_part <- function(predictive, normal, width, reach, compute) {
  poisson <- predictive$parts$poisson
  drift <- (abs(normal$pull) + poisson * normal$z_sd) / sqrt(normal$rest^2 + width^2)
  fineness <- sqrt(1 + 0.7 * drift^2 + (normal$z_sd / if (poisson) 0.6 else 1.2)^2)
  by_normal_rule((normal$z_sd > 0) * fineness, reach, function(rows, nodes, weights) {
    own <- slice_columns(normal, rows)
    z <- own$z + outer(own$z_sd, nodes)
    at <- given_zero_part(predictive$parts, z)
    mean <- if (poisson || !isTRUE(all(own$pull == 0))) own$x + outer(own$pull, nodes) + at$shift
    compute(rows, c(at, list(z = z, weights = weights, sd = own$rest,
                             mean = if (is.null(mean)) matrix(own$x) else mean)))
  })
}

# How far out in z the mean of the `power` of the expected response can come from. An exponential
# tilts the normal by its rate, and a chance is one until it nears 1.
tilted_reach <- function(predictive, normal, power) {
  rises <- if (predictive$parts$poisson) Inf else abs(normal$z) / pmax(normal$z_sd, 1e-300)
  6 + power * abs(normal$pull) * (predictive$parts$amount$support$greatest == Inf) +
    pmin(power * normal$z_sd, rises)
}

paired_moments <- function(predictive, type) {
  normal <- paired_normal(predictive)
  parts <- predictive$parts
  if (parts$poisson && parts$zeros && type == "mean") {
    logged <- logged_product(normal)
    moments <- lognormal_moments(ifelse(is_unsettled(predictive), logged$mean, 0), logged$sd^2, 0)
    sums <- cbind(moments$mean, moments$variance, moments$slope, moments$slope)
  } else {
    sums <- over_zero_part(predictive, normal, 0.7, tilted_reach(predictive, normal, 2),
                           function(rows, at) mixed_moments(predictive, rows, at, type))
  }
  sums[is.nan(sums)] <- Inf
  settled <- !is_unsettled(predictive)
  sums[settled, ] <- ifelse(any_in_row(predictive$mean)[settled], NA, 0)
  c(list(mean = sums[, 1], variance = sums[, 2]),
    if (type == "mean") list(slope = sums[, 3:4, drop = FALSE]))
}

# Under the Poisson link, the normal distribution of the expected response's logarithm.
logged_product <- function(normal) {
  list(mean = normal$x + normal$z, sd = sqrt(normal$rest^2 + (normal$pull + normal$z_sd)^2))
}

# A matrix of the mean, the variance and the two slopes, over_zero_part().
mixed_moments <- function(predictive, rows, at, type) {
  parts <- predictive$parts
  # A slope by quadrature needs some variance, whose effect is taken out again.
  amount <- amount_predictive(predictive, rows, at$mean, pmax(at$sd, 1e-6))
  own <- amount$link$moments(amount$mean, amount$variance, 0)
  variance <- own$variance * pmin(at$sd / 1e-6, 1)^2
  average <- function(x) c(x %*% at$weights)
  values <- at$chance * own$mean
  mean <- average(values)
  squares <- at$chance^2 * variance + (values - mean)^2
  if (type == "response") {
    squares <- squares + at$chance * (at$lack * (variance + own$mean^2) +
                                        amount$entry$variance(own$moment, amount$p,
                                                              amount$effective_trials))
    return(cbind(mean, average(squares)))
  }
  # The derivative in z of the logarithm of the expected response.
  growth <- if (parts$poisson) poisson_presence(TRUE, at$z)$shift[[2]] else
    if (parts$inflated) -at$lack else at$lack
  cbind(mean, average(squares), average(at$chance * own$slope), average(values * growth))
}

# The probability that each observation is the amount's.
amount_chance <- function(predictive) {
  chance <- over_zero_part(predictive, paired_normal(predictive), Inf, 6, function(rows, at) {
    at$chance %*% at$weights
  })
  c(chance) * is_unsettled(predictive)
}

paired_cdf <- function(predictive, y) {
  chance <- amount_chance(predictive)
  rows <- which(chance > 0 & (y > 0 | (y == 0 & predictive$parts$inflated)))
  below <- if (length(rows) > 0) amount_cdf(slice_predictive(predictive, rows), y[rows])
  cdf <- (y >= 0) * (1 - chance * (1 - on_rows(below, rows, length(y))))
  replace(pmax(cdf, 0), any_in_row(predictive$mean), NA)
}

# P(Y <= y), given that Y is the amount's. Its predictor is then a mixture of normal distributions.
amount_cdf <- function(predictive, y) {
  normal <- paired_normal(predictive)
  width <- transition(amount_predictive(predictive, seq_along(y), normal$x, 0), y)$width
  c(over_zero_part(predictive, normal, width, 5.5, function(rows, at) {
    shares <- (at$chance + 1e-300) * rep(at$weights, each = length(rows))
    shares <- if (ncol(at$mean) == 1) matrix(1, length(rows)) else shares / rowSums(shares)
    grid <- mixture_grid(at$mean, at$sd, shares, width[rows])
    shared <- grid$count <= 20 * ncol(shares)
    cdf <- numeric(length(rows))
    if (any(shared)) {
      own <- slice_columns(c(grid, at[c("mean", "sd")], list(shares = shares)), shared)
      cdf[shared] <- gridded_cdf(amount_predictive(predictive, rows[shared], own$from, 0),
                                 y[rows[shared]], own)
    }
    if (!all(shared)) {
      each <- amount_predictive(predictive, rows[!shared], at$mean[!shared, ], at$sd[!shared])
      cdf[!shared] <- rowSums(shares[!shared, , drop = FALSE] *
                                integrated_cdf(each, rep_len(y[rows[!shared]], length(each$mean))))
    }
    pmin(cdf, 1)
  }))
}

# Equally spaced values that resolve each row's mixture, and a step of this `width`: where they are
# `from`, their `step` and their `count`. They leave out where its density is below about 1e-7.
mixture_grid <- function(mean, sd, shares, width) {
  greatest <- function(x) x[cbind(seq_len(nrow(x)), max.col(x, "first"))]
  room <- 29 + 2 * log(shares)
  reach <- replace(sd * sqrt(pmax(room, 0)), room < 0, -Inf)
  from <- -greatest(reach - mean)
  step <- 1.1 / sqrt(1 / sd^2 + 1 / width^2 + 1.5)
  list(from = from, step = step,
       count = ifelse(step > 0, ceiling((greatest(reach + mean) - from) / step) + 1, Inf))
}

# The components share a mixture_grid(), so the distribution function is found once at each value.
gridded_cdf <- function(amount, y, grid) {
  sums <- matrix(0, length(y), 2)
  for (node in seq_len(max(grid$count))) {
    rows <- which(grid$count >= node)
    own <- if (length(rows) == length(y)) grid else slice_columns(grid, rows)
    eta <- own$from + (node - 1) * own$step
    density <- rowSums(own$shares * exp(-((own$mean - eta) / own$sd)^2 / 2))
    below <- amount$entry$cdf(y[rows], amount$link$inverse(eta), slice_parameters(amount$p, rows),
                              amount$trials[rows])
    sums[rows, ] <- sums[rows, ] + c(density * below, density)
  }
  sums[, 1] / sums[, 2]
}

paired_quantile <- function(predictive, probability) {
  within <- 1 - (1 - probability) / amount_chance(predictive)
  rows <- which(within > 0)
  if (length(rows) == 0) {
    return(numeric(length(within)))
  }
  own <- slice_predictive(predictive, rows)
  normal <- paired_normal(own)
  shift <- function(b) given_zero_part(own$parts, normal$z + b * normal$z_sd)$shift
  guide <- amount_predictive(own, seq_along(rows), normal$x + (shift(1) + shift(-1)) / 2,
                             sqrt(normal$rest^2 + (normal$pull + (shift(1) - shift(-1)) / 2)^2))
  on_rows(response_quantile(guide, within[rows], function(rows, y) {
    amount_cdf(slice_predictive(own, rows), y)
  }), rows, length(within))
}

paired_log_density <- function(predictive, y) {
  normal <- paired_normal(predictive)
  parts <- predictive$parts
  possible <- y > 0 | parts$inflated
  width <- rep(Inf, length(y))
  rows <- which(possible)
  width[rows] <- transition(amount_predictive(predictive, rows, normal$x[rows], 0), y[rows])$width
  reach <- 2 + tilted_reach(predictive, normal, 1)
  density <- over_zero_part(predictive, normal, width, reach, function(rows, at) {
    terms <- if (parts$poisson && parts$zeros) -exp(at$z) else log(at$lack)
    terms[y[rows] > 0, ] <- -Inf
    own <- which(possible[rows])
    if (length(own) > 0) {
      amount <- amount_predictive(predictive, rows[own], at$mean[own, ], at$sd[own])
      drawn <- log(at$chance[own, ]) +
        integrated_log_density(amount, rep_len(y[rows[own]], length(amount$mean)))
      terms[own, ] <- log_sum(pmax(terms[own, ], -1e300), drawn)
    }
    terms <- pmax(terms, -1e300)
    top <- terms[cbind(seq_along(rows), max.col(terms, "first"))]
    top + log(exp(terms - top) %*% at$weights)
  })
  settled <- !is_unsettled(predictive)
  replace(c(density), settled, log(y == predictive$link$expected(predictive$mean, 0))[settled])
}

paired_draws <- function(predictive) {
  normal <- paired_normal(predictive)
  n <- length(normal$x)
  b <- stats::rnorm(n)
  at <- given_zero_part(predictive$parts, normal$z + normal$z_sd * b)
  eta <- stats::rnorm(n, normal$x + normal$pull * b + at$shift, normal$rest)
  rows <- which(stats::runif(n) < at$chance)
  amount <- amount_predictive(predictive, rows, eta[rows], 0)
  on_rows(amount$entry$draw(check_result(amount$link$inverse(amount$mean)), amount$p,
                            amount$trials), rows, n)
}
