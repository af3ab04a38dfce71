for (name in names(covariance_cases)) {
  test_that(paste("operators, transposes and the factor equal dense matrices:", name), {
    case <- covariance_cases[[name]]
    problem <- small_problem(case)
    graph <- problem$graph
    cov <- case$cov(case$parameters)
    whitening <- problem$whitening(case$parameters)
    identity <- diag(nrow(whitening))
    logdet <- -2 * sum(log(diag(whitening)))
    # Most entries of these matrices are 0, or nearly so.
    on_each_backend({
      expect_close(gp_whiten(graph, cov, identity), whitening, 1e-9, scale = 0.1)
      expect_close(gp_generate(graph, cov, identity), solve(whitening), 1e-9, scale = 0.1)
      expect_close(gp_whiten(graph, cov, identity, transpose = TRUE), t(whitening), 1e-9,
                   scale = 0.1)
      expect_close(gp_generate(graph, cov, identity, transpose = TRUE), solve(t(whitening)), 1e-9,
                   scale = 0.1)
      expect_close(gp_logdet(graph, cov), logdet, 1e-9)

      factor <- gp_factor(graph, cov)
      for (x in list(identity, problem$x)) {
        expect_close(gp_whiten(factor, values = x), whitening %*% x, 1e-9, scale = 0.1)
        expect_close(gp_generate(factor, xi = x), solve(whitening, x), 1e-9, scale = 0.1)
        expect_close(gp_whiten(factor, values = x, transpose = TRUE), t(whitening) %*% x, 1e-9,
                     scale = 0.1)
        expect_close(gp_generate(factor, xi = x, transpose = TRUE), solve(t(whitening), x), 1e-9,
                     scale = 0.1)
      }
      expect_close(gp_logdet(factor), logdet, 1e-9)
    })
    skip_if_not_installed("Matrix")
    precision <- gp_precision(graph, cov)
    expect_s4_class(precision, "dsCMatrix")
    expect_close(as.matrix(precision), crossprod(whitening), 1e-9, scale = 1)
  })
}

test_that("with k = n - 1 the factor is the dense Cholesky factor", {
  for (n in c(600, 41, 2)) {
    withr::local_options(graphgp.backend = if (n < 65 && has_cuda()) "cuda" else "cpu")
    locs <- withr::with_seed(n, matrix(runif(3 * n), n))
    ordering <- gp_order(locs)
    lower <- t(chol(2 * oracle_matern(distance_matrix(locs[ordering, ], 0.3), 0.7)))
    xi <- sin(seq_len(n))
    cov <- cov_matern(2, 0.3, 0.7)
    for (n0 in c(0, n)) {
      graph <- gp_graph(locs, k = n - 1, n0 = n0)
      expect_close(gp_generate(graph, cov, xi)[ordering], lower %*% xi[ordering], 1e-9, scale = 1)
      expect_close(gp_logdet(graph, cov), 2 * sum(log(diag(lower))), 1e-9)
    }
  }
})

test_that("random shapes agree with the oracle and make the round trip", {
  withr::local_seed(11)
  for (k in c(1:9, 13, 16, 17, 30, 35, 64, 70)) {
    n <- k + sample(1:60, 1)
    locs <- matrix(rnorm(n * sample.int(5, 1)), n)
    ordering <- sample.int(n)
    p <- c(10^runif(1, -9, 9), runif(1, 0.2, 2), runif(1, 0.2, 3))
    cov <- cov_matern(p[1], p[2], p[3], p[1] / 100)
    covariance <- p[1] * (oracle_matern(distance_matrix(locs, p[2]), p[3]) + diag(0.01, n))
    whitening <- oracle_whitening(covariance, oracle_neighbors(locs, ordering, k, k), ordering)
    graph <- gp_graph(locs, k, k, order = ordering, backend = backend_for(k))
    xi <- matrix(rnorm(2 * n), n)
    on_each_backend(cuda = backend_for(k) == "cuda", {
      values <- gp_generate(graph, cov, xi)
      expect_close(whitening %*% values, xi, 1e-8)
      expect_close(gp_whiten(graph, cov, values), xi, 1e-11)
    })
  }
})

test_that("awkward layouts agree with the oracle, repeated locations included", {
  for (locs in awkward_layouts()) {
    range <- max(distance_matrix(locs), 1e-3) / 10
    covariance <- oracle_matern(distance_matrix(sweep(locs, 2, locs[1, ]), range), 0.4) +
      diag(0.1, nrow(locs))
    graph <- gp_graph(locs, 8, 20)
    values <- cos(seq_len(nrow(locs)))
    expected <- oracle_whitening(covariance, gp_neighbors(graph), gp_order(locs)) %*% values
    on_each_backend(expect_close(gp_whiten(graph, cov_matern(1, range, 0.4, 0.1), values), expected,
                                1e-8))
  }
})

test_that("results keep the input's shape, and xi is drawn by rnorm()", {
  graph <- gp_graph(1:100, 3, 3)
  cov <- cov_exponential(1, 5)
  xi <- withr::with_seed(4, rnorm(100))
  expect_identical(withr::with_seed(4, gp_generate(graph, cov)), gp_generate(graph, cov, xi))
  several <- gp_generate(graph, cov, cbind(a = xi, b = 2 * xi))
  expect_identical(colnames(several), c("a", "b"))
  expect_identical(several[, "a"], gp_generate(graph, cov, xi))
  expect_identical(gp_whiten(graph, cov, 1:100), gp_whiten(graph, cov, 1:100 + 0))
  expect_identical(gp_generate(graph, cov, matrix(0, 100, 0)), matrix(0, 100, 0))
  expect_output(print(gp_factor(graph, cov)), "100 points in 1-d, k = 3.*exponential")
})

test_that("many columns at once are the same columns one by one", {
  withr::local_seed(1)
  graph <- gp_graph(matrix(runif(10000), 5000), k = 8)
  cov <- cov_matern(2, 0.1, 0.8)
  xi <- matrix(rnorm(5000 * 37), 5000)
  values <- gp_generate(graph, cov, xi)
  for (column in c(1, 20, 37)) {
    expect_equal(values[, column], gp_generate(graph, cov, xi[, column]), tolerance = 1e-10)
  }
  expect_equal(gp_whiten(graph, cov, values), xi, tolerance = 1e-9)
})

test_that("every result is identical for one and two threads", {
  withr::local_seed(2)
  n <- 30000
  graph <- gp_graph(matrix(runif(2 * n), n), 8)
  x <- rnorm(n)
  u <- rnorm(n)
  cov <- covariance_cases$sum$cov(covariance_cases$sum$parameters)
  results <- function(threads) {
    withr::local_options(graphgp.threads = threads)
    factor <- gp_factor(graph, cov)
    list(gp_generate(graph, cov, x), gp_whiten(graph, cov, x), gp_logdet_grad(graph, cov),
         gp_loglik(graph, cov_matern(1, 0.1, 0.8, 0.1), x, cbind(1, u), TRUE, TRUE),
         gp_generate_vjp(graph, cov, x, u), gp_whiten_vjp(graph, cov, x, u),
         gp_generate_jvp(graph, cov, x, u, coef(cov)), factor,
         gp_generate(factor, xi = x, transpose = TRUE),
         gp_whiten(factor, values = x, transpose = TRUE))
  }
  two <- results(2)
  expect_identical(results(1), two)
  expect_close(sum(u * two[[1]]), sum(two[[5]]$xi * x), 1e-10)
  expect_close(sum(u * two[[2]]), sum(two[[6]]$values * x), 1e-10)
  expect_close(sum(u * two[[7]]), sum(two[[5]]$xi * u, two[[5]]$params * coef(cov)), 1e-10)
  expect_close(two[[9]], gp_generate(graph, cov, x, transpose = TRUE), 1e-12)
  expect_close(two[[10]], gp_whiten(graph, cov, x, transpose = TRUE), 1e-12)
})

test_that("a dense block that goes in tiles has LAPACK's factor, or names the row that has none", {
  x <- seq_len(1100) / 50
  covariance <- exp(-abs(outer(x, x, "-")))
  expect_close(graphgp:::tiled_cholesky(covariance, 0), chol(covariance), 1e-10, scale = 1)
  covariance[1050, 1050] <- 0.5
  expect_equal(graphgp:::tiled_cholesky(covariance, 0), 1050)
  expect_equal(graphgp:::tiled_cholesky(covariance[-(1:100), -(1:100)], 0), 950)
})
