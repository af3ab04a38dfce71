skip_if_not_installed("Matrix")

# A log-normal density on a disc whose points thin outwards, seen from its centre.
dust <- function(variance = 2, error = 0.001, distance_error = 0, unit = 1, range = 0.12) {
  withr::local_seed(3)
  on_disc <- function(radii) radii * (\(a) cbind(cos(a), sin(a)))(runif(length(radii), 0, 2 * pi))
  graph <- gp_graph(on_disc(1.2 * runif(700)^0.7))
  cov <- cov_matern(variance, range, 1.5)
  truth <- log(unit) + gp_generate(graph, cov)
  distances <- sqrt(runif(200, 0.01, 1))
  stars <- on_disc(distances)
  signal <- gp_sightlines(graph, c(0, 0), stars * rnorm(200, 1, distance_error)) %*% exp(truth)
  deviation <- error * mean(as.vector(signal))
  list(graph = graph, cov = cov, truth = truth, noise = deviation^2,
       operator = gp_sightlines(graph, c(0, 0), stars, distance_error * distances),
       y = as.vector(signal) + rnorm(200, sd = deviation))
}

infer_dust <- function(problem, cov = problem$cov, y = problem$y, noise = problem$noise, ...) {
  gp_infer(problem$graph, cov, y, problem$operator, noise, "exp", seed = 3, ...)
}

# One field has few independent parts, so its coverage varies by several points.
expect_calibrated <- function(result, problem) {
  testthat::expect_true(result$converged)
  testthat::expect_lt(result$misfit, 1.5)
  testthat::expect_gt(mean(abs(result$mean - problem$truth) < 2 * result$sd), 0.85)
  testthat::expect_lt(mean(result$sd^2), 2 * mean((result$mean - problem$truth)^2))
}

test_that("samples fit very precise data, and cover the truth", {
  problem <- dust()
  result <- infer_dust(problem)
  expect_calibrated(result, problem)
  residuals <- as.matrix(problem$operator %*% exp(result$samples)) - problem$y
  expect_equal(mean(residuals^2) / problem$noise, result$misfit)
  expect_identical(infer_dust(problem, threads = 1)$samples, result$samples)
})

test_that("errors of distance are allowed for, in any units", {
  problem <- dust(distance_error = 0.05)
  result <- infer_dust(problem)
  expect_calibrated(result, problem)
  problem$operator <- problem$operator * 1024
  expect_equal(infer_dust(problem, y = problem$y * 1024, noise = problem$noise * 1024^2), result)
})

test_that("outliers are found with `df`, and warned of without", {
  problem <- dust(0.5, 0.01)
  wild <- c(20, 70, 120, 170)
  y <- replace(problem$y, wild, problem$y[wild] + c(2, -2, 3, 1e4) * mean(problem$y))
  result <- infer_dust(problem, y = y, df = 4)
  expect_calibrated(result, problem)
  expect_identical(which(result$weights < 0.05), as.integer(wild))
  expect_false(expect_graphgp_warning(infer_dust(problem, y = y, max_rounds = 8), "convergence",
                                      "`df = 4`")$converged)
})

test_that("the mean, the noise and the covariance are found from far off", {
  problem <- dust(1, 0.05, unit = 1e-3)
  result <- infer_dust(problem, cov_matern(smoothness = 1.5), noise = problem$noise / 1e4,
                       mean = NA, noise_scale = NA)
  expect_calibrated(result, problem)
  drawn <- with(result$parameters, cbind(log(variance), log(range), mean, log(noise_scale)))
  expect_lt(max(abs(colMeans(drawn) - log(c(1, 0.12, 1e-3, 100))) / apply(drawn, 2, sd)), 3)
  expect_output(print(result), "Converged.*noise_scale")
  withr::local_pdf(NULL)
  expect_invisible(plot(result))
  expect_refusal(plot(result, "field"), "`which`")
})

test_that("a prior that does not suit the data is not called converged", {
  problem <- dust(1, 0.05, unit = 1e-3)
  expect_graphgp_warning(infer_dust(problem), "misfit", "far below `mean`.*`mean = NA`")
  smooth <- expect_graphgp_warning(infer_dust(dust(1, 0.01), cov_matern(1, 1, 1.5)), "misfit",
                                   "more of `cov`")
  expect_false(smooth$converged)
  expect_graphgp_warning(infer_dust(problem, cov_matern(1e-4, 0.12, 1.5), mean = NA,
                                    noise_scale = NA), "misfit", "prior does not allow")
})

test_that("a table finds the shape, and stays positive definite", {
  problem <- dust(1, 0.01, range = 0.2)
  r <- c(0, 0.05, 0.1, 0.2, 0.4, 0.8, 2.5)
  result <- infer_dust(problem, cov_table(r), start = list(values = exp(-r / 0.1)))
  expect_calibrated(result, problem)
  values <- coef(result$cov)
  expect_lt(max(abs(values[2:4] / values[1] - (1 + r[2:4] / 0.2) * exp(-r[2:4] / 0.2))), 0.1)
  expect_named(result$parameters, paste0("values", 1:7))
  expect_lt(sd(gp_generate(problem$graph, result$cov)), 3)
})
