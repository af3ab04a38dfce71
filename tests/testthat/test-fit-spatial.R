skip_if_not_installed("sf")

data <- transform(field_data(80), x = 8 + x, y = 47 + y)
new <- transform(field_data(6, 2)[1:4], x = 8 + x, y = 47 + y)
as_points <- function(data, crs = 4326) sf::st_as_sf(data, coords = c("x", "y"), crs = crs)
fit_points <- function(points, ...) {
  gp_fit(z ~ elevation + soil, points, cov = cov_exponential(), k = 12, ...)
}

test_that("the CRS decides lonlat, and new data are transformed to it", {
  sphere <- fit_field(data, lonlat = TRUE)
  expect_same_fit(fit_points(as_points(data, NA)), fit_field(data), 1e-12)
  expect_same_fit(fit_points(as_points(data), lonlat = FALSE), fit_field(data), 1e-12)
  fit <- fit_points(as_points(data))
  expect_same_fit(fit, sphere, 1e-12)
  projected <- sf::st_transform(as_points(new), 32632)
  expect_equal(predict(fit, projected), predict(sphere, new), tolerance = 1e-7)
  expect_equal(predict(sphere, projected), predict(sphere, new), tolerance = 1e-7)
  metres <- fit_points(sf::st_transform(as_points(data), 32632))
  expect_match(summary(metres)$metric, "Euclidean.*metre")
  expect_equal(predict(metres, as_points(new)), predict(metres, projected))
  expect_length(predict(fit, projected[0, ]), 0)
  expect_graphgp_error(predict(fit, new), "argument", "must be sf points")
})

test_that("empty points are missing, and polygons are refused", {
  points <- as_points(data, NA)
  sf::st_geometry(points)[1] <- sf::st_point()
  fit <- fit_points(points)
  expect_same_fit(fit, fit_field(data[-1, ]), 1e-12)
  expect_identical(unname(is.na(predict(fit, points[1:2, ]))), c(TRUE, FALSE))
  expect_graphgp_error(fit_points(sf::st_buffer(as_points(data, NA), 1)), "argument", "only points")
})

test_that("augment() gives sf points for sf points", {
  skip_if_not_installed("generics")
  fit <- fit_points(as_points(data))
  expect_equal(sf::st_geometry(generics::augment(fit)), sf::st_geometry(as_points(data)))
  augmented <- generics::augment(fit, newdata = as_points(new))
  expect_s3_class(augmented, "sf")
  expect_equal(augmented$.fitted, unname(predict(fit, as_points(new))))
})

test_that("terra grids are predicted cell by cell, in their own CRS", {
  skip_if_not_installed("terra")
  fit <- gp_fit(z ~ elevation, as_points(data), cov = cov_exponential(), k = 12)
  grid <- terra::rast(nrows = 3, ncols = 4, xmin = 43e4, xmax = 49e4, ymin = 522e4, ymax = 530e4,
                      crs = "EPSG:32632", names = "elevation", vals = c(NA, 2:12 / 10))
  cells <- as_points(terra::as.data.frame(grid, xy = TRUE, na.rm = FALSE), 32632)
  expected <- predict(fit, cells, TRUE, "prediction")
  map <- predict(fit, grid, TRUE, "prediction")
  expect_true(terra::compareGeom(map, grid))
  expect_named(map, c("fit", "lwr", "upr", "se.fit"))
  expect_equal(terra::values(map), cbind(expected$fit, expected$se.fit), ignore_attr = TRUE)
  expect_equal(terra::values(simulate(fit, 2, 1, grid)), as.matrix(simulate(fit, 2, 1, cells)),
               ignore_attr = TRUE)
  trend <- fit_field(data, z ~ x + y)
  bare <- terra::rast(nrows = 2, ncols = 2, xmin = 8, xmax = 9, ymin = 47, ymax = 48)
  expect_equal(c(terra::values(predict(trend, bare))),
               unname(predict(trend, as.data.frame(terra::xyFromCell(bare, 1:4)))))
  expect_graphgp_error(predict(fit, bare), "argument", "no column `elevation`")
})

test_that("stars grids are predicted cell by cell", {
  skip_if_not_installed("stars")
  fit <- gp_fit(z ~ elevation, as_points(data), cov = cov_exponential(), k = 12)
  grid <- stars::st_as_stars(sf::st_bbox(as_points(data)), nx = 4, ny = 3)
  grid$elevation <- c(NA, 2:12 / 10)
  map <- predict(fit, grid, TRUE)
  expect_identical(stars::st_dimensions(map), stars::st_dimensions(grid))
  expected <- predict(fit, as_points(as.data.frame(grid)), TRUE)
  expect_equal(as.data.frame(map)[c("fit", "se.fit")], as.data.frame(expected[1:2]),
               ignore_attr = TRUE)
})
