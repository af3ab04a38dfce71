# The distribution of the expected response of a family of two parts, which is the product of a
# function of x and a function of z.
#
# Let a and b be the predictors' normal scores, signed so that the product rises with each. Their
# sum and their difference are independent, with the scores u and v. Given v the product rises with
# u, so it is below t with the probability pnorm(u(v)), where u(v) is a root. However the variance
# is shared between x and z, that root's slope is at most sqrt((1 - rho) / (1 + rho)).

# `predictive` is a new_predictive() with no row that is settled.
product_quantile <- function(predictive, probability) {
  goal <- stats::qnorm(probability)
  if (is_lognormal_product(predictive)) {
    logged <- logged_product(paired_normal(predictive))
    return(exp(logged$mean + goal * logged$sd))
  }
  over_diagonals(predictive, function(product) {
    gap <- function(level, rows) {
      stats::qnorm(pmin(pmax(product$below(level, rows), 1e-17), 1 - 1e-16)) - goal
    }
    exp(rising_roots(gap, product$guess(goal), 1 / product$sd, product$ends,
                     function(gap, step, moved) abs(gap) < 1e-4)$root)
  })
}

product_exceedance <- function(predictive, threshold) {
  if (threshold <= 0) {
    return(rep(1, nrow(predictive$mean)))
  }
  if (is_lognormal_product(predictive)) {
    logged <- logged_product(paired_normal(predictive))
    return(stats::pnorm(log(threshold), logged$mean, logged$sd, lower.tail = FALSE))
  }
  over_diagonals(predictive, function(product) {
    rows <- seq_along(product$sd)
    chance <- pmax(1 - product$below(rep(log(threshold), length(rows)), rows), 0)
    chance[log(threshold) < product$ends[[1]]] <- 1
    replace(chance, log(threshold) >= product$ends[[2]], 0)
  })
}

is_lognormal_product <- function(predictive) {
  predictive$parts$poisson && predictive$parts$zeros
}

# `compute(diagonal_product())` for the rows that share nodes for v.
over_diagonals <- function(predictive, compute) {
  normal <- paired_normal(predictive)
  factors <- predictive$link$factors
  way <- if (factors$zero$rising) 1 else -1
  # At a correlation of -1 the sum would have no variance.
  normal$rho <- pmax(ifelse(normal$x_sd > 0, way * normal$pull / normal$x_sd, 0), -0.9995)
  normal$z_sd <- way * normal$z_sd
  bends <- pmax(normal$x_sd * is.null(factors$amount$rate), abs(normal$z_sd))
  fineness <- pmax(sqrt(1.5 / (1 + normal$rho)), pmin(0.7 * bends, 15))
  c(by_normal_rule(fineness * (normal$x_sd * normal$z_sd != 0), 5.5, function(rows, v, weights) {
    compute(diagonal_product(factors, slice_columns(normal, rows), v, weights))
  }))
}

# For the product's logarithm: its `ends`, nine deviations out; about its `sd`; a `guess(score)` of
# its quantiles; and `below(level, rows)`, the probability that it is at most each level. That
# starts from the roots that it found last.
diagonal_product <- function(factors, normal, v, weights) {
  n <- length(normal$x)
  logged <- function(x, z) {
    log(pmax(factors$amount$expected(pmin(x, 700), 0) * factors$zero$expected(pmin(z, 700), 0),
             1e-320))
  }
  at_scores <- function(a, b) logged(normal$x + normal$x_sd * a, normal$z + normal$z_sd * b)
  # If only one predictor varies, its own score serves as u.
  along <- if (length(v) == 1) 1 else sqrt((1 + normal$rho) / 2)
  across <- outer(sqrt((1 - normal$rho) / 2), v)
  line <- list(x = normal$x + normal$x_sd * across, z = normal$z - normal$z_sd * across,
               x_slope = normal$x_sd * along, z_slope = normal$z_sd * along)
  by_a <- (at_scores(1, 0) - at_scores(-1, 0)) / 2
  by_b <- (at_scores(0, 1) - at_scores(0, -1)) / 2
  sd <- sqrt(pmax(by_a^2 + by_b^2 + 2 * normal$rho * by_a * by_b, 1e-30))
  slopes <- matrix(pmax((by_a + by_b) * along, 1e-15), n, length(v))
  levels <- at_scores(0, 0)
  roots <- (by_b - by_a) * across / slopes
  below <- function(level, rows) {
    places <- c(outer(rows, n * (seq_along(v) - 1), "+"))
    place_rows <- rep_len(rows, length(places))
    own <- list(x = line$x[places], z = line$z[places], x_slope = line$x_slope[place_rows],
                z_slope = line$z_slope[place_rows], level = rep_len(level, length(places)))
    gap <- function(u, open) {
      at <- if (length(open) < length(places)) lapply(own, `[`, open) else own
      logged(at$x + at$x_slope * u, at$z + at$z_slope * u) - at$level
    }
    found <- rising_roots(gap, roots[places] + (level - levels[rows]) / slopes[places],
                          slopes[places], c(-9, 9), function(gap, step, moved) {
                            abs(step) * (abs(moved) + abs(step)) < 1e-5
                          })
    roots[places] <<- found$root
    slopes[places] <<- pmax(found$slope, 1e-15)
    levels[rows] <<- level
    c(matrix(stats::pnorm(found$root), length(rows)) %*% weights)
  }
  list(below = below, sd = sd, ends = list(at_scores(-9, -9), at_scores(9, 9)),
       guess = function(score) {
         at_scores(score * (by_a + normal$rho * by_b) / sd, score * (by_b + normal$rho * by_a) / sd)
       })
}
