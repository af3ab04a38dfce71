# A fit's own rows, as new data in any container, order and pieces, give predict(fit).
for (package in c("sf", "sp", "terra", "stars", "units", "haven", "bit64", "tibble",
                  "data.table")) {
  skip_if_not_installed(package)
}

pick <- function(choices) choices[[sample.int(length(choices), 1)]]

number_classes <- list(
  identity, as.integer, bit64::as.integer64, cbind, function(x) units::as_units(x, "m"),
  function(x) as.difftime(x, units = "hours"), function(x) haven::labelled_spss(x, na_values = -9)
)
label_classes <- list(identity, factor, ordered, function(x) factor(x, rev(c("peat", unique(x)))))
day_classes <- list(identity, data.table::as.IDate, function(x) as.POSIXct(format(x), "Asia/Tokyo"))
centre <- function(x) (x - mean(x)) / sd(x)
number_terms <- expression(a, scale(a), I(a - mean(a)), poly(a, 2), splines::ns(a, 2), centre(a),
                           log(a), cut(a, 2), I(a > median(a)), I(scale(a)^2), a:soil, get(picked))
other_terms <- expression(1, soil, factor(soil), as.numeric(factor(soil)), wet, day, x, x:wet,
                          I(day - min(day)), poly(x, y, degree = 2), offset(y / max(y)))
coordinates <- c(~ x + y, ~ y + x, ~ I(x - mean(x)) + I(y / 2), ~ scale(y) + scale(x),
                 ~ cbind(x, y))
as_points <- function(data) sf::st_as_sf(data, coords = c("x", "y"), crs = 32632)
tables <- list(identity, as.list, tibble::as_tibble, as_points,
               function(data) sf::st_transform(as_points(data), 4326))

test_that("over random formulas, classes and containers, the fitted rows predict as they were", {
  withr::local_seed(1)
  picked <- "a"
  for (trial in 1:80) {
    data <- transform(survey_cells, a = round(rnorm(60, 1000, 200)), soil = sample(soil),
                      wet = runif(60) < 0.5, day = as.Date("2021-03-01") + sample(60, 60, TRUE),
                      z = rnorm(60))
    plain <- data
    data$a <- pick(number_classes)(data$a)
    data$soil <- pick(label_classes)(data$soil)
    data$day <- pick(day_classes)(data$day)
    formula <- eval(bquote(z ~ .(pick(number_terms)) + .(pick(other_terms))))
    timed <- runif(1) < 0.3
    located <- runif(1) < 0.5
    fit <- fit_survey(formula, if (located) as_points(data) else data,
                      if (!located || runif(1) < 0.5) pick(coordinates),
                      if (timed) survey_timed else survey_cov, time = if (timed) ~day)
    expected <- predict(fit, se.fit = TRUE)
    label <- paste("trial", trial, deparse1(formula))
    for (rows in split(sample(60), c(1, 2, 2, sample(3:4, 57, TRUE)))) {
      container <- pick(tables[if (!located) 1:4 else if (fit$recipe$axes[1] == "X") 4:5 else 1:5])
      result <- predict(fit, container(pick(list(data, plain))[rows, ]), se.fit = TRUE)
      expect_equal(c(result$fit, result$se.fit), c(expected$fit[rows], expected$se.fit[rows]),
                   tolerance = 1e-6, ignore_attr = TRUE, label = label)
    }
    if (trial %% 4 > 0 || !inherits(data$day, "Date")) next
    grid <- survey_raster(a = plain$a, soil = factor(plain$soil), wet = plain$wet,
                          day = as.numeric(plain$day))
    expect_equal(c(terra::values(predict(fit, grid))), unname(expected$fit), tolerance = 1e-6,
                 label = label)
  }
})
