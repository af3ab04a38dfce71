# From an index to a report: averages, the covariance of totals, their plot, and the catch.
report_cells <- expand.grid(x = 1:45 / 46, y = 1:30 / 31, year = 2001:2003, b = 0)

report_fit <- function(formula = count ~ factor(year), family = "negbin") {
  gp_fit(formula, catch_data(120), ~ x + y, cov_exponential(0.6, 0.3), family = family)
}

test_that("centres of gravity and the covariance of totals are those of draws", {
  skip_if_brief()
  fit <- report_fit()
  cells <- report_cells[report_cells$year < 2003, ]
  draws <- as.matrix(simulate(fit, 3000, 1, cells, type = "mean"))
  sums <- rowsum(draws, cells$year)
  totals <- gp_total(fit, cells, by = ~ year)
  expect_close(vcov(totals), cov(t(sums)), 0.1, scale = sd_products(vcov(totals)))
  expect_identical(totals[-1], gp_total(fit, cells, by = ~ year, vcov = FALSE)[-1])

  centres <- gp_total(fit, cells, by = ~ year, average = ~ x + y)
  expect_identical(centres$average, c("x", "x", "y", "y"))
  expected <- predict(fit, cells, type = "mean")
  share <- function(x, values) rowsum(x * values, cells$year) / rowsum(values, cells$year)
  expect_close(centres$estimate, c(share(cells$x, expected), share(cells$y, expected)), 1e-9)
  drawn <- rbind(share(cells$x, draws), share(cells$y, draws))
  expect_close(centres$se, apply(drawn, 1, sd), 0.07)
  expect_close(cov2cor(vcov(centres)), cor(t(drawn)), 0.12, scale = 1) # both are from draws
})

test_that("the covariance follows the rows of totals, and refuses others", {
  cells <- report_cells[seq(1, 4050, 50), ]
  fit <- report_fit()
  totals <- gp_total(fit, cells, by = ~ year)
  difference <- gp_total(fit, cells, weights = (year == 2003) - (year == 2001))
  expect_close(sqrt(c(-1, 0, 1) %*% vcov(totals) %*% c(-1, 0, 1)), difference$se, 0.03)
  expect_identical(vcov(totals[3:2, ]), vcov(totals)[3:2, 3:2])
  expect_identical(vcov(subset(totals, year > 2001)), vcov(totals)[2:3, 2:3])
  expect_identical(rownames(vcov(totals)), c("2001", "2002", "2003"))
  expect_equal(vcov(difference), matrix(difference$se^2))
  expect_graphgp_error(vcov(rbind(totals, totals)), "argument", "other estimates")
  expect_graphgp_error(vcov(gp_total(fit, cells, by = ~ year, vcov = FALSE)), "argument", "vcov = ")
  withr::local_pdf(NULL)
  expect_identical(plot(totals, log = "y"), totals)
  expect_close(10^par("usr")[3:4], range(totals$lwr, totals$upr), 0.1)
  expect_silent(plot(gp_total(fit, cells, by = ~ factor(year) + (x > 0.5), average = ~ x + y)))
})

test_that("an average needs shares, and a value in every cell that has one", {
  cells <- transform(report_cells[seq(1, 1350, 50), ], depth = replace(x, 2, NA))
  fit <- report_fit()
  expect_graphgp_error(gp_total(fit, cells, average = ~ depth), "argument", "row 2")
  expect_graphgp_error(gp_total(fit, cells, weights = x - 0.5, average = ~ x), "argument", "share")
  expect_equal(gp_total(fit, cells, weights = !is.na(depth), average = "depth"),
               gp_total(fit, cells[-2, ], average = ~ x))
  expect_equal(unlist(gp_total(fit, cells, average = ~ year)),
               c(estimate = 2001, se = 0, lwr = 2001, upr = 2001))
  expect_equal(gp_total(fit, cells, average = ~ -x / 10 + (x + y))$estimate,
               c(gp_total(fit, cells, average = ~ x + y)$estimate %*% cbind(c(-0.1, 0), 1)))
  expect_warning(none <- gp_total(fit, cells, weights = 0, average = ~ x), "total is 0")
  expect_true(is.na(none$estimate))
})

test_that("a fitted total that is far from the catch is said to be so", {
  data <- transform(catch_data(200), catch = exp(0.3 * b) * ifelse(seq_along(b) %% 40 == 0, 200, 1))
  fit <- gp_fit(catch ~ 1, data, cov = NULL, family = "lognormal")
  ratio <- sum(predict(fit, type = "mean")) / sum(data$catch)
  expect_close(expect_warning(gp_total(fit, data), class = "graphgp_warning_calibration")$ratio,
               ratio, 0.01)
  expect_output(print(summary(fit)), "times")
  expect_silent(gp_total(update(fit, family = "Gamma"), data))
})
