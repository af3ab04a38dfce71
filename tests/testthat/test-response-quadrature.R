# The rows' distributions that are found in C.

test_that("the Tweedie distribution function is its series, by table or not", {
  withr::local_seed(1)
  for (power in c(1.01, 1.1, 1.32, 1.5, 1.8, 1.99)) {
    mu <- exp(runif(100, -6, 6))
    dispersion <- exp(runif(100, -1.5, 3))
    y <- c(0, -1, mu[-(1:2)] * exp(rnorm(98, 0, rep_len(c(0.1, 1, 12), 98))))
    expected <- mapply(y = y, mu = mu, dispersion = dispersion, FUN = function(y, mu, dispersion) {
      counts <- 0:3000
      sum(dpois(counts, mu^(2 - power) / (dispersion * (2 - power))) * c(y >= 0, pgamma(
        y, counts[-1] * (2 - power) / (power - 1), scale = dispersion * (power - 1) * mu^(power - 1)
      )))
    })
    cdf <- function(rows) {
      response_tweedie()$cdf(y[rows], mu[rows], list(power = power, dispersion = dispersion[rows]))
    }
    expect_lt(max(abs(cdf(1:100) - expected)), 2e-7)
    expect_identical(cdf(100:1), rev(cdf(1:100)))
  }
  p <- list(power = 1.5, dispersion = 1)
  expect_equal(response_tweedie()$cdf(c(1, 1, NA, Inf), c(0, Inf, 1, 1), p), c(1, 0, NA, 1))
})

test_that("quantiles that start from a rough rule are those of the whole integral", {
  family <- gp_family("Gamma", dispersion = 0.3)
  sd <- c(0.01, 0.3, 1, 3)
  predictive <- new_predictive(family, list(mean = c(-5, 0, 2, 9), variance = sd^2))
  for (probability in c(0.001, 0.5, 0.975)) {
    y <- predictive_quantile(predictive, "response", probability)
    reached <- mapply(y, predictive$mean, sd, FUN = function(y, mean, sd) {
      integrate(function(z) pgamma(y / (0.3 * exp(mean + sd * z)), 1 / 0.3) * dnorm(z), -9, 9,
                rel.tol = 1e-10)$value
    })
    expect_lt(max(abs(qnorm(reached) - qnorm(probability))), 2e-4)
  }
})

test_that("the logistic kernel recycles, keeps a shape, and holds far out", {
  x <- matrix(c(-800, -3, 0, 0.5, 40, 800), 3)
  kernel <- logistic_kernel(1:3, 2, x)
  expect_equal(kernel$value, 1:3 * plogis(x, log.p = TRUE) + 2 * plogis(-x, log.p = TRUE))
  expect_equal(kernel$score, 1:3 * plogis(-x) - 2 * plogis(x))
  expect_equal(kernel$curvature, (1:3 + 2) * dlogis(x))
  expect_equal(kernel$skew, (1:3 + 2) * dlogis(x) * (1 - 2 * plogis(x)))
  expect_length(logistic_kernel(1, 0, numeric())$value, 0)
})

test_that("the quick normal numbers are normal to their tails, and follow R's seed", {
  z <- withr::with_seed(1, quick_normal_matrix(2e5, 10))
  edges <- c(-Inf, -4, -3.66, seq(-3, 3, by = 0.25), 3.66, 4, Inf)
  expect_gt(chisq.test(tabulate(findInterval(z, edges)), p = diff(pnorm(edges)))$p.value, 0.001)
  expect_lt(abs(cor(z[-1], z[-length(z)])), 0.003)
  expect_identical(withr::with_seed(1, quick_normal_matrix(5, 1)), z[1:5, 1, drop = FALSE])
  expect_false(withr::with_seed(2, quick_normal_matrix(1, 1)) == z[1])
})
