test_that("ML and REML fits agree with nlme::gls()", {
  skip_if_not_installed("nlme")
  data <- field_data(65, 3)
  for (method in c("ml", "reml")) {
    fit <- fit_field(data, k = 64, method = method)
    peer <- nlme::gls(z ~ elevation + soil, data, nlme::corExp(c(0.2, 0.1), ~ x + y, TRUE),
                      method = toupper(method))
    shape <- coef(peer$modelStruct$corStruct, unconstrained = FALSE)
    expect_close(logLik(fit), logLik(peer), 1e-7)
    expect_equal(c(AIC(fit), BIC(fit)), c(AIC(peer), BIC(peer)), tolerance = 1e-7)
    expect_equal(coef(fit), coef(peer), tolerance = 1e-4)
    # The nugget is near 0, where the likelihood is flat.
    expect_close(coef(fit, "covariance"),
                 c(peer$sigma^2 * (1 - shape[2]), shape[1], peer$sigma^2 * shape[2]), 2e-3,
                 scale = c(0, 0, 0.05))
    # gls() inflates an ML fit's covariance by n / (n - p).
    expect_close(vcov(fit) * if (method == "ml") 65 / 61 else 1, vcov(peer), 2e-3,
                 scale = sd_products(vcov(peer)))
    if (method == "reml") {
      expect_close(anova(fit)$Chisq, (anova(peer)$`F-value` * anova(peer)$numDF)[-1], 2e-3)
    }
  }
})

test_that("an anisotropic Matern reaches the dense maximum, with the dense standard errors", {
  covariance <- function(p, locs) {
    p[1] * oracle_matern(distance_matrix(turned(locs, p[5]), p[2:3]), p[4])
  }
  data <- field_data(150, 2, function(locs) covariance(c(2, 0.3, 0.08, 1, 120), locs), 0.1)
  fit <- fit_field(data, z ~ elevation, cov_matern(anisotropy = TRUE), Inf)
  full <- function(p) covariance(p, as.matrix(data[1:2])) + diag(p[6], 150)
  expect_dense_maximum(fit, data$z, cbind(1, data$elevation), full)
  p <- coef(fit, "covariance")
  expect_named(p, c("variance", "range1", "range2", "smoothness", "angle", "nugget"))
  expect_lt(abs(p[["angle"]] - 120), 15)
  information <- oracle_information(full(p), differences(full, p), matrix(NA, 150), 1:150)
  expect_close(sqrt(diag(vcov(fit, "covariance")) / diag(solve(information))), rep(1, 6), 1e-4)
})

test_that("anisotropy in three dimensions has the stated angles and the dense maximum", {
  withr::local_seed(4)
  locs <- matrix(runif(600), 200, dimnames = list(NULL, c("a", "b", "c")))
  covariance <- function(p) {
    x <- locs
    x[, 1:2] <- turned(x[, 1:2], p[5])
    x[, c(1, 3)] <- turned(x[, c(1, 3)], p[6])
    x[, 2:3] <- turned(x[, 2:3], p[7])
    p[1] * exp(-distance_matrix(x, p[2:4])) + diag(p[8], 200)
  }
  y <- c(t(chol(covariance(c(1, 2, 0.6, 0.15, 40, 25, 70, 0.05)))) %*% rnorm(200))
  fit <- gp_fit(y ~ 1, data.frame(locs, y), ~ a + b + c, cov_exponential(anisotropy = TRUE), Inf)
  expect_dense_maximum(fit, y, cbind(rep(1, 200)), covariance)
  cov <- cov_exponential(1, c(2, 0.6, 0.15), 0.05, angle = c(40, 25, 70))
  graph <- gp_graph(locs, 9, 9)
  loglik <- function(p) {
    gp_loglik(graph, cov_exponential(p[1], p[2:4], p[8], angle = p[5:7]), y)$loglik
  }
  on_each_backend(expect_close(gp_loglik(graph, cov, y, gradient = TRUE)$gradient,
                              unlist(differences(loglik, coef(cov))), 1e-7))
})

test_that("ranges for each axis, sums and known noise reach the dense maximum", {
  data <- field_data(120, 3, function(locs) {
    exp(-distance_matrix(locs, c(0.05, 0.15))) + 3 * exp(-distance_matrix(locs, 0.3)^2 / 2)
  })
  data$se <- seq(0, 0.5, length.out = 120)
  locs <- as.matrix(data[1:2])
  fit <- fit_field(data, z ~ elevation, cov_exponential(anisotropy = "axes") + cov_gaussian(), Inf,
                   noise = ~ se^2)
  expect_dense_maximum(fit, data$z, cbind(1, data$elevation), function(p) {
    p[1] * exp(-distance_matrix(locs, p[2:3])) + p[4] * exp(-distance_matrix(locs, p[5])^2 / 2) +
      diag(p[6] + data$se^2)
  })
})

test_that("known noise enters each block on every back end", {
  data <- field_data(150)
  noise <- seq(0, 2, length.out = 150)
  locs <- as.matrix(data[1:2])
  ordering <- gp_order(locs, "maxmin")
  neighbors <- oracle_neighbors(locs, ordering, 7, 64)
  loglik <- function(variance) {
    covariance <- variance * exp(-distance_matrix(locs, 0.2)) + diag(0.1 + noise)
    oracle_loglik(oracle_whitening(covariance, neighbors, ordering), data$z,
                  cbind(rep(1, 150)))$loglik
  }
  best <- optimize(loglik, c(0.5, 10), maximum = TRUE, tol = 1e-6)
  on_each_backend({
    fit <- fit_field(data, z ~ 1, cov_exponential(range = 0.2, nugget = 0.1), 7, noise = noise)
    expect_close(logLik(fit), best$objective, 1e-8)
    expect_close(coef(fit, "covariance")[1], best$maximum, 1e-3)
  })
})

test_that("the sphere with time reaches the dense maximum, for numbers, dates and times", {
  withr::local_seed(1)
  data <- data.frame(lon = runif(130, 150, 210), lat = runif(130, 40, 90),
                     day = sample(0:30, 130, TRUE))
  radians <- data[1:2] * pi / 180
  chord <- 2 * 6371 * sqrt(sin(outer(radians$lat, radians$lat, "-") / 2)^2 +
                             outer(cos(radians$lat), cos(radians$lat)) *
                               sin(outer(radians$lon, radians$lon, "-") / 2)^2)
  covariance <- function(p) {
    p[1] * exp(-sqrt((chord / p[2])^2 + (outer(data$day, data$day, "-") / p[3])^2)) +
      diag(p[4], 130)
  }
  data$z <- c(t(chol(covariance(c(1, 2500, 20, 0.2)))) %*% rnorm(130))
  fit_with <- function(time, k = Inf) {
    gp_fit(z ~ 1, cbind(data, time), ~ lon + lat, cov_exponential(), k, TRUE, ~ time)
  }
  expect_dense_maximum(fit_with(data$day), data$z, cbind(rep(1, 130)), covariance)
  expected <- fit_with(data$day, 10)
  dated <- fit_with(as.Date("2020-01-01") + data$day, 10)
  expect_same_fit(dated, expected)
  expect_same_fit(fit_with(as.POSIXct("2020-01-01", "UTC") + 86400 * data$day, 10), expected)
  expect_match(summary(dated)$metric, "ranges in km; time ranges in days")
  new <- data.frame(lon = 180, lat = 70, time = as.POSIXct("2020-01-03 12:00", "UTC"))
  expect_equal(predict(dated, new), predict(expected, replace(new, "time", 2.5)), tolerance = 1e-6)
  expect_graphgp_error(predict(dated, replace(new, "time", 2.5)), "argument", "`time` as a Date")
})

test_that("neighbours are found in the fitted metric", {
  withr::local_seed(1)
  data <- data.frame(x = runif(1500), y = runif(1500))
  stretched <- sweep(turned(as.matrix(data), 30), 2, c(1, 0.04), "/")
  data$z <- gp_generate(gp_graph(stretched, 60), cov_exponential(1, 1, 0.01))
  fit <- fit_field(data, z ~ 0, cov_exponential(anisotropy = TRUE), 16)
  p <- coef(fit, "covariance")
  expect_lt(abs(p[["angle"]] - 30), 1)
  in_metric <- sweep(turned(as.matrix(data[1:2]), p[[4]]), 2, p[2:3], "/")
  best <- gp_loglik(gp_graph(in_metric, 64), cov_exponential(p[1], 1, p[5]), data$z)$loglik
  naive <- gp_loglik(gp_graph(data[1:2], 16, order = "maxmin"), fit$cov, data$z)$loglik
  expect_lt(abs(logLik(fit) - best), 5)
  expect_gt(best - naive, 30)
  expect_match(summary(fit_field(data, z ~ 1))$notes, "strong anisotropy.* at (29|30|31) degrees",
               all = FALSE)
  expect_gt(summary(fit_field(field_data(400)))$anisotropy$p_value, 0.01)
})

test_that("a fit is gp_loglik() at its maximum, and draws no random numbers", {
  data <- field_data(700)
  withr::local_seed(1)
  seed <- .Random.seed
  expect_message(fit <- fit_field(data, k = 20, verbose = TRUE), "k = 10: log-likelihood") |>
    suppressMessages()
  expect_identical(.Random.seed, seed)
  direct <- gp_loglik(gp_graph(data[1:2], 20, order = "maxmin"), fit$cov, data$z, model.matrix(fit),
                      TRUE, TRUE)
  expect_close(logLik(fit), direct$loglik, 1e-12)
  expect_lt(sum(direct$gradient * solve(direct$information, direct$gradient)), 1e-4)
  expect_close(vcov(fit, "covariance"), solve(direct$information), 1e-6)
})

test_that("a nugget of 0, a ridge and pure noise are reached and reported", {
  smooth <- field_data(200, 1, function(locs) oracle_matern(distance_matrix(locs, 0.1), 1.5), 1e-9)
  expect_silent(fit <- fit_field(smooth))
  expect_identical(coef(fit, "covariance")[["nugget"]], 0)
  expect_output(print(summary(fit)), "`nugget` is 0, its bound")
  expect_identical(unname(is.na(diag(vcov(fit, "covariance")))), c(FALSE, FALSE, TRUE))

  walk <- data.frame(t = 1:300, z = withr::with_seed(1, cumsum(rnorm(300, 0.5))) + 1e3)
  expect_silent(fit <- gp_fit(z ~ 0, walk, ~ t, cov_exponential()))
  expect_match(fit$notes, "on a ridge", all = FALSE)

  for (seed in 1:4) {
    noise <- field_data(150, seed, function(locs) 0, 1)
    expect_silent(fit <- fit_field(noise, cov = cov_matern()))
    expect_gt(logLik(fit), logLik(lm(z ~ elevation + soil, noise)) - 0.01)
  }
})

test_that("data with no noise at all fit and interpolate", {
  truth <- function(data) sin(4 * data$x) + cos(3 * data$y)
  data <- field_data(300)
  data$z <- truth(data)
  new <- expand.grid(x = 2:8 / 10, y = 2:8 / 10)
  for (cov in list(cov_matern(), cov_gaussian())) {
    expect_silent(fit <- fit_field(data, z ~ 1, cov, 30))
    expect_close(predict(fit, new), truth(new), 1e-4)
  }
})

test_that("a fit that stops early says what to try, and that works", {
  data <- field_data(200)
  expect_warning(fit <- gp_fit(z ~ 1, data, ~ x + y, max_steps = 1, start = c(range = 50)),
                 "update\\(fit, start = fit\\)", class = "graphgp_warning_convergence")
  expect_output(print(fit), "has not converged")
  expect_close(logLik(update(fit, start = fit, max_steps = 100)),
               logLik(gp_fit(z ~ 1, data, ~ x + y)),
               1e-6)
})

test_that("a user's function, single precision and a covariance with nothing free all fit", {
  data <- field_data(200)
  expected <- fit_field(data)
  own <- cov_function(function(r, p) p[["variance"]] * exp(-r / p[["range"]]))
  expect_same_fit(fit_field(data, cov = own, start = c(variance = 1, range = 1)), expected, 1e-3)
  expect_same_fit(fit_field(data, precision = "single"), expected, 2e-2)
  fixed <- fit_field(data, cov = expected$cov)
  expect_same_fit(fixed, expected, 1e-12)
  expect_identical(attr(logLik(fixed), "df"), 4L)
  expect_output(print(summary(fixed)), "variance +[0-9.]+ +fixed")
})

test_that("the box-constrained step is the minimum that optim() finds", {
  withr::local_seed(1)
  for (size in rep(1:6, 5)) {
    curvature <- crossprod(matrix(rnorm(size * (size + 1)), size + 1))
    gradient <- 3 * rnorm(size)
    low <- -runif(size) * (runif(size) > 0.3)
    high <- runif(size)
    value <- function(x) sum(x * (gradient + curvature %*% x / 2))
    peer <- optim(low, value, method = "L-BFGS-B", lower = low, upper = high)
    step <- graphgp:::minimise_in_box(curvature, gradient, low, high)
    expect_true(all(step >= low & step <= high))
    expect_lte(value(step), peer$value + 1e-10)
  }
})
