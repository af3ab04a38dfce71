draw_from <- function(cov, points) {
  c(crossprod(chol(gp_covariance(cov, points)), rnorm(nrow(points))))
}

station_truth <- cov_exponential(1, 0.2, time_range = 1e3) + cov_exponential(1, 2, 0.05,
                                                                             time_range = 2)

station_data <- function(stations = 20, days = 60, cov = station_truth) {
  withr::local_seed(1)
  points <- cbind(matrix(runif(2 * stations), stations)[rep(1:stations, days), ],
                  rep(1:days, each = stations))
  data.frame(x = points[, 1], y = points[, 2], day = points[, 3], z = draw_from(cov, points))
}

fit_stations <- function(data, cov = station_truth, ...) {
  gp_fit(z ~ 1, data, ~ x + y, cov, time = ~ day, ...)
}

expect_no_gain <- function(fit, restarted) {
  expect_lt(c(logLik(restarted) - logLik(fit)), 0.5)
}

test_that("neighbours are chosen as a plain greedy search would", {
  withr::local_seed(1)
  points <- matrix(runif(210), 3)
  noise <- runif(70, 0, 0.3)
  cov <- cov_matern(1, c(0.6, 0.1), 0.8, angle = 40, time_range = 2) +
    cov_gaussian(0.5, 0.5, 0.01, time_range = 0.1)
  covariance <- gp_covariance(cov, t(points)) + diag(noise)
  offered <- c(2:70, 5:9)
  expected <- integer()
  for (step in 1:12) {
    left <- vapply(setdiff(offered, expected), function(next_one) {
      set <- c(expected, next_one)
      -c(covariance[1, set] %*% solve(covariance[set, set], covariance[set, 1]))
    }, 0)
    expected <- c(expected, setdiff(offered, expected)[which.min(left)])
  }
  on_each_backend({
    settings <- make_settings()
    model <- build_model(cov, new_space(c(1, 1, 1), FALSE, TRUE), settings)
    chosen <- choose_neighbors(model, points, points[, 1], cbind(offered - 1L), 12, noise, settings)
    expect_identical(c(chosen) + 1L, expected)
  })
})

test_that("stations with weather get a likelihood and predictions near the exact ones", {
  data <- station_data()
  exact <- fit_stations(data, k = Inf)
  fit <- fit_stations(data)
  expect_lt(abs(logLik(fit) - logLik(exact)), 5)
  forty <- fit_stations(data, k = 40)
  shortfall <- c(logLik(exact) - logLik(forty))
  expect_lt(abs(shortfall), 30)
  expect_lt(abs(summary(forty)$error[["shortfall"]] - shortfall), 8)
  expect_output(print(summary(forty)), "Error from k: the log-likelihood is about [0-9.]+ too")
  expect_lt(gp_cv(forty)$rmse / gp_cv(exact)$rmse, 1.05)

  new <- rbind(transform(data[1:20, ], day = 61), transform(data[601:620, ], x = x + 0.05))
  near <- predict(forty, new, TRUE)
  best <- predict(exact, new, TRUE)
  expect_lt(max(near$se.fit / best$se.fit), 1.03)
  expect_lt(mean(abs(near$fit - best$fit) / best$se.fit), 0.15)
  draws <- simulate(forty, 300, 1, new)
  expect_lt(abs(mean(apply(draws, 1, sd) / best$se.fit) - 1), 0.05)
  expect_close(logLik(fit_stations(data[1200:1, ], k = 40, threads = 1)), logLik(forty), 1e-12)
})

test_that("the latent engine chooses its neighbours too", {
  cov <- cov_exponential(0.5, 0.2, time_range = Inf) + cov_exponential(0.3, 0.5, time_range = 0)
  data <- station_data(25, 16, cov)
  data$z <- withr::with_seed(1, rpois(400, exp(1 + data$z)))
  exact <- fit_stations(data, cov, family = poisson, k = Inf)
  fit <- fit_stations(data, cov, family = poisson, k = 30)
  expect_lt(abs(logLik(fit) - logLik(exact)), 5)
  expect_close(predict(fit), predict(exact), 0.1)
})

test_that("a time range of Inf is one field, and of 0 a new one at each time", {
  withr::local_seed(1)
  points <- cbind(runif(90), runif(90), c(2003, 2004, 2007))
  plain <- exp(-distance_matrix(points[, 1:2], 0.3))
  same <- outer(points[, 3], points[, 3], "==")
  cov <- cov_exponential(2, 0.3, time_range = Inf) + cov_exponential(1, 0.3, 0.1, time_range = 0)
  expected <- plain * (2 + same) + diag(0.1, 90)
  expect_close(gp_covariance(cov, points), expected, 1e-12)
  tilted <- function(days) cov_matern(1, c(0.3, 0.1), 0.3, angle = 20, time_range = days)
  expect_close(gp_covariance(tilted(0), points), gp_covariance(tilted(NULL), points[, 1:2]) * same,
               1e-9)
  expect_close(gp_covariance(tilted(Inf), points), gp_covariance(tilted(NULL), points[, 1:2]), 1e-9)
  graph <- gp_graph(points, k = 20)
  for (precision in c("double", "single")) {
    gradient <- gp_logdet_grad(graph, cov, precision = precision)
    expect_identical(unname(gradient[c("time_range.1", "time_range.2")]) < 1e-50, c(TRUE, TRUE))
  }

  data <- data.frame(x = points[, 1], y = points[, 2], day = points[, 3],
                     z = draw_from(cov, points))
  fit <- fit_stations(data, cov_exponential(time_range = Inf) + cov_exponential(nugget = 0.1,
                                                                                time_range = 0))
  p <- coef(fit, "covariance")
  dense <- p[[1]] * plain^(0.3 / p[[2]]) + p[[4]] * plain^(0.3 / p[[5]]) * same + diag(0.1, 90)
  expect_close(logLik(fit), oracle_loglik(solve(t(chol(dense))), data$z, cbind(rep(1, 90)))$loglik,
               1e-8)
  later <- lapply(c(2005, 2006), function(year) predict(fit, transform(data, day = year), TRUE))
  expect_equal(later[[1]], later[[2]])
  expect_output(print(summary(fit)), "time_range.1 +Inf +fixed")
  expect_refusal(cov_matern(time_range = -1), "time_range")
})

test_that("a range that would start far below the spacing of its axis is found", {
  withr::local_seed(2)
  points <- cbind(runif(600), runif(600), c(2003, 2005, 2007, 2009, 2011))
  surveys <- data.frame(x = points[, 1], y = points[, 2], day = points[, 3],
                        z = draw_from(cov_exponential(1, 0.05, 0.5, time_range = 11), points))
  fit <- fit_stations(surveys, cov_exponential())
  expect_no_gain(fit, fit_stations(surveys, cov_exponential(), start = c(time_range = 5)))
  expect_gt(coef(fit, "covariance")[["time_range"]], 3)
  stuck <- fit_stations(surveys, cov_exponential(), start = c(time_range = 0.01))
  expect_no_gain(stuck, fit)
  expect_length(stuck$notes, 0)

  withr::local_seed(18)
  grid <- expand.grid(x = 1:15, y = 1:15)
  grid$z <- draw_from(cov_exponential(1, c(3, 0.3), 0.1, angle = 60), as.matrix(grid))
  fit <- gp_fit(z ~ 1, grid, ~ x + y, cov_exponential(anisotropy = TRUE))
  expect_no_gain(fit, update(fit, start = c(range1 = 1, range2 = 1)))

  skip_if_not_installed("sp")
  meuse <- get(utils::data("meuse", package = "sp", envir = environment()))
  metals <- data.frame(meuse[c("x", "y", "dist")], metal = rep(1:2, each = 155),
                       z = log(c(meuse$lead, meuse$zinc)), row.names = NULL)
  fit <- gp_fit(z ~ factor(metal) * sqrt(dist), metals, ~ x + y + metal,
                cov_exponential(anisotropy = "axes"))
  expect_no_gain(fit, update(fit, start = list(range1 = 200, range2 = 300, range3 = 10)))
})

test_that("too few neighbours are warned of, with the loss and the remedy", {
  data <- station_data(16, 25)
  model <- cov_exponential(time_range = 1e3) + cov_exponential()
  fit <- expect_graphgp_warning(fit_stations(data, model, k = 1), "approximation",
                                "about [0-9.]+ below its maximum.*k = 40")
  loss <- logLik(fit_stations(data, model, k = Inf, start = fit)) -
    logLik(fit_stations(data, fit$cov, k = Inf))
  expect_close(fit$error[["loss"]], c(loss), 0.25)
  expect_no_warning(default <- fit_stations(data, model))
  expect_gt(default$k, 40)
})

test_that("large data are checked on patches", {
  withr::local_seed(1)
  data <- data.frame(x = runif(5000), y = runif(5000))
  cov <- cov_matern(1, 0.1, 1.5, 0.05)
  data$z <- gp_generate(gp_graph(data, k = 60), cov)
  fit_with <- function(k) gp_fit(z ~ 1, data, ~ x + y, cov, k, engine = "response")
  fit <- fit_with(5)
  expect_close(fit$error[["shortfall"]], c(logLik(fit_with(40)) - logLik(fit)), 0.25)
})

test_that("anova() uses one k, and warns where the errors could decide", {
  data <- field_data(300)
  small <- fit_field(data, z ~ elevation, k = 20)
  full <- fit_field(data, k = 20)
  expect_no_warning(anova(small, full))
  off <- replace(small, "error", list(c(shortfall = c(logLik(full) - logLik(small)), loss = 0)))
  expect_graphgp_warning(anova(off, full), "approximation", "within the error")
  chose <- replace(fit_field(data, z ~ elevation, k = 5), "default_k", TRUE)
  expect_close(anova(chose, full)$logLik[1], c(logLik(small)), 1e-7)
})

test_that("variograms in space and in time keep apart what stations and weather do", {
  withr::local_pdf(NULL)
  for (days in c(60, 110)) {
    data <- station_data(20, days)
    variogram <- plot(fit_stations(data, k = 10))
    expect_gt(min(variogram$distance), 0)
    expected <- 2.05 - exp(-variogram$distance / 0.2) - exp(-variogram$distance / 2)
    expect_close(variogram$fitted, expected, 0.02)
    time <- attr(variogram, "time")
    expect_close(time$fitted, 2.05 - exp(-time$lag / 1000) - exp(-time$lag / 2), 0.02)
    expect_close(time$empirical[1], mean((data$z[-(1:20)] - head(data$z, -20))^2) / 2, 0.05)
  }
  expect_refusal(plot(fit_field(field_data(30)), "time"), "has none")
})
