# Enough points, in enough dimensions, that both searches walk the tree in packets.
crowded_layouts <- function(n = 8300) {
  withr::local_seed(4)
  list(gaussian = matrix(rnorm(n * 12), n), lattice = matrix(sample(0:2, n * 13, TRUE) / 10, n),
       repeated = matrix(rnorm(n * 12), n)[c(sample.int(n, n - 40, TRUE), rep(1, 40)), ])
}

# Single precision, in which points are screened, cannot hold these.
unroundable_layouts <- function(n = 2500) {
  cloud <- crowded_layouts(n)$gaussian
  list(huge = cloud * 1e40, large = cloud * 1e19, tiny = cloud * 1e-22,
       apart = cloud + 3e6 * (seq_len(n) %% 3 == 0))
}

test_that("neighbours in many dimensions are those of brute force, on every instruction set", {
  withr::local_seed(1)
  for (locs in c(crowded_layouts(2500), unroundable_layouts())) {
    for (k in c(1, 19)) {
      ordering <- sample(nrow(locs))
      graph <- gp_graph(locs, k, k, order = ordering, threads = 1, backend = "cpu")
      on_each_backend(expect_identical(gp_graph(locs, k, k, order = ordering), graph), cuda = FALSE)
      ranks <- c(k + 1:3, sample(30:nrow(locs), 150))
      expected <- vapply(ranks, function(rank) {
        ordering[order(squared_distances(locs, ordering[rank], ordering[seq_len(rank - 1)]))[1:k]]
      }, integer(k))
      expect_identical(c(t(gp_neighbors(graph)[ordering[ranks], ])), c(expected))
    }
  }
})

test_that("the max-min order in many dimensions always takes the farthest point", {
  withr::local_options(graphgp.backend = "cpu")
  for (locs in crowded_layouts()) {
    ordering <- gp_order(locs, "maxmin", threads = 2)
    withr::with_options(list(graphgp.simd = "baseline"),
                        expect_identical(gp_order(locs, "maxmin", threads = 1), ordering))
    expect_identical(sort(ordering), seq_len(nrow(locs)))
    ordered <- t(locs[ordering, ])
    gaps <- rep(Inf, nrow(locs))
    shortfall <- 0
    for (rank in 1:700) {
      shortfall <- max(shortfall, if (rank > 1) max(gaps) - gaps[rank])
      gaps <- pmin(gaps, colSums((ordered - ordered[, rank])^2))
    }
    expect_lt(shortfall, 1e-12)
    nearest <- gp_neighbors(gp_graph(locs, 1, 1, order = ordering))[ordering[-1], ]
    expect_lt(max(diff(rowSums((locs[ordering[-1], ] - locs[nearest, ])^2))), 1e-12)
  }
})
