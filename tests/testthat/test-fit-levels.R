# Levels match by value.

data <- plot_data()
by_code <- fit_plots(z ~ (1 | g), data)
codes <- rep_len(1:9, 60)
expected <- predict(by_code, cbind(survey_cells, g = codes))

test_that("times are the same level alone, in another zone, and in another session's zone", {
  withr::local_timezone("UTC")
  start <- as.POSIXct("2020-10-25", tz = "UTC")
  # Midnights; parts of a second; and the hour that London has twice.
  for (times in list(start + 21600 * (0:8), start + 0.25 * (0:8), start + 1800 * (0:8))) {
    for (zone in c("", "Europe/London")) {
      fit <- fit_plots(z ~ (1 | visit), cbind(data, visit = .POSIXct(times, zone)[data$g]))
      new <- cbind(survey_cells, visit = .POSIXct(times, "Asia/Tokyo")[codes])
      expect_close(withr::with_timezone("America/Lima", predict(fit, new)), expected, 1e-6)
      expect_close(predict(fit, new[1, ]), expected[1], 1e-6)
    }
  }
  data$visit <- start + 21600 * data$g
  fixed <- fit_plots(z ~ factor(visit), data)
  expect_equal(predict(fixed, data[4, ]), predict(fit_plots(z ~ factor(g), data))[4])
})

test_that("codes survive single precision and rounding, but new ones stay new", {
  file <- withr::local_tempfile(fileext = ".tif")
  terra::writeRaster(survey_raster(g = codes / 10), file, datatype = "FLT4S")
  single <- terra::rast(file)
  tenths <- transform(data, g = g / 10)
  expect_predicts(predict(fit_plots(z ~ (1 | g), tenths), single), expected)
  expect_predicts(predict(fit_plots(z ~ (1 | g), tenths), cbind(survey_cells, g = codes * 0.1)),
                  expected)
  fixed <- predict(fit_plots(z ~ factor(g), data), cbind(survey_cells, g = codes))
  expect_predicts(predict(fit_plots(z ~ factor(g), tenths), single), fixed)
  expect_predicts(predict(fit_plots(z ~ g, transform(tenths, g = factor(g))), single), fixed)
  holed <- survey_raster(g = replace(codes, 1:2, NaN))
  expect_predicts(predict(fit_plots(z ~ factor(g), data), holed), replace(fixed, 1:2, NA))
  expect_equal(nrow(gp_total(fit_plots(z ~ 1), holed, ~ factor(g))), 9)
  from_file <- transform(data, g = c(map_values(single))[g])
  expect_predicts(predict(fit_plots(z ~ (1 | g), from_file), cbind(survey_cells, g = codes / 10)),
                  expected)

  long <- fit_plots(z ~ (1 | g), transform(data, g = 20110001 + 100 * g))
  expect_predicts(predict(long, survey_raster(g = 20110000 + 100 * codes)), expected)
  expect_graphgp_warning(predict(long, cbind(survey_cells, g = 20110100)), "data", "No row")
  close <- fit_plots(z ~ (1 | g), transform(data, g = 20110000 + g))
  expect_graphgp_warning(predict(close, survey_raster(g = 20110004)), "data", "single precision")
})

test_that("a raster's classes match by their labels or their codes, or there is a warning", {
  named <- transform(data, g = LETTERS[g])
  expect_predicts(predict(fit_plots(z ~ (1 | g), named), survey_raster(g = factor(LETTERS[codes]))),
                  expected)
  expect_predicts(predict(fit_plots(z ~ (1 | g), transform(data, g = as.character(g))),
                          survey_raster(g = factor(LETTERS[codes]))), expected)
  expect_predicts(predict(fit_plots(z ~ (1 | g), transform(data, g = 2 * g)),
                          survey_raster(g = factor(2 * codes))), expected)
  expect_graphgp_warning(predict(fit_plots(z ~ (1 | g), named), survey_raster(g = codes)), "data",
                         "No row of `newdata` has a level of `g`")
  expect_silent(predict(by_code, cbind(survey_cells, g = c(1, 10:68))))
  nested <- fit_plots(z ~ (1 | year:g), subset(data, year > 2011 | g > 1))
  expect_silent(predict(nested, data[1, ]))
})

test_that("accents match in any encoding", {
  skip_if_not(l10n_info()$`UTF-8`)
  names <- c("Z\u00fcrich", LETTERS[2:9])
  as_read <- function(encoding) `Encoding<-`(iconv(names, "UTF-8", encoding), "unknown")
  fixed <- predict(fit_plots(z ~ factor(g), data), cbind(survey_cells, g = codes))
  for (fitted in list(as_read("UTF-8"), as_read("latin1"))) {
    own <- transform(data, g = fitted[g])
    for (new in list(names, as_read("latin1"))) {
      expect_predicts(predict(fit_plots(z ~ (1 | g), own), cbind(survey_cells, g = new[codes])),
                      expected)
      expect_predicts(predict(fit_plots(z ~ g, own), cbind(survey_cells, g = new[codes])), fixed)
    }
  }
  decomposed <- cbind(survey_cells, g = c("Zu\u0308rich", "B"))
  expect_graphgp_warning(predict(fit_plots(z ~ (1 | g), own), decomposed), "data", "accents")
})
