# A new observation of a family of two parts, against sums over a fine grid of its two predictors.

cases <- two_part_cases()

# The means and deviations of x and z, and their correlation.
normals <- rbind(c(0.8, 0.3, 0.5, 0.7, 0), c(-0.5, -1, 0.7, 1.2, 0.6), c(1.5, 0.5, 0.3, 0.9, -0.8),
                 c(0.2, -0.4, 0, 0.8, 0), c(1, 1, 0.4, 0, 0), c(0.5, 0, 0.5, 0.5, 0.99))

paired_predictive <- function(case, normals, family = case$family) {
  between <- normals[, 3] * normals[, 4] * normals[, 5]
  new_predictive(family, list(mean = normals[, 1:2, drop = FALSE],
                              variance = cbind(normals[, 3]^2, between, between, normals[, 4]^2)),
                 trials = case$trials)
}

# The mean of f(x, z, row) for each row of the normals.
oracle_pairs <- function(f, normals, step = 0.4) {
  grid <- expand.grid(a = seq(-8, 8, by = step), b = seq(-9, 9, by = step))
  weights <- dnorm(grid$a) * dnorm(grid$b) * step^2
  vapply(seq_len(nrow(normals)), function(row) {
    own <- normals[row, ]
    sum(weights * f(own[1] + own[3] * (own[5] * grid$b + sqrt(1 - own[5]^2) * grid$a),
                    own[2] + own[4] * grid$b, row))
  }, 0)
}

# The chance that mean(x, z), which rises with x, is above each `level`. If x is known, the
# scores of a fine line stand for z.
oracle_above <- function(mean, normals, level) {
  vapply(seq_len(nrow(normals)), function(row) {
    own <- normals[row, ]
    rest <- own[3] * sqrt(1 - own[5]^2)
    b <- qnorm(ppoints(if (rest == 0) 2e4 else 1))
    if (rest > 0) b <- seq(-6, 6, by = 0.05)
    x <- own[1] + own[3] * own[5] * b
    z <- own[2] + own[4] * b
    if (rest == 0) {
      return(base::mean(mean(x, z) > level[row]))
    }
    a <- 0 * b
    for (step in 4 / 2^(0:24)) a <- a + ifelse(mean(x + rest * a, z) > level[row], -step, step)
    weighted.mean(pnorm(-a), dnorm(b))
  }, 0)
}

expect_moments <- function(predictive, given, normals) {
  mean <- oracle_pairs(function(x, z, row) given(x, z), normals)
  own <- predictive_moments(predictive, "mean")
  expect_close(own$mean, mean, 1e-5, scale = mean)
  variance <- oracle_pairs(function(x, z, row) (given(x, z) - mean[row])^2, normals)
  expect_close(own$variance, variance, 1e-4, scale = variance)
  slope <- function(dx, dz) {
    oracle_pairs(function(x, z, row) given(x + dx, z + dz) - given(x - dx, z - dz), normals) / 2e-4
  }
  expect_close(own$slope, cbind(slope(1e-4, 0), slope(0, 1e-4)), 1e-4, scale = mean)
  for (probability in c(0.025, 0.9)) {
    level <- predictive_quantile(predictive, "mean", probability)
    expect_close(oracle_above(given, normals, level), rep(1 - probability, 6), 2e-4, scale = 1)
  }
  expect_close(predictive_exceedance(predictive, "mean", 0.4),
               oracle_above(given, normals, rep(0.4, 6)), 2e-4, scale = 1)
}

for (name in names(cases)) {
  case <- cases[[name]]
  predictive <- paired_predictive(case, normals)

  test_that(paste("the expected response has the moments and quantiles of its two parts:", name), {
    expect_equal(predictive$link$expected(normals[, 1:2], 0), case$mean(normals[, 1], normals[, 2]))
    expect_moments(predictive, case$mean, normals)
  })

  test_that(paste("a new observation has the distribution of its two parts:", name), {
    spacing <- predictive$support$spacing(case$trials)
    y <- if (predictive$support$greatest == 1) c(0, 1, 2, 5, 0, 3) / 6 else c(0, 1, 9, 2, 0, 4)
    cdf <- function(y) oracle_pairs(function(x, z, row) case$cdf(y[row], x, z), normals)
    ranks <- predictive_ranks(predictive, y)
    expect_close(ranks, cbind((y > 0) * cdf(pmax(y - spacing, 0)), cdf(y)), 2e-5, scale = 1)
    expect_close(predictive_log_density(predictive, y),
                 log(oracle_pairs(function(x, z, row) exp(case$density(y[row], x, z)), normals)),
                 2e-5, scale = 1)
    expect_close(predictive_exceedance(predictive, "response", y[2]), 1 - cdf(rep(y[2], 6)), 2e-5,
                 scale = 1)
    for (probability in c(0.4, 0.975)) {
      bound <- predictive_quantile(predictive, "response", probability)
      ranks <- predictive_ranks(predictive, bound)
      expect_true(all(ranks[, 1] < probability + 1e-4 & ranks[, 2] > probability - 1e-4))
    }
    withr::local_seed(1)
    moments <- predictive_moments(predictive, "response")
    square <- oracle_pairs(function(x, z, row) case$square(x, z), normals)
    expect_close(moments$variance + moments$mean^2, square, 1e-5, scale = square)
    draws <- matrix(predictive_draws(slice_predictive(predictive, rep(1:6, 1e4))), 6)
    # Each in units of its standard error.
    errors <- function(x, expected) (rowMeans(x) - expected) / apply(x, 1, sd) * 100
    expect_lt(max(abs(c(errors(draws, moments$mean), errors(draws <= y + 1e-9, cdf(y))))), 4.5)
  })

  test_that(paste("a part at its limit, or with no error, is known:", name), {
    absent <- if (case$family$zeros == "inflated") Inf else -Inf
    limits <- rbind(c(0.5, absent, 1, 1, 0.5), c(-Inf, absent, 1, 1, 0), c(0.5, 0.2, 0, 0, 0))
    known <- paired_predictive(case, limits)
    expected <- c(0, 0, case$mean(0.5, 0.2))
    expect_equal(predictive_moments(known, "mean")[1:2],
                 list(mean = expected, variance = c(0, 0, 0)))
    expect_equal(predictive_quantile(known, "mean", 0.9), expected)
    expect_equal(predictive_exceedance(known, "mean", 0.01), c(0, 0, 1))
    expect_equal(predictive_cdf(known, 0), c(1, 1, case$cdf(0, 0.5, 0.2)))
    expect_equal(predictive_log_density(known, 0), c(0, 0, case$density(0, 0.5, 0.2)))
    expect_identical(c(predictive_quantile(known, "response", 0.99)[1:2],
                       predictive_draws(known)[1:2]), numeric(4))
    if (case$family$zeros == "poisson") {
      return()
    }
    always <- paired_predictive(case, rbind(c(0.5, -absent, 0.6, 1, 0.5)))
    amount <- new_predictive(part_family(case$family, "amount"), list(mean = 0.5, variance = 0.36),
                             trials = case$trials)
    for (type in c("mean", "response")) {
      expect_equal(predictive_moments(always, type)[1:2], predictive_moments(amount, type)[1:2])
      expect_equal(predictive_quantile(always, type, 0.8), predictive_quantile(amount, type, 0.8),
                   tolerance = 1e-4)
    }
  })
}

test_that("under the Poisson link, a positive observation needs both predictors", {
  case <- cases$`Gamma poisson`
  predictive <- paired_predictive(case, normals, c(case$family, part = "amount"))
  given <- function(x, z) exp(x + z) / -expm1(-exp(z))
  expect_moments(predictive, given, normals)
  square <- oracle_pairs(function(x, z, row) 1.5 * given(x, z)^2, normals)
  with(predictive_moments(predictive, "response"),
       expect_close(variance + mean^2, square, 1e-5, scale = square))
  bound <- predictive_quantile(predictive, "response", 0.05)
  expect_close(oracle_pairs(function(x, z, row) pgamma(bound[row], 2, 2 / given(x, z)), normals),
               rep(0.05, 6), 1e-5, scale = 1)
})
