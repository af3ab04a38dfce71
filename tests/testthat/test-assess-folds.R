# Folds that alone decide a coefficient, and very many folds.

data <- transform(plot_data(), r = z + 10 * year)

test_that("a coefficient that only the left-out fold determines is not used", {
  fit <- fit_plots(r ~ factor(year) + a, data)
  expect_refusal(gp_cv(fit, folds = ~ year), "each needs a coefficient of `factor.year.` that")
  folds <- ifelse(data$year == 2011, 0, data$g)
  scores <- expect_graphgp_warning(gp_cv(fit, folds = folds), "design", "only its own fold")
  expect_identical(row.names(attr(scores, "predictions")), as.character(31:90))
  slope <- fit_plots(z ~ I(a * (g == 1) * (x > 50)), data)
  scores <- expect_graphgp_warning(gp_cv(slope, folds = ~ g), "design", "coefficient of `I\\(a")
  expect_equal(nrow(attr(scores, "predictions")), sum(data$g != 1 | data$x <= 50))
  expect_silent(gp_cv(fit_plots(r ~ year, data), folds = ~ year))
})

test_that("many folds are divided out of one posterior, as if each were fitted without", {
  own <- transform(plot_data(2, 300), g = rep(1:20, 15))
  for (case in list(list(z ~ a + (1 | g), "gaussian", plot_noisy, 2e-3),
                    list(count ~ a + (1 | g), "poisson", plot_field, 0.03))) {
    fit <- fit_plots(case[[1]], own, case[[3]], family = case[[2]], k = 15)
    rows <- function(folds) attr(gp_cv(fit, folds = folds), "predictions")[own$g <= 2, 3:4]
    expect_close(as.matrix(rows(own$g)), as.matrix(rows(pmin(own$g, 3))), case[[4]], scale = 1)
  }
})

test_that("validation for polygons reads only a sample of them", {
  fit <- fit_plots(z ~ 1, data)
  polygons <- sf::st_sf(geometry = c(rectangle(10, 40, 10, 30), rectangle(50, 90, 20, 50)))
  withr::local_options(graphgp.memory = 1e8)
  many <- without_graphgp_warnings(gp_cv(fit, newdata = polygons[rep(1:2, 1e4), ]))
  expect_close(many$rmse, without_graphgp_warnings(gp_cv(fit, newdata = polygons))$rmse, 0.1)
})
