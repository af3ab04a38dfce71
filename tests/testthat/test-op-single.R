for (name in names(covariance_cases)) {
  test_that(paste("single precision is close to double:", name), {
    case <- covariance_cases[[name]]
    problem <- small_problem(case, n = 200, k = 16, n0 = 16)
    graph <- problem$graph
    cov <- case$cov(case$parameters)
    x <- problem$x
    results <- function(precision) {
      withr::local_options(graphgp.precision = precision)
      c(list(gp_generate(graph, cov, x), gp_whiten(graph, cov, x), gp_logdet_grad(graph, cov),
             gp_generate_jvp(graph, cov, x, problem$v, case$parameters),
             gp_whiten(gp_factor(graph, cov), values = x)),
        gp_loglik(graph, cov, x, cbind(1, problem$locs), TRUE, TRUE),
        gp_generate_vjp(graph, cov, x, problem$u), gp_whiten_vjp(graph, cov, x, problem$u))
    }
    double <- results("double")
    on_each_backend({
      single <- results("single")
      expect_false(identical(single[[1]], double[[1]]))
      # A derivative in a parameter is a sum over the points, whose terms may cancel.
      for (i in seq_along(double)) {
        sums <- names(double)[i] == "params"
        expect_close(single[[i]], double[[i]], if (sums) 5e-3 else 5e-4, scale = if (sums) 0.05)
      }
    })
  })
}

test_that("single precision keeps small differences of large coordinates, in any units", {
  withr::local_seed(1)
  locs <- matrix(runif(1000), 500)
  xi <- rnorm(500)
  expected <- gp_generate(gp_graph(locs), cov_exponential(1, 0.1), xi)
  on_each_backend({
    far <- gp_generate(gp_graph(locs + 5e6), cov_exponential(1, 0.1), xi, precision = "single")
    expect_close(far, expected, 2e-5)
    tiny <- gp_generate(gp_graph(locs * 1e-60), cov_exponential(1e-100, 1e-61), xi,
                        precision = "single")
    expect_close(tiny * 1e50, expected, 2e-5)
  })
})

test_that("a block that fails only in single precision says so", {
  graph <- gp_graph(withr::with_seed(1, matrix(runif(4000), 2000)))
  cov <- cov_matern(1, 0.5, 2.5)
  on_each_backend({
    expect_true(is.finite(gp_logdet(graph, cov)))
    expect_graphgp_error(gp_logdet(graph, cov, precision = "single"), "not_positive_definite",
                         "in single precision.*precision = \"double\".*nugget")
  })
})
