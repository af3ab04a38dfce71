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
  expect_identical(names(result)[1:5], c("mean", "sd", "samples", "cov", "converged"))
  expect_equal(result$misfit, mean((problem$operator %*% (2 + result$samples) - linear)^2) / 0.04)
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
  expect_close(infer(y = y, mean = 0, transform = function(x) exp(x))$mean,
               infer(y = y, mean = 0, transform = "exp")$mean, 1e-4)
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

flat_mean_posterior <- function(covariance, operator, noise) {
  precision <- solve(covariance)
  sums <- rowSums(precision)
  posterior <- solve(precision - outer(sums, sums) / sum(sums) + crossprod(operator) / noise)
  list(mean = c(posterior %*% crossprod(operator, linear)) / noise, sd = sqrt(diag(posterior)))
}

test_that("an inferred mean has the posterior of generalised least squares", {
  graph <- gp_graph(problem$locs, n0 = 200)
  exact <- flat_mean_posterior(problem$covariance, problem$operator, 0.16)
  result <- gp_infer(graph, known, linear, problem$operator, 0.04, mean = NA, noise_scale = 2,
                     samples = 400, seed = 1)
  expect_close(result$mean, exact$mean, 1e-7)
  expect_equal(mean(result$sd^2), mean(exact$sd^2), tolerance = 0.03)
  sums <- rowSums(problem$operator)
  data <- problem$operator %*% tcrossprod(problem$covariance, problem$operator) + diag(0.16, 120)
  expect_equal(sd(result$parameters$mean), sum(sums * solve(data, sums))^-0.5, tolerance = 0.1)
  expect_refusal(infer(y = 1:3, operator = diff(diag(200))[1:3, ], mean = NA), "do not change")
})

test_that("the samples carry the uncertainty of the variance and the noise", {
  # The exact posterior is a mixture over a grid of their logarithms.
  operator <- problem$operator[1:40, ]
  y <- c(operator %*% problem$truth) + 5 * problem$errors[1:40]
  cross <- tcrossprod(problem$covariance / 0.5, operator)
  grid <- expand.grid(variance = seq(-4, 2, 0.2), noise = seq(-3, 2, 0.2))
  fits <- apply(grid, 1, function(logs) {
    data <- exp(logs[1]) * operator %*% cross + diag(exp(logs[2]), 40)
    c(-(determinant(data)$modulus + sum(y * solve(data, y))) / 2 - logs[1]^2 / 18,
      exp(logs[1]) * cross %*% solve(data, y))
  })
  weights <- proportions(exp(fits[1, ] - max(fits[1, ])))
  exact <- cov.wt(grid, weights)
  result <- infer(cov_exponential(range = 0.2), y, operator, 1, 0, noise_scale = NA, samples = 300)
  drawn <- log(cbind(result$parameters$variance, result$parameters$noise_scale^2))
  expect_lt(max(abs(colMeans(drawn) - exact$center) / sqrt(diag(exact$cov))), 0.5)
  expect_lt(max(abs(apply(drawn, 2, sd) / sqrt(diag(exact$cov)) - 1)), 0.35)
  # The field moves with them as the exact posterior's mean does.
  slopes <- cov.wt(cbind(grid$variance, t(fits[-1, ])), weights)$cov[1, -1] / exact$cov[1, 1]
  expect_gt(cor(c(cov(drawn[, 1], t(result$samples))), slopes), 0.4)
})

test_that("curved samples match importance sampling", {
  withr::local_seed(2)
  root <- t(chol(1.5 * exp(-abs(outer(1:12, 1:12, "-")) / 3)))
  operator <- outer(c(3, 6, 12), 1:12, ">=") + 0
  y <- c(4, 5.5, 20)
  draws <- root %*% matrix(rnorm(12 * 6e5), 12)
  exact <- cov.wt(t(draws), exp(-colSums((operator %*% exp(draws) - y)^2) / (2 * 0.25)))
  result <- gp_infer(gp_graph(1:12), cov_exponential(1.5, 3), y, operator, 0.25, "exp",
                     samples = 1000)
  deviations <- sqrt(diag(exact$cov))
  expect_lt(max(abs(result$mean - exact$center) / deviations), 0.2)
  expect_lt(max(abs(result$sd / deviations - 1)), 0.18)
})

test_that("a seed's samples are unrelated to a user's draws from it", {
  flat <- function(seed) {
    gp_infer(problem$graph, known, 0, rbind(numeric(200)), 1, samples = 2, seed = seed)$samples
  }
  whitened <- gp_whiten(problem$graph, known, flat(7)[, 1])
  own <- matrix(withr::with_seed(7, rnorm(800)), 200)
  expect_lt(max(abs(cor(whitened, own))), 0.25)
  expect_false(identical(flat(7), flat(8)))
})

test_that("predictions are the dense posterior at new points", {
  new <- rbind(c(0.5, 0.5), c(2, 2), problem$locs[7, ], c(0.5, 0.5))
  all <- 0.5 * exp(-distance_matrix(rbind(new[1:2, ], problem$locs), 0.2))
  exact <- flat_mean_posterior(all, cbind(0, 0, problem$operator), 0.04)
  result <- infer(mean = NA, samples = 500)
  predicted <- predict(result, new, seed = 1)
  expect_lt(max(abs(predicted$mean[1:2] - exact$mean[1:2])), 0.03)
  expect_lt(max(abs(predicted$sd[1:2] / exact$sd[1:2] - 1)), 0.1)
  expect_identical(predicted$samples[3:4, ], rbind(result$samples[7, ], predicted$samples[1, ]))
  expect_refusal(predict(result, 1:3), "`newdata` has 1 coordinates")
})

test_that("a run that is stopped or interrupted goes on to the same result", {
  y <- c(problem$operator %*% exp(problem$truth)) + problem$errors
  run <- function(..., data = y) infer(cov_exponential(), data, mean = NA, transform = "exp", ...)
  whole <- run()
  file <- withr::local_tempfile(fileext = ".rds")
  part <- expect_graphgp_warning(run(max_rounds = 2, checkpoint = file), "convergence", "resume")
  expect_identical(run(resume = part), whole)
  expect_identical(run(resume = file), whole)
  expect_refusal(run(checkpoint = file), "exists already")
  unlink(file)
  calls <- 0
  interrupted <- function(x) {
    calls <<- calls + 1
    if (calls == 60) signalCondition(structure(list(), class = c("interrupt", "condition")))
    exp(x)
  }
  go <- function(...) infer(known, y, mean = 0, transform = interrupted, ...)
  expect_message(tryCatch(go(checkpoint = file), interrupt = identity), "resume = ")
  expect_identical(go(resume = file), go())
  expect_refusal(run(resume = part, data = rev(y)), "`y`, `noise`")
  expect_refusal(run(resume = whole), "finished")
  part$state$members[1] <- 1000L
  expect_graphgp_error(run(resume = part), "damaged", "again")
  expect_refusal(run(checkpoint = file.path(file, "more")), "`checkpoint` is in a folder")
})

test_that("a saved result opens, predicts and is resumed", {
  saved <- readRDS(test_path("fixtures", "inference-format-1.rds"))
  expect_output(print(saved$whole), "12 samples at 60 points, from 15 data\nConverged.*values1")
  expect_close(predict(saved$whole, c(2.5, 70), seed = 1)$mean, saved$predicted, 1e-6)
  resumed <- do.call(gp_infer, c(saved$arguments, list(resume = saved$part)))
  expect_lt(max(abs(resumed$mean - saved$whole$mean) / saved$whole$sd), 0.3)
  expect_graphgp_error(print(replace(saved$whole, "format", 2)), "format", "Update")
})

test_that("a transform is inverted about a mean that is given or started", {
  graph <- gp_graph(1:20)
  truth <- 10 * sin(1:20 / 3)
  for (transform in list("softplus", log, sqrt)) {
    value <- if (is.function(transform)) transform else identity
    y <- value(130 + truth)
    noise <- (0.01 * (value(131) - value(130)))^2
    given <- gp_infer(graph, cov_matern(100, 5, 1.5), y, diag(20), noise, transform, 130, seed = 1)
    expect_lt(max(abs(given$mean - truth)), 0.02)
    found <- gp_infer(graph, cov_matern(smoothness = 1.5), y, diag(20), noise, transform, NA,
                      seed = 1, start = c(mean = 100))
    expect_lt(max(abs(found$mean - 130 - truth)), 0.02)
  }
})

test_that("the noise does not hide a variance that starts far too low", {
  found <- infer(cov_exponential(range = 0.2), noise_scale = NA, start = c(variance = 1e-8))
  expect_lt(abs(log(coef(found$cov)[["variance"]] / 0.5)), 0.7)
  expect_graphgp_warning(predict(found, 1000 * problem$locs[1:2, ]), "distance", "units")
})

test_that("clusters that are far apart are not taken for noise", {
  graph <- gp_graph(rbind(problem$locs, problem$locs + 1e4))
  truth <- c(problem$truth, -problem$truth)
  y <- truth + withr::with_seed(1, rnorm(400, sd = 0.1))
  result <- gp_infer(graph, cov_exponential(), y, diag(400), 0.01, noise_scale = NA, seed = 1)
  expect_gt(mean(abs(result$mean - truth) < 2 * result$sd), 0.8)
  expect_lt(result$rounds$noise_scale[nrow(result$rounds)], 2.5)
})

test_that("heavy tails widen the samples as their information says", {
  errors <- withr::with_seed(1, rt(400, 2))
  result <- gp_infer(gp_graph(1), cov_exponential(100, 1), errors, matrix(1, 400), 1, df = 2,
                     samples = 400, seed = 1)
  grid <- seq(-1, 1, 0.002)
  logs <- colSums(dt(outer(errors, grid, "-"), 2, log = TRUE))
  exact <- cov.wt(cbind(grid), exp(logs - max(logs)))
  expect_lt(abs(result$mean - exact$center), 0.02)
  expect_equal(result$sd / sqrt(c(exact$cov)), 1, tolerance = 0.12)
})

test_that("data that are all noise do not tell a mean through the exponential", {
  expect_false(expect_graphgp_warning(
    infer(y = problem$errors, mean = NA, transform = "exp"), "convergence", "mean"
  )$converged)
})

test_that("differences through the exponential do not raise the level", {
  withr::local_seed(1)
  differences <- diff(diag(200))[1:40 * 5 - 1, ]
  errors <- replicate(5, {
    truth <- gp_generate(problem$graph, known)
    y <- c(differences %*% exp(truth)) + rnorm(40, sd = 0.01)
    result <- gp_infer(problem$graph, known, y, differences, 1e-4, "exp")
    mean(result$mean - truth)
  })
  expect_lt(abs(mean(errors)), 0.15)
})

test_that("precise data that outnumber the points are solved for", {
  withr::local_seed(1)
  operator <- matrix(rnorm(600 * 200), 600)
  y <- c(operator %*% problem$truth) + rnorm(600, sd = 1e-3)
  result <- infer(y = y, operator = operator, noise = 1e-6, mean = 0)
  expect_true(result$converged)
  expect_lt(max(abs(result$mean - qr.solve(operator, y))), 1e-6)
})
