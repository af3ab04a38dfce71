for (name in names(covariance_cases)) {
  test_that(paste("JVPs equal differences, and VJPs are their transposes:", name), {
    case <- covariance_cases[[name]]
    p <- case$parameters
    problem <- small_problem(case)
    graph <- problem$graph
    cov <- case$cov(p)
    x <- problem$x
    u <- problem$u
    v <- problem$v
    d_p <- p * cos(seq_along(p))
    of_generate <- difference(function(h) solve(problem$whitening(p + h * d_p), x + h * v))
    of_whiten <- difference(function(h) problem$whitening(p + h * d_p) %*% (x + h * v))
    of_logdet <- differences(function(p) -2 * sum(log(diag(problem$whitening(p)))), p)
    on_each_backend({
      tangent <- gp_generate_jvp(graph, cov, x, v, d_p)
      expect_close(tangent, of_generate, 1e-8)
      back <- gp_generate_vjp(graph, cov, x, u)
      expect_close(sum(back$xi * v, back$params * d_p), sum(u * tangent), 1e-10)
      expect_named(back$params, names(p))

      tangent <- gp_whiten_jvp(graph, cov, x, v, d_p)
      expect_close(tangent, of_whiten, 1e-8)
      back <- gp_whiten_vjp(graph, cov, x, u)
      expect_close(sum(back$values * v, back$params * d_p), sum(u * tangent), 1e-10)

      expect_close(gp_logdet_grad(graph, cov), unlist(of_logdet), 1e-7, scale = 0.1)
    })
  })
}

test_that("each parameter can move alone, by name, and a missing tangent is zero", {
  case <- covariance_cases$sum
  problem <- small_problem(case)
  cov <- case$cov(case$parameters)
  one_at_a_time <- vapply(names(case$parameters), function(name) {
    sum(problem$u * gp_generate_jvp(problem$graph, cov, problem$x, d_params = setNames(1, name)))
  }, numeric(1))
  expect_close(one_at_a_time, gp_generate_vjp(problem$graph, cov, problem$x, problem$u)$params,
               1e-10)
  expect_equal(gp_generate_jvp(problem$graph, cov, problem$x, problem$v),
               gp_generate(problem$graph, cov, problem$v))
  expect_identical(gp_whiten_jvp(problem$graph, cov, problem$x), 0 * problem$x)
})

test_that("a table of 2,000 values has a derivative for each", {
  withr::local_seed(1)
  r <- c(1e-3, 10^seq(-2.9, -0.3, length.out = 1999))
  values <- exp(-r / 0.1)
  direction <- values * rnorm(2000)
  graph <- gp_graph(matrix(runif(3000), 1000), 7)
  xi <- rnorm(1000)
  u <- rnorm(1000)
  expected <- difference(function(h) {
    sum(u * gp_generate(graph, cov_table(r, values + h * direction, 0.1), xi))
  })
  on_each_backend({
    back <- gp_generate_vjp(graph, cov_table(r, values, 0.1), xi, u)
    expect_close(sum(back$params * c(direction, 0)), expected, 1e-8)
  })
})

test_that("a function with a kink has the right gradient", {
  spherical <- function(r, p) {
    x <- pmin(r / p[["range"]], 1)
    p[["sill"]] * (1 - 1.5 * x + 0.5 * x^3)
  }
  case <- list(signal = function(p, locs) spherical(distance_matrix(locs), p))
  problem <- small_problem(case)
  p <- c(sill = 2, range = 0.3, nugget = 0.1)
  expected <- differences(function(p) oracle_loglik(problem$whitening(p), problem$x)$loglik, p)
  on_each_backend({
    actual <- gp_loglik(problem$graph, cov_function(spherical, p[1:2], 0.1), problem$x,
                        gradient = TRUE)
    expect_close(actual$gradient, unlist(expected), 1e-5)
  })
})
