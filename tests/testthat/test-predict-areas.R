skip_if_not_installed("sf")

box <- function(x, y) cbind(x[c(1, 2, 2, 1, 1)], y[c(1, 1, 2, 2, 1)])
shapes <- sf::st_sfc(
  sf::st_polygon(list(box(c(10, 50), c(10, 50)), box(c(20, 40), c(20, 30)))),
  sf::st_multipolygon(list(list(box(c(60, 70), c(0, 10))), list(box(c(80, 100), c(40, 60))))),
  sf::st_polygon()
)
fine <- transform(expand.grid(x = 1:100 - 0.5, y = 1:60 - 0.5), a = 900 + 3 * x)
inside <- sf::st_intersects(shapes, sf::st_as_sf(fine, coords = 1:2))[1:2]

test_that("a polygon's average is that of dense kriging on a fine grid", {
  fit <- fit_survey(z ~ x)
  new <- fine[unlist(inside), 1:2]
  both <- rbind(survey[1:2], new)
  dense <- oracle_kriging(exp(-distance_matrix(as.matrix(both), 20)), 0.04, survey$z,
                          cbind(1, survey$x), cbind(1, new$x))
  weights <- outer(rep(1:2, lengths(inside)), 1:2, "==") / rep(lengths(inside), lengths(inside))
  covariance <- crossprod(weights, dense$covariance %*% weights)
  # The columns of a centre do not stand for the polygon.
  areas <- predict(fit, sf::st_sf(x = 1:3, y = 1:3, shapes), cov.fit = TRUE, threshold = 6)
  expect_lt(max(abs(areas$fit[1:2, 1] - dense$mean %*% weights) / areas$se.fit[1:2]), 0.06)
  expect_lt(max(abs(areas$se.fit[1:2] / sqrt(diag(covariance)) - 1)), 0.02)
  expect_lt(abs(cov2cor(areas$cov.fit[1:2, 1:2])[2] - cov2cor(covariance)[2]), 0.01)
  expect_equal(areas$fit[, "exceedance"], pnorm(areas$fit[, 1], 6, areas$se.fit))
  expect_true(is.na(areas$se.fit[3]))
  crossed <- sf::st_sfc(sf::st_polygon(list(box(c(0, 9), c(0, 9))[c(1, 3, 2, 4, 5), ])))
  expect_graphgp_warning(predict(fit, crossed), "missing", "no area")
  total <- gp_total(fit, shapes[1:2], weights = c(2, 3))
  expect_equal(total$se^2, sum(outer(2:3, 2:3) * covariance), tolerance = 0.04)
})

test_that("polygons of any package and CRS take covariates from columns or a raster", {
  skip_if_not_installed("terra")
  fit <- gp_fit(z ~ a, utm_points(survey), cov = utm_cov)
  polygons <- sf::st_sf(geometry = sf::st_set_crs(shapes[1:2] * 1000 + c(5e5, 5e6), 32632))
  points <- predict(fit, utm_points(fine))
  expected <- vapply(inside, function(rows) mean(points[rows]), 0)
  layer <- terra::rast(in_utm(fine), type = "xyz", crs = "EPSG:32632")
  for (own in list(polygons, terra::vect(polygons), sf::st_transform(polygons, 4326))) {
    expect_predicts(predict(fit, own, covariates = layer), expected, 1e-3)
  }
  polygons$a <- vapply(inside, function(rows) mean(fine$a[rows]), 0)
  expect_predicts(predict(fit, polygons), expected, 1e-3)
  expect_refusal(predict(fit, polygons, covariates = layer), "Drop one")
  expect_refusal(predict(fit, polygons[0]), "no column `a`")
  layer[1:20, ] <- NA
  expect_graphgp_warning(predict(fit, polygons[0], covariates = layer), "missing", "row")
  mixed <- c(polygons$geometry, utm_points(survey)$geometry[1])
  expect_refusal(predict(fit, mixed), "POINT in row 3")
})

test_that("on the sphere, averages follow the true area over the date line and the pole", {
  globe <- expand.grid(lon = seq(-170, 180, 25), lat = seq(-80, 80, 20))
  globe$z <- sinpi(globe$lat / 180) + cospi(globe$lon / 180)
  fit <- gp_fit(z ~ 0 + sinpi(lat / 180) + cospi(lon / 180), globe, ~ lon + lat,
                cov_exponential(1, 1000, 0.1), lonlat = TRUE)
  cap <- cbind(c(-135, -45, 45, 135, -135), 30)
  areas <- sf::st_sfc(lapply(list(box(c(0, 90), c(0, 60)), box(c(150, -150), c(0, 60)), cap),
                             function(ring) sf::st_polygon(list(ring))), crs = 4326)
  expect_predicts(predict(fit, areas), c(sqrt(3) / 4 + 2 / pi, sqrt(3) / 4 - 3 / pi, 0.75), 3e-3)
})

test_that("block kriging of meuse agrees with gstat", {
  skip_if_not_installed("gstat")
  skip_if_not_installed("sp")
  meuse <- sf::st_as_sf(get(utils::data("meuse", package = "sp", envir = environment())),
                        coords = c("x", "y"))
  centres <- meuse[c(10, 60, 120), 0]
  blocks <- sf::st_buffer(centres, 200, endCapStyle = "SQUARE")
  offsets <- expand.grid(x = -14.5:14.5 / 15 * 200, y = -14.5:14.5 / 15 * 200)
  peer <- gstat::krige(log(zinc) ~ 1, meuse, centres, gstat::vgm(0.7, "Exp", 450, 0.05),
                       block = offsets, debug.level = 0)
  own <- predict(gp_fit(log(zinc) ~ 1, meuse, cov = cov_exponential(0.7, 450, 0.05)), blocks, TRUE)
  expect_predicts(own$fit, peer$var1.pred, 2e-4)
  expect_predicts(own$se.fit, sqrt(peer$var1.var), 0.01)
})

test_that("too few points in a polygon for a precise fit give a warning of the error's size", {
  withr::local_seed(1)
  sites <- data.frame(x = runif(400), y = runif(400))
  wave <- sin(8 * sites$x) * sin(8 * sites$y)
  fit_with <- function(noise) {
    gp_fit(z ~ 1, cbind(sites, z = wave + rnorm(400, 0, noise)), ~ x + y,
           cov_gaussian(1, 0.25, noise^2))
  }
  square <- sf::st_sfc(sf::st_polygon(), sf::st_polygon(list(box(c(0.05, 0.35), c(0.05, 0.35)))))
  integral <- ((cos(0.4) - cos(2.8)) / 2.4)^2
  precise <- fit_with(3e-4)
  stated <- function(warning) as.numeric(sub(".*errors [(]([^)]*).*", "\\1", warning$message))
  warning <- expect_warning(average <- predict(precise, square),
                            class = "graphgp_warning_approximation")
  expect_equal(stated(warning) / abs(average[[2]] - integral), 1, tolerance = 0.3)
  warning <- expect_warning(total <- gp_total(precise, square, weights = c(0, -50)),
                            class = "graphgp_warning_approximation")
  expect_equal(stated(warning) / abs(total$estimate + 50 * integral), 1, tolerance = 0.3)
  noisy <- expect_silent(predict(fit_with(0.03), square, se.fit = TRUE))
  expect_lt(abs(noisy$fit[[2]] - integral), 3 * noisy$se.fit[[2]])
})
