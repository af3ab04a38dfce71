skip_if_not_installed("stars")
skip_if_not_installed("terra")

cells <- survey_cells
linear <- survey_kriging(mean = ~a)
fit <- fit_survey(z ~ a)
grid <- survey_raster(a = cells$a)
timed <- fit_survey(z ~ a, cov = survey_timed, time = ~day)
days <- survey$day[c(15, 45)]
on_disc <- function(raster, where = parent.frame()) {
  file <- withr::local_tempfile(fileext = ".tif", .local_envir = where)
  terra::sources(terra::writeRaster(raster, file))
}
expect_as_data_frame <- function(fit, grid, like = grid) {
  expect_predicts(as.data.frame(predict(fit, grid))$fit,
                  predict(fit, as.data.frame(stars::st_as_stars(like))))
}

test_that("stars grids of any orientation are predicted at their cells", {
  plain <- stars::st_as_stars(grid)
  expect_predicts(predict(fit, plain), linear)
  rotated <- plain
  attr(attr(rotated, "dimensions"), "raster")$affine <- c(1, -2)
  expect_predicts(predict(fit, rotated[, 3:7, 2:4]), predict(fit, rotated)$fit[3:7, 2:4])
  bent <- stars::st_as_stars(stars::st_as_stars(a = matrix(cells$a, 10)), crs = NA,
                             curvilinear = list(
    X1 = matrix(cells$x + cells$y / 9, 10), X2 = matrix(cells$y, 10)
  ))
  expect_predicts(predict(fit, bent), survey_kriging(transform(cells, x = x + y / 9), ~a))
  for (new in list(aperm(plain, 2:1), plain[, 3:7, 2:4], rotated,
                   stars::st_as_stars(cells[1:3], y_decreasing = FALSE),
                   stars::st_as_stars(cells[1:3], dims = c("y", "x")),
                   stars::st_as_stars(transform(cells[1:3], x = x^2 / 100)))) {
    expect_as_data_frame(fit, new)
  }
})

test_that("a proxy is predicted as the grid that it becomes", {
  proxy <- setNames(stars::read_stars(on_disc(grid), proxy = TRUE), "a")
  for (new in list(proxy, proxy[, 3:7, 2:4])) expect_as_data_frame(fit, new)
  map <- as.data.frame(predict(fit_survey(z ~ 1), aperm(proxy, 2:1)))
  expect_predicts(map$fit, survey_kriging(map))
})

test_that("bands are layers if they are named, and refused if not", {
  layers <- survey_raster(slope = 1:60, a = cells$a)
  for (new in list(stars::st_as_stars(layers), stars::read_stars(on_disc(layers), proxy = TRUE),
                   stars::st_as_stars(layers[[2:1]]),
                   aperm(stars::st_as_stars(layers), c(3, 1, 2)))) {
    expect_predicts(predict(fit, new), linear)
  }
  unnamed <- setNames(stars::st_as_stars(setNames(layers, c("p", "q"))), "a")
  expect_refusal(predict(fit, unnamed), "split\\(")
})

test_that("further dimensions are coordinates or time", {
  cube <- stars::st_as_stars(merge(cells[1:3], data.frame(h = c(40, 50, 60))),
                             dims = c("x", "y", "h"))
  deep <- fit_survey(z ~ a, transform(survey, h = a / 20), ~ x + y + h)
  for (new in list(cube, aperm(cube, c(3, 2, 1)))) expect_as_data_frame(deep, new)
  series <- c(stars::st_as_stars(grid), stars::st_as_stars(grid), along = list(time = days))
  expect_predicts(predict(timed, series), sapply(days, timed_kriging, mean = ~a))
})

test_that("a raster's time may be a layer or its own", {
  expected <- sapply(days, timed_kriging, mean = ~a)
  expect_predicts(predict(timed, survey_raster(a = cells$a, day = as.numeric(days[1]))),
                  expected[, 1])
  series <- survey_raster(a_1 = cells$a, a_2 = cells$a)
  terra::time(series) <- days
  map <- predict(timed, series, se.fit = TRUE)
  expect_predicts(map[[1:2]], expected)
  expect_identical(names(map)[2:3], c("fit_2021-03-05", "se.fit_2021-03-02"))
  expect_predicts(predict(timed, setNames(series[[2]], "a")), expected[, 2])
})

test_that("a mask of polygons or a layer leaves the other cells NA", {
  inside <- cells$x + cells$y < 72
  triangle <- sf::st_sfc(sf::st_polygon(list(cbind(c(0, 72, 0, 0), c(0, 0, 72, 0)))), crs = 32632)
  layer <- survey_raster(land = ifelse(inside, 0, NA))
  masks <- list(triangle, terra::vect(triangle), sf::st_transform(triangle, 4326), layer,
                !is.na(layer), terra::disagg(layer, 3), stars::st_as_stars(layer))
  for (mask in masks) {
    for (new in list(grid, stars::st_as_stars(grid))) {
      expect_predicts(predict(fit, new, mask = mask), ifelse(inside, linear, NA))
    }
  }
  spoilt <- c(survey_raster(a = ifelse(inside, cells$a, Inf)), layer)
  expect_predicts(predict(fit, spoilt, mask = "land"), ifelse(inside, linear, NA))
  expect_identical(c(!is.na(terra::values(simulate(fit, newdata = grid, mask = layer)))), inside)
  expect_refusal(predict(fit, grid, mask = sf::st_centroid(triangle)), "must be polygons")
  expect_refusal(predict(fit, cells, mask = triangle), "is for a grid")
})

large <- terra::disagg(grid, c(50, 50))

test_that("a map of several blocks goes to a file, with the values of its points", {
  folder <- withr::local_tempdir()
  path <- function(name) file.path(folder, name)
  points <- terra::as.data.frame(large, xy = TRUE)
  expected <- predict(fit, points, se.fit = TRUE)
  south_up <- sf::st_set_crs(stars::st_as_stars(points, y_decreasing = FALSE), 32632)
  cache <- terra::gdalCache()
  sources <- list(large, terra::rast(on_disc(large)), south_up,
                  setNames(stars::read_stars(on_disc(large), proxy = TRUE), "a"))
  for (new in sources) {
    map <- predict(fit, new, TRUE, filename = path("map.tif"), overwrite = TRUE)
    expect_true(inherits(map, if (inherits(new, "stars")) "stars_proxy" else "SpatRaster"))
    written <- terra::rast(path("map.tif"))
    expect_named(written, c("fit", "se.fit"))
    expect_true(terra::compareGeom(written, large))
    expect_predicts(written, c(expected$fit, expected$se.fit), 1e-13)
  }
  expect_predicts(predict(fit, large, TRUE), c(expected$fit, expected$se.fit), 1e-13)
  expect_identical(list.files(folder, all.files = TRUE, no.. = TRUE), "map.tif")
  expect_identical(terra::gdalCache(), cache)
})

test_that("a failure or an interrupt leaves no new file, and spares an earlier one", {
  folder <- withr::local_tempdir()
  file <- file.path(folder, "map.tif")
  spoilt <- terra::setValues(large, replace(terra::values(large), 140000, Inf))
  expect_refusal(predict(fit, spoilt, filename = file), "row 140000")
  expect_length(list.files(folder, all.files = TRUE, no.. = TRUE), 0)
  predict(fit, grid, filename = file)
  expect_refusal(predict(fit, grid, filename = file), "overwrite = TRUE")
  expect_refusal(predict(fit, spoilt, filename = file, overwrite = TRUE), "infinite")
  stops <- function(a) if (length(a) == 50000) interrupt() else a
  interrupt <- function() signalCondition(structure(list(), class = c("interrupt", "condition")))
  expect_identical(tryCatch(predict(fit_survey(z ~ stops(a)), large, filename = file,
                                    overwrite = TRUE),
                            interrupt = function(condition) "stopped"), "stopped")
  expect_identical(list.files(folder, all.files = TRUE, no.. = TRUE), "map.tif")
  expect_predicts(terra::rast(file), linear)
  expect_refusal(predict(fit, setNames(terra::rast(file), "a"), filename = file, overwrite = TRUE),
                 "is read from")
  expect_refusal(predict(fit, grid, filename = file.path(folder, "absent", "map.tif")), "folder")
  expect_refusal(predict(fit, grid, filename = file.path(folder, "map.unknown")), "`filename`")
  expect_refusal(predict(fit, cells, filename = file), "is for a grid")
})

test_that("a long map shows its progress on request", {
  hooks <- graphgp:::test_settings
  withr::defer(hooks$quiet_seconds <- 2)
  hooks$quiet_seconds <- 0
  withr::local_options(graphgp.progress = TRUE)
  shown <- paste(capture.output(invisible(predict(fit, large)), type = "message"), collapse = "\r")
  expect_match(shown, "Predicting: 66%.*Predicting: 100%")
})

test_that("a grid that could never be finished is refused at once", {
  fine <- terra::rast(xmin = 0, xmax = 1e5, ymin = 0, ymax = 1e4, resolution = 0.01, crs = "")
  flat <- fit_survey(z ~ 1)
  for (file in list(NULL, withr::local_tempfile(fileext = ".tif"))) {
    expect_graphgp_error(predict(flat, fine, filename = file), "memory",
                         "10,000,000,000,000 cells would take 80 TB")
  }
  expect_graphgp_error(simulate(flat, newdata = fine), "memory", "10,000,000,000,000 points")
})
