test_that("the tree and level orders follow their definitions, ties included", {
  for (locs in awkward_layouts()) {
    expected <- oracle_tree(locs)
    expect_identical(gp_order(locs), expected$tree)
    expect_identical(gp_order(locs, "level"), expected$level)
  }
})

test_that("the tree order is right at every small size and across threads' subtrees", {
  withr::local_seed(1)
  for (n in c(1:18, 9000)) {
    locs <- matrix(rnorm(2 * n), n)
    expect_identical(gp_order(locs), oracle_tree(locs)$tree)
  }
})

test_that("the max-min order is exact", {
  for (locs in awkward_layouts()) {
    ordering <- gp_order(locs, "maxmin")
    expect_identical(sort(ordering), seq_len(nrow(locs)))
    to_centre <- colSums((t(locs) - colMeans(locs))^2)
    expect_equal(to_centre[ordering[1]], min(to_centre))
    gap <- rep(Inf, nrow(locs))
    always_farthest <- TRUE
    for (row in ordering) {
      always_farthest <- always_farthest && gap[row] == max(gap)
      gap <- pmin(gap, squared_distances(locs, row, seq_len(nrow(locs))))
    }
    expect_true(always_farthest)
  }
})

test_that("the coordinate order sorts, and the random order follows the seed", {
  locs <- cbind(c(2, 1, 2, 0), c(5, 9, 3, 9))
  expect_identical(gp_order(locs, "coordinate"), c(4L, 2L, 3L, 1L))
  expect_identical(withr::with_seed(1, gp_order(1:50, "random")),
                   withr::with_seed(1, sample.int(50)))
})

test_that("shuffling a grid changes no order and draws no random numbers", {
  withr::local_seed(1)
  locs <- awkward_layouts()$grid
  shuffle <- sample.int(nrow(locs))
  seed <- .Random.seed
  for (method in c("tree", "level", "maxmin", "coordinate")) {
    expect_identical(shuffle[gp_order(locs[shuffle, ], method)], gp_order(locs, method))
  }
  expect_identical(.Random.seed, seed)
})

test_that("the max-min order of points that threads share is that of brute force", {
  withr::local_seed(1)
  withr::local_options(graphgp.backend = "cpu")
  grid <- unname(as.matrix(expand.grid(1:90, 1:80))) + 0
  for (locs in list(grid, grid^1.1, matrix(rnorm(18000), ncol = 3) * 10^runif(6000, -4, 2))) {
    ordering <- gp_order(locs, "maxmin", threads = 2)
    expect_identical(gp_order(locs, "maxmin", threads = 1), ordering)
    gaps <- rep(Inf, nrow(locs))
    shortfall <- 0
    for (row in ordering) {
      if (gaps[row] < max(gaps)) shortfall <- shortfall + 1
      gaps <- pmin(gaps, squared_distances(locs, row, TRUE))
    }
    expect_identical(c(shortfall, max(gaps)), c(0, 0))
  }
})
