problem <- withr::with_seed(1, {
  locs <- matrix(runif(400), 200)
  covariance <- 0.5 * exp(-distance_matrix(locs, 0.2))
  operator <- matrix(runif(120 * 200) < 0.02, 120) + 0
  truth <- c(crossprod(chol(covariance), rnorm(200)))
  list(locs = locs, covariance = covariance, operator = operator, truth = truth,
       errors = rnorm(120, 0, 0.2), graph = gp_graph(locs, 30, order = "maxmin"))
})
known <- cov_exponential(0.5, 0.2)
linear <- c(problem$operator %*% (2 + problem$truth)) + problem$errors
infer <- function(cov = known, y = linear, operator = problem$operator, noise = 0.04, mean = 2,
                  ...) {
  gp_infer(problem$graph, cov, y, operator, noise, mean = mean, seed = 1, ...)
}

test_that("a linear problem has the dense posterior", {
  cross <- tcrossprod(problem$covariance, problem$operator)
  gain <- cross %*% solve(problem$operator %*% cross + diag(0.04, 120))
  covariance <- problem$covariance - tcrossprod(gain, cross)
  result <- infer(samples = 1000)
  expect_named(result, c("mean", "sd", "samples", "cov", "converged"))
  expect_lt(max(abs(result$mean - gain %*% (linear - 2 * rowSums(problem$operator)))), 0.01)
  expect_lt(max(abs(result$sd / sqrt(diag(covariance)) - 1)), 0.1)
  expect_equal(mean(result$sd^2), mean(diag(covariance)), tolerance = 0.02)
  expect_equal(var(colSums(result$samples)), sum(covariance), tolerance = 0.15)
  on_each_backend(expect_close(infer(samples = 2)$mean, result$mean, 1e-4))
})

test_that("the parameters that are left out come near the dense maximum", {
  loss <- function(par) {
    signal <- exp(par[1]) * exp(-distance_matrix(problem$locs, exp(par[2])))
    upper <- chol(problem$operator %*% tcrossprod(signal, problem$operator) + diag(0.04, 120))
    sum(log(diag(upper)),
        backsolve(upper, linear - 2 * rowSums(problem$operator), transpose = TRUE)^2 / 2)
  }
  result <- infer(cov_exponential())
  expect_true(result$converged)
  expect_lt(loss(log(coef(result$cov)[1:2])) - optim(c(0, -1), loss)$value, 0.5)
})

test_that("through a transform, the samples cover the truth and fit the data", {
  y <- c(problem$operator %*% exp(problem$truth)) + problem$errors
  result <- infer(y = y, mean = 0, transform = "exp", samples = 100)
  expect_true(result$converged)
  expect_equal(mean(((result$mean - problem$truth) / result$sd)^2), 1, tolerance = 0.25)
  expect_lt(mean((problem$operator %*% exp(result$mean) - y)^2), 0.2)
  expect_close(infer(y = y, mean = 0, transform = function(x) exp(x))$mean, result$mean, 1e-5)
  expect_graphgp_warning(infer(cov_exponential(), y, mean = 0, transform = "exp", max_rounds = 1),
                         "convergence", "max_rounds")
})

test_that("an operator may be sparse or two functions, which must agree", {
  withr::local_seed(5)
  state <- .Random.seed
  expected <- infer()
  expect_identical(.Random.seed, state)
  functions <- list(apply = function(x) problem$operator %*% x,
                    adjoint = function(z) crossprod(problem$operator, z))
  expect_equal(infer(operator = functions), expected, tolerance = 1e-4)
  expect_close(infer(y = replace(linear, 1:5, NA))$mean,
               infer(y = linear[-(1:5)], operator = problem$operator[-(1:5), ])$mean, 1e-5)
  wrong <- replace(functions, "adjoint", list(function(z) 1.01 * functions$adjoint(z)))
  expect_refusal(infer(operator = wrong), "not the transpose")
  expect_refusal(infer(operator = rev(unname(functions))), "`operator`")
  expect_refusal(infer(operator = t(problem$operator)), "is 200 by 120")
  expect_refusal(infer(noise = 0), "above 0")
  expect_refusal(infer(transform = cumsum), "each element")
  expect_message(infer(cov_exponential(range = 0.2), verbose = TRUE), "Round 1.*variance") |>
    suppressMessages()
  skip_if_not_installed("Matrix")
  expect_equal(infer(operator = Matrix::Matrix(problem$operator, sparse = TRUE)), expected,
               tolerance = 1e-4)
})

test_that("precise data through a curved transform do not inflate the variance", {
  y <- c(problem$operator[1:60, ] %*% exp(problem$truth)) + problem$errors[1:60] / 4
  result <- infer(cov_exponential(), y, problem$operator[1:60, ], 0.0025, 0, transform = "exp")
  expect_true(result$converged)
  expect_lt(abs(log(coef(result$cov)[["variance"]] / 0.5)), 0.7)
})
