rows <- outcome_data(60)
new <- replace(outcome_data(12, 2)[1:4, ], c("a", "b", "c"), NA)
fit <- gp_fit(cbind(a, b, c) ~ u, rows, ~ x + y,
              cov_exponential(outcome_sills, 0.3, outcome_nugget))
dense <- oracle_outcomes(rbind(rows, new))
stacked <- function(rows) c(outer(rows, 64 * 0:2, "+"))

test_that("predictions and their joint covariance are those of dense cokriging", {
  for (type in c("response", "mean")) {
    expected <- oracle_cokriging(dense, stacked(61:64), noisy = type == "response")
    found <- predict(fit, new, type = type, cov.fit = TRUE, interval = "prediction",
                     threshold = c(c = 0, b = 1, a = 2))
    expect_identical(colnames(found$fit), c("a", "b", "c"))
    expect_equal(c(found$fit), expected$mean)
    expect_close(found$cov.fit, expected$covariance, 1e-6, sd_products(expected$covariance))
    expect_equal(c(found$upr), qnorm(0.975, expected$mean, c(found$se.fit)))
    expect_equal(c(found$exceedance), 1 - pnorm(rep(2:0, each = 4), expected$mean, c(found$se.fit)))
  }
  expect_equal(predict(fit, new, outcome = "b"), predict(fit, new)[, "b"])
  expect_graphgp_error(predict(fit, new, outcome = "d"), "argument", "some of `a`, `b`, `c`")
})

test_that("a value that a sample lacks has the share of its noise that the others show", {
  missing <- which(is.na(dense$y[stacked(1:60)]))
  expected <- oracle_cokriging(dense, stacked(1:60)[missing])
  for (newdata in list(NULL, rows)) {
    found <- predict(fit, newdata, cov.fit = TRUE)
    expect_equal(found$fit[missing], expected$mean)
    expect_close(found$cov.fit[missing, missing], expected$covariance, 1e-6,
                 sd_products(expected$covariance))
    expect_equal(found$fit[-missing], predict(fit, newdata, type = "mean")[-missing])
  }
})

test_that("draws and totals are joint", {
  targets <- rbind(new, rows[6, ])
  expected <- predict(fit, targets, cov.fit = TRUE)
  draws <- vapply(simulate(fit, 4000, 1, targets), c, numeric(15))
  expect_close(cov(t(draws)), expected$cov.fit, 0.08, sd_products(expected$cov.fit))
  expect_close(rowMeans(draws), c(expected$fit), 0.07, c(expected$se.fit))

  means <- oracle_cokriging(dense, stacked(61:64), noisy = FALSE)
  sums <- kronecker(diag(3), rbind(1:4))
  totals <- gp_total(fit, new, weights = 1:4)
  expect_identical(as.character(totals$outcome), c("a", "b", "c"))
  expect_equal(totals$estimate, c(sums %*% means$mean))
  expect_equal(vcov(totals), sums %*% means$covariance %*% t(sums), ignore_attr = TRUE,
               tolerance = 1e-6)
})

test_that("validation hides a response and keeps the others, or hides whole samples", {
  seen <- which(!is.na(dense$y))
  held <- function(scores, outcome) {
    own <- attr(scores, "predictions")
    own[own$outcome == outcome, ]
  }
  # One row at a time, the mean is estimated again.
  own <- which(!is.na(rows$b))
  expected <- lapply(64 + own, function(row) oracle_cokriging(dense, row, setdiff(seen, row)))
  found <- held(gp_cv(fit, outcome = "b"), "b")
  expect_equal(found$fit, vapply(expected, `[[`, 0, "mean"))
  expect_equal(found$se.fit^2, vapply(expected, `[[`, 0, "covariance"))
  expect_equal(residuals(fit, "quantile")[own, "b"], (found$observed - found$fit) / found$se.fit,
               ignore_attr = TRUE)

  whole <- dense$signal + dense$noise
  trend <- c(dense$covariates %*% c(t(matrix(coef(fit), 3))))
  for (folds in list(rep(1:4, 15), rep(1:20, 3), 1:60)) for (hidden in list(1:3, 2:3)) {
    expected <- vapply(own, function(row) {
      kept <- setdiff(seen, outer(which(folds == folds[row]), 64 * (hidden - 1), "+"))
      trend[64 + row] + sum(whole[64 + row, kept] * solve(whole[kept, kept],
                                                          (dense$y - trend)[kept]))
    }, 0)
    scores <- gp_cv(fit, folds = folds, outcome = c("a", "b", "c")[hidden])
    expect_identical(row.names(scores), c("a", "b", "c")[hidden])
    expect_equal(held(scores, "b")$fit, expected, tolerance = 1e-6)
  }
})

test_that("outcomes of different families are on their own scales, and their totals are correlated",
          {
  withr::local_seed(1)
  rows <- transform(rows, n = rpois(60, exp(1 + fields[, 1])),
                    p = rbinom(60, 1, plogis(fields[, 1])))
  mixed <- gp_fit(z ~ 1, long_form(rows, c("a", "n", "p")), ~ x + y,
                  cov_exponential(0.2 + diag(0.05, 3), 0.3), outcome = ~ kind,
                  family = list("gaussian", poisson, binomial))
  link <- predict(mixed, new, TRUE, type = "link")
  means <- predict(mixed, new, type = "mean", cov.fit = TRUE)
  expect_equal(means$fit[, "n"], exp(link$fit + link$se.fit^2 / 2)[, "n"])
  draws <- vapply(simulate(mixed, 4000, 1, new, "mean"), c, numeric(12))
  expect_close(cov(t(draws)), means$cov.fit, 0.1, sd_products(means$cov.fit))
  totals <- gp_total(mixed, new)
  expect_close(vcov(totals), cov(t(rowsum(draws, rep(1:3, each = 4)))), 0.1, tcrossprod(totals$se))
  named <- cbind(new, kind = c("n", "p"))
  expect_graphgp_error(gp_total(mixed, named), "argument", "different links")
  expect_equal(gp_total(mixed, named, ~ kind)$estimate[1], sum(means$fit[c(1, 3), "n"]))
  expect_identical(is.na(gp_cv(mixed)$auc), c(TRUE, TRUE, FALSE))
})

test_that("each response is transformed back in its own way", {
  rows <- transform(rows, a = exp(a), b = (b + 60)^2)
  back <- gp_fit(cbind(log(a), root = sqrt(b), c) ~ u, rows, ~ x + y,
                 cov_exponential(outcome_sills, 0.3, outcome_nugget))
  plain <- predict(back, new, TRUE)
  expect_equal(predict(back, new, back_transform = TRUE),
               cbind(exp(plain$fit + plain$se.fit^2 / 2)[, 1], (plain$fit^2 + plain$se.fit^2)[, 2],
                     plain$fit[, 3]), ignore_attr = TRUE, tolerance = 1e-6)
})

test_that("a grid has a layer for each response, and polygons a column", {
  skip_if_not_installed("terra")
  skip_if_not_installed("sf")
  grid <- terra::rast(nrows = 3, ncols = 4, xmin = 0, xmax = 1, ymin = 0, ymax = 1, crs = "",
                      names = "u", vals = c(NA, 1:11) / 5)
  map <- predict(fit, grid, se.fit = TRUE)
  expect_named(map, c("a", "b", "c", "se.fit.a", "se.fit.b", "se.fit.c"))
  cells <- terra::as.data.frame(grid, xy = TRUE, na.rm = FALSE)
  expect_equal(terra::values(map), do.call(cbind, predict(fit, cells, TRUE)[1:2]),
               ignore_attr = TRUE)
  expect_named(simulate(fit, 2, newdata = grid, outcome = c("c", "a")),
               c("sim_1.c", "sim_1.a", "sim_2.c", "sim_2.a"))
  areas <- sf::st_sf(u = 0:1, geometry = c(rectangle(0, 0.5, 0, 1), rectangle(0.5, 1, 0, 1)))
  averages <- predict(fit, areas, se.fit = TRUE)
  expect_equal(lapply(averages[1:2], `[`, , "b"), predict(fit, areas, TRUE, outcome = "b")[1:2])
  expect_identical(dim(simulate(fit, 2, newdata = areas)$sim_2), c(2L, 3L))
})

test_that("a level that one response lacks leaves the others' predictions", {
  rows$f <- ifelse(is.na(rows$a) & rows$x > 0.5, "r", ifelse(rows$y > 0.5, "p", "q"))
  aliased <- update(fit, . ~ f, data = rows)
  expect_warning(found <- predict(aliased, cbind(new, f = c("p", "r"))), "a:fr",
                 class = "graphgp_warning_design")
  expect_identical(which(is.na(found)), c(2L, 4L))
  expect_equal(found[, "b"], predict(aliased, cbind(new, f = c("p", "r")), outcome = "b"))
})

test_that("many outcomes of a few fields are predicted together as they are alone", {
  many <- outcome_data(1100)
  many$z <- many$fields[, 1:2] %*% rbind(1:5, 3:-1) + withr::with_seed(1, rnorm(5500))
  sills <- crossprod(rbind(1:5, 3:-1))
  shared <- gp_fit(z ~ u, many, ~ x + y, cov_exponential(sills, 0.3, diag(5)), k = 15)
  together <- predict(shared, new, TRUE, type = "mean")
  expect_equal(lapply(together[1:2], `[`, , 4), tolerance = 1e-3,
               predict(shared, new, TRUE, type = "mean", outcome = "Y4")[1:2])
  expect_equal(predict(shared, new), together$fit)
})

test_that("a total that lacks cells for one response alone is NA", {
  rows <- transform(outcome_data(48), side = rep(c("east", "west"), each = 24))
  rows$b[rows$side == "west"] <- NA
  fit <- gp_fit(cbind(a, b, c) ~ side, rows, ~ x + y,
                cov_exponential(outcome_sills, 0.3, outcome_nugget))
  totals <- function(...) without_graphgp_warnings(gp_total(fit, rows, ...))$estimate
  expect_identical(is.na(totals()), c(FALSE, TRUE, FALSE))
  expect_equal(totals(weights = 1 * (side == "east")), totals(by = ~ side)[c(1, 3, 5)])
})

test_that("each response's baseline is its own regression, with each row left out", {
  rows <- outcome_data(48)
  fit <- gp_fit(cbind(a, b, c) ~ u, rows, ~ x + y,
                cov_exponential(outcome_sills, 0.3, outcome_nugget))
  expected <- vapply(rows[c("a", "b", "c")], function(z) {
    sqrt(mean(rstandard(lm(z ~ rows$u), type = "predictive")^2))
  }, 0)
  expect_equal(gp_cv(fit)$baseline_rmse, unname(expected), tolerance = 1e-6)
})
