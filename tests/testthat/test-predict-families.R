cases <- response_cases()
new <- data.frame(x = c(0.3, 0.52, 0.9, 2), y = c(0.4, 0.5, 0.1, 2), a = c(0, 1, -1, 0.5), o = 0.1)

# The other truncated counts are tested as the amounts of hurdles.
for (name in setdiff(names(cases), c("truncated_poisson", "truncated_nbinom1"))) {
  test_that(paste("predictions are those of the dense posterior, corrected for skew:", name), {
    case <- cases[[name]]
    data <- response_data(case, 120, 90)
    fit <- fit_response(case, data)
    dense <- oracle_latent_prediction(case, fit, data, new)
    sd <- sqrt(diag(dense$covariance))
    latent <- predict(fit, new, TRUE, "prediction", type = "latent")
    expect_close(latent$fit, dense$mean + outer(sd, qnorm(c(0.5, 0.025, 0.975))), 1e-5)
    expect_close(latent$se.fit, sd, 1e-5)
    expect_identical(predict(fit, new, type = "link"), latent$fit[, "fit"])

    inverse <- case_mean(case, fit)
    moment <- function(a) {
      mapply(oracle_expectation, c(function(eta) inverse(eta)^a), dense$mean, sd)
    }
    mean <- predict(fit, new, TRUE, "prediction", type = "mean")
    expect_close(mean$fit, cbind(moment(1), inverse(latent$fit[, -1])), 1e-5)
    expect_close(mean$se.fit, sqrt(moment(2) - moment(1)^2), 1e-4)

    response <- predict(fit, new, TRUE, "prediction", level = 0.8, trials = case$trials)
    expect_close(response$fit[, 1], moment(1), 1e-5)
    expect_equal(predict(fit, new, interval = "confidence"), mean$fit)
    draws <- as.matrix(simulate(fit, 20000, 1, new, trials = case$trials))
    expect_lt(max(abs(rowMeans(draws) - moment(1)) / response$se.fit), 0.03)
    expect_lt(max(abs(apply(draws, 1, stats::sd) / response$se.fit - 1)), 0.08)
    for (side in 1:2) {
      bound <- response$fit[, side + 1]
      expect_true(all(rowMeans(draws <= bound) > c(0.1, 0.9)[side] - 0.01))
      expect_true(all(rowMeans(draws < bound) < c(0.1, 0.9)[side] + 0.01))
    }
  })
}

test_that("a new observation's distribution is right however sharp the likelihood", {
  for (mean in c(-3, 1, 9, 16)) {
    for (sd in c(1e-3, 0.3, 2.5)) {
      predictive <- new_predictive(gp_family("poisson"), list(mean = mean, variance = sd^2))
      exact <- function(y) {
        # P(Y <= y) is that of a gamma variable exceeding the mean.
        gamma <- qgamma(ppoints(20000), y + 1)
        if (sd^2 * (y + 1) > 1) mean(pnorm(log(gamma), mean, sd)) else
          oracle_expectation(function(eta) ppois(y, exp(eta)), mean, sd)
      }
      for (probability in c(0.025, 0.6, 0.975)) {
        y <- predictive_quantile(predictive, "response", probability)
        expect_lt(abs(predictive_cdf(predictive, y) - exact(y)), 2e-4)
        expect_gte(predictive_cdf(predictive, y), probability)
        expect_lt(predictive_cdf(predictive, y - 1), probability)
      }
    }
  }
})

test_that("where the expected response is not the inverse link, it has its own thresholds", {
  for (case in cases[c("ordbeta", "truncated_nbinom2")]) {
    family <- replace(gp_family(case$family), "parameters", list(case$p))
    predictive <- new_predictive(family, list(mean = c(-6, 0.5, 3), variance = 0.8), nugget = 0.3)
    for (row in 1:3) {
      own <- slice_predictive(predictive, row)
      bound <- predictive_quantile(own, "mean", 0.9)
      expect_close(bound, oracle_expectation(function(eta) case$inverse(eta, case$p),
                                             qnorm(0.9, own$mean, sqrt(0.8)), sqrt(0.3)), 1e-6)
      expect_close(predictive_exceedance(own, "mean", bound), 0.1, 1e-6)
    }
    expect_identical(predictive_exceedance(predictive, "mean", case$inverse(-700, case$p) - 0.1),
                     rep(1, 3))
  }
})

test_that("the ordered beta has its masses at 0 and 1", {
  family <- gp_family("ordbeta", dispersion = 0.5, cutpoints = c(-1.5, 1))
  predictive <- new_predictive(family, list(mean = c(0.5, 0.5), variance = 1))
  masses <- c(oracle_expectation(function(eta) plogis(-1.5 - eta), 0.5, 1),
              oracle_expectation(function(eta) plogis(eta - 1), 0.5, 1))
  expect_close(predictive_ranks(predictive, 0:1), rbind(c(0, masses[1]), c(1 - masses[2], 1)), 1e-5,
               scale = 1)
  expect_close(predictive_log_density(predictive, 0:1), log(masses), 1e-5)
  bounds <- vapply(c(0.1, 0.5, 0.7), predictive_quantile, c(0, 0), predictive = predictive,
                   type = "response")[1, ]
  expect_identical(bounds[-2], c(0, 1))
  expect_close(predictive_cdf(predictive, bounds[2]), c(0.5, 0.5), 1e-4)
})

test_that("the beta-binomial's distribution function is right for few trials and for many", {
  for (trials in c(1, 30, 250, 1e5)) {
    for (size in c(0.3, 20, 1e6)) {
      counts <- round(trials * c(0, 0.1, 0.41, 0.42, 0.9, 1))
      expected <- cumsum(exp(oracle_betabinomial(0:trials, trials, 0.42, size)))[counts + 1]
      expect_close(betabinomial_cdf(counts, rep(trials, 6), rep(0.42 * size, 6),
                                    rep(0.58 * size, 6)), expected, 1e-7, scale = 1)
    }
  }
})

test_that("the Tweedie's series are right for few terms and for many", {
  for (p in list(list(dispersion = 3, power = 1.1), list(dispersion = 0.5, power = 1.9),
                 list(dispersion = 0.002, power = 1.4))) {
    family <- do.call(gp_family, c("tweedie", p))
    parts <- tweedie_parts(2, p)
    j <- 1:5000
    y <- 2 + sqrt(p$dispersion) * c(-0.5, 0, 2)
    series <- function(f) {
      vapply(y, function(y) sum(dpois(j, parts$rate) * f(y, j * parts$shape, 1 / parts$scale)), 0)
    }
    predictive <- new_predictive(family, list(mean = rep(log(2), 3), variance = 0))
    expect_close(predictive_log_density(predictive, y), log(series(dgamma)), 1e-7)
    expect_close(predictive_cdf(predictive, y), exp(-parts$rate) + series(pgamma), 1e-7)
  }
})

test_that("with few neighbours, errors and draws are near the exact ones, deep in a gap too", {
  skip_if_brief()
  case <- cases$poisson
  data <- response_data(case, 1500)
  data <- data[(data$x - 0.5)^2 + (data$y - 0.5)^2 > 0.25^2, ]
  for (cov in list(cov_exponential(0.5, 0.25), cov_matern(0.5, 0.1, 1.5))) {
    fit <- fit_response(case, data, cov)
    near <- predict(fit, new, TRUE, type = "latent")
    exact <- predict(fit_response(case, data, cov, k = Inf, start = fit), new, TRUE,
                     type = "latent")
    expect_lt(max(abs(near$fit - exact$fit) / exact$se.fit), 0.1)
    expect_lt(max(abs(near$se.fit / exact$se.fit - 1)), 0.03)
    draws <- as.matrix(simulate(fit, 1000, 1, new, "latent"))
    expect_lt(max(abs(apply(draws, 1, sd) / exact$se.fit - 1)), 0.1)
  }
})

test_that("draws have the posterior's covariance, and a nugget widens only what it should", {
  case <- cases$poisson
  data <- response_data(case, 100)
  fit <- fit_response(case, data, cov_exponential(0.5, 0.25, nugget = 0.3))
  dense <- oracle_latent_prediction(case, fit, data, new)
  draws <- t(simulate(fit, 20000, 1, new, "latent"))
  expect_close(cov(draws), dense$covariance, 0.03, scale = sd_products(dense$covariance))
  expect_equal(t(simulate(fit, 20000, 1, new, "mean")), exp(draws + 0.15))
  variance <- diag(dense$covariance)
  mean <- exp(dense$mean + (variance + 0.3) / 2)
  expect_close(predict(fit, new, TRUE, type = "mean")$se.fit, mean * sqrt(expm1(variance)), 1e-5)
  expect_close(predict(fit, new, TRUE)$se.fit, sqrt(mean + mean^2 * expm1(variance + 0.3)), 1e-5)
})

test_that("a grid gets what its cells would, and trials are checked", {
  skip_if_not_installed("terra")
  data <- response_data(cases$logit, 100)
  fit <- gp_fit(z ~ 1, data, ~ x + y, cov_exponential(), family = binomial, weights = w)
  grid <- terra::rast(nrows = 4, ncols = 5, xmin = 0, xmax = 1, ymin = 0, ymax = 1, crs = "")
  cells <- as.data.frame(terra::xyFromCell(grid, 1:20))
  expect_equal(terra::values(predict(fit, grid, interval = "prediction", trials = 10)),
               predict(fit, cells, interval = "prediction", trials = 10), ignore_attr = TRUE)
  expect_identical(predict(fit, se.fit = TRUE)$se.fit, predict(fit, data, TRUE, trials = 4)$se.fit)
  expect_true(all(unlist(simulate(fit, 2, newdata = data)) %in% 0:1))
  for (trials in list(0, 1.5, 1:3, "w")) {
    expect_refusal(predict(fit, cells, trials = trials), "trials")
  }
})

test_that("fits of format 3 predict as they did", {
  saved <- readRDS(test_path("fixtures", "fit-families-format-3.rds"))
  expect_equal(lapply(saved$fits, predict, saved$new, TRUE), saved$predictions, tolerance = 1e-6)
  for (field in c("family", "engine", "field_mode", "weights")) {
    expect_graphgp_error(predict(replace(saved$fits[[1]], field, list(-1))), "damaged", "damaged")
  }
})
