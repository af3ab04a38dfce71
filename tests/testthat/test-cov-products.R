lags_of <- function(times, others = times) abs(outer(times, others, "-"))

# A lasting field plus an autoregressive one, between the rows of two tables.
survey_signal <- function(p, from, to = from) {
  apart <- sqrt(outer(from$x, to$x, "-")^2 + outer(from$y, to$y, "-")^2)
  p[[1]] * exp(-apart / p[[2]]) +
    p[[3]] * exp(-apart / p[[4]]) * p[[5]]^lags_of(from$year, to$year)
}

survey_cov <- function(p, nugget = NULL) {
  cov_exponential(p[[1]], p[[2]], nugget, on = "space") +
    cov_exponential(p[[3]], p[[4]]) * cov_ar1(p[[5]])
}

# The same stations in each year.
simulated_survey <- function(p, stations = 30, years = c(2001:2004, 2006), nugget = 0.1) {
  withr::local_seed(4)
  rows <- data.frame(x = runif(stations), y = runif(stations), year = rep(years, each = stations))
  rows$field <- c(rnorm(nrow(rows)) %*% chol(survey_signal(p, rows)))
  rows$z <- rows$field + rnorm(nrow(rows), 0, sqrt(nugget))
  rows
}

fit_survey <- function(rows, cov = cov_exponential() * cov_ar1(), time = ~ year, formula = z ~ 0,
                       ...) {
  gp_fit(formula, rows, ~ x + y, cov, time = time, ...)
}

dense_loglik <- function(covariance, y) {
  oracle_loglik(solve(t(chol(covariance))), y)$loglik
}

dense_forecast <- function(p, nugget, rows, new) {
  cross <- survey_signal(p, rows, new)
  weights <- solve(survey_signal(p, rows) + diag(nugget, nrow(rows)), cross)
  list(mean = c(crossprod(weights, rows$z)),
       covariance = survey_signal(p, new) - crossprod(weights, cross))
}

test_that("a product is the product of its factors, each on its own coordinates", {
  withr::local_seed(1)
  locs <- cbind(depth = runif(25), x = runif(25), y = runif(25), day = sample(0:9, 25, TRUE))
  apart <- function(...) distance_matrix(locs[, c(...), drop = FALSE])
  lag <- apart("day")
  for (rho in c(-0.7, 0, 0.4)) {
    expect_close(gp_covariance(cov_gaussian(2, 0.5, 0.1) * cov_ar1(rho), locs),
                 2 * exp(-2 * apart(1:3)^2) * rho^lag + diag(0.1, 25), 1e-12, 1)
  }
  three <- cov_exponential(2, c(0.5, 0.2), angle = 30) * cov_spherical(range = 0.8, on = "depth") *
    cov_periodic(3.3, 0.7)
  expect_named(coef(three), c("variance", "range1", "range2", "angle", "depth_range", "period",
                              "periodic_range", "nugget"))
  expect_close(gp_covariance(three, locs),
               2 * exp(-distance_matrix(turned(locs[, 2:3], 30), c(0.5, 0.2))) *
                 oracle_spherical(apart("depth") / 0.8) * exp(-2 * sinpi(lag / 3.3)^2 / 0.49),
               1e-10, 1)
  expect_close(gp_covariance(cov_exponential(2, 3) * cov_spherical(range = 4), locs[, 2:4]),
               2 * exp(-apart(2:4) / 3) * oracle_spherical(apart(2:4) / 4), 1e-10, 1)
  expect_output(print(cov_matern(on = "space") * cov_matern()),
                "matern on space \\* matern on time: .*time_range = \\?, time_smoothness")
})

test_that("derivatives hold for any sign of rho, and for a rotated factor", {
  withr::local_seed(2)
  locs <- cbind(runif(60), runif(60), sample(0:5, 60, TRUE))
  y <- rnorm(60)
  graph <- gp_graph(locs, 9, 12)
  ordering <- oracle_tree(locs)$tree
  neighbors <- oracle_neighbors(locs, ordering, 9, 12)
  loglik <- function(p) {
    covariance <- p[1] * exp(-distance_matrix(turned(locs, p[4]), p[2:3])) *
      p[5]^lags_of(locs[, 3]) + diag(p[6], 60)
    oracle_loglik(oracle_whitening(covariance, neighbors, ordering), y)$loglik
  }
  for (rho in c(-0.6, 0, 0.5)) {
    p <- c(1.3, 0.5, 0.2, 40, rho, 0.2)
    cov <- cov_exponential(p[1], p[2:3], p[6], angle = p[4]) * cov_ar1(rho)
    expected <- c(loglik(p), unlist(differences(loglik, p)))
    on_each_backend({
      result <- gp_loglik(graph, cov, y, gradient = TRUE)
      expect_close(c(result$loglik, result$gradient), expected, 1e-6, 0.01)
    })
  }
})

test_that("both engines find the maximum of the dense likelihood, with a negative rho", {
  rows <- simulated_survey(c(1e-9, 1, 1, 0.3, -0.6), 20)
  loglik <- function(p) {
    dense_loglik(survey_signal(c(0, 1, p[1:3]), rows) + diag(p[[4]], nrow(rows)), rows$z)
  }
  for (engine in c("response", "latent")) {
    fit <- fit_survey(rows, k = Inf, engine = engine)
    p <- coef(fit, "covariance")
    errors <- sqrt(diag(vcov(fit, "covariance")))
    expect_lt(p[["rho"]], -0.3)
    expect_close(fit$loglik, loglik(p), 1e-6)
    expect_lt(max(abs(unlist(differences(loglik, p)) * errors)), 0.02)
  }
  reach <- c(-1, 1) * qnorm(0.975) * errors[["rho"]] / (1 - p[["rho"]]^2)
  expect_close(confint(fit, "rho"), tanh(atanh(p[["rho"]]) + reach), 1e-8)
  expect_graphgp_error(predict(fit, data.frame(x = 0, y = 0, year = 2006.5)), "data", "whole steps")
})

test_that("a negative rho is found when few times are one step apart", {
  rows <- simulated_survey(c(1e-9, 1, 1, 0.3, -0.8), 15, c(1, 3, 5, 7, 9, 10))
  expect_lt(coef(fit_survey(rows, start = c(range = 0.3, rho = 0.7)), "covariance")[["rho"]], -0.6)
})

test_that("forecasts, years with no survey and their totals are those of dense kriging", {
  p <- c(0.5, 0.4, 1, 0.2, 0.6)
  rows <- simulated_survey(p)
  new <- data.frame(x = c(0.2, 0.3, rows$x[1]), y = c(0.5, 0.5, rows$y[1]),
                    year = rep(c(2005, 2007, 2009.5), each = 3))
  exact <- dense_forecast(p, 0.1, rows, new)
  by_year <- outer(new$year, unique(new$year), "==")
  for (engine in c("response", "latent")) {
    fit <- fit_survey(rows, survey_cov(p, 0.1), k = Inf, engine = engine)
    link <- predict(fit, new, type = "terms", se.fit = TRUE)
    expect_close(link$fit, exact$mean, 1e-5, 1)
    expect_close(link$se.fit^2, diag(exact$covariance), 1e-5)
    totals <- gp_total(fit, new, by = ~ year)
    expect_close(totals$se^2, diag(crossprod(by_year, exact$covariance %*% by_year)), 1e-5)
  }
  draws <- as.matrix(simulate(fit, 4000, seed = 1, newdata = new))
  expect_close(cov(t(draws)), exact$covariance + diag(0.1, 9), 0.1, 1)
})

test_that("with many rows, chosen neighbours come close to dense algebra", {
  skip_if_brief()
  p <- c(0.5, 0.4, 1, 0.2, 0.8)
  rows <- simulated_survey(p, 20, 1:55)
  new <- data.frame(x = c(0.5, rows$x[1:2]), y = c(0.5, rows$y[1:2]), year = c(30, 56, 58))
  exact <- dense_forecast(p, 0.1, rows, new)
  fit <- fit_survey(rows, survey_cov(p, 0.1), k = 40, engine = "response")
  expect_lt(abs(fit$loglik - dense_loglik(survey_signal(p, rows) + diag(0.1, 1100), rows$z)), 2)
  link <- predict(fit, new, type = "terms", se.fit = TRUE)
  expect_close(link$fit, exact$mean, 0.05, 1)
  expect_close(link$se.fit^2, diag(exact$covariance), 0.01)

  cells <- expand.grid(x = 1:40 / 40, y = 1:40 / 40, year = 56)
  sums <- rowSums(survey_signal(p, rows, cells))
  variance <- sum(survey_signal(p, cells)) -
    sum(sums * solve(survey_signal(p, rows) + diag(0.1, 1100), sums))
  expect_close(gp_total(fit, cells)$se, sqrt(variance), 0.02)

  # A product on the same two axes is kriged by tiles.
  rows[c("x", "y")] <- withr::with_seed(1, runif(2200))
  tapered <- cov_exponential(1, 0.1, 0.1) * cov_spherical(range = 0.2)
  apart <- distance_matrix(as.matrix(rbind(new[1:2], rows[1:2])))
  signal <- exp(-apart / 0.1) * oracle_spherical(apart / 0.2)
  expected <- signal[1:3, -(1:3)] %*% solve(signal[-(1:3), -(1:3)] + diag(0.1, 1100), rows$z)
  fit <- fit_survey(rows, tapered, NULL, k = 10, engine = "response")
  on_each_backend(expect_close(predict(fit, new), expected, 0.02, 1), cuda = FALSE)
})

test_that("a field on space alone is the one that a fit without time has", {
  rows <- simulated_survey(c(1, 0.3, 1e-9, 1, 0), years = 1:10)
  rows$seen <- withr::with_seed(1, rbinom(300, 1, plogis(2 * rows$field)))
  new <- data.frame(x = 0.4, y = 0.6, year = c(3, 20))
  models <- list(list(engine = "response"), list(engine = "latent"),
                 list(formula = seen ~ 1, family = "binomial"))
  for (model in models) {
    fit <- function(...) do.call(fit_survey, c(list(rows, ...), model))
    lasting <- fit(cov_exponential(range = 0.3, on = "space"))
    plain <- fit(cov_exponential(range = 0.3), time = NULL, k = Inf)
    expect_lt(abs(lasting$loglik - plain$loglik), 0.3)
    expect_close(predict(lasting, new), predict(plain, new), 0.02, 1)
  }
})

test_that("estimates do not depend on the units of space or time", {
  rows <- simulated_survey(c(1e-9, 1, 1, 0.3, 0.7), 20)
  fit <- fit_survey(rows, k = Inf)
  p <- coef(fit, "covariance")
  rows[c("x", "y")] <- rows[c("x", "y")] * 1e5
  rows$date <- as.Date("2001-01-01") + 364 * (rows$year - 2001)
  rows$hour <- .POSIXct(3600 * rows$year, "UTC")
  daily <- fit_survey(rows, time = ~ date, k = Inf)
  expect_close(coef(daily, "covariance")^c(1, 1, 364, 1), p * c(1, 1e5, 1, 1), 5e-3)
  expect_match(daily$notes, "usual gap of 364", all = FALSE)
  hourly <- cov_exponential() * cov_ar1(step = as.difftime(1, units = "hours"))
  expect_close(coef(fit_survey(rows, hourly, ~ hour, k = Inf), "covariance"), p * c(1, 1e5, 1, 1),
               1e-5)
  expect_warning(fit_survey(rows, time = ~ .POSIXct(year, "UTC"), k = Inf), "`step`",
                 class = "graphgp_warning_approximation")
})

test_that("forward validation predicts each period from the earlier ones alone", {
  p <- c(0.5, 0.4, 1, 0.2, 0.6)
  rows <- simulated_survey(p, 15)[75:1, ]
  expected <- function(starts) {
    period <- findInterval(rows$year, starts)
    unlist(lapply(seq_along(starts), function(own) {
      dense_forecast(p, 0.1, rows[period < own, ], rows[period == own, ])$mean
    }))
  }
  forecasts <- function(...) attr(gp_cv(fit, "forward", ...), "predictions")
  for (engine in c("response", "latent")) {
    fit <- fit_survey(rows, survey_cov(p, 0.1), k = Inf, engine = engine)
    expect_close(forecasts()$fit, expected(c(2002:2004, 2006)), 1e-5, 1)
  }
  expect_equal(unique(forecasts()$fold), c(2002:2004, 2006))
  expect_close(forecasts(size = 2)$fit, expected(c(2003, 2005)), 1e-5, 1)
  expect_close(forecasts(folds = ~ I(year < 2004))$fit, expected(2004), 1e-5, 1)

  expect_graphgp_error(forecasts(folds = ~ I(x > 0.5)), "argument", "overlap")
  expect_graphgp_error(forecasts(size = 10), "argument", "only one period")
  fit <- fit_survey(rows, survey_cov(p, 0.1), formula = z ~ year)
  expect_warning(trend <- forecasts(), "`year` that no earlier", class = "graphgp_warning_design")
  expect_equal(unique(trend$fold), c(2003, 2004, 2006))
  fit <- fit_survey(rows, survey_cov(p, 0.1), formula = z ~ factor(year))
  expect_graphgp_error(forecasts(), "argument", "no row to score")
  fit <- fit_survey(rows, cov_exponential(1, 1, 1), NULL)
  expect_graphgp_error(forecasts(), "argument", "has a `time`")
  expect_equal(nrow(forecasts(folds = rows$year)), 60)
})

test_that("what has no meaning is refused, with its cause", {
  refused <- function(code, words) expect_graphgp_error(code, "argument", words)
  separable <- cov_exponential() * cov_ar1()
  refused(2 * separable, "is a number")
  refused((separable + separable) * cov_ar1(), "is a sum")
  refused(separable * cov_exponential(2), "only the first factor")
  refused(separable * cov_table(0:1), "cannot be a factor")
  refused(cov_ar1(1), "below 1")
  refused(cov_exponential(on = character()), "`on`")
  refused(cov_exponential(on = "space", time_range = 1), "both space and time")
  refused(gp_covariance(cov_exponential(1, 1) * cov_ar1(0.5), 1:3), "leaves no coordinate")
  refused(gp_logdet(gp_graph(1:3), cov_exponential(1, 1, on = "x")), "give their numbers")

  rows <- simulated_survey(c(1, 1, 1, 1, 0), 10)
  refused(fit_survey(rows[1:10, ]), "only one time")
  refused(fit_survey(rows, cov_ar1(on = "space")), "along one")
  refused(fit_survey(rows, time = NULL), "there is no time")
  refused(fit_survey(rows, cov_exponential(on = "depth")), "`depth`, which is not a coordinate")
  refused(fit_survey(rows, cov_exponential(on = "x"), lonlat = TRUE), "go together")
  refused(fit_survey(rows, cov_exponential() * cov_periodic()), "`period`")
  refused(fit_survey(rows, time = ~ sqrt(year), start = c(rho = -0.5)), "whole steps")
  negative <- cov_exponential(1, 1, 1) * cov_ar1(-0.5)
  expect_graphgp_error(fit_survey(rows, negative, ~ sqrt(year)), "data", "whole steps")
  expect_graphgp_error(gp_logdet(gp_graph(cbind(1:3, c(0, 1, 1.5))), negative), "data", "5 steps")
  negative$components[[1]]$factors[[2]]$step <- NULL
  expect_graphgp_error(coef(negative), "damaged", "constructor")
})

test_that("a saved product still gives its results", {
  saved <- readRDS(test_path("fixtures", "product-format-1.rds"))
  expect_close(gp_covariance(saved$fit$cov, saved$new), saved$covariance, 1e-10)
  expect_close(predict(saved$fit, saved$new), saved$predictions, 1e-6)
})

test_that("the Irish wind has the separable maximum of exact algebra", {
  skip_if_brief()
  skip_if_not_installed("gstat")
  irish <- new.env()
  utils::data("wind", package = "gstat", envir = irish)
  stations <- irish$wind.loc
  degrees <- function(text) rep(as.numeric(sp::char2dms(as.character(text))), each = 365)
  rows <- data.frame(speed = unlist(irish$wind[1:365, as.character(stations$Code)]), day = 1:365,
                     station = rep(stations$Code, each = 365), lon = degrees(stations$Longitude),
                     lat = degrees(stations$Latitude))
  fit <- gp_fit(sqrt(speed) ~ station + sinpi(day / 182.625) + cospi(day / 182.625), rows,
                ~ lon + lat, cov_exponential() * cov_exponential(on = "time"), time = ~ day,
                lonlat = TRUE)
  expect_lt(abs(fit$loglik + 1606.648), 0.5)
  expect_close(coef(fit, "covariance"), c(0.5319, 674.9, 1.2295, 0.01363), 0.015)
})
