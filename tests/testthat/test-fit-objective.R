simulated <- function(cov, n = 1500, seed = 1) {
  withr::local_seed(seed)
  locs <- matrix(runif(2 * n), n)
  graph <- gp_graph(locs, 12)
  list(locs = locs, graph = graph, y = 5 + gp_generate(graph, cov), X = matrix(1, n))
}

test_that("fn, gr and he are the likelihood of the free parameters on the log scale", {
  data <- simulated(cov_matern(2, 0.1, 1.5, 0.1), 300)
  objective <- gp_objective(data$graph, cov_matern(smoothness = 1.5), data$y, data$X,
                            start = c(range = 0.2, variance = 1, nugget = 0.3))
  par <- objective$par
  expect_identical(par, log(c(variance = 1, range = 0.2, nugget = 0.3)))
  expect_equal(objective$cov(par), cov_matern(1, 0.2, 1.5, 0.3))
  full <- gp_loglik(data$graph, objective$cov(par), data$y, data$X, information = TRUE)
  expect_equal(objective$fn(par), -full$loglik)
  expect_close(objective$gr(par), unlist(differences(objective$fn, par)), 1e-7)
  expect_equal(objective$he(par), full$information[-3, -3] * outer(exp(par), exp(par)))
})

test_that("fn, gr and he at one point share one pass", {
  calls <- 0
  counted <- function(r, params) {
    calls <<- calls + 1
    cauchy(r, params)
  }
  data <- simulated(cov_exponential(1, 0.1), 200)
  objective <- gp_objective(data$graph, cov_function(counted), data$y, data$X,
                            start = c(scale = 1, width = 0.1, tail = 1, nugget = 0.1))
  calls <- 0
  objective$fn(objective$par + 0.1)
  after_fn <- calls
  objective$gr(objective$par + 0.1)
  objective$he(objective$par + 0.1)
  expect_gt(after_fn, 0)
  expect_identical(calls, after_fn)
})

test_that("optim() finds the maximum of the dense likelihood", {
  data <- simulated(cov_exponential(2, 0.2, 0.3), 65)
  distances <- distance_matrix(data$locs)
  dense <- optim(log(c(2, 0.2, 0.3)), function(par) {
    covariance <- exp(par[1]) * exp(-distances / exp(par[2])) + diag(exp(par[3]), 65)
    -oracle_loglik(solve(t(chol(covariance))), data$y, data$X)$loglik
  }, control = list(reltol = 1e-14, maxit = 5000))
  objective <- gp_objective(gp_graph(data$locs, 64, 0), cov_exponential(), data$y, data$X)
  fit <- optim(objective$par, objective$fn, objective$gr, method = "BFGS",
               control = list(reltol = 1e-13))
  expect_close(fit$value, dense$value, 1e-9)
  expect_close(fit$par, dense$par, 1e-3)
})

test_that("every optimiser recovers a Matern from the default start, in any units", {
  truth <- c(3, 0.05, 1.2, 0.05)
  data <- simulated(cov_matern(truth[1], truth[2], truth[3], truth[4]))
  objective <- gp_objective(gp_graph(data$locs * 1e5, 12), cov_matern(), data$y * 1e-6, data$X)
  fits <- list(
    optim(objective$par, objective$fn, objective$gr, method = "BFGS"),
    optim(objective$par, objective$fn, objective$gr, method = "L-BFGS-B"),
    nlminb(objective$par, objective$fn, objective$gr, objective$he)
  )
  for (fit in fits) {
    expect_equal(fit$convergence, 0)
    errors <- sqrt(diag(solve(objective$he(fit$par))))
    expect_lt(max(abs(fit$par - log(truth * c(1e-12, 1e5, 1, 1e-12))) / errors), 3.5)
    expect_lt(objective$fn(fit$par) - objective$fn(fits[[3]]$par), 0.01)
  }
})

test_that("a step that is not positive definite, or overflows, lets optim() back off", {
  data <- simulated(cov_matern(1, 0.05, 2.5), 600)
  objective <- gp_objective(data$graph, cov_matern(nugget = 0), data$y, data$X,
                            start = c(variance = 1, range = 0.02, smoothness = 1))
  singular <- log(c(1, 10, 20))
  expect_error(gp_logdet(data$graph, objective$cov(singular)),
               class = "graphgp_error_not_positive_definite")
  for (par in list(singular, c(800, 0, 0), c(0, -800, 0), c(0, 0, 30), c(1e300, 0, 0))) {
    expect_true(is.finite(objective$fn(par)))
    expect_gt(objective$fn(par), objective$fn(objective$par))
    expect_gt(sum(objective$gr(par) * sign(par - objective$par)), 0)
  }
  for (method in c("BFGS", "L-BFGS-B")) {
    fit <- optim(objective$par, objective$fn, objective$gr, method = method)
    expect_equal(exp(fit$par[["smoothness"]]), 2.5, tolerance = 0.1)
  }
})

test_that("a user's function fits to the same maximum as the built-in one", {
  data <- simulated(cov_exponential(2, 0.1, 0.1), 600)
  own <- cov_function(function(r, p) p[["variance"]] * exp(-r / p[["range"]]),
                      c(variance = NA, range = NA))
  maximum <- function(cov) {
    objective <- gp_objective(data$graph, cov, data$y, data$X, c(variance = 1, range = 0.2))
    nlminb(objective$par, objective$fn, objective$gr, objective$he)$par
  }
  expect_equal(maximum(own), maximum(cov_exponential()), tolerance = 1e-6)
})

test_that("sums, axes and tables can be left out", {
  data <- simulated(cov_exponential(2, c(0.05, 0.3), 0.1), 300)
  objective_of <- function(cov, start = NULL) gp_objective(data$graph, cov, data$y, data$X, start)
  objectives <- list(
    objective_of(cov_exponential(), list(range = c(0.1, 0.1))),
    objective_of(cov_gaussian() + cov_exponential(variance = 1), list(range.2 = c(0.1, 0.2))),
    objective_of(cov_table(c(0, 0.03, 0.1, 0.4)), c(nugget = 1)),
    objective_of(cov_table(seq(0, 1, by = 0.04), nugget = 1))
  )
  expect_named(objectives[[1]]$par, c("variance", "range1", "range2", "nugget"))
  expect_named(objectives[[2]]$par, c("variance.1", "range.1", "range1.2", "range2.2", "nugget"))
  for (objective in objectives) {
    expect_close(objective$gr(objective$par), unlist(differences(objective$fn, objective$par)),
                 1e-6)
    expect_identical(dim(objective$he(objective$par)), rep(length(objective$par), 2))
  }
  resumed <- objective_of(cov_exponential(), objectives[[1]]$cov(objectives[[1]]$par))
  expect_equal(resumed$par, objectives[[1]]$par)
  fixed <- objective_of(cov_exponential(1, 1, 1))
  expect_equal(fixed$fn(fixed$par),
               -gp_loglik(data$graph, cov_exponential(1, 1, 1), data$y, data$X)$loglik)
})

test_that("a bad start is refused", {
  graph <- gp_graph(c(1:100, 1))
  y <- sin(1:101)
  refused <- function(cov, start, pattern) {
    expect_graphgp_error(gp_objective(graph, cov, y, start = start), "argument", pattern)
  }
  refused(cov_matern(smoothness = 1), c(smoothness = 2), "`smoothness`, which `cov` does not leave")
  refused(cov_matern(), c(rnage = 2), "left out are: `variance`, `range`")
  refused(cov_matern(), c(1, 2), "name")
  refused(cov_matern(), c(range = NA), "finite")
  refused(cov_matern(), sum, "finite numbers")
  refused(cov_matern(), c(nugget = 0), "above 0 for `nugget`")
  refused(cov_function(cauchy, c(scale = NA, width = 1, tail = 1)), NULL,
          "needs a value for `scale`")
  expect_graphgp_error(gp_objective(graph, cov_matern(), rep(3, 101), rep(1, 101)), "argument",
                       "constant")
  expect_graphgp_error(gp_objective(graph, cov_matern(nugget = 0), y), "not_positive_definite",
                       "nugget")
  expect_graphgp_error(gp_objective(graph, cov_matern(), y)$fn(1), "argument", "must be 4 numbers")
})
