# Which rows are fitted, what is said of them, and what they determine.

cells <- survey_cells

test_that("rows that are left out are not checked", {
  data <- transform(survey, rain = pmax(z - 4, 0))
  wet <- transform(data[data$rain > 0, ], z = log(rain))
  expect_predicts(predict(gp_fit(log(rain) ~ 1, data, ~ x + y, survey_cov, subset = rain > 0),
                          cells),
                  survey_kriging(old = wet))
  spoilt <- transform(rbind(survey, survey[1:2, ]), se = c(rep(0, 80), -1, -1))
  spoilt[81:82, c("x", "y", "a", "soil")] <- list(Inf, 999, 0, "Clay")
  spoilt$z[81] <- NA
  expect_silent(fit <- gp_fit(z ~ poly(log(a), 2) + scale(1 / a) + soil, spoilt, ~ x + y,
                              survey_cov,
                              Inf, noise = ~se, subset = -82))
  expect_predicts(predict(fit, cells), survey_kriging(mean = ~ poly(log(a), 2) + I(1 / a) + soil))
  points <- utm_points(survey)
  sf::st_geometry(points) <- c(sf::st_buffer(points$geometry[1], 1), points$geometry[-1])
  expect_identical(nobs(gp_fit(z ~ 1, points, cov = utm_cov, subset = -1)), 79L)
})

test_that("messages give the user's own rows", {
  data <- survey
  data$z[1:5] <- NA
  rows_of <- function(code, pattern) expect_refusal(code, pattern)$rows
  fit <- function(data, ...) gp_fit(z ~ a, data, ~ x + y, survey_cov, subset = 80:3, ...)
  expect_identical(rows_of(fit(within(data, a[c(4, 30)] <- Inf)), "row 30\\."), 30L)
  expect_identical(rows_of(fit(within(data, y[31] <- 91), lonlat = TRUE), "row 31"), 31L)
  expect_identical(rows_of(fit(data, noise = 1 - 2 * (1:80 == 32)), "row 32"), 32L)
  new <- cells[rep(1:60, 2000), ]
  new$a[c(3, 110001)] <- c(NA, Inf)
  expect_refusal(predict(fit(data), new), "row 110001")
})

test_that("na.action may be NULL, and subset any index", {
  expect_same_fit(fit_survey(z ~ a, na.action = NULL), fit_survey(z ~ a))
  expect_refusal(fit_survey(z ~ a, within(survey, a[7] <- NA), na.action = NULL), "leaves row 7")
  expected <- fit_survey(z ~ a, survey[11:80, ])
  for (rows in list(11:80, -(1:10), as.character(80:11), c(rep(NA, 10), rep(TRUE, 70)))) {
    expect_same_fit(gp_fit(z ~ a, survey, ~ x + y, survey_cov, Inf, subset = rows), expected)
  }
  expect_refusal(gp_fit(z ~ a, survey, ~ x + y, subset = 70:90), "rows that `data` lacks")
  expect_refusal(gp_fit(z ~ a, survey, ~ x + y, subset = a < 0), "leaves no rows")
})

test_that("a constant response is fine when nothing is to be estimated", {
  for (value in c(0, 3)) {
    result <- predict(fit_survey(z ~ 1, transform(survey, z = value)), cells, se.fit = TRUE)
    expect_predicts(result$fit, rep(value, 60))
    expect_equal(result$se.fit, predict(fit_survey(z ~ 1), cells, se.fit = TRUE)$se.fit)
  }
  expect_refusal(fit_survey(z ~ 1, transform(survey, z = 3), time = ~day), "constant response")
})

test_that("repeated rows and near-equal levels give warnings, and replicates do not", {
  expect_graphgp_warning(fit_survey(z ~ a, survey[c(1:80, 1:3), ]), "data",
                         "rows 81, 82, 83 are identical to rows 1, 2, 3")
  joined <- transform(survey[c(1:80, 5), ], owner = 1:81)
  expect_graphgp_warning(fit_survey(z ~ a, joined), "data", "row 81 is identical to row 5")
  expect_silent(fit_survey(z ~ 1, transform(survey[rep(1:20, 4), ], z = rep(0:1, 40), id = 1:80)))
  for (label in c("Clay", "clay ", "cl ay")) {
    expect_graphgp_warning(fit_survey(z ~ soil, within(survey, soil[c(1, 5)] <- label)), "data",
                           "differ only by case or spaces")
  }
})

test_that("advice on numbers read as text loses none of them", {
  advice <- function(text) {
    conditionMessage(expect_refusal(fit_survey(z ~ 1, transform(survey, z = text)), "as text"))
  }
  numbers <- as.character(survey$a)
  expect_match(advice(numbers), "as.numeric")
  expect_match(advice(replace(numbers, 9, "<0.1")), "`<0.1` in row 9, which a conversion")
  expect_match(advice(format(survey$a * 1e4, big.mark = ",")), "between thousands")
  expect_match(advice(format(survey$a + 1000, big.mark = ",")), "may be decimal commas or mark")
  expect_match(advice(format(survey$z, decimal.mark = ",")), "dec = ")
  for (text in list(replace(numbers, 9, "<0.1"), format(survey$a * 1e4, big.mark = ","))) {
    expect_false(grepl("as.numeric|dec =", advice(text)))
  }
  expect_graphgp_warning(fit_survey(z ~ a, transform(survey, a = rep(c(1:19 / 4, "n/a"), 4))),
                         "data",
                         "looks like numbers.*`n/a`")
})

test_that("a prediction that the fit cannot determine is NA, however the model is written", {
  data <- transform(survey, soil = rep(c("clay", "sand"), each = 40),
                    use = c(rep("crop", 40), rep(c("crop", "forest"), 20)))
  new <- data.frame(x = 50, y = 30, soil = c("clay", "sand"), use = "forest")
  results <- lapply(c(z ~ soil * use, z ~ soil:use, z ~ 0 + use:soil), function(formula) {
    expect_graphgp_warning(predict(fit_survey(formula, data), new), "design", "row 1 of")
  })
  expected <- survey_kriging(new[2, ], ~ paste(soil, use), data)
  for (result in results) expect_predicts(result, c(NA, expected))
  twice <- fit_survey(z ~ a + b, transform(survey, b = 2 * a))
  expect_graphgp_warning(simulate(twice, newdata = transform(cells, b = a)), "design", "need `b`")
})

test_that("a term that is small for its size is kept, or dropped with a warning", {
  near <- function(data) transform(data, x = 5e5 + 10 * x, y = 5.6e6 + 10 * y)
  fit <- function(formula) fit_survey(formula, near(survey), cov = cov_exponential(1, 200, 0.04))
  expect_predicts(predict(fit(z ~ x * y + I(x^2) + I(y^2)), near(cells)),
                  survey_kriging(mean = ~ x * y + I(x^2) + I(y^2)), 1e-5)
  expect_graphgp_warning(fit(z ~ y + I(y^2) + I(y^3)), "design", "`I\\(y\\^3\\)`.*poly")
  expect_silent(fit(z ~ y + I(y / 1000 - 5600) + I(0 * y + 1)))
})
