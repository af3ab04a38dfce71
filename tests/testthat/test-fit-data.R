# Data as people have them.

clean <- field_data(120)
new <- field_data(8, 2)[1:4]
reference <- fit_field(clean)

test_that("tibbles, data.tables, lists and shuffled rows give the same fit", {
  expect_same_fit(fit_field(as.list(clean)), reference, 1e-12)
  expect_same_fit(fit_field(clean[withr::with_seed(1, sample(120)), ]), reference, 1e-9)
  ties <- transform(clean, x = round(x, 1), y = round(y, 1))
  expect_same_fit(fit_field(ties[120:1, ]), fit_field(ties), 1e-9)
  skip_if_not_installed("tibble")
  skip_if_not_installed("data.table")
  for (convert in list(tibble::as_tibble, data.table::as.data.table)) {
    fit <- fit_field(convert(clean))
    expect_same_fit(fit, reference, 1e-12)
    expect_identical(predict(fit, convert(new)), predict(reference, new))
  }
})

test_that("integer coordinates and names with spaces or accents work", {
  whole <- transform(clean, x = round(2e9 * x), y = round(2e9 * y))
  expect_same_fit(fit_field(transform(whole, x = as.integer(x), y = as.integer(y))),
                  fit_field(whole))
  skip_if_not(l10n_info()$`UTF-8`)
  labels <- c("easting (m)", "coordonn\u00e9e y", "h\u00f6he m", "soil type", "temp \u00b0C")
  formula <- sprintf("`%s` ~ `%s` + `%s`", labels[5], labels[3], labels[4])
  fit <- gp_fit(formula, setNames(clean, labels), labels[1:2], cov_exponential(), 12)
  expect_same_fit(fit, reference, 1e-12)
  expect_identical(predict(fit, setNames(new, labels[1:4])), predict(reference, new))
})

test_that("the mean is built as lm() builds it, collinear covariates included", {
  data <- transform(clean, twice = 2 * elevation,
                    soil = factor(soil, c("clay", "loam", "peat", "sand")))
  formula <- z ~ poly(elevation, 2) * soil + twice + offset(3 * x)
  fit <- fit_field(data, formula, cov_exponential(1e-12, 1e-9, 1))
  peer <- lm(formula, data)
  expect_equal(coef(fit), coef(peer))
  expect_equal(vcov(fit), vcov(peer) / sigma(peer)^2)
  expect_equal(fitted(fit), fitted(peer))
  expect_equal(residuals(fit), residuals(peer))
  later <- transform(new, twice = 2 * elevation)
  expect_equal(predict(fit, later), suppressWarnings(predict(peer, later)))
  expect_output(print(summary(fit)), "1 not defined because of singularities")
  expect_same_fit(gp_fit(z ~ . - x - y, clean, c("x", "y"), cov_exponential(), 12), reference,
                  1e-12)
  expect_same_fit(gp_fit(z ~ 1, clean, ~ x + y, k = 9, subset = soil != "clay"),
                  gp_fit(z ~ 1, clean[clean$soil != "clay", ], ~ x + y, k = 9), 1e-12)
})

test_that("rows with NA are dropped and counted", {
  holed <- rbind(clean[1:4, ], clean, make.row.names = FALSE)
  holed$z[1] <- holed$elevation[2] <- holed$x[3] <- holed$soil[4] <- NA
  fit <- fit_field(holed)
  expect_same_fit(fit, reference, 1e-12)
  expect_identical(na.action(fit), na.action(lm(z ~ elevation + soil + x, holed)))
  expect_output(print(fit), "120 observations \\(4 deleted due to missingness\\)")
  padded <- fit_field(holed, na.action = na.exclude)
  for (values in list(fitted(padded), residuals(padded, "whitened"), predict(padded))) {
    expect_identical(unname(which(is.na(values))), 1:4)
  }
  expect_graphgp_error(fit_field(holed, na.action = na.fail), "argument", "missing values")
  expect_close(logLik(fit_field(holed[-c(1, 4), ], z ~ poly(elevation, 2))),
               logLik(fit_field(clean, z ~ poly(elevation, 2))), 1e-9)
})

test_that("new data may have NA, no rows or one row", {
  holed <- new
  holed$x[1] <- holed$elevation[2] <- holed$soil[3] <- NA
  expected <- predict(reference, new, TRUE, "prediction")
  expected$fit[1:3, ] <- expected$se.fit[1:3] <- NA
  expect_equal(predict(reference, holed, TRUE, "prediction"), expected)
  expect_identical(which(is.na(simulate(reference, newdata = holed)$sim_1)), 1:3)
  expect_equal(predict(reference, new[5, ]), expected$fit[, "fit"][5])
  expect_identical(predict(reference, data.frame(x = NA, y = 1, elevation = NA, soil = NA)),
                   c(`1` = NA_real_))
  expect_identical(predict(reference, transform(new[1, ], elevation = NA)), c(`1` = NA_real_))
  expect_length(predict(reference, new[0, ]), 0)
  expect_identical(dim(predict(reference, new[0, ], interval = "prediction")), c(0L, 3L))
  expect_identical(dim(simulate(reference, 2, newdata = new[0, ])), c(0L, 2L))
})

test_that("repeated and nearly repeated sites fit", {
  cluster <- transform(clean[rep(1, 10), ], z = z + withr::with_seed(1, rnorm(10, 0, 0.4)))
  repeated <- fit_field(rbind(clean, cluster), k = 64)
  near <- rbind(clean, transform(cluster, x = x + 1:10 * 1e-9))
  expect_same_fit(fit_field(near, k = 64), repeated, 1e-3)
  expect_silent(smooth <- fit_field(near, cov = cov_matern(smoothness = 2.5)))
  expect_true(all(is.finite(unlist(simulate(smooth, 2, 1)))))
  copied <- expect_graphgp_warning(fit_field(rbind(clean, clean)), "data", "repeated rows")
  expect_match(copied$notes, "as near 0 as keeps", all = FALSE)
  expect_close(predict(copied, clean), clean$z, 1e-6)
  holed <- rbind(NA, clean, transform(clean[7, ], z = 0))
  expect_graphgp_error(fit_field(holed, cov = cov_exponential(nugget = 0)), "not_positive_definite",
                       "one location for rows 8, 122.*nugget")
})

test_that("more replicates at each site than there are neighbours do not bias the fit", {
  sites <- field_data(25, nugget = 0)
  data <- transform(sites[rep(1:25, 40), ], z = z + withr::with_seed(1, rnorm(1000)))
  fit <- fit_field(data, z ~ 1, k = 20)
  expect_lt(abs(coef(fit) - mean(data$z)), 0.5)
  expect_lt(abs(coef(fit, "covariance")[["nugget"]] - 1), 0.15)
})

test_that("three points, a line and a constant coordinate fit", {
  expect_silent(three <- gp_fit(z ~ 1, clean[1:3, ], ~ x + y))
  expect_gte(logLik(three), logLik(lm(z ~ 1, clean[1:3, ])) - 1e-3)
  expect_true(all(is.finite(predict(three, new, interval = "prediction"))))
  expect_output(print(summary(three)), "3 observations")
  line <- gp_fit(z ~ elevation + soil, clean, ~ x, cov_exponential(), 12)
  expect_same_fit(fit_field(transform(clean, y = 7)), line, 1e-9)
  expect_same_fit(fit_field(transform(clean, x = 0.6 * x, y = 0.8 * x)), line, 1e-3)
  for (anisotropy in list(TRUE, "axes")) {
    expect_silent(fit <- fit_field(transform(clean, y = 7),
                                   cov = cov_exponential(anisotropy = anisotropy)))
    expect_close(logLik(fit), logLik(line), 1e-6)
    expect_match(fit$notes, "do not determine.*range2", all = FALSE)
  }
})

test_that("units and offsets change nothing", {
  p <- coef(reference, "covariance")
  expected <- predict(reference, new, TRUE)
  to_utm <- function(data) transform(data, x = 6e5 + 1e4 * x, y = 5.2e6 + 1e4 * y)
  utm <- fit_field(to_utm(clean))
  expect_close(coef(utm, "covariance") / c(1, 1e4, 1), p, 1e-6)
  expect_equal(predict(utm, to_utm(new), TRUE), expected, tolerance = 1e-6)
  tiny <- fit_field(transform(clean, z = z * 1e-9))
  expect_close(coef(tiny, "covariance") * c(1e18, 1, 1e18), p, 1e-6)
  expect_close(predict(tiny, new, TRUE)$se.fit * 1e9, expected$se.fit, 1e-6)
  far <- fit_field(transform(clean, z = z + 1e8))
  expect_close(coef(far, "covariance"), p, 1e-5)
  expect_close(predict(far, new) - 1e8, expected$fit, 1e-6)
})

test_that("longitudes may be in any range, across the date line and at the poles", {
  globe <- transform(clean, x = 140 + 80 * x, y = c(90, 90, -90, 50 + 40 * y[-(1:3)]))
  fit_globe <- function(data) fit_field(data, lonlat = TRUE)
  expected <- fit_globe(globe)
  expect_same_fit(fit_globe(transform(globe, x = (x + 180) %% 360 - 180)), expected)
  expect_same_fit(fit_globe(transform(globe, x = x + 360)), expected)
  same <- data.frame(x = c(180, -180, 540, 0, 77), y = c(60, 60, 60, 90, 90), elevation = 0,
                     soil = "clay")
  means <- predict(expected, same)
  expect_close(means, means[c(1, 1, 1, 4, 4)], 1e-14) # BLAS rounds a column by its place
})

test_that("bad data are refused with the column and the cause", {
  refused <- function(code, pattern) expect_graphgp_error(code, "argument", pattern)
  refused(fit_field(transform(clean, y = 100 + y), lonlat = TRUE),
          "beyond 90 degrees in `y`.*swapped")
  commas <- transform(clean, x = sub(".", ",", x, fixed = TRUE))
  refused(fit_field(commas), "coordinate `x` as text.*decimal commas")
  refused(fit_field(transform(commas, x = factor(x))), "`x` as a factor.*decimal commas")
  refused(gp_fit(z ~ x, commas, ~ y), "covariate `x` as text.*decimal commas")
  refused(fit_field(transform(clean, z = 3)), "constant response `z`")
  refused(fit_field(transform(clean, z = 2 * elevation)), "`z` that the mean fits exactly")
  refused(fit_field(transform(clean, z = soil)), "response `z` as text")
  refused(fit_field(transform(clean, elevation = 1 / (1:120 != 5))),
          "infinite.*`elevation` in row 5")
  refused(fit_field(transform(clean, soil = "clay")), "one value of the factor `soil`")
  refused(fit_field(transform(clean, x = 1, y = 2)), "one location in `x`, `y`")
  refused(fit_field(transform(clean, z = NA)), "0 complete rows")
  refused(fit_field(clean[0, ]), "no rows")
  refused(fit_field(clean[1:2, ], z ~ elevation), "2 complete rows, too few")
  refused(fit_field(clean[-2]), "no column `y`")
  refused(fit_field(clean, z ~ depth), "no column `depth`")
  refused(fit_field(clean, ~ elevation), "with a response")
  refused(fit_field(clean, noise = ~ elevation), "negative in rows")
  refused(fit_field(clean, time = ~ soil), "time `soil` as text")
  refused(fit_field(clean, neighbours = 3), "`neighbours`")
  refused(fit_field(clean, cov = cov_matern(anisotropy = TRUE), lonlat = TRUE), "on the sphere")
  refused(gp_fit(z ~ 1, clean), "`coords` is missing")
  refused(gp_fit(z ~ 1, clean, ~ x, cov_matern(anisotropy = TRUE)), "anisotropic")
  refused(predict(reference, transform(new, soil = "peat")), "levels of `soil`.*`peat`")
  refused(predict(reference, transform(new, elevation = "1")), "covariate `elevation` as text")
  refused(predict(reference, new[-3]), "no column `elevation`")
  refused(predict(reference, new[-1]), "no column `x`")
  refused(predict(reference, new, level = 95), "between 0 and 1")
  refused(predict(reference, data = new), "`data`")
  expect_graphgp_error(predict(replace(reference, "sites", 1), new), "damaged", "Fit it again")
  expect_graphgp_error(predict(replace(reference, "format", 99), new), "format", "Update")
})

test_that("a saved fit is small, and predicts the same in a new process and in a fork", {
  fit_in_function <- function(data) {
    ballast <- runif(1e6)
    degree <- 2
    bend <- function(x) tanh(x / degree)
    own <- cov_function(function(r, p) p[["sill"]] * exp(-r * degree), c(sill = 1))
    gp_fit(z ~ poly(bend(elevation), degree) + soil, data, ~ x + y, own, 12)
  }
  environment(fit_in_function) <- globalenv()
  fit <- fit_in_function(clean)
  expect_lt(length(serialize(fit, NULL)), 5e4)
  expected <- predict(fit, new, TRUE)
  skip_on_cran()
  file <- withr::local_tempfile(fileext = ".rds")
  saveRDS(list(fit, new), file)
  script <- paste("library(graphgp); f <- commandArgs(TRUE); x <- readRDS(f);",
                  "saveRDS(predict(x[[1]], x[[2]], TRUE), f)")
  system2(file.path(R.home("bin"), "Rscript"), c("-e", shQuote(script), shQuote(file)))
  expect_equal(readRDS(file), expected, tolerance = 1e-13) # valgrind has no long double
  skip_on_os("windows")
  withr::local_options(graphgp.backend = "auto")
  expect_identical(parallel::mclapply(1:2, function(i) predict(fit, new, TRUE), mc.cores = 2),
                   list(expected, expected))
})
