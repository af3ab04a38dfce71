# Masks, curved polygons and the formats of files.

fit <- fit_plots(z ~ 1)
west <- survey_cells$x < 30

test_that("longitudes wrap, in polygons, extents and layers", {
  skip_if_not_installed("terra")
  pacific <- fit_pacific()
  band <- function(from) {
    terra::rast(terra::ext(from, from + 360, 40, 52), resolution = 2, crs = "EPSG:4326")
  }
  layer <- terra::rast(terra::ext(172, 186, 42, 50), resolution = 2, crs = "EPSG:4326", vals = 5)
  masks <- list(rectangle(172, -174, 42, 50, 4326), rectangle(172, 186, 42, 50), layer,
                c(rectangle(172, 180, 42, 50, 4326), rectangle(-180, -174, 42, 50, 4326)),
                terra::ext(172, 186, 42, 50), terra::shift(layer, -360),
                sf::st_bbox(c(xmin = 172, xmax = -174, ymin = 42, ymax = 50), crs = 4326))
  for (grid in list(band(-180), band(0))) {
    centres <- terra::xyFromCell(grid, seq_len(terra::ncell(grid)))
    inside <- abs(centres[, 1] %% 360 - 179) < 7 & abs(centres[, 2] - 46) < 4
    for (mask in masks) {
      expect_identical(c(!is.na(map_values(predict(pacific, grid, mask = mask)))), inside)
    }
  }
  expect_identical(count_filled(without_graphgp_warnings(
    predict(pacific, band(0), mask = rectangle(-180, 180, 40, 42, 4326))
  )), 180L)
})

test_that("a layer of 0 and 1 is logical, and any other is a footprint", {
  grid <- survey_raster()
  kept <- function(mask) c(!is.na(map_values(predict(fit, grid, mask = mask))))
  file <- withr::local_tempfile(fileext = ".tif")
  terra::writeRaster(terra::init(grid, "x") < 30, file)
  expect_identical(kept(terra::rast(file)), west)
  expect_identical(kept(survey_raster(a = ifelse(west, 0, NA))), west)
  expect_identical(kept(survey_raster(a = ifelse(west, 0:2, NA))), west)
  expect_identical(kept(terra::as.factor(survey_raster(a = west + 0))), west)
  expect_graphgp_warning(kept(survey_raster(a = factor(ifelse(west, "land", "sea")))), "data",
                         "keeps them all")
  holed <- survey_raster(a = replace(west + 0, 60, NA))
  expect_identical(expect_graphgp_warning(kept(holed), "data", "0 is taken as FALSE"), west)
  skip_if_not_installed("stars")
  expect_identical(kept(stars::read_stars(file)), west)
  expect_identical(kept(stars::read_stars(file, proxy = TRUE)), west)
})

test_that("a mask may be of every class that a grid may, or an extent", {
  layer <- survey_raster(a = ifelse(west, 7, NA))
  skip_if_not_installed("raster")
  skip_if_not_installed("stars")
  old <- suppressWarnings(raster::raster(layer))
  pixels <- sp::SpatialPixelsDataFrame(survey_cells[west, 1:2], data.frame(a = rep(7, 18)))
  masks <- list(old, raster::stack(old), raster::extent(0, 30, 0, 60), terra::ext(0, 30, 0, 60),
                pixels, sp::geometry(pixels), methods::as(pixels, "SpatialGridDataFrame"),
                stars::st_as_stars(layer), rectangle(0, 30, 0, 60)[[1]])
  for (mask in masks) {
    expect_identical(c(!is.na(map_values(predict(fit, layer, mask = mask)))), west)
  }
  expect_identical(count_filled(predict(fit, old, mask = "a")), 18L)
  expect_refusal(predict(fit, layer, mask = c(0, 30, 0, 60)), "an extent")
})

test_that("a mask that keeps nothing, or a layer that is empty, is named", {
  grid <- survey_raster(a = NA_real_)
  elsewhere <- rectangle(4.5, 4.6, -1, -0.5)
  expect_graphgp_warning(predict(fit, grid, mask = elsewhere), "missing", "`mask` keeps no cell")
  expect_refusal(gp_total(fit, grid, mask = elsewhere), "`mask` keeps no cell")
  expect_graphgp_warning(predict(fit_plots(z ~ a), grid), "missing", "`a` is missing in every row")
})

test_that("curved polygons and surfaces are read as plain ones", {
  skip_if_not_installed("sf")
  square <- predict(fit, rectangle(10, 40, 10, 30))
  ring <- "(10 10,40 10,40 30,10 30,10 10)"
  for (text in c("MULTISURFACE((%s))", "CURVEPOLYGON(%s)", "MULTISURFACE(CURVEPOLYGON(%s))")) {
    expect_equal(predict(fit, sf::st_as_sfc(sprintf(text, ring))), square)
  }
  distances <- sqrt((survey_cells$x - 50)^2 + (survey_cells$y - 30)^2)
  shapes <- list(
    list("CURVEPOLYGON(CIRCULARSTRING(28 30,72 30,28 30))", distances < 22),
    list("CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(28 30,50 52,72 30),(72 30,28 30)))",
         distances < 22 & survey_cells$y > 30),
    list("CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(28 30,50 8,72 30),(72 30,28 30)))",
         distances < 22 & survey_cells$y < 30)
  )
  for (shape in shapes) {
    map <- predict(fit, survey_raster(), mask = sf::st_as_sfc(shape[[1]]))
    expect_identical(c(!is.na(map_values(map))), shape[[2]])
  }
  expect_refusal(predict(fit, sf::st_as_sfc("CIRCULARSTRING(28 30,50 52,72 30)")), "only points")
})

test_that("a format that rounds is refused, and NetCDF keeps its names", {
  grid <- survey_raster(a = survey_cells$x / 50)
  folder <- withr::local_tempdir()
  for (name in c("map.png", "map.asc")) {
    expect_refusal(predict(fit, grid, filename = file.path(folder, name)), "cannot hold doubles")
  }
  expect_length(list.files(folder, all.files = TRUE, no.. = TRUE), 0)
  skip_if_not_installed("sf")
  skip_if_not("netCDF" %in% terra::gdal(drivers = TRUE)$name, "GDAL has no NetCDF")
  file <- file.path(folder, "map.nc")
  expect_named(predict(fit, grid, se.fit = TRUE, filename = file), c("fit", "se.fit"))
  expect_equal(map_values(terra::rast(file)), map_values(predict(fit, grid, se.fit = TRUE)))
  terms <- fit_plots(z ~ I(a / 2) + a:x)
  expect_equal(map_values(predict(terms, grid, type = "terms", filename = file, overwrite = TRUE)),
               map_values(predict(terms, grid, type = "terms")))
  expect_identical(list.files(folder, all.files = TRUE, no.. = TRUE), "map.nc")
})
