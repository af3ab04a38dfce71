expect_exact_graph <- function(locs, k, n0, method) {
  withr::local_options(graphgp.backend = backend_for(k))
  ordering <- withr::with_seed(1, gp_order(locs, method))
  graph <- withr::with_seed(1, gp_graph(locs, k, n0, order = method))
  neighbors <- oracle_neighbors(locs, ordering, k, n0)
  testthat::expect_identical(gp_neighbors(graph), neighbors)
  testthat::expect_identical(gp_depth(graph), oracle_depths(neighbors, ordering))
  testthat::expect_true(gp_check(graph))
}

test_that("neighbours and depths equal brute force for every layout and order", {
  for (locs in awkward_layouts()) {
    for (method in c("tree", "maxmin", "random", "coordinate", "level")) {
      expect_exact_graph(locs, 10, 13, method)
    }
  }
})

test_that("neighbours equal brute force for random shapes", {
  withr::local_seed(7)
  for (trial in 1:40) {
    n <- sample(2:400, 1)
    k <- sample.int(min(n - 1, 90), 1)
    locs <- matrix(round(rnorm(n * sample.int(5, 1)), sample(c(0, 1, 12), 1)), n)
    expect_exact_graph(locs, k, min(n, k + sample(0:9, 1)),
                       sample(c("tree", "maxmin", "random"), 1))
  }
})

test_that("a graph large enough to be shared among threads is exact and the same for any number", {
  withr::local_seed(1)
  locs <- matrix(rnorm(60000), ncol = 3)
  graph <- gp_graph(locs, 12, threads = 2)
  expect_identical(gp_graph(locs, 12, threads = 1), graph)
  expect_true(gp_check(graph))
  ordering <- gp_order(locs)
  neighbors <- gp_neighbors(graph)
  expect_identical(gp_depth(graph), oracle_depths(neighbors, ordering))
  ranks <- sample(65:20000, 200)
  expected <- vapply(ranks, function(rank) {
    ordering[order(squared_distances(locs, ordering[rank], ordering[seq_len(rank - 1)]))[1:12]]
  }, integer(12))
  expect_identical(neighbors[ordering[ranks], ], t(expected))
})

test_that("nodes that all the threads split give the same graph on every instruction set", {
  withr::local_seed(2)
  withr::local_options(graphgp.backend = "cpu")
  layouts <- list(tied = matrix(round(rnorm(15e4), 2), ncol = 2), line = cbind(sort(runif(7e4))),
                  cloud = matrix(runif(28e4), ncol = 4))
  for (locs in layouts) {
    graph <- gp_graph(locs, 9, threads = 1)
    on_each_backend(expect_identical(gp_graph(locs, 9, threads = 2), graph), cuda = FALSE)
    ordering <- gp_order(locs)
    ranks <- sample(65:nrow(locs), 30)
    expected <- vapply(ranks, function(rank) {
      ordering[order(squared_distances(locs, ordering[rank], ordering[seq_len(rank - 1)]))[1:9]]
    }, integer(9))
    expect_identical(gp_neighbors(graph)[ordering[ranks], ], t(expected))
  }
})

test_that("every instruction set finds the same neighbours in awkward layouts", {
  for (locs in awkward_layouts()) {
    for (k in c(3, 128, 129)) {
      expected <- oracle_neighbors(locs, gp_order(locs), k, k)
      on_each_backend(expect_identical(gp_neighbors(gp_graph(locs, k, k)), expected), cuda = FALSE)
    }
  }
})

test_that("a given permutation is used as it is, even one that makes a single chain", {
  graph <- gp_graph(1:2000, k = 1, n0 = 1, order = 2000:1)
  expect_identical(gp_neighbors(graph), matrix(c(2:2000, NA)))
  expect_identical(gp_depth(graph), 1999:0)
})

test_that("k and n0 are fitted to the data", {
  expect_identical(dim(gp_neighbors(gp_graph(1:5, k = Inf, n0 = Inf))), c(5L, 4L))
  expect_identical(sum(gp_depth(gp_graph(1:50, k = 7, n0 = 0)) == 0), 7L)
  expect_equal(gp_generate(gp_graph(3), cov_exponential(4, 1), 1.5), 3)
})

test_that("vectors, integers and data frames are locations", {
  locs <- cbind(c(4L, 1L, 9L, 7L, 2L), 5:1)
  expected <- gp_graph(locs + 0, 2, 2)
  expect_identical(gp_graph(locs, 2, 2), expected)
  expect_identical(gp_graph(data.frame(a = locs[, 1], b = locs[, 2]), 2, 2), expected)
  expect_identical(gp_graph(locs[, 1], 2, 2), gp_graph(locs[, 1, drop = FALSE], 2, 2))
})

test_that("on the sphere neighbours are nearest by great circle, for any range of longitude", {
  withr::local_seed(1)
  locs <- cbind(round(runif(300, -180, 180) * 1024) / 1024, asin(runif(300, -1, 1)) * 180 / pi)
  graph <- gp_graph(locs, 5, 5, lonlat = TRUE)
  expect_identical(gp_graph(cbind(locs[, 1] + 720, locs[, 2]), 5, 5, lonlat = TRUE), graph)
  ordering <- gp_order(locs, lonlat = TRUE)
  radians <- locs[ordering, ] * pi / 180
  expected <- vapply(6:300, function(rank) {
    earlier <- radians[seq_len(rank - 1), ]
    haversine <- sin((earlier[, 2] - radians[rank, 2]) / 2)^2 +
      cos(earlier[, 2]) * cos(radians[rank, 2]) * sin((earlier[, 1] - radians[rank, 1]) / 2)^2
    ordering[order(haversine)[1:5]]
  }, integer(5))
  expect_identical(gp_neighbors(graph)[ordering[-(1:5)], ], t(expected))
})

test_that("sf points are locations, and their CRS decides lonlat", {
  skip_if_not_installed("sf")
  locs <- quakes[1:100, c("long", "lat")]
  planar <- sf::st_as_sf(locs, coords = 1:2)
  expect_identical(gp_graph(planar), gp_graph(locs))
  expect_identical(gp_graph(sf::st_set_crs(planar, 4326)), gp_graph(locs, lonlat = TRUE))
  expect_graphgp_error(gp_graph(sf::st_buffer(planar, 1)), "argument", "only points.*rows 1, 2")
  expect_graphgp_error(gp_graph(planar[0, ]), "argument", "no rows")
})

test_that("graphs print and plot", {
  graph <- gp_graph(expand.grid(1:40, 1:30), k = 2, n0 = 5)
  expect_output(print(graph), "1,200 points in 2-d, k = 2.*order: tree; dense points: 5")
  withr::local_pdf(NULL)
  expect_identical(plot(graph, main = "A title", asp = NA), graph)
  expect_equal(par("usr"), c(extendrange(c(1, 40), f = 0.04), extendrange(c(1, 30), f = 0.04)))
  plot(gp_graph(cbind(c(10, 20, 30), c(-5, 0, 5)), lonlat = TRUE))
  expect_equal(par("usr")[1:2], c(9.2, 30.8))
  plot(gp_graph(1:101, k = 2, n0 = 2), max_points = Inf)
  expect_equal(par("usr")[1:2], c(-3, 105))
})
