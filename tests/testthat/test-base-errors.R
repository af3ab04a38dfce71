locs <- withr::with_seed(1, matrix(runif(400), 200))
graph <- gp_graph(locs, 5, 10)
cov <- cov_exponential(1, 0.2)
x <- sin(1:200)

refused <- function(code, pattern) {
  expect_graphgp_error(code, "argument", pattern) # nolint: object_usage_linter.
}

test_that("bad locations are refused, with their rows", {
  for (bad in list(NA, NaN, Inf, -Inf)) {
    error <- refused(gp_graph(replace(locs, c(3, 217), bad)), "`locs` has NA.* rows 3, 17")
    expect_equal(error$rows, c(3, 17))
    refused(gp_order(c(1, bad)), "row 2")
    refused(gp_covariance(cov, 1:2, c(1, bad)), "`locs2`.*row 2")
  }
  refused(gp_graph(c(1L, NA)), "row 2")
  refused(gp_graph(), "`locs` is missing")
  refused(gp_graph(locs[0, ]), "no rows")
  refused(gp_graph(data.frame(x = numeric())), "no rows")
  refused(gp_graph(locs[, 0]), "no columns")
  refused(gp_graph(data.frame(x = 1:2, y = c("1,5", "2,5"))), "not numeric: `y`")
  for (bad in list(NULL, "a", list(1, 2), factor(1:3), TRUE, 1i, array(0, c(2, 2, 2)), sum)) {
    refused(gp_graph(bad), "must be a numeric vector, matrix or data frame")
  }
  refused(gp_graph(c(-1e308, 1e308)), "too many to square")
  refused(gp_graph(c(0, 1e-200)), "too few to square")
  refused(gp_graph(cbind(45, c(10, 120)), lonlat = TRUE), "row 2.*swapped")
  refused(gp_graph(1:3, lonlat = TRUE), "two columns")
  refused(gp_covariance(cov, locs, 1:3), "1 coordinates, but `locs` has 2")
})

test_that("bad settings are refused", {
  for (bad in list(0, -1, 1.5, NA, "3", 1:2, list(1))) {
    refused(gp_graph(locs, k = bad), "`k` must be a whole number")
    refused(gp_logdet(graph, cov, threads = bad), "`threads` must be a whole number")
  }
  refused(gp_graph(locs, n0 = -1), "`n0`")
  refused(gp_graph(locs, order = "best"), "\"tree\", \"maxmin\"")
  refused(gp_graph(locs, order = 1:3), "permutation of the 200 rows")
  for (bad in c(1, NA, 0, 201, 2.5)) {
    refused(gp_graph(locs, order = c(1, bad, 3:200)), "leaves out row 2")
  }
  refused(gp_graph(locs, lonlat = NA), "TRUE or FALSE")
  refused(gp_logdet(graph, cov, backend = "gpu"), "`backend`")
  refused(gp_logdet(graph, cov, precision = 32), "`precision`")
  withr::with_options(list(graphgp.simd = "mmx"), refused(gp_logdet(graph, cov), "graphgp.simd"))
  expect_identical(gp_logdet(graph, cov, threads = 1e9), gp_logdet(graph, cov))
})

test_that("bad parameters are refused", {
  for (bad in list(-1, NA, NaN, Inf, "1", numeric(), list(1))) {
    for (name in c("variance", "range", "smoothness", "nugget")) {
      refused(do.call(cov_matern, setNames(list(bad), name)), paste0("`", name, "` must be"))
    }
  }
  refused(cov_gaussian(range = 0), "above 0")
  refused(cov_exponential(variance = 1:2), "`variance`")
  refused(cov_matern(smoothness = 1e7), "cov_gaussian")
  refused(cov + 1, "must be a covariance")
  refused(gp_generate(graph, cov_matern(1, 1)), "no value for `smoothness`")
  refused(gp_generate(graph), "`cov` is missing")
  refused(gp_generate(cov, graph), "must come from gp_graph")
  refused(gp_generate(graph, cov_exponential(1, 1:3)), "3 ranges.*2 coordinates")
  refused(gp_covariance(cov_exponential(1, 1:2), locs, lonlat = TRUE), "sphere")
  refused(gp_generate(gp_factor(graph, cov), x), "xi = xi")
})

test_that("bad tables and functions are refused, with the cause", {
  refused(cov_table(c(0, 2, 1), 3:1), "strictly increasing.*row 3")
  refused(cov_table(c(0, 1, 1), 3:1), "strictly increasing")
  refused(cov_table(0, 1), "at least two")
  refused(cov_table(c(-1, 1), 2:1), "negative")
  refused(cov_table(0:2, 2:1), "2 numbers, but `r` has 3")
  refused(cov_table(0:2, c(2, NA, 0)), "`values` has NA")
  refused(cov_table(0:1, 0:1), "positive variance")
  refused(cov_function("exp"), "must be a function")
  refused(cov_function(cauchy, 1:3), "name")
  refused(cov_function(cauchy, c(nugget = 1)), "name")
  refused(cov_function(cauchy, list(a = 1:2)), "single finite")

  failing <- function(fun, cause, pattern) {
    expect_graphgp_error(gp_logdet(graph, cov_function(fun)), cause, pattern)
  }
  failing(function(r, p) ifelse(r > 0.5, NA, exp(-r)), "covariance_function",
          "returned NA at r = 0.")
  failing(function(r, p) sin(r) / r, "covariance_function", "NaN at r = 0\\. ")
  failing(function(r, p) 1, "covariance_function", "one number for each")
  failing(function(r, p) as.character(r), "covariance_function", "one number for each")
  failing(function(r) r, "covariance_function", "failed: unused argument")
  failing(function(r, p) exp(-r) + runif(length(r)) / 100, "covariance_function", "noisy")
  failing(function(r, p) r, "not_positive_definite", "variance must be positive")
  failing(function(r, p) as.numeric(r < 0.2), "not_positive_definite", "valid covariance")
  expect_graphgp_error(gp_logdet(graph, cov_table(0:1, 1:2)), "not_positive_definite",
                       "valid covariance")
})

test_that("bad data are refused", {
  refused(gp_generate(graph, cov, x[-1]), "`xi` has 199 values, but needs 200")
  refused(gp_whiten(graph, cov, matrix(x, 100)), "100 rows")
  refused(gp_whiten(graph, cov), "`values` is missing")
  refused(gp_whiten(graph, cov, replace(x, 8, NaN)), "row 8")
  refused(gp_loglik(graph, cov, as.character(x)), "`y` must be a numeric")
  refused(gp_loglik(graph, cov, cbind(x, x)), "one column")
  refused(gp_loglik(graph, cov, x, cbind(1, replace(x, 5, NA))), "`X` has NA.*row 5")
  refused(gp_loglik(graph, cov, x, cbind(1, locs, locs[, 1] + 2)), "combinations of the others: 4")
  refused(gp_loglik(gp_graph(1:2), cov, 1:2, cbind(1, 1:2, c(5, 3))), "combinations")
  refused(gp_loglik(graph, cov, x, gradient = "yes"), "TRUE or FALSE")
  refused(gp_generate_vjp(graph, cov, x, x[-1]), "`cotangent`")
  refused(gp_generate_jvp(graph, cov, x, d_params = 1:2), "`variance`, `range`, `nugget`")
  refused(gp_whiten_jvp(graph, cov, x, d_params = c(1, NA, 1)), "`d_params` has NA")
})

test_that("a singular block names its rows and suggests a nugget", {
  ordering <- gp_order(locs)
  for (ranks in list(c(2, 5), c(150, 190))) {
    twins <- sort(ordering[ranks])
    repeated <- locs
    repeated[twins[1], ] <- locs[twins[2], ]
    doubled <- gp_graph(repeated, 5, 10, order = ordering)
    on_each_backend({
      error <- expect_graphgp_error(
        gp_loglik(doubled, cov, x), "not_positive_definite",
        paste0("one location for rows ", toString(twins), ". Give `cov` a `nugget`")
      )
      expect_true(all(twins %in% error$rows))
    })
  }
  expect_graphgp_error(gp_generate(graph, cov_gaussian(1, 1e3)), "not_positive_definite",
                       "too close")
})

test_that("of many singular blocks, any number of threads reports the same one", {
  line <- as.numeric(1:20000)
  twins <- c(9000, seq(10100, 19900, by = 100)) # a second thread starts just before the later ones
  doubled <- gp_graph(replace(line, twins, twins - 1), 20, order = "coordinate")
  for (threads in 1:2) {
    expect_graphgp_error(gp_loglik(doubled, cov, sin(line), threads = threads, backend = "cpu"),
                         "not_positive_definite", "rows 8,?999, 9,?000")
  }
})

test_that("overflow is an error, and extreme ranges are not", {
  expect_graphgp_error(gp_generate(graph, cov_exponential(1e200, 1), x * 1e300), "overflow",
                       "Rescale")
  expect_graphgp_error(gp_loglik(graph, cov, x * 1e200), "overflow", "Rescale")
  expect_graphgp_error(gp_loglik(graph, cov, x * 1e200, rep(1, 200)), "overflow", "Rescale")
  expect_graphgp_error(gp_logdet(graph, cov_exponential(1, 1e-200)), "overflow", "larger range")
  on_each_backend({
    expect_equal(gp_whiten(graph, cov_matern(4, 1e-100, 0.7), x), x / 2)
    expect_equal(gp_logdet(graph, cov_matern(1e-30, 1e200, 0.7, 4)), 200 * log(4))
  })
})

test_that("a damaged graph is refused, and the broken invariant is named", {
  damaged <- function(field, index, value, pattern) {
    graph[[field]][index] <- value
    expect_graphgp_error(gp_check(graph), "damaged", pattern)
    expect_graphgp_error(gp_generate(graph, cov, x), "damaged", pattern)
    expect_graphgp_error(gp_neighbors(graph), "damaged", pattern)
  }
  first <- graph$schedule[1] - 10
  for (value in c(-1L, 200L, NA)) damaged("neighbors", 7, value, "not a point of the graph")
  damaged("neighbors", 1, 10L, "does not precede")
  damaged("neighbors", 5 * first + 2, graph$neighbors[5 * first + 1], "twice")
  damaged("neighbors", 1:5, rev(graph$neighbors[1:5]), "nearest first")
  damaged("offsets", 2, graph$offsets[3] - 1L, "batch")
  damaged("offsets", 1, -5L, "offsets")
  damaged("schedule", 3, 0L, "each conditioned point once")
  for (index in c(2, 100)) {
    damaged("rows", index, 1000L, "rows are not a permutation")
    damaged("ranks", index, NA, "order is not a permutation")
    damaged("points", index, NaN, "finite")
  }
  damaged("points", 399, graph$points[399] + 1e-13, "checksum")
})

test_that("any missing or altered field of a saved object is refused", {
  factor <- gp_factor(graph, cov)
  uses <- list(
    list(graph, function(object) gp_generate(object, cov, x)),
    list(cov, function(object) gp_generate(graph, object, x)),
    list(factor, function(object) gp_generate(object, xi = x))
  )
  for (use in uses) {
    for (field in setdiff(names(use[[1]]), "cov")) {
      for (value in list(NULL, list(1), c("a", "b"), -3L)) {
        object <- use[[1]]
        object[[field]] <- value
        expect_error(use[[2]](object), class = "graphgp_error")
      }
    }
    object <- use[[1]]
    object$format <- 99L
    expect_graphgp_error(use[[2]](object), "format", "Update graphgp")
  }
  cov$components[[1]]$parameters$range <- -1
  expect_graphgp_error(gp_logdet(graph, cov), "damaged", "`cov` is damaged")
})

test_that("a request beyond memory is refused at once, with its size", {
  skip_on_os("windows")
  huge <- function(backend) gp_graph(1:2e9, k = 1000, backend = backend)
  error <- expect_graphgp_error(huge("cpu"), "memory", "needs 8.09 TB")
  expect_gt(error$bytes, 4 * 2e9 * 1000)
  # The workspace, of 24 bytes a point, is then the device's.
  if (has_cuda()) expect_graphgp_error(huge("cuda"), "memory", "needs 8.04 TB")
  expect_graphgp_error(gp_covariance(cov, 1:5e6), "memory", "needs 200 TB")
  expect_graphgp_error(gp_logdet(gp_graph(1:1e6, n0 = Inf), cov), "memory", "dense block")
  withr::local_options(graphgp.memory = 1e5)
  expect_graphgp_error(gp_generate(graph, cov, matrix(0, 200, 100)), "memory",
                       "100 kB is available")
})
