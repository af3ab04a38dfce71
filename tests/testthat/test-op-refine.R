test_that("new points follow the old, whose neighbours stay", {
  withr::local_seed(1)
  old <- matrix(runif(300), 150)
  new <- matrix(runif(400), 200)
  graph <- gp_graph(old, 6, 10, order = "maxmin")
  extended <- gp_extend(graph, new)
  ordering <- c(gp_order(old, "maxmin"), 150L + oracle_tree(new)$tree)
  expect_identical(gp_neighbors(extended), oracle_neighbors(rbind(old, new), ordering, 6, 10))
  expect_identical(gp_neighbors(extended)[1:150, ], gp_neighbors(graph))
  expect_true(gp_check(extended))
})

test_that("refining keeps the old values and continues the field, over several levels", {
  withr::local_seed(2)
  cov <- cov_matern(2, 3000, 0.9, 0.01)
  place <- function(n) cbind(runif(n, 0, 360), runif(n, -80, 80))
  graph <- gp_graph(place(5), 8, 20, lonlat = TRUE)
  xi <- matrix(rnorm(10), 5)
  values <- gp_generate(graph, cov, xi)
  for (added in c(40, 300, 1)) {
    graph <- gp_extend(graph, place(added))
    new_xi <- matrix(rnorm(2 * added), added)
    xi <- rbind(xi, new_xi)
    on_each_backend({
      refined <- gp_refine(graph, cov, values, new_xi)
      expect_identical(refined[seq_len(nrow(values)), ], values)
      expect_close(refined, gp_generate(graph, cov, xi), 1e-11)
    })
    values <- refined
  }
})

test_that("with every neighbour, refining zeros is kriging", {
  withr::local_seed(3)
  locs <- matrix(runif(60), 30)
  values <- rnorm(20)
  covariance <- exp(-distance_matrix(locs, 0.4))
  graph <- gp_extend(gp_graph(locs[1:20, ], k = 29, n0 = 0), locs[21:30, ])
  expect_close(gp_refine(graph, cov_exponential(1, 0.4), values, numeric(10)),
               covariance[, 1:20] %*% solve(covariance[1:20, 1:20], values), 1e-10)
  expect_identical(withr::with_seed(1, gp_refine(graph, cov_exponential(1, 0.4), values)),
                   gp_refine(graph, cov_exponential(1, 0.4), values,
                             withr::with_seed(1, rnorm(10))))
})

test_that("values that do not fit the extension are refused", {
  graph <- gp_extend(gp_graph(1:100), 1:50 + 0.5)
  cov <- cov_exponential(1, 5)
  expect_graphgp_error(gp_refine(graph, cov, numeric(90)), "argument", "not an extension")
  expect_graphgp_error(gp_refine(graph, cov, numeric(100), numeric(49)), "argument", "needs 50")
  expect_graphgp_error(gp_refine(graph, cov, numeric(100), matrix(0, 50, 2)), "argument", "columns")
  expect_graphgp_error(gp_extend(graph, cbind(1, 2)), "argument", "2 coordinates.*has 1")
})
