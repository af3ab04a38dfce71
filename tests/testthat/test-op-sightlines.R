skip_if_not_installed("Matrix")

# The length of a line in each point's Voronoi cell, which is an intersection of half spaces.
clipped_lengths <- function(points, from, to) {
  along <- c(t(t(points) - from) %*% (to - from))
  squares <- colSums((t(points) - from)^2)
  vapply(seq_len(nrow(points)), function(i) {
    slopes <- 2 * (along - along[i])[-i]
    bounds <- (squares - squares[i])[-i] / slopes
    max(min(1, bounds[slopes > 0]) - max(0, bounds[slopes < 0]), 0)
  }, 0) * sqrt(sum((to - from)^2))
}

test_that("entries are the lengths within Voronoi cells", {
  withr::local_seed(1)
  for (dimension in 1:3) {
    points <- matrix(rnorm(300 * dimension)^3, 300)
    from <- points[1:6, , drop = FALSE] * 0.9
    to <- points[7:12, , drop = FALSE] * 0.8
    expected <- t(vapply(1:6, function(i) clipped_lengths(points, from[i, ], to[i, ]),
                         numeric(300)))
    operator <- gp_sightlines(points, from, to)
    expect_s4_class(operator, "dgCMatrix")
    expect_lt(max(abs(operator - expected)), 1e-6)
    expect_identical(gp_sightlines(gp_graph(points), from, to, threads = 1), operator)
    for (unit in c(1e-20, 3e16)) {
      scaled <- gp_sightlines(points * unit, from * unit, to * unit)
      expect_lt(max(abs(scaled / unit - expected)), 1e-6)
    }
  }
})

test_that("a grid's cells are pixels, also along their edges and through their corners", {
  axes <- list(x = 1:600, y = c(1, 2, 4))
  lines <- gp_sightlines(axes, data.frame(y = c(1, 0.5, 1.5, 2), x = c(0.5, 0.5, 1, 3)),
                         rbind(c(600.5, 1), c(2.5, 2.5), c(5, 1.5), c(3, 2)))
  expect_equal(lines[1, ], rep(c(1, 0, 0), each = 600))
  expect_equal(lines[2, ], replace(numeric(1800), c(1, 602), sqrt(2)))
  expect_equal(rowSums(matrix(lines[3, ], 600))[1:6], c(0.5, 1, 1, 1, 0.5, 0))
  expect_equal(sum(lines[4, ]), 0)
  expect_length(gp_sightlines(axes, c(0.5, 0.5), c(2.5, 2.5))@x, 2)
  twice <- gp_sightlines(rbind(expand.grid(axes), expand.grid(axes)), c(1, 1), c(9, 4))
  expect_equal(twice[1:1800] + twice[-(1:1800)], gp_sightlines(axes, c(1, 1), c(9, 4))[1, ])
})

test_that("integrals converge as the points get denser", {
  withr::local_seed(2)
  for (dimension in 2:3) {
    to <- matrix(runif(200 * dimension, -0.9, 0.9), 200)
    phase <- 2 * rowSums(to)
    exact <- sqrt(rowSums(to^2)) * sin(phase) / phase
    errors <- vapply(c(1, 3^dimension, 9^dimension) * 150, function(n) {
      points <- matrix(runif(n * dimension, -1, 1), n)
      integrals <- gp_sightlines(points, numeric(dimension), to) %*% cos(2 * rowSums(points))
      sqrt(mean((as.vector(integrals) - exact)^2))
    }, 0)
    expect_lt(max(errors[-1] / errors[-3]), 0.5)
    expect_lt(errors[3], 0.006)
  }
})

test_that("errors of distance give the integral's mean and about its deviation", {
  density <- exp(sin(1:400 / 30))
  distances <- c(100, 200, 3)
  sd <- c(5, 0, 2)
  operator <- gp_sightlines(1:400 - 0.5, 0, distances, sd)
  integral <- approxfun(0:400, c(0, cumsum(density)), rule = 2)
  drawn <- vapply(1:3, function(i) integral(qnorm(ppoints(1e4), distances[i], sd[i])), numeric(1e4))
  expect_equal(as.vector(operator %*% density), colMeans(drawn), tolerance = 1e-5)
  expect_equal(as.vector(attr(operator, "distance_errors")$ends %*% density), apply(drawn, 2, sd),
               tolerance = 0.02)
})

test_that("lines beyond the points are warned of or cut, and bad ones refused", {
  axes <- list(1:20, 1:20)
  expect_graphgp_warning(gp_sightlines(axes, c(5, 5), rbind(c(21, 3), c(5, 40))), "outside",
                         "line 2,")
  box <- rbind(c(0.5, 0.5), c(20.5, 20.5))
  cut <- gp_sightlines(axes, c(-30, 5), rbind(c(90, 5), c(-30, 9), c(3, 5)), limits = box)
  expect_equal(Matrix::rowSums(cut), c(20, 0, 2.5))
  expect_refusal(gp_sightlines(axes, c(1, 1, 1), c(2, 2)), "`from` has 3 coordinates")
  expect_refusal(gp_sightlines(axes, diag(2), rbind(1:2, 2:3, 3:4)), "3 rows")
  expect_refusal(gp_sightlines(axes, c(1, 1), rbind(1:2, NA)), "row 2")
  expect_refusal(gp_sightlines(axes, c(1, 1), c(2, 2), -1), "negative")
  expect_refusal(gp_sightlines(axes, c(1, 1), c(2, 2), limits = box[2:1, ]), "lowest corner")
  expect_refusal(gp_sightlines(gp_graph(diag(2), lonlat = TRUE), 1:2, 2:3), "Cartesian")
  withr::local_options(graphgp.memory = 1e7)
  expect_error(gp_sightlines(1:1e4, 1, rep(1e4, 1e5)), class = "graphgp_error_memory")
  skip_if_not_installed("sf")
  places <- sf::st_as_sf(expand.grid(x = 5e5 + 1:3, y = 1:3), coords = 1:2, crs = 32632)
  expect_equal(sum(gp_sightlines(places, places[1, ], places[3, ])), 2)
  expect_refusal(gp_sightlines(places, places[1, ], sf::st_transform(places, 32633)), "another CRS")
})
