# Columns of every class, in the fitted data and in the new.

cells <- survey_cells
linear <- survey_kriging(mean = ~a)
with_column <- function(data, name, value) `[[<-`(data, name, value = value)
predict_with <- function(old, new, formula = z ~ a, name = "a", ...) {
  predict(fit_survey(formula, with_column(survey, name, old), ...), with_column(cells, name, new))
}

test_that("integer64 columns are their numbers", {
  skip_if_not_installed("bit64")
  big <- bit64::as.integer64
  expect_predicts(predict_with(big(survey$a), big(cells$a)), linear)
  expect_predicts(predict_with(survey$a, big(cells$a), z ~ poly(a, 1)), linear)
  expect_predicts(predict_with(big(survey$a), cells$a, z ~ I(a * 0.001)), linear)
  ids <- function(data) big("9007199254740992") + match(data$soil, unique(survey$soil))
  expect_predicts(predict_with(ids(survey), ids(cells), z ~ factor(a)),
                  survey_kriging(mean = ~soil))
})

test_that("labelled values are numbers, and declared missing ones are NA", {
  skip_if_not_installed("haven")
  z <- haven::labelled_spss(c(999, 999, survey$z[-(1:2)]), c(missing = 999), na_values = 999)
  expect_same_fit(fit_survey(z ~ a, with_column(survey, "z", z)),
                  fit_survey(z ~ a, survey[-(1:2), ]))
  declared <- function(x) haven::labelled_spss(c(-9, x[-1]), na_range = c(-Inf, 0))
  expected <- c(NA, survey_kriging(mean = ~a, old = survey[-1, ])[-1])
  for (formula in c(z ~ a, z ~ poly(a, 1), z ~ I(a - mean(a)))) {
    expect_predicts(predict_with(declared(survey$a), declared(cells$a), formula), expected)
    expect_predicts(predict_with(declared(survey$a), c(-9, cells$a[-1]), formula), expected)
  }
  codes <- c(clay = 1, loam = 2, sand = 3, silt = 4)
  coded <- function(data) haven::labelled(unname(codes[data$soil]), codes)
  by_soil <- survey_kriging(mean = ~soil)
  expect_predicts(predict_with(coded(survey), codes[cells$soil], z ~ haven::as_factor(a)), by_soil)
  expect_predicts(predict_with(factor(survey$soil), coded(cells)), by_soil)
})

test_that("units are converted, and refused where they cannot be", {
  skip_if_not_installed("units")
  metres <- units::as_units(survey$a, "m")
  for (formula in c(z ~ a, z ~ poly(a, 1), z ~ scale(a), z ~ I(a - 5), z ~ as.numeric(a))) {
    expect_predicts(predict_with(metres, units::as_units(cells$a / 1000, "km"), formula), linear)
  }
  expect_predicts(predict_with(metres, cells$a), linear)
  expect_refusal(predict_with(metres, units::as_units(cells$a, "kg")), "`a` in kg.*fitted m")
  expect_graphgp_warning(predict_with(survey$a, units::as_units(cells$a, "km")), "data", "no units")
  layer <- survey_raster(a = cells$a / 1000)
  terra::units(layer) <- "km"
  expect_predicts(predict(fit_survey(z ~ a, with_column(survey, "a", metres)), layer), linear)
  mixed <- transform(survey, x = units::as_units(x, "km"), y = units::as_units(1000 * y, "m"),
                     z = units::as_units(z, "m"), se = units::as_units(rep(10, 80), "cm"))
  fit <- fit_survey(z ~ 1, mixed, cov = cov_exponential(1, 20, 0.03), noise = ~ se^2)
  expect_predicts(predict(fit, transform(cells, x = units::as_units(1000 * x, "m"),
                                         y = units::as_units(y, "km"))), survey_kriging())
})

test_that("durations are converted, even those that choose their own units", {
  hours <- as.difftime(survey$a, units = "hours")
  expect_predicts(predict_with(hours, as.difftime(cells$a * 60, units = "mins")), linear)
  start <- as.POSIXct("2020-01-01", "UTC") + 60 * 899
  instant <- function(data) as.POSIXct("2020-01-01", "UTC") + 60 * data$a
  for (formula in c(z ~ I(a - start), z ~ as.numeric(a - start))) {
    fit <- fit_survey(formula, with_column(survey, "a", instant(survey)))
    expect_predicts(predict(fit, with_column(cells, "a", instant(cells))[60, ]), linear[60])
  }
})

test_that("dates and times of every class agree, as covariates and as the time", {
  classes <- list(identity, as.POSIXlt, function(day) as.POSIXct(format(day), "UTC"),
                  function(day) as.POSIXct(format(day), "Pacific/Auckland"))
  if (requireNamespace("data.table", quietly = TRUE)) classes <- c(classes, data.table::as.IDate)
  dated <- function(data) as.Date("2020-01-01") + data$a
  day <- rep(survey$day[25], 60)
  for (class in classes) {
    expect_predicts(predict_with(dated(survey), class(dated(cells))), linear)
    expect_predicts(predict_with(class(dated(survey)), dated(cells)), linear, 1e-4) # summer time
    for (pair in list(list(survey$day, class(day)), list(class(survey$day), day))) {
      expect_predicts(predict_with(pair[[1]], pair[[2]], z ~ 1, "day", cov = survey_timed,
                                   time = ~day),
                      timed_kriging(day))
    }
  }
  expect_refusal(predict_with(dated(survey), cells$a), "`a` as a Date")
  expect_refusal(predict_with(survey$a, dated(cells)), "`a` as dates")
})

test_that("hours are those of the fitted zone, and months count in days", {
  clock <- function(data, zone) .POSIXct(3600 * data$a, zone)
  expect_predicts(predict_with(clock(survey, "UTC"), clock(cells, "Asia/Tokyo"),
                               z ~ as.numeric(format(a, "%H"))),
                  survey_kriging(mean = ~ I(a %% 24)))
  skip_if_not_installed("zoo")
  months <- seq(as.Date("2020-01-01"), by = "month", length.out = 8)
  timed <- function(old, new) {
    predict_with(old[rep(1:8, 10)], new[rep(1, 60)], z ~ 1, "day",
                 cov = cov_exponential(1, 20, 0.04, time_range = 90),
                 time = ~day)
  }
  expect_equal(timed(zoo::as.yearmon(months), months[3]), timed(months, zoo::as.yearmon(months[3])))
})

test_that("matrices of one column are vectors, and wider ones go by their names", {
  scaled <- function(data) (data$a - mean(survey$a)) / sd(survey$a)
  expect_predicts(predict_with(scale(survey$a), scaled(cells)), linear)
  expect_predicts(predict_with(survey$a, cbind(cells$a)), linear)
  expect_predicts(predict_with(array(survey$a), array(cells$a)), linear)
  wide <- cbind(u = survey$a, v = survey$x)
  expect_predicts(predict_with(wide, cbind(v = cells$x, u = cells$a)),
                  survey_kriging(mean = ~ a + x))
  expect_refusal(predict_with(wide, cells$a), "with 1 columns")
})

test_that("factors go by label, and NA may be one", {
  by_soil <- survey_kriging(mean = ~soil)
  as_na <- function(data) replace(data$soil, data$soil == "silt", NA)
  expect_predicts(predict_with(addNA(factor(as_na(survey), c("peat", "clay", "loam", "sand"))),
                               as_na(cells)), by_soil)
  expect_predicts(predict_with(as_na(survey), as_na(cells), z ~ addNA(a)), by_soil)
  expect_predicts(predict_with(survey$soil, addNA(as_na(cells))),
                  replace(by_soil, cells$soil == "silt", NA))
  expect_predicts(predict_with(ordered(survey$soil), factor(cells$soil, c("silt", "sand", "clay"))),
                  by_soil)
  codes <- function(data) 100000L * match(data$soil, unique(survey$soil))
  expect_predicts(predict_with(factor(codes(survey)), codes(cells) + 0), by_soil)
  expect_predicts(predict_with(codes(survey), factor(codes(cells)), z ~ factor(a)), by_soil)
  expect_refusal(predict_with(survey$a, as.character(cells$a), z ~ I(a > 950)), "`a` as text")
})

test_that("a raster's layers stand for logicals, class codes and mangled names", {
  codes <- function(data) 11 * match(data$soil, unique(survey$soil))
  data <- data.frame(survey, wet = survey$a > 1000, cover = factor(codes(survey)),
                     code = codes(survey),
                     `height (m)` = survey$a, check.names = FALSE)
  grid <- survey_raster(wet = cells$a > 1000, cover = codes(cells), height..m. = cells$a)
  expect_predicts(predict(fit_survey(z ~ wet + cover + `height (m)`, data), grid),
                  survey_kriging(mean = ~ I(a > 1000) + soil + a))
  classes <- survey_raster(soil = codes(cells))
  levels(classes) <- data.frame(id = 11 * 1:4, soil = unique(survey$soil))
  for (term in c("soil", "cover", "code")) {
    fit <- fit_survey(reformulate(sprintf("factor(%s)", term), "z"), data)
    expect_predicts(predict(fit, setNames(classes, term)), survey_kriging(mean = ~soil))
  }
  expect_refusal(predict(fit_survey(z ~ soil), survey_raster(soil = codes(cells))),
                 "not seen: `33`")
  expect_refusal(predict(fit_survey(z ~ a), survey_raster(a = 1, a = 2)), "2 columns or layers")
})
