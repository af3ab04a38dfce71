for (name in names(covariance_cases)) {
  test_that(paste("the likelihood, gradient and information equal the oracle:", name), {
    case <- covariance_cases[[name]]
    p <- case$parameters
    problem <- small_problem(case)
    y <- problem$x + 3
    information <- oracle_information(problem$covariance(p), differences(problem$covariance, p),
                                      problem$neighbors, problem$ordering)
    for (covariates in list(NULL, cbind(one = 1, east = problem$locs[, 1], u = problem$u))) {
      expected <- oracle_loglik(problem$whitening(p), y, covariates)
      gradient <- unlist(differences(function(p) {
        oracle_loglik(problem$whitening(p), y, covariates)$loglik
      }, p))
      on_each_backend({
        plain <- gp_loglik(problem$graph, case$cov(p), y, covariates)
        expect_close(plain$loglik, expected$loglik, 1e-10)
        expect_equal(plain$beta, expected$beta, tolerance = 1e-8)
        expect_null(plain$gradient)
        expect_close(gp_loglik(problem$graph, case$cov(p), y, covariates, TRUE)$gradient, gradient,
                     1e-7, scale = 0.2)
        full <- gp_loglik(problem$graph, case$cov(p), y, covariates, TRUE, TRUE)
        expect_close(full$loglik, expected$loglik, 1e-10)
        expect_close(full$gradient, gradient, 1e-7, scale = 0.2)
        scale <- outer(sqrt(diag(information)), sqrt(diag(information)))
        expect_close(full$information / scale, information / scale, 1e-6)
        expect_identical(dimnames(full$information), list(names(p), names(p)))
        expect_named(full$gradient, names(p))
      })
    }
  })
}

test_that("the smoothness gradient is right from very rough to very smooth", {
  for (nu in c(0.02, 0.5, 1, 6)) {
    case <- matern_case(nu)
    problem <- small_problem(case)
    expected <- difference(function(h) {
      oracle_loglik(problem$whitening(case$parameters + c(0, 0, h, 0)), problem$x)$loglik
    }, 1e-3 * nu)
    actual <- gp_loglik(problem$graph, case$cov(case$parameters), problem$x, gradient = TRUE)
    expect_close(actual$gradient[["smoothness"]], expected, 1e-7)
  }
})

test_that("a nugget that is left out is 0, and still has a gradient", {
  case <- covariance_cases$exponential
  problem <- small_problem(case)
  expected <- differences(function(p) oracle_loglik(problem$whitening(p), problem$x)$loglik,
                          c(2, 0.3, 0))
  actual <- gp_loglik(problem$graph, cov_exponential(2, 0.3), problem$x, gradient = TRUE)
  expect_close(actual$gradient, unlist(expected), 1e-7)
})

test_that("a large mean and UTM covariates cost no accuracy", {
  case <- covariance_cases$exponential
  problem <- small_problem(case)
  cov <- case$cov(case$parameters)
  plain <- gp_loglik(problem$graph, cov, problem$x, cbind(1, problem$locs), TRUE)
  shifted <- gp_loglik(problem$graph, cov, problem$x + 1e8, cbind(1, problem$locs * 100 + 5e6),
                       TRUE)
  expect_close(shifted$loglik, plain$loglik, 1e-7)
  expect_close(shifted$gradient, plain$gradient, 1e-6)
  expect_close(shifted$beta[2:3] * 100, plain$beta[2:3], 1e-6)
})

test_that("a graph of only dense points gives the exact likelihood", {
  locs <- cbind(1:6, c(2, 7, 1, 8, 2, 8))
  y <- c(3, 1, 4, 1, 5, 9)
  covariance <- 2 * exp(-distance_matrix(locs, 3))
  expected <- -(6 * log(2 * pi) + log(det(covariance)) + sum(y * solve(covariance, y))) / 2
  expect_equal(gp_loglik(gp_graph(locs), cov_exponential(2, 3), y)$loglik, expected)
})

test_that("the likelihood is right for blocks of any size beside the range", {
  withr::local_seed(5)
  for (dimension in 2:3) {
    locs <- matrix(runif(80 * dimension), 80)
    y <- rnorm(80)
    graph <- gp_graph(locs, 9, 9)
    for (smoothness in c(0.5, 1.5, 2.5)) {
      for (range in c(0.2, 0.5, 1, 30)) {
        oracle <- function(range) {
          covariance <- oracle_matern(distance_matrix(locs, range), smoothness) + diag(0.1, 80)
          oracle_loglik(oracle_whitening(covariance, gp_neighbors(graph), gp_order(locs)), y)$loglik
        }
        expected <- c(oracle(range), difference(function(step) oracle(range * (1 + step))))
        on_each_backend({
          cov <- cov_matern(1, range, smoothness, 0.1)
          expect_close(gp_loglik(graph, cov, y)$loglik, expected[1], 1e-13)
          expect_close(range * gp_loglik(graph, cov, y, gradient = TRUE)$gradient[["range"]],
                       expected[2], 1e-6)
        })
      }
    }
  }
})
