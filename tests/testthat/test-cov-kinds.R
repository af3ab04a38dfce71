test_that("every covariance equals its formula", {
  locs <- withr::with_seed(1, matrix(runif(600), 300))
  for (case in covariance_cases) {
    p <- case$parameters
    signal <- case$signal(p, locs)
    expect_identical(coef(case$cov(p)), p)
    on_each_backend({
      expect_close(gp_covariance(case$cov(p), locs), signal + diag(p[["nugget"]], 300), 1e-10,
                   scale = max(signal))
      expect_close(gp_covariance(case$cov(p), locs, locs[1:7, ]), signal[, 1:7], 1e-10,
                   scale = max(signal))
    })
  }
})

test_that("the Matern is within 1e-10 at every distance", {
  r <- c(0, 10^seq(-150, -8, by = 0.25), 10^seq(-8, 3, by = 0.004), 1e30)
  for (nu in c(0.01, 0.1, 0.3, 0.5, 0.8, 0.9999, 1, 1.5, 2, 2.5, 3.7, 10, 40)) {
    expected <- 3 * oracle_matern(r, nu)
    on_each_backend(expect_close(gp_covariance(cov_matern(3, 1, nu), r, 0), expected, 1e-10))
  }
})

test_that("a very smooth Matern equals its mixture of Gaussians", {
  for (nu in c(300, 1e4, 1e6)) {
    r <- sqrt(nu) * c(0.01, 0.5, 1, 2, 3, 5, 8)
    expected <- vapply(r, function(x) {
      integrand <- function(g) exp(-x^2 / (4 * g)) * dgamma(g, nu)
      integrate(integrand, nu - 12 * sqrt(nu), nu + 14 * sqrt(nu), rel.tol = 1e-12)$value
    }, numeric(1))
    expect_close(gp_covariance(cov_matern(1, 1, nu), r, 0), expected, 1e-10, scale = 1)
  }
})

test_that("closed forms are accurate to rounding, and reach zero", {
  r <- c(0, 10^seq(-12, 2.5, by = 0.01))
  on_each_backend({
    expect_lt(max(abs(gp_covariance(cov_exponential(1, 1), r, 0) / exp(-r) - 1) / (1 + r)), 1e-15)
    expect_close(gp_covariance(cov_gaussian(1, 1), r, 0), exp(-r^2 / 2), 1e-15)
    expect_lt(max(gp_covariance(cov_matern(1, 1, 2.5), c(1e3, 1e100), 0)), 1e-290)
  })
})

test_that("a function is tabulated to 1e-10, whatever its shape", {
  r <- c(0, 10^seq(-40, -3, by = 0.1), seq(0.001, 3, by = 0.0001))
  shapes <- list(
    spherical = function(r, p) ifelse(r < 0.7, 1 - 1.5 * r / 0.7 + 0.5 * (r / 0.7)^3, 0),
    tent = function(r, p) pmax(1 - r / 1.3, 0),
    rough = function(r, p) exp(-r^0.3),
    wave = function(r, p) ifelse(r == 0, 1, sin(40 * r) / (40 * r)),
    narrow = function(r, p) exp(-(r / 1e-7)^2),
    jump_at_zero = function(r, p) 0.5 * (r == 0) + 0.5 * exp(-r),
    constant = function(r, p) 1 + 0 * r
  )
  for (shape in shapes) {
    on_each_backend(expect_close(gp_covariance(cov_function(shape), r, 0), shape(r), 1e-10,
                                 scale = shape(0)))
  }
})

test_that("a function gets its parameters in the form they were given", {
  from_list <- cov_function(function(r, params) params$top * exp(-r), list(top = 2))
  expect_equal(c(gp_covariance(from_list, 0:2, 0)), 2 * exp(-(0:2)))
})

test_that("a table interpolates for any spacing, and is constant outside", {
  withr::local_seed(1)
  spacings <- list(c(0, 1), c(0.5, 2), seq(0, 3, length.out = 2000), sort(runif(500, 0.1, 2)),
                   c(0, 10^seq(-9, 1, length.out = 1500)), c(0, 1, 1 + 1e-3, 1 + 2e-3, 1e200))
  for (r in spacings) {
    values <- runif(length(r), 0.5, 1)
    at <- c(0, runif(500, 0, 4), 10^runif(500, -10, 0), r[r < 100])
    expected <- approx(r, values, at, rule = 2)$y
    on_each_backend(expect_close(gp_covariance(cov_table(r, values), at, 0), expected, 1e-10))
  }
})

test_that("the nugget belongs to a row, not to a location", {
  expect_equal(gp_covariance(cov_exponential(2, 1, 0.5), c(1, 1)), matrix(c(2.5, 2, 2, 2.5), 2))
})

test_that("distance on the sphere is the chord in km", {
  covariance <- gp_covariance(cov_exponential(1, 1000), cbind(c(0, 90, 33), c(0, 0, 90)),
                              cbind(360, 0), lonlat = TRUE)
  expect_equal(c(covariance), exp(-c(0, 1, 1) * sqrt(2) * 6.371))
})

test_that("a sum has one nugget, and parameters may be left out", {
  expect_identical(coef(cov_exponential(nugget = 1) + cov_gaussian(range = 3, nugget = 2)),
                   c(variance.1 = NA, range.1 = NA, variance.2 = NA, range.2 = 3, nugget = 3))
  expect_output(print(cov_matern(range = 1:2, smoothness = 1.5)),
                "matern: variance = \\?, range = \\(1, 2\\), smoothness = 1.5.*nugget: \\?")
})

test_that("the spherical covariance fits from its own start, in at most three dimensions", {
  covariance <- function(p, locs) p[1] * oracle_spherical(distance_matrix(locs, p[2]))
  data <- field_data(150, 3, function(locs) covariance(c(2, 0.4), locs))
  expect_dense_maximum(fit_field(data, z ~ elevation, cov_spherical(), Inf), data$z,
                       cbind(1, data$elevation),
                       function(p) covariance(p, as.matrix(data[1:2])) + diag(p[3], 150))
  expect_true(fit_field(data,
                        cov = cov_spherical(anisotropy = TRUE) + cov_gaussian(1, 2))$converged)
  expect_graphgp_error(gp_covariance(cov_spherical(1, 1), diag(4)), "argument", "at most 3")
})
