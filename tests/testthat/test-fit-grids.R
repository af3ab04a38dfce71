gridded <- function(columns = 26, rows = 24, cov = cov_exponential(1, 40, 0.05)) {
  cells <- expand.grid(x = 5 + 10 * seq_len(columns), y = 5 + 10 * rev(seq_len(rows)))
  withr::with_seed(3, {
    cells$cover <- runif(nrow(cells))
    cells$z <- 2 * cells$cover + gp_generate(gp_graph(cells[1:2], 30, backend = "cpu"), cov)
  })
  cells
}

known <- cov_exponential(1, 40, 0.05)

order_of <- function(data, ...) gp_fit(z ~ 1, data, ~ x + y, known, k = 5, ...)$order

test_that("a fit takes the lattice order for a grid, unless it is given another", {
  cells <- gridded()
  expect_identical(order_of(cells), "lattice")
  expect_identical(order_of(cells[cells$x + cells$y > 150, ]), "lattice")
  expect_identical(order_of(transform(cells, x = x / 100, y = y / 100), lonlat = TRUE), "lattice")
  expect_identical(order_of(cells, order = "maxmin"), "maxmin")
  others <- list(cells[sample(nrow(cells), 200), ], transform(cells, x = x + cover),
                 transform(cells, y = y^3 / 1e4), cells[cells$y == 15, ])
  expect_identical(vapply(others, order_of, ""), rep("maxmin", 4))
  expect_identical(order_of(transform(cells, y = y / 3), lonlat = TRUE), "maxmin")
  expect_graphgp_error(order_of(others[[2]], order = "lattice"), "argument", "not the cells")
})

test_that("fits in the lattice and max-min orders are compared in the max-min order", {
  cells <- gridded(16, 14)
  fit_of <- function(formula, ...) gp_fit(formula, cells, ~ x + y, known, k = 5, ...)
  older <- fit_of(z ~ 1, order = "maxmin")
  expect_close(anova(older, fit_of(z ~ cover))$logLik,
               c(logLik(older), logLik(fit_of(z ~ cover, order = "maxmin"))), 1e-8)
  expect_graphgp_error(anova(fit_of(z ~ 1, order = "tree"), fit_of(z ~ cover)), "argument", "order")
})

test_that("a fit on a lattice is near the exact one, in any units and order of the rows", {
  cells <- gridded()[-(100:160), ]
  fit <- gp_fit(z ~ cover, cells, ~ x + y, cov_exponential())
  exact <- gp_fit(z ~ cover, cells, ~ x + y, cov_exponential(), k = nrow(cells), start = fit)
  expect_lt(abs(logLik(fit) - logLik(exact)), 0.05)
  expect_close(coef(fit, "covariance"), coef(exact, "covariance"), 0.02)
  moved <- transform(cells, x = x / 3048 + 7, y = y / 3048 - 2)[sample(nrow(cells)), ]
  expect_close(logLik(gp_fit(z ~ cover, moved, ~ x + y, cov_exponential())), logLik(fit), 1e-8)
  expect_close(residuals(unserialize(serialize(fit, NULL))), residuals(fit), 0)
})

test_that("chosen neighbours and the latent prior are shared, and give what they would alone", {
  cells <- as.matrix(expand.grid(1:14, 1:12, 1:9)) + 0
  space <- new_space(location_extent(cells), FALSE, time = TRUE)
  cov <- cov_exponential(1, 4, 0.1) * cov_ar1(0.6)
  plan <- graphgp:::covariance_plan(8, "lattice", cov, space, NULL)
  graph <- graphgp:::metric_graph(cells, space, plan, make_settings())
  expect_gt(mean(graph$stencils >= 0), 0.7)
  own <- rep(graph$ranks[-seq_len(graph$n0)], each = 8)
  expect_true(all(graph$ranks[graph$neighbors + 1] < own))
  model <- build_model(cov, space, make_settings(), TRUE, binned = FALSE)
  logdet <- function(graph) {
    run_pass(graphgp:::new_job(graph, model, make_settings()), "likelihood", 0)$sums[1]
  }
  alone <- graphgp:::metric_graph(cells, space, plan, make_settings(), noise = numeric(nrow(cells)))
  expect_close(logdet(graph), logdet(alone), 1e-3)

  prior <- function(graph) {
    system <- graphgp:::with_room(graphgp:::new_system(graph, make_settings()), list(model))
    graphgp:::with_priors(system, list(model), make_settings())$priors[[1]][c("weights", "slopes")]
  }
  expect_gt(mean(graphgp:::new_system(graph, make_settings())$stencils >= 0), 0.7)
  Map(expect_close, prior(graph), prior(graph[names(graph) != "cell_keys"]), 1e-10, 1)
})

test_that("terra's and stars' grids are data, with a row for each cell", {
  skip_if_not_installed("terra")
  skip_if_not_installed("stars")
  cells <- gridded(12, 10)
  cells$z[5:30] <- NA
  fit_to <- function(data, ...) gp_fit(z ~ cover + x, data, cov = known, ...)
  expected <- fit_to(cells, coords = ~ x + y)
  raster <- terra::rast(cells, type = "xyz", crs = "EPSG:32633")
  for (grid in list(raster, stars::st_as_stars(cells))) {
    fit <- fit_to(grid)
    expect_identical(fit$order, "lattice")
    expect_close(coef(fit), coef(expected), 1e-10)
    expect_close(predict(fit, cells[5:8, ]), predict(expected, cells[5:8, ]), 1e-10)
  }
  expect_close(terra::values(predict(fit_to(raster), raster))[5:8],
               predict(expected, cells[5:8, ]), 1e-10)
  expect_close(coef(fit_to(raster, subset = cover > 0.2, noise = ~ cover)),
               coef(fit_to(cells[cells$cover > 0.2, ], coords = ~ x + y, noise = ~ cover)), 1e-10)
  expect_identical(names(coef(gp_fit(z ~ ., raster, cov = known))), c("(Intercept)", "cover"))
  expect_graphgp_error(fit_to(c(raster, raster)), "argument", "`data` has 2 columns or layers")

  series <- c(raster$z, raster$z + 1, raster$z * 2)
  names(series) <- paste0("z_", 1:3)
  terra::time(series) <- as.Date("2020-01-01") + 0:2
  long <- data.frame(cells[1:2], day = rep(as.Date("2020-01-01") + 0:2, each = 120),
                     z = c(terra::values(series)))
  in_time <- function(...) logLik(gp_fit(z ~ 1, ..., cov = known * cov_ar1(0.5), time = ~ day))
  expect_close(in_time(series), in_time(long, coords = ~ x + y), 1e-10)
})

test_that("a grid's axes are columns for every argument, whatever the workspace holds", {
  skip_if_not_installed("terra")
  cells <- gridded(12, 10)
  raster <- terra::rast(cells, type = "xyz", crs = "EPSG:32633")
  x <- y <- runif(120)
  fit_to <- function(data) gp_fit(z ~ x, data, ~ x + y, known, subset = y < 90, offset = y / 50)
  fit <- fit_to(raster)
  expect_close(coef(fit), coef(fit_to(cells)), 1e-10)
  expect_close(gp_cv(fit, folds = ~ I(x > 60), data = raster)$rmse,
               gp_cv(fit_to(cells), folds = ~ I(x > 60), data = cells)$rmse, 1e-10)
  expect_close(coef(gp_fit(y ~ 1, raster, cov = known)),
               coef(gp_fit(w ~ 1, cbind(cells, w = y), ~ x + y, known)), 1e-10)
  expect_graphgp_error(gp_fit(z ~ 1, raster, subset = raster$z > 0), "argument", "`subset` must")
})

test_that("coordinates that only look rounded are kept where that matters", {
  skip_if_brief()
  surface <- function(lines, noise) {
    cells <- expand.grid(x = round(0:lines * 100 / 3), y = round(0:lines * 100 / 3))
    cells$z <- 100 * sin(cells$x / 150) * cos(cells$y / 190) + rnorm(nrow(cells), 0, noise)
    cells
  }
  fit_to <- function(cells, ...) {
    gp_fit(z ~ 1, cells, ~ x + y, cov_matern(1e4, 200, 4.5), k = 12, engine = "response", ...)
  }
  small <- surface(14, 0.01)
  exact <- function(...) {
    gp_fit(z ~ 1, small, ~ x + y, cov_matern(1e4, 200, 4.5, 1e-4), k = 300, ...)
  }
  expect_close(logLik(exact()), logLik(exact(order = "maxmin")), 1e-6)
  precise <- surface(143, 0.01)
  fit <- suppressWarnings(fit_to(precise))
  expect_identical(fit$order, "maxmin")
  expect_lt(coef(fit, "covariance")[["nugget"]], 1e-3)
  expect_match(capture_warnings(fit_to(precise, order = "lattice")), "moved onto", all = FALSE)
  expect_identical(suppressWarnings(fit_to(surface(143, 3)))$order, "lattice")
})

test_that("a smooth surface fits, and a slanted anisotropy gets the max-min graph", {
  cells <- expand.grid(x = 1:15, y = 1:15)
  cells$z <- sin(cells$x / 5) * cos(cells$y / 7)
  fit <- suppressWarnings(gp_fit(z ~ 1, cells, ~ x + y))
  expect_close(predict(fit, data.frame(x = 7.5, y = 3.5)), sin(1.5) * cos(0.5), 1e-3)
  at_angle <- function(angle, ...) {
    c(logLik(gp_fit(z ~ 1, cells, ~ x + y, cov_matern(1, c(16, 2), 1.5, 0.1, angle = angle),
                    k = 8, engine = "response", ...)))
  }
  expect_identical(at_angle(45), at_angle(45, order = "maxmin"))
  expect_false(at_angle(90) == at_angle(90, order = "maxmin"))
})
