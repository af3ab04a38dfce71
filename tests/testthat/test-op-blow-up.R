# A quarter-plane of neighbours extrapolates, which a smooth field does not survive.
cloud <- withr::with_seed(1, matrix(runif(3000), ncol = 2))
deep <- gp_graph(cloud, 8, order = "coordinate")
smooth <- cov_matern(1, 0.03, 8)
xi <- withr::with_seed(2, rnorm(1500))

expect_blow_up <- function(code) expect_graphgp_warning(code, "unstable", "has blown up")

test_that("the warning gives the exact standard deviation, and the result is the operator's", {
  root <- solve(oracle_whitening(oracle_matern(distance_matrix(cloud, 0.03), 8), gp_neighbors(deep),
                                 order(cloud[, 1])), tol = 0)
  warning <- tryCatch(gp_generate(deep, smooth, xi), graphgp_warning_unstable = identity)
  stated <- as.double(gsub(",", "", sub(".* is (\\S+) times.*", "\\1", conditionMessage(warning))))
  expect_equal(stated, sqrt(sum(root[warning$rows, ]^2)), tolerance = 0.06)
  expect_close(expect_blow_up(gp_generate(deep, smooth, xi)), root %*% xi, 1e-2)
})

test_that("every operator that generates warns, whatever the units", {
  factor <- gp_factor(deep, smooth)
  expect_blow_up(gp_generate(factor, xi = cbind(0, xi)))
  expect_blow_up(gp_generate(deep, cov_matern(1e-40, 0.03, 8), 1e-9 * xi))
  expect_blow_up(gp_generate(deep, smooth, xi, transpose = TRUE))
  expect_blow_up(gp_generate(factor, xi = xi, transpose = TRUE))
  expect_blow_up(gp_generate_jvp(deep, smooth, xi, d_xi = xi))
  expect_blow_up(gp_generate_jvp(deep, smooth, xi, d_params = c(range = 1)))
  expect_blow_up(gp_generate_vjp(deep, smooth, xi, rev(xi)))
  first <- order(cloud[, 1])
  expect_blow_up(gp_refine(gp_graph(cloud[first, ], 8, order = 1:1500), smooth, 0, xi[-1]))
})

test_that("sound fields do not warn, however large their input makes them", {
  for (order in c("tree", "maxmin", "level")) {
    graph <- gp_graph(cloud, 8, order = order)
    for (cov in list(smooth, cov_exponential(1, 10), cov_gaussian(1, 0.02))) {
      aligned <- expect_silent(gp_generate(graph, cov, rep(1, 1500), transpose = TRUE))
      expect_silent(gp_generate(graph, cov, cbind(aligned, 1, 0, replace(0 * xi, 9, 1))))
      expect_silent(gp_generate_jvp(graph, cov, aligned, d_params = c(range = 1)))
    }
  }
  modulated <- cov_gpgp("exponential_nonstat_var", c(1, 0.2, 0, 12))
  expect_silent(gp_generate(gp_graph(cbind(cloud, cloud[, 1]), 8), modulated, xi))
})

test_that("the max-min order blows up on the meuse grid, and a nugget cures it", {
  skip_if_not_installed("sp")
  graph <- gp_graph(get(utils::data("meuse.grid", package = "sp", envir = environment()))[1:2], 40,
                    order = "maxmin")
  withr::local_seed(1)
  expect_blow_up(gp_generate(graph, cov_matern(1, 24.8, 20)))
  expect_lt(sd(expect_silent(gp_generate(graph, cov_matern(1, 24.8, 20, 1e-6)))), 2)
})
