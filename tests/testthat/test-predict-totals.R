cells <- transform(expand.grid(x = 1:20 / 21, y = 1:20 / 21), elevation = x - y, soil = "loam",
                   zone = ifelse(x < 0.3, "west", "east"), area = 1 + y)

test_that("totals and joint covariances are the dense ones at the default k", {
  data <- field_data(1500)
  data <- data[(data$x - 0.3)^2 + (data$y - 0.3)^2 > 0.03, ]
  sums <- cells$area * outer(cells$zone, c("east", "west"), "==")
  for (engine in c("response", "latent")) {
    fit <- fit_field(data, cov = cov_exponential(2, 0.2, 0.2), k = 40, engine = engine)
    dense <- oracle_exponential_kriging(fit, data, cells[1:4])
    errors <- sqrt(diag(crossprod(sums, dense$covariance %*% sums)))
    totals <- gp_total(fit, cells, ~ zone, area, level = 0.9)
    expect_named(totals, c("zone", "estimate", "se", "lwr", "upr"))
    expect_close(totals$estimate, crossprod(sums, predict(fit, cells)), 1e-10)
    expect_lt(max(abs(totals$se / errors - 1)), 0.01)
    expect_close(totals$upr, totals$estimate + qnorm(0.95) * totals$se, 1e-10)
    joint <- predict(fit, cells[1:150, ], cov.fit = TRUE)
    expect_close(diag(joint$cov.fit), joint$se.fit^2, 1e-12)
    expect_lt(max(abs(joint$cov.fit - dense$covariance[1:150, 1:150] - diag(0.2, 150)) /
                    tcrossprod(dense$se[1:150])), 0.03)
  }
})

test_that("a sum of fields of different shapes has the dense errors", {
  data <- transform(field_data(300), year = 1:3)
  cov <- cov_exponential(1, 0.3, 0.2, time_range = Inf) + cov_exponential(0.5, 0.1, time_range = 0)
  new <- merge(cells[1:2], data.frame(year = 1:3))
  both <- rbind(data[names(new)], new)
  distances <- distance_matrix(as.matrix(both[1:2]), 1)
  signal <- exp(-distances / 0.3) + exp(-distances / 0.1) * outer(both$year, both$year, "==") / 2
  dense <- oracle_kriging(signal, 0.2, data$z, matrix(1, 300), matrix(1, 1200))
  change <- (new$year == 3) - (new$year == 1)
  total <- gp_total(fit_field(data, z ~ 1, cov, 40, time = ~ year), new, weights = change)
  expect_equal(total$se^2, sum(change * dense$covariance %*% change), tolerance = 0.02)
})

test_that("through a link, totals have the moments and quantiles of the dense posterior", {
  withr::local_seed(1)
  new <- transform(cells[1:2], a = x, o = 0)
  for (case in response_cases()[c("poisson", "logit")]) {
    data <- response_data(case, 60, variance = 1.5)
    fit <- fit_response(case, data, cov_exponential(1.5, 0.25))
    dense <- oracle_latent_prediction(case, fit, data, new)
    draws <- case$inverse(dense$mean + crossprod(chol(dense$covariance), matrix(rnorm(8e6), 400)))
    state <- .Random.seed
    total <- gp_total(fit, new)
    expect_identical(.Random.seed, state)
    expect_equal(total$estimate, mean(colSums(draws)), tolerance = 0.005)
    expect_equal(total$se, sd(colSums(draws)), tolerance = 0.03)
    expect_lt(max(abs(c(total$lwr, total$upr) - quantile(colSums(draws), c(0.025, 0.975)))),
              0.2 * total$se)
    expect_equal(unname(predict(fit, new[1:5, ], type = "mean", cov.fit = TRUE)$cov.fit),
                 cov(t(draws[1:5, ])), tolerance = 0.1)
    # A sample of many cells stands for all.
    many <- gp_total(fit, new[rep(1:400, 10), ], weights = 0.1)
    expect_equal(many, total, tolerance = 0.04)
  }
})

test_that("a logged response has lognormal moments on its own scale", {
  data <- transform(field_data(80), w = exp(z / 4))
  new <- cells[c(1, 2, 300), ]
  for (case in list(list(log(w) ~ 1, 1, 0), list(log10(w + 2) ~ 1, log(10), 2),
                    list(log1p(w) ~ 1, 1, 1), list(log(w, base = 2) ~ 1, log(2), 0))) {
    fit <- fit_field(data, case[[1]])
    logged <- predict(fit, new, interval = "prediction", cov.fit = TRUE)
    mean <- exp(case[[2]] * logged$fit[, 1] + (case[[2]] * logged$se.fit)^2 / 2)
    own <- predict(fit, new, interval = "prediction", cov.fit = TRUE, back_transform = TRUE,
                   threshold = 4)
    expect_close(own$fit[, 1], mean - case[[3]], 1e-10)
    expect_close(own$fit[, 2:3], exp(case[[2]] * logged$fit[, 2:3]) - case[[3]], 1e-10)
    expect_close(own$cov.fit, outer(mean, mean) * expm1(case[[2]]^2 * logged$cov.fit), 1e-6)
    expect_close(own$fit[, "exceedance"], pnorm(logged$fit[, 1], log(4 + case[[3]]) / case[[2]],
                                                logged$se.fit), 1e-10)
    expect_close(gp_total(fit, new, back_transform = TRUE)$estimate, sum(own$fit[, 1]), 1e-10)
  }
  expect_refusal(predict(fit_field(data), new, back_transform = TRUE), "`z` is not one")
})

test_that("probabilities of exceeding a threshold are integrals over the field", {
  case <- response_cases()$poisson
  fit <- fit_response(case, response_data(case, 60), cov_exponential(0.5, 0.25, nugget = 0.2))
  new <- data.frame(x = 0.5, y = 0.5, a = 1, o = 0)
  eta <- predict(fit, new, TRUE, type = "latent")
  chance <- function(...) predict(fit, new, ...)[, "exceedance"]
  expect_close(chance(threshold = 2.5), oracle_expectation(function(eta) 1 - ppois(2, exp(eta)),
                                                           eta$fit, sqrt(eta$se.fit^2 + 0.2)), 1e-5)
  expect_close(chance(threshold = 2, type = "mean"), pnorm(eta$fit + 0.1, log(2), eta$se.fit), 1e-8)
  expect_equal(c(chance(threshold = -1), chance(threshold = -1, type = "mean")), c(1, 1))
  expect_refusal(chance(threshold = 1:2), "one finite number")
})

test_that("`by` and `weights` come in many forms, and no row is lost in silence", {
  fit <- fit_survey(z ~ a)
  expected <- gp_total(fit, survey_cells, ~ soil, survey_cells$a)
  expect_identical(expected$soil, c("clay", "sand", "silt"))
  expect_equal(gp_total(fit, survey_cells[60:1, ], "soil", "a"), expected)
  expect_equal(gp_total(fit, survey_cells, ~ soil, ~ a), expected)
  grid <- survey_raster(a = survey_cells$a, soil = factor(survey_cells$soil))
  expect_equal(gp_total(fit, grid, ~ soil, a)[-1], expected[-1])
  grid$soil[1:30] <- NA
  expect_equal(gp_total(fit, grid, ~ soil, 2)[-1],
               gp_total(fit, survey_cells[31:60, ], ~ soil, 2)[-1])
  each <- gp_total(fit, survey_cells, ~ y + x)
  expect_close(each$se,
               predict(fit, each |> merge(survey_cells, sort = FALSE), TRUE, type = "mean")$se.fit,
               1e-6)

  holed <- transform(survey_cells, a = ifelse(soil == "clay", NA, a), soil = replace(soil, 1, NA))
  totals <- expect_graphgp_warning(gp_total(fit, holed, ~ soil), "missing", "leave out rows 2, 5")
  expect_identical(is.na(totals$estimate), c(TRUE, FALSE, FALSE, FALSE))
  expect_refusal(gp_total(fit, holed, weights = a), "missing in rows")
  expect_refusal(gp_total(fit, holed, ~ year), "no column `year`")
  expect_refusal(gp_total(fit, holed, weights = 1:2), "2 values")
  expect_refusal(gp_total(fit, grid, weights = 1:59), "60 cells")
  expect_identical(is.na(predict(fit, holed[1:3, ], cov.fit = TRUE)$cov.fit[, 1]),
                   c(`1` = FALSE, `2` = TRUE, `3` = FALSE))
  expect_graphgp_error(predict(fit, survey_cells[rep(1, 3e5), ], cov.fit = TRUE), "memory",
                       "gp_total")
})
