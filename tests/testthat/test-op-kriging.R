# More observations than are kriged densely, around a gap.
gapped <- field_data(1400, 2, function(locs) exp(-distance_matrix(locs, 0.3)), 0.05)
gapped <- gapped[(gapped$x - 0.6)^2 + (gapped$y - 0.5)^2 > 0.2^2, ]
gapped_fit <- fit_field(gapped, z ~ elevation, cov_exponential(1, 0.3, 0.05))
transect <- data.frame(x = seq(0.2, 1.1, length.out = 1500), y = 0.47, elevation = 0)

test_that("a map from shared neighbours is that of every observation, and has no seams", {
  expected <- oracle_exponential_kriging(gapped_fit, gapped, transect, ~ elevation)
  on_each_backend({
    actual <- predict(gapped_fit, transect, TRUE, type = "latent")
    error <- (actual$fit - expected$mean) / expected$se
    excess <- actual$se.fit / expected$se - 1
    expect_lt(sqrt(mean(error^2)), 0.1)
    expect_lt(max(abs(excess)), 0.01)
  })
  # A seam is a jump that stays as the steps shrink.
  jump <- function(count) {
    line <- data.frame(x = seq(0.2, 1.1, length.out = count), y = 0.47, elevation = 0)
    max(abs(diff(predict(gapped_fit, line) - predict(gapped_fit, line, k = Inf))))
  }
  expect_lt(jump(8000), 0.2 * jump(1000))
})

test_that("a target's result depends on no other target, however far, nor on the threads", {
  far <- data.frame(x = c(-1e6, 1e15, 0.5), y = c(3, 0.5, -1e40), elevation = 0)
  with_far <- function(...) {
    expect_warning(map <- predict(gapped_fit, rbind(transect, far), TRUE, ...), "far outside")
    map
  }
  whole <- with_far()
  expect_identical(with_far(threads = 1), whole)
  for (rows in list(1, 700, c(1400, 3, 3))) {
    part <- predict(gapped_fit, transect[rows, ], TRUE)
    expect_close(c(part$fit, part$se.fit), c(whole$fit[rows], whole$se.fit[rows]), 1e-11)
  }
  expect_close(whole$fit[1501:1503], rep(coef(gapped_fit)[[1]], 3), 1e-12)
})

test_that("means alone are the means that come with errors", {
  for (k in c(10, 100, Inf)) {
    expect_close(predict(gapped_fit, transect, k = k),
                 predict(gapped_fit, transect, TRUE, k = k)$fit, 1e-12)
  }
})

test_that("shared neighbours serve sums, turned axes, lines and repeated sites", {
  new <- transect[seq(1, 1500, by = 10), ]
  repeated <- gapped
  repeated[1:200, c("x", "y")] <- new[40, c("x", "y")]
  cases <- list(
    list(gapped, ~ x + y, cov_matern(1, 0.1, 1.2, 0.3) + cov_exponential(0.5, 0.4)),
    list(gapped, ~ x + y, cov_exponential(1, c(0.4, 0.1), 0.05, angle = 30)),
    list(gapped, ~ x, cov_exponential(1, 0.01, 0.05)),
    list(transform(gapped, y = 2 * x), ~ x + y, cov_exponential(1, 0.01, 0.05)),
    list(repeated, ~ x + y, cov_exponential(1, 0.1, 0.05))
  )
  for (case in cases) {
    fit <- gp_fit(z ~ 1, case[[1]], case[[2]], case[[3]], k = 12, engine = "response")
    expected <- predict(fit, new, TRUE, k = Inf)
    on_each_backend(cuda = FALSE, {
      actual <- predict(fit, new, TRUE)
      expect_lt(sqrt(mean(((actual$fit - expected$fit) / expected$se.fit)^2)), 0.15)
      expect_lt(max(abs(actual$se.fit / expected$se.fit - 1)), 0.03)
    })
  }
})

test_that("draws have the kriging covariance, whether there are few targets or few draws", {
  new <- transect[c(1, 30, 500, 600, 600, 1500), ]
  expected <- oracle_exponential_kriging(gapped_fit, gapped, new, ~ elevation)
  expect_moments <- function(draws, tolerance) {
    expect_lt(max(abs(rowMeans(draws) - predict(gapped_fit, new)) / expected$se), tolerance)
    expect_lt(max(abs(cov(t(draws)) - expected$covariance) / tcrossprod(expected$se)), tolerance)
    expect_close(draws[4, ], draws[5, ], 1e-6)
  }
  expect_moments(as.matrix(simulate(gapped_fit, 40000, 1, new, "latent")), 0.04)
  many <- new[rep(1:6, 170), ]
  expect_moments(as.matrix(simulate(gapped_fit, 1000, 1, many, "latent"))[1:6, ], 0.17)
})
