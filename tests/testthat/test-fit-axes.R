# Which axis is which, in every container.
skip_if_not_installed("sf")

cells <- survey_cells
flat <- survey_kriging()
renamed <- function(data, names) setNames(data, c(names, names(data)[-(1:2)]))

test_that("a grid's axes go to the columns of their names, before any arithmetic", {
  grid <- survey_raster(utm = TRUE)
  metres <- in_utm(survey)
  expect_predicts(predict(fit_survey(z ~ 1, metres, ~ y + x, utm_cov), grid), flat)
  fit <- fit_survey(z ~ y, metres, ~ I(y / 1000) + I(x / 1000))
  for (new in list(grid, utm_points(cells))) {
    expect_predicts(predict(fit, new), survey_kriging(mean = ~y))
  }
  for (names in list(c("Easting", "Northing"), c("UTM_E", "UTM_N"), c("coords.x1", "utmY"),
                     c("lon", "v"))) {
    fit <- fit_survey(z ~ 1, renamed(survey, names), rev(names))
    expect_predicts(predict(fit, survey_raster()), flat)
  }
  matrix <- replace(survey["z"], "site", list(cbind(y = survey$y, x = survey$x)))
  expect_predicts(predict(fit_survey(z ~ 1, matrix, ~site), survey_raster()), flat)
})

test_that("where names do not tell, extents do, or there is a warning", {
  fit <- fit_survey(z ~ 1, renamed(in_utm(survey), c("u", "v")), ~ v + u, utm_cov)
  expect_predicts(predict(fit, survey_raster(utm = TRUE)), flat)
  fit <- fit_survey(z ~ 1, renamed(survey, c("u", "v")), ~ u + v)
  expect_predicts(expect_graphgp_warning(predict(fit, survey_raster()), "data", "which is east"),
                  flat)
  expect_predicts(predict(fit, survey_raster(u = rev(cells$x), v = rev(cells$y))), rev(flat))
})

test_that("columns that repeat the fitted geometry follow the new one, in the fit's CRS", {
  points <- transform(utm_points(survey, remove = FALSE), east_km = x / 1000, north_km = y / 1000)
  trend <- survey_kriging(mean = ~ x + y)
  elsewhere <- sf::st_transform(utm_points(cells), 4326)
  stale <- cbind(elsewhere, x = sf::st_coordinates(elsewhere)[, 1])
  fits <- list(fit_survey(z ~ x + y, points, ~ y + x, utm_cov),
               fit_survey(z ~ x + y, points, ~ east_km + north_km),
               gp_fit(z ~ x + y, points, cov = utm_cov, k = Inf),
               gp_fit(z ~ X + Y, points["z"], cov = utm_cov, k = Inf))
  for (fit in fits) {
    for (new in list(elsewhere, stale, survey_raster(utm = TRUE), terra::vect(elsewhere))) {
      expect_predicts(predict(fit, new), trend)
    }
  }
  expect_predicts(predict(fits[[3]], in_utm(cells)), trend)
  moved <- transform(utm_points(cells, remove = FALSE), x = x + 1000)
  expect_graphgp_warning(predict(fits[[1]], moved), "data", "`x` that disagrees")
})

test_that("terra::interpolate() gives predict()'s map, in any CRS", {
  grid <- survey_raster(a = cells$a, utm = TRUE)
  fit <- gp_fit(z ~ a, utm_points(survey), cov = utm_cov, k = Inf)
  expect_predicts(terra::interpolate(grid, fit), survey_kriging(mean = ~a))
  degrees <- terra::project(grid, "EPSG:4326")
  expect_predicts(terra::interpolate(degrees, fit), terra::values(predict(fit, degrees)))
  named <- fit_survey(z ~ 1, renamed(survey, c("east", "north")), ~ north + east)
  expect_predicts(terra::interpolate(survey_raster(), named), flat)
})

globe <- function(data) transform(data, x = 200 + x / 5, y = 30 + y / 6)
globe_cov <- cov_exponential(1, 300, 0.04)
on_globe <- function(formula = z ~ 1) {
  predict(fit_survey(formula, globe(survey), cov = globe_cov, lonlat = TRUE), globe(cells))
}
globe_raster <- function() terra::rast(terra::ext(-160, -140, 30, 40), nrows = 6, ncols = 10)

test_that("sf's axis order and angular units change nothing", {
  skip_if_not_installed("terra")
  west <- function(data) transform(globe(data), x = x - 360)
  east_first <- function(data) sf::st_as_sf(west(data), coords = c("x", "y"), crs = 4326)
  projected <- sf::st_transform(east_first(cells), 3857)
  kept <- sf::st_axis_order(TRUE)
  withr::defer(sf::st_axis_order(kept))
  north_first <- function(data) sf::st_as_sf(west(data), coords = c("y", "x"), crs = 4326)
  fit <- gp_fit(z ~ 1, north_first(survey), cov = globe_cov, k = Inf)
  for (new in list(north_first(cells), projected, globe_raster())) {
    expect_predicts(predict(fit, new), on_globe())
  }
  sf::st_axis_order(FALSE)
  expect_predicts(predict(fit, east_first(cells)), on_globe())
  grads <- function(data) {
    sf::st_as_sf(transform(west(data), x = x / 0.9, y = y / 0.9), coords = c("x", "y"), crs = 4807)
  }
  expect_predicts(predict(gp_fit(z ~ 1, grads(survey), cov = globe_cov, k = Inf), grads(cells)),
                  on_globe())
  expect_equal(gp_covariance(globe_cov, grads(cells)), gp_covariance(globe_cov, east_first(cells)))
})

test_that("a latitude that is named first is taken as the latitude, with a warning", {
  data <- renamed(globe(survey), c("lon", "lat"))
  fit <- expect_graphgp_warning(fit_survey(z ~ 1, data, ~ lat + lon, globe_cov, lonlat = TRUE),
                                "data",
                                "latitude first")
  expect_predicts(predict(fit, renamed(globe(cells), c("lon", "lat"))), on_globe())
})

test_that("longitudes that differ by 360 are one, in the mean too", {
  skip_if_not_installed("terra")
  fit <- fit_survey(z ~ x, globe(survey), cov = globe_cov, lonlat = TRUE)
  expect_predicts(predict(fit, transform(globe(cells), x = x - 360)), on_globe(z ~ x))
  expect_predicts(predict(fit, globe_raster()), on_globe(z ~ x))
  planar <- fit_survey(z ~ lon, renamed(globe(survey), c("lon", "lat")), ~ lon + lat)
  expect_predicts(predict(planar, globe_raster()),
                  predict(planar, renamed(globe(cells), c("lon", "lat"))))
  broken <- transform(globe(survey), x = x - 360 * (x > 210))
  expect_graphgp_warning(fit_survey(z ~ x, broken, lonlat = TRUE), "data", "jumps by 360")
  expect_silent(fit_survey(z ~ cospi(x / 180), broken, lonlat = TRUE))
})

test_that("a Z is a coordinate where it varies, and is never dropped in silence", {
  raised <- sf::st_zm(utm_points(survey), drop = FALSE, what = "Z")
  expect_predicts(predict(gp_fit(z ~ 1, raised, cov = utm_cov, k = Inf), survey_raster(utm = TRUE)),
                  flat)
  deep <- transform(survey, h = a / 20)
  fit <- gp_fit(z ~ 1, sf::st_as_sf(deep, coords = c("x", "y", "h")), cov = survey_cov, k = Inf)
  expected <- survey_kriging(transform(cells, h = 50), old = deep, axes = c("x", "y", "h"))
  expect_predicts(predict(fit, sf::st_as_sf(transform(cells, h = 50), coords = c("x", "y", "h"))),
                  expected)
  expect_predicts(predict(fit, survey_raster(Z = 50)), expected)
  expect_predicts(predict(fit_survey(z ~ 1, deep, ~ h + y + x), survey_raster(h = 50)), expected)
  expect_refusal(predict(fit, survey_raster()), "no Z.*st_zm")
  casts <- sf::st_as_sf(globe(deep), coords = c("x", "y", "h"), crs = 4326)
  expect_graphgp_warning(gp_fit(z ~ 1, casts, cov = globe_cov, k = Inf), "data",
                         "Z coordinate.*st_zm")
})

test_that("unrelated systems are refused, and distant targets give a warning", {
  local <- sf::st_as_sf(survey, coords = 1:2, crs = 'LOCAL_CS["site",UNIT["metre",1]]')
  fit <- gp_fit(z ~ 1, local, cov = survey_cov, k = Inf)
  for (new in list(survey_raster(), utm_points(cells))) {
    expect_refusal(predict(fit, new), "cannot be transformed")
  }
  fit <- fit_survey(z ~ 1)
  for (new in list(in_utm(cells), survey_raster(utm = TRUE), within(cells, x[4] <- -9999))) {
    expect_graphgp_warning(predict(fit, new), "distance", "far outside.*units")
  }
  expect_silent(predict(fit, transform(cells, x = x + 200)))
  timed <- fit_survey(z ~ 1, transform(survey, t = 1:8), cov = survey_timed, time = ~t)
  expect_graphgp_warning(predict(timed, transform(cells, t = 86400)), "distance", "times")
})

test_that("sp's points and grids are read, and its grids come back", {
  skip_if_not_installed("sp")
  spatial <- function(data) {
    sp::SpatialPointsDataFrame(renamed(data[1:2], c("u", "v")), data[-(1:2)])
  }
  pixels <- spatial(cells)
  sp::gridded(pixels) <- TRUE
  expected <- survey_kriging(mean = ~ a + x)
  for (fit in list(gp_fit(z ~ a + u, spatial(survey), cov = survey_cov, k = Inf),
                   fit_survey(z ~ a + u, renamed(survey, c("u", "v")), ~ v + u))) {
    expect_predicts(predict(fit, spatial(cells)), expected)
    map <- predict(fit, pixels, se.fit = TRUE)
    expect_s4_class(map, "SpatialPixelsDataFrame")
    expect_predicts(map$fit, expected)
    sp::fullgrid(pixels) <- TRUE
    expect_predicts(predict(fit, pixels)$fit, expected)
    sp::fullgrid(pixels) <- FALSE
  }
})
