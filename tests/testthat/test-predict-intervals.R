# The errors and intervals of totals through a link.

# The standard error of a lognormal sum, and its limits from draws, given the joint covariance.
lognormal_total <- function(fit, new, weights) {
  link <- predict(fit, new, type = "link", cov.fit = TRUE)
  means <- weights * exp(link$fit + link$se.fit^2 / 2)
  parts <- eigen(link$cov.fit, TRUE)
  root <- t(parts$vectors) * sqrt(pmax(parts$values, 0))
  draws <- exp(rep(link$fit, each = 8e4) + matrix(rnorm(8e4 * nrow(new)), 8e4) %*% root)
  c(sqrt(sum(means * expm1(link$cov.fit) %*% means)),
    quantile(draws %*% rep_len(weights, nrow(new)), c(0.025, 0.975), names = FALSE))
}

counts <- fit_plots(count ~ a, cov = cov_exponential(1.5, 15), family = "poisson")
cells <- transform(survey_cells, a = sin(x / 20))

test_that("totals and differences have the errors and limits of the whole posterior", {
  withr::local_seed(1)
  twice <- rbind(transform(cells, a = a + 0.5), cells)
  for (case in list(list(cells, 1), list(cells, -2), list(cells[c(1, 2, 30), ], 1),
                    list(twice, rep(c(1, -1), each = 60)), list(cells, sign(cells$x - 30)))) {
    expected <- lognormal_total(counts, case[[1]], case[[2]])
    total <- gp_total(counts, case[[1]], weights = case[[2]])
    expect_close(total$se, expected[1], 0.02)
    expect_close(c(total$lwr, total$upr), expected[2:3], 0.03, scale = expected[1])
  }
  # A sample of a difference takes the cells that cancel together.
  signs <- rep(c(1, -1), each = 60)
  fine <- twice[rep(1:120, 25), ]
  fine$x <- fine$x + rep(1:25, each = 120) / 1e4
  expect_close(unlist(gp_total(counts, fine, weights = signs / 25 + 0 * x)),
               unlist(gp_total(counts, twice, weights = signs)), 0.04)
})

test_that("the interval of a rough field does not hang on the grid", {
  withr::local_seed(3)
  data <- data.frame(x = runif(120), y = runif(120))
  field <- crossprod(chol(5 * exp(-as.matrix(dist(data)) / 0.05)), rnorm(120))
  data$n <- rpois(120, exp(c(field)))
  fit <- gp_fit(n ~ 1, data, ~ x + y, cov_exponential(5, 0.05), family = poisson())
  grid <- expand.grid(x = (1:100 - 0.5) / 100, y = (1:100 - 0.5) / 100)
  # From 8,000 draws of simulate() at every cell.
  expect_close(unlist(gp_total(fit, grid, weights = 1e-4)[3:4]), c(13.69, 58.18), 0.04)
})

test_that("a total does not depend on the other totals, the order of cells or the weights' units", {
  many <- transform(survey_cells[rep(1:60, 20), ], x = x + 1:1200 / 300, a = 0,
                    year = rep(1:2, c(1100, 100)))
  large <- fit_plots(count ~ a, plot_data(2, 1100), plot_field, family = "poisson", k = 10)
  for (fit in list(counts, large, fit_plots(z ~ a, plot_data(2, 1100), k = 10))) {
    both <- gp_total(fit, many, ~ year)
    expect_close(unlist(gp_total(fit, many[1100:1, ])), unlist(both[1, -1]), 1e-6)
    expect_close(unlist(gp_total(fit, many, weights = 1e-200 * (year == 2))),
                 1e-200 * unlist(both[2, -1]), 1e-6)
  }
  expect_equal(unlist(gp_total(counts, cells, weights = 0)), c(0, 0, 0, 0), ignore_attr = TRUE)
})

test_that("an extrapolated cell is named, and leaves the interval alone", {
  withr::local_seed(1)
  data <- data.frame(x = runif(150), y = runif(150), d = runif(150, -2, 2))
  data$n <- rpois(150, exp(1 - data$d^2 + sin(5 * data$x)))
  fit <- gp_fit(n ~ d + I(d^2), data, ~ x + y, cov_exponential(0.5, 0.3), family = poisson())
  grid <- transform(expand.grid(x = 1:20 / 21, y = 1:20 / 21), d = sample(-199:200 / 100))
  without <- expect_silent(gp_total(fit, grid[-7, ]))
  for (far in c(13, 14, 40)) {
    grid$d[7] <- far
    warning <- expect_warning(total <- gp_total(fit, grid), "rests on row 7 ",
                              class = "graphgp_warning_design")
    expect_equal(warning$rows, 7)
    expect_close(c(total$lwr, total$upr), c(without$lwr, without$upr), 0.015)
  }
  expect_identical(total$se, Inf)
  expect_silent(gp_total(fit, grid, weights = d < 3))
  # Among sampled cells, one that is as likely to be huge as tiny leaves the lower limit finite.
  cubic <- update(fit, . ~ . + I(d^3))
  fine <- rbind(grid[rep(setdiff(1:400, 7), 5), ], data.frame(x = 0.5, y = 0.5, d = c(-11, 11)))
  link <- predict(cubic, fine[1996:1997, ], TRUE, type = "link")
  expect_gt(max(link$fit + 2 * link$se.fit), 50)
  expect_close(without_graphgp_warnings(gp_total(cubic, fine))$lwr, 5 * without$lwr, 0.1)
  expect_graphgp_error(gp_total(counts, transform(cells, a = replace(a, 3, 1e4))), "overflow",
                       "in row 3\\.")

  # A code for a missing value, under the identity link; but not a city that has most of the people.
  layers <- survey_raster(a = replace(cells$a, 12, -9999))
  expect_graphgp_warning(gp_total(fit_plots(z ~ a), layers), "design", "cell 12 ")
  exposed <- fit_plots(count ~ offset(log(e)), cov = plot_field, family = "poisson")
  expect_silent(gp_total(exposed, transform(cells, e = c(1e4, rep(1, 59)))))
})

test_that("weights may be a raster, and `by` and `weights` see the coordinates", {
  fit <- fit_pacific(mass ~ 1)
  skip_if_not_installed("terra")
  grid <- terra::rast(terra::ext(170, 190, 40, 52), resolution = 2, crs = "EPSG:4326")
  area <- terra::cellSize(grid, mask = FALSE, unit = "km")
  expected <- sum(map_values(predict(fit, grid)) * map_values(area))
  expect_close(gp_total(fit, grid, weights = area)$estimate, expected, 1e-10)
  expect_close(gp_total(fit, grid, weights = terra::extend(area, 2) / 2)$estimate,
               expected / 2, 1e-10)
  expect_close(gp_total(fit, grid, weights = map_values(area))$estimate, expected, 1e-10)
  expect_refusal(gp_total(fit, grid, weights = terra::disagg(area, 2)), "not those of `newdata`")
  expect_graphgp_warning(gp_total(fit, grid, weights = terra::shift(area, 2)), "missing",
                         "no value in cells 1, 11")
  expect_refusal(gp_total(fit, grid, weights = c(area, area)), "one layer")
  rows <- setNames(as.data.frame(terra::xyFromCell(grid, 1:60)), c("lon", "lat"))
  expect_refusal(gp_total(fit, rows, weights = area), "if `newdata` is a grid")
  expected <- gp_total(fit, rows, ~ (lat > 45), cospi(lat / 180))
  expect_equal(gp_total(fit, grid, ~ (lat > 45), cospi(lat / 180)), expected)
  expect_equal(gp_total(fit, grid, ~ (y > 45), ~ cospi(y / 180))[-1], expected[-1])
  skip_if_not_installed("stars")
  expect_equal(gp_total(fit, stars::st_as_stars(area), ~ (y > 45), cospi(y / 180))[-1],
               expected[-1])
  expect_close(gp_total(fit, grid, weights = stars::st_as_stars(area))$estimate,
               gp_total(fit, grid, weights = area)$estimate, 1e-10)
  points <- sf::st_as_sf(rows, coords = 1:2, crs = 4326)
  expect_equal(gp_total(fit, points, ~ (lat > 45), cospi(lat / 180)), expected)
  expect_equal(gp_total(fit, sf::st_transform(points, 3832), ~ (lon > 180)),
               gp_total(fit, rows, ~ (lon > 180)))
})

test_that("polygons are drawn as their averages", {
  squares <- c(rectangle(10, 40, 10, 30), rectangle(30, 60, 0, 20), rectangle(0, 1, 0, 1))
  squares <- sf::st_sf(a = c(0, 1, NA), geometry = squares)
  for (fit in list(fit_plots(z ~ a), counts)) {
    expected <- predict(fit, squares[1:2, ], se.fit = TRUE)
    draws <- as.matrix(simulate(fit, 1000, 1, squares))
    expect_close(rowMeans(draws[1:2, ]), expected$fit, 0.12, scale = max(expected$se.fit))
    expect_close(apply(draws[1:2, ], 1, sd), expected$se.fit, 0.12)
    expect_true(all(is.na(draws[3, ])))
  }
  withr::local_options(graphgp.memory = 1e7)
  expect_graphgp_error(simulate(counts, 1e5, 1, squares), "memory", "nsim")
})

test_that("draws of counts take no more memory than they ask for", {
  asked <- withr::with_options(list(graphgp.memory = 1e6), {
    expect_graphgp_error(simulate(counts, 2e4), "memory", "nsim")$bytes
  })
  before <- sum(gc(reset = TRUE)[, 2])
  draws <- simulate(counts, 2e4, 1)
  peak <- gc()
  # The peak has garbage too, which grows with what earlier tests have made of R's heap.
  expect_lt(2^20 * (sum(peak[, ncol(peak)]) - before), 2 * asked)
  expect_close(rowMeans(draws), predict(counts), 0.06)
})

test_that("a response's expression is undone as a whole, or the rest is named", {
  data <- transform(plot_data(), limit = 0.5)
  new <- data[1:5, ]
  low <- min(data$z)
  for (case in list(
    list(log(z - min(z) + 1) ~ a, function(eta) exp(eta) + low - 1),
    list(log(1000 * mass) ~ a, function(eta) exp(eta) / 1000),
    list(-log10((mass + 2) / 3) ~ a, function(eta) 3 * 10^-eta - 2),
    list(log(10 - z) ~ a, function(eta) 10 - exp(eta)),
    list(I(2 * log1p(mass / 4) + 1) ~ a, function(eta) 4 * expm1((eta - 1) / 2)),
    list(base::log(sqrt(mass)) ~ a, function(eta) exp(2 * eta)),
    list(scale(log(mass)) ~ a, function(eta) exp(eta * sd(log(data$mass)) + mean(log(data$mass))))
  )) {
    fit <- fit_plots(case[[1]], data)
    own <- predict(fit, new, TRUE, "prediction")
    back <- predict(fit, new, interval = "prediction", back_transform = TRUE, threshold = 1)
    expect_close(back[, "fit"],
                 mapply(oracle_expectation, list(case[[2]]), own$fit[, 1], own$se.fit), 1e-6)
    expect_close(back[, 2:3], t(apply(case[[2]](own$fit[, 2:3]), 1, sort)), 1e-9)
    expect_close(predict(fit, new[1, ], back_transform = TRUE, threshold = back[1, "upr"])[, 2],
                 0.025, 1e-8)
    total <- gp_total(fit, new, back_transform = TRUE)
    expect_close(total$estimate, sum(back[, "fit"]), 1e-9)
    expect_close((total$lwr + total$upr) / 2, total$estimate, 0.5, scale = total$se)
  }
  limited <- fit_plots(log(mass + limit) ~ a, data)
  expect_graphgp_warning(predict(limited, new, back_transform = TRUE), "argument",
                         "results are of `mass \\+ limit`")
  expect_refusal(predict(fit_plots(1 / mass ~ a), new, back_transform = TRUE), "only a logarithm")
})
