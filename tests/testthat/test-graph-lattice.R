grid_of <- function(...) unname(as.matrix(expand.grid(...)))

holed <- function(locs) {
  locs[sin(7 * locs[, 1] / max(locs[, 1])) + cos(seq_len(nrow(locs)) / 90) < 1, ]
}

lattices <- list(
  plane = grid_of(1:33 / 10, 1:28 / 10),
  cube = grid_of(1:9, 1:11 * 2.5, 1:10) / 5,
  holes = holed(grid_of(1:40, 1:35) / 10),
  uneven = grid_of(1:45 / 10, cumsum(1 + sin(1:20) / 3) / 10),
  row = grid_of(c(1:150, 171:300) / 10),
  repeats = grid_of(1:30, 1:20)[c(1:600, 1:40), ] / 10
)

unshared <- function(graph) {
  graph$stencils <- NULL
  graphgp:::with_checksum(graph, make_settings())
}

test_that("the lattice order takes levels from coarse to fine, and centres before edges", {
  cells <- grid_of(0:12, 0:9)
  twos <- function(i) vapply(i, function(one) sum(one %% 2^(1:6) == 0), 0)
  level <- pmin(twos(cells[, 1]), twos(cells[, 2]))
  odd <- cbind(twos(cells[, 1]), twos(cells[, 2])) == level
  expected <- order(-level, -rowSums(odd), -odd[, 1], cells[, 2], cells[, 1])
  expect_identical(gp_order(cells, "lattice"), expected)
  shuffle <- sample(nrow(cells))
  expect_identical(shuffle[gp_order(cells[shuffle, ] * 0.37 + 5e5, "lattice")], expected)
})

test_that("a finer axis is thinned first, so that the first cells are spread evenly", {
  locs <- grid_of(0:64, 0:16 * 4)
  first <- locs[gp_order(locs, "lattice")[1:289], ]
  expect_true(all(first %% 4 == 0))
})

test_that("neighbours on a lattice are the nearest that precede", {
  for (locs in lattices) {
    graph <- gp_graph(locs, 12, 12, "lattice")
    expect_true(gp_check(graph))
    ranks <- order(gp_order(locs, "lattice"))
    distances <- as.matrix(dist(locs))
    rows <- which(ranks > 12)
    neighbors <- gp_neighbors(graph)
    found <- sapply(rows, function(row) distances[row, neighbors[row, ]])
    nearest <- sapply(rows, function(row) sort(distances[row, ranks < ranks[row]])[1:12])
    expect_close(found, nearest, 1e-4, scale = 1e-3)
  }
})

test_that("points share a stencil only if their neighbours are at the same offsets", {
  for (locs in lattices) {
    graph <- gp_graph(locs, 8, order = "lattice")
    own <- graph$points[, rep(seq(graph$n0 + 1, graph$n), each = 8), drop = FALSE]
    offsets <- matrix(round(graph$points[, graph$neighbors + 1] - own, 9) + 0, 8 * ncol(locs))
    labels <- apply(offsets, 2, paste, collapse = " ")
    shared <- graph$stencils >= 0
    expect_gt(mean(shared), 0.6)
    expect_true(all(tapply(labels[shared], graph$stencils[shared], function(x) all(x == x[1]))))
  }
  large <- gp_graph(grid_of(1:300, 1:200), 20, order = "lattice")
  expect_lt(max(large$stencils), 0.02 * large$n)
  expect_identical(min(large$stencils), 0L)
})

test_that("every operator gives the same with stencils as without", {
  covariances <- graphgp:::compared_covariances()
  cases <- c(lapply(lattices, list, c("matern", "table")),
             list(list(lattices$cube, c("sum", "product", "function"))))
  for (case in cases) {
    graph <- gp_graph(case[[1]], 9, order = "lattice")
    x <- sin(seq_len(graph$n))
    for (cov in covariances[case[[2]]]) {
      for (operator in graphgp:::compared_operators) {
        expect_lt(graphgp:::relative_difference(
          operator(graph, cov, x, x^2), operator(unshared(graph), cov, x, x^2, backend = "cpu")
        ), 1e-10)
      }
    }
  }
})

test_that("so do factors, several columns, known points and single precision", {
  graph <- gp_graph(lattices$holes, 9, order = "lattice")
  cov <- cov_matern(1, 0.3, 0.8, 0.1)
  x <- matrix(sin(seq_len(3 * graph$n)), ncol = 3)
  results <- function(graph, ...) {
    settings <- make_settings(getOption("graphgp.backend"), ...)
    job <- covariance_job(graph, cov, settings, wanted = TRUE)
    c(run_pass(job, "weights", slopes = TRUE)[c("weights", "slopes")],
      run_pass(job, "generate", 3, result = pass_array(x), known = 300)["result"],
      list(gp_whiten(graph, cov, x, TRUE, ...), gp_generate(graph, cov, x, TRUE, ...)),
      gp_loglik(graph, cov, x[, 1], x[, -1]^2, TRUE, TRUE, ...))
  }
  expected <- results(unshared(graph))
  on_each_backend({
    expect_lt(graphgp:::relative_difference(results(graph), expected), 1e-10)
    expect_lt(graphgp:::relative_difference(results(graph, precision = "single"), expected), 1e-3)
  })
  expect_identical(results(graph, threads = 1), results(graph, threads = 2))
})

test_that("on the sphere the cells of a parallel share, across the date line too", {
  locs <- grid_of(c(150:179, -180:-131), 20:39 + 0.5)
  graph <- gp_graph(locs, 10, order = "lattice", lonlat = TRUE)
  expect_true(gp_check(graph))
  expect_gt(mean(graph$stencils >= 0), 0.75)
  expect_close(graphgp:::graph_points(graph), graphgp:::on_the_sphere(locs), 1e-9, scale = 6371)
  y <- sin(seq_len(graph$n))
  likelihood <- function(graph) gp_loglik(graph, cov_matern(1, 500, 0.8, 0.1), y, NULL, TRUE, TRUE)
  Map(expect_close, likelihood(graph)[-2], likelihood(unshared(graph))[-2], 1e-10)
})

test_that("coordinates lose their rounding, but steps that are truly uneven stay", {
  exact <- grid_of(-95 + 0:29 / 120, 30 + 0:29 / 120)
  points_of <- function(locs) graphgp:::graph_points(gp_graph(locs, 5, order = "lattice"))
  in_single <- readBin(writeBin(c(exact), raw(), size = 4), 0, length(exact), size = 4)
  for (rounded in list(round(exact, 4), matrix(in_single, ncol = 2))) {
    points <- points_of(rounded)
    expect_lt(max(abs(points - exact)), 5e-5)
    expect_lt(diff(range(diff(unique(points[, 1])))), 1e-12)
  }
  bent <- grid_of(1:30 + 0.01 * sin(1:30), 1:30)
  expect_identical(points_of(bent), bent)
})

test_that("points that are no lattice are refused, and so is a damaged one", {
  turned <- grid_of(1:20, 1:20) %*% rbind(c(cos(0.3), sin(0.3)), c(-sin(0.3), cos(0.3)))
  expect_graphgp_error(gp_graph(turned, order = "lattice"), "argument", "not the cells of a grid")
  expect_graphgp_error(gp_order(matrix(runif(200), 100), "lattice"), "argument", "`method`")
  expect_identical(gp_order(cbind(3, 4), "lattice"), 1L)
  graph <- gp_graph(lattices$plane, order = "lattice")
  graph$stencils[5] <- 1000000L
  expect_graphgp_error(gp_logdet(graph, cov_exponential(1, 1)), "damaged", "checksum")
  graph$stencils <- 1
  expect_graphgp_error(gp_logdet(graph, cov_exponential(1, 1)), "damaged", "`stencils`")
})

test_that("the search by offsets finds what the tree does", {
  cases <- list(list(holed(grid_of(1:120, 1:90)), NULL), list(grid_of(1:20, 1:25 * 3, 1:12), NULL),
                list(grid_of(1:3000, 1:3), NULL),
                list(holed(grid_of(1:90, 1:120)), rbind(c(1, 0.75), c(0, 0.25))))
  for (case in cases) {
    lattice <- graphgp:::find_lattice(case[[1]] + 0, FALSE)
    build <- function(ordering) {
      graphgp:::lattice_graph(lattice, c(k = 14, n0 = 20), case[[2]], ordering, make_settings())
    }
    expect_gt(length(graphgp:::offset_lists(lattice, case[[1]], case[[2]], 14)$shells), 100)
    expect_identical(build(NULL), build(graphgp:::lattice_order(lattice, case[[2]])))
  }
})

test_that("a singular block is named, whether it is shared or met on the way to a derivative", {
  cov <- cov_gaussian(1, 14)
  x <- numeric(1200)
  for (order in c("lattice", "tree")) {
    graph <- gp_graph(grid_of(1:40, 1:30), 30, order = order)
    first <- expect_graphgp_error(gp_generate(graph, cov, x), "not_positive_definite", "too close")
    again <- expect_graphgp_error(gp_generate_vjp(graph, cov, x, x), "not_positive_definite", "row")
    expect_identical(again$rows, first$rows)
    expect_gt(gp_depth(graph)[first$rows[1]], 0)
  }
})

test_that("a saved lattice, and a fit on one, still give their results", {
  saved <- readRDS(test_path("fixtures", "lattice-format-2.rds"))
  expect_identical(c(saved$graph$format, gp_graph(1:9)$format), 2:1)
  expect_close(gp_generate(saved$graph, saved$cov, saved$xi), saved$cells$z, 1e-10)
  expect_identical(gp_neighbors(gp_graph(saved$cells[1:2], 6, order = "lattice")),
                   gp_neighbors(saved$graph))
  expect_close(residuals(saved$fit, "whitened"), saved$residuals, 1e-8)
})
