# A small survey and a fixed covariance, for which predictions are known by dense algebra.
survey <- withr::with_seed(1, {
  d <- data.frame(x = runif(80, 0, 100), y = runif(80, 0, 60), a = round(rnorm(80, 1000, 200)),
                  soil = rep(c("clay", "loam", "sand", "silt"), 20),
                  day = as.Date("2021-03-01") + rep(0:7, each = 10))
  transform(d, z = 0.005 * a + 2 * sin(x / 15) + cos(y / 9) + rnorm(80, 0, 0.2))
})

# The cells of survey_raster(), in terra's order.
survey_cells <- transform(expand.grid(x = seq(5, 95, 10), y = seq(55, 5, -10)), a = 900 + 3 * 1:60,
                          soil = rep(c("sand", "clay", "silt"), 20))

survey_cov <- cov_exponential(1, 20, 0.04)

# A day counts as 5 units of distance.
survey_timed <- cov_exponential(1, 20, 0.04, time_range = 4)

fit_survey <- function(formula, data = survey, coords = ~ x + y, cov = survey_cov, ...) {
  gp_fit(formula, data, coords, cov, k = Inf, ...)
}

# Universal kriging under survey_cov. `mean` must be made row by row.
survey_kriging <- function(new = survey_cells, mean = ~1, old = survey, axes = c("x", "y")) {
  both <- rbind(old[c(axes, all.vars(mean))], new[c(axes, all.vars(mean))])
  covariates <- model.matrix(mean, both)
  rows <- seq_len(nrow(old))
  oracle_kriging(exp(-distance_matrix(as.matrix(both[seq_along(axes)]), 20)), 0.04, old$z,
                 covariates[rows, , drop = FALSE], covariates[-rows, , drop = FALSE])$mean
}

# As survey_kriging() under survey_timed, at one day.
timed_kriging <- function(day, ...) {
  scaled <- function(day) 5 * as.numeric(day)
  survey_kriging(transform(survey_cells, t = scaled(day)), axes = c("x", "y", "t"), ...,
                 old = transform(survey, t = scaled(survey$day)))
}

# With a layer for each argument, in the survey's units or as UTM metres.
survey_raster <- function(..., utm = FALSE) {
  testthat::skip_if_not_installed("terra")
  edges <- c(0, 100, 0, 60)
  if (utm) edges <- 1000 * edges + c(5e5, 5e5, 5e6, 5e6)
  grid <- terra::rast(terra::ext(edges), nrows = 6, ncols = 10, crs = "EPSG:32632")
  layers <- lapply(unname(list(...)), function(values) terra::setValues(grid, values))
  if (length(layers) == 0) grid else stats::setNames(do.call(c, layers), ...names())
}

in_utm <- function(data) {
  replace(data, c("x", "y"), list(5e5 + 1000 * data$x, 5e6 + 1000 * data$y))
}

utm_cov <- cov_exponential(1, 2e4, 0.04)

utm_points <- function(data, ...) {
  testthat::skip_if_not_installed("sf")
  sf::st_as_sf(in_utm(data), coords = c("x", "y"), crs = 32632, ...)
}

expect_predicts <- function(result, expected, tolerance = 1e-7) {
  if (inherits(result, "SpatRaster")) result <- terra::values(result)
  if (inherits(result, "stars")) result <- result[[1]]
  testthat::expect_equal(as.numeric(result), as.numeric(expected), tolerance = tolerance)
}

# Returns the value of the code.
expect_graphgp_warning <- function(code, cause, pattern) {
  testthat::expect_warning(value <- code, pattern, class = paste0("graphgp_warning_", cause))
  invisible(value)
}

expect_refusal <- function(code, pattern) {
  expect_graphgp_error(code, "argument", pattern)
}
