test_that("with every neighbour, estimates and predictions are dense universal kriging", {
  data <- field_data(90)
  new <- field_data(20, 2)[1:4]
  noise <- seq(0.01, 0.3, length.out = 90)
  fit <- fit_field(data, k = Inf, noise = noise)
  expected <- oracle_exponential_kriging(fit, data, new, noise = noise)
  nugget <- coef(fit, "covariance")[["nugget"]]
  expect_close(coef(fit), expected$beta, 1e-10)
  expect_close(vcov(fit), expected$vcov, 1e-10)
  latent <- predict(fit, new, TRUE, "prediction", 0.9, "latent")
  expect_close(latent$se.fit, expected$se, 1e-10)
  expect_close(latent$fit, expected$mean + outer(expected$se, qnorm(c(0.5, 0.05, 0.95))), 1e-10)
  expect_identical(predict(fit, new, interval = "conf", level = 0.9), latent$fit)
  response <- predict(fit, new, TRUE, "prediction")
  expect_close(response$se.fit, sqrt(expected$se^2 + nugget), 1e-10)
  expect_close(response$fit[, "upr"], expected$mean + qnorm(0.975) * response$se.fit, 1e-10)
  peer <- predict(lm(z ~ elevation, data), new, se.fit = TRUE, interval = "prediction")
  expect_identical(lapply(response, attributes), lapply(peer, attributes))
})

test_that("deep in a gap, predictions are those of kriging from every observation", {
  data <- field_data(2200, 1, function(locs) exp(-distance_matrix(locs, 0.5)), 0.01)
  data <- data[(data$x - 0.5)^2 + (data$y - 0.5)^2 > 0.3^2, ]
  fit <- fit_field(data, z ~ elevation, cov_exponential(1, 0.5, 0.01), 30)
  new <- expand.grid(x = c(0.25, 0.35, 0.5, 0.6, 0.9), y = c(0.4, 0.55, 1.2), elevation = 1)
  expected <- oracle_exponential_kriging(fit, data, new, ~ elevation)
  actual <- predict(fit, new, TRUE, type = "latent")
  # An excess of 1% in the standard error is an error of 0.14 of it in the mean.
  expect_lt(sqrt(mean(((actual$fit - expected$mean) / expected$se)^2)), 0.14)
  expect_lt(max(abs(actual$se.fit / expected$se - 1)), 0.01)
  expect_identical(predict(fit, new, TRUE, type = "latent", threads = 1), actual)
  expect_equal(predict(fit, new[7, ]), actual$fit[7], tolerance = 1e-12)
  expect_equal(predict(fit, new[c(3, 3, 1), ]), actual$fit[c(3, 3, 1)], ignore_attr = TRUE)
})

test_that("the search takes distinct points, a third of them the nearest, in any layout", {
  for (locs in awkward_layouts()) {
    targets <- rbind(locs[1:5, , drop = FALSE], 1.5 * locs[6:25, , drop = FALSE] + 0.01)
    found <- .Call(graphgp:::C_surround, graphgp:::make_settings(), t(locs), t(targets),
                   list(k = 40, aperture = 0.3))$neighbors + 1
    for (target in 1:25) {
      distances <- squared_distances(rbind(locs, targets[target, ]), nrow(locs) + 1,
                                     seq_len(nrow(locs)))
      expect_identical(anyDuplicated(found[, target]), 0L)
      expect_equal(distances[found[1:14, target]], sort(distances)[1:14])
    }
  }
})

test_that("without a nugget, the fitted sites are predicted exactly", {
  for (n in c(100, 1200)) {
    data <- field_data(n, nugget = 0)
    fit <- fit_field(data, cov = cov_exponential(2, 0.2, 0))
    at_sites <- predict(fit, se.fit = TRUE)
    expect_identical(predict(fit, data, TRUE), at_sites)
    expect_close(at_sites$fit, data$z, 1e-10)
    expect_lt(max(at_sites$se.fit), 1e-6)
    expect_close(unlist(simulate(fit, 2, 1, data[c(1:9, 1), ])), rep(data$z[c(1:9, 1)], 2), 1e-9)
  }
})

test_that("new data in several groups are predicted as they are alone", {
  fit <- fit_field(field_data(30), z ~ poly(x, y, degree = 2))
  new <- data.frame(x = seq(0, 1, length.out = 100003), y = 0.3)
  rows <- c(1, 100000, 100001, 100003)
  expect_equal(predict(fit, new)[rows], sapply(rows, function(row) predict(fit, new[row, ])))
})

test_that("draws have the kriging mean and covariance", {
  data <- field_data(40)
  new <- data.frame(x = c(0.5, 0.52, 0.6, 2, 2, data$x[1]), y = c(0.5, 0.5, 0.5, 2, 2, data$y[1]),
                    elevation = c(0, 0, 1, 4, 4, 0), soil = "sand")
  fit <- fit_field(data, cov = cov_exponential(2, 0.2, 0.3), k = 39)
  expected <- oracle_exponential_kriging(fit, data, new)
  for (type in c("latent", "response")) {
    draws <- t(simulate(fit, 20000, 1, new, type))
    covariance <- expected$covariance + diag(0.3 * (type == "response"), 6)
    scale <- sqrt(diag(covariance))
    expect_lt(max(abs(colMeans(draws) - expected$mean) / scale), 0.03)
    expect_lt(max(abs(cov(draws) - covariance) / outer(scale, scale)), 0.04)
  }
})

test_that("draws from a large fit have the predictions' standard errors", {
  data <- field_data(1400)
  fit <- fit_field(data[data$x < 0.8, ], cov = cov_exponential(2, 0.2, 0.2))
  new <- data[1:40, ]
  expected <- predict(fit, new, TRUE)
  z <- (as.matrix(simulate(fit, 1500, 1, new)) - expected$fit) / expected$se.fit
  expect_lt(max(abs(rowMeans(z))), 0.1)
  expect_lt(max(abs(apply(z, 1, sd) - 1)), 0.07)
})

test_that("simulate() honours seed and set.seed() as the method for lm does", {
  fit <- fit_field(field_data(40))
  withr::local_seed(5)
  before <- .Random.seed
  seeded <- simulate(fit, 2, seed = 9)
  expect_identical(.Random.seed, before)
  expect_identical(attributes(seeded)[c("names", "row.names", "class", "seed")],
                   attributes(simulate(lm(z ~ 1, field_data(40)), 2, 9))[
                     c("names", "row.names", "class", "seed")])
  set.seed(9)
  expect_identical(as.matrix(simulate(fit, 2)), as.matrix(seeded))
  expect_false(identical(simulate(fit, 2)$sim_1, seeded$sim_1))
})

test_that("95% intervals cover 95% of new observations", {
  skip_on_cran()
  withr::local_options(graphgp.backend = "cpu")
  covered <- sapply(1:12, function(seed) {
    data <- field_data(800, seed)
    bounds <- predict(fit_field(data[1:400, ]), data[-(1:400), ], interval = "prediction")
    data$z[-(1:400)] >= bounds[, "lwr"] & data$z[-(1:400)] <= bounds[, "upr"]
  })
  expect_lt(abs(mean(covered) - 0.95), 0.015)
})

test_that("cross-validation equals leaving the rows out of dense kriging", {
  data <- field_data(70)
  fit <- fit_field(data, cov = cov_exponential(2, 0.2, 0.2), k = 64)
  left_out <- sapply(1:70, function(row) {
    unlist(oracle_exponential_kriging(fit, data[-row, ], data[row, 1:4])[c("mean", "se")])
  })
  scores <- gp_cv(fit)
  predictions <- attr(scores, "predictions")
  expect_close(predictions$fit, left_out[1, ], 1e-4)
  expect_close(predictions$se.fit, sqrt(left_out[2, ]^2 + 0.2), 1e-4)
  crps <- mapply(function(y, mean, sd) {
    integrate(function(x) pnorm(x, mean, sd)^2, -Inf, y)$value +
      integrate(function(x) pnorm(x, mean, sd, FALSE)^2, y, Inf)$value
  }, data$z, predictions$fit, predictions$se.fit)
  error <- data$z - predictions$fit
  expect_close(unlist(scores[1:5]), c(sqrt(mean(error^2)), mean(abs(error)), mean(crps),
                                 -mean(dnorm(error, 0, predictions$se.fit, TRUE)),
                                 mean(abs(error) < qnorm(0.975) * predictions$se.fit)), 1e-5)

  blocks <- attr(gp_cv(fit, size = 0.25), "predictions")
  cells <- floor(sweep(data[1:2], 2, sapply(data[1:2], min)) / 0.25)
  apart <- as.matrix(dist(cells))
  same_fold <- outer(blocks$fold, blocks$fold, "==")
  expect_true(all(same_fold[apart == 0]) && !any(same_fold[apart > 0 & apart < 2]))
  held <- blocks$fold == 1
  signal <- 2 * exp(-distance_matrix(as.matrix(data[1:2]), 0.2))
  expected <- fitted(fit)[held] + signal[held, !held] %*%
    solve(signal[!held, !held] + diag(0.2, sum(!held)), residuals(fit)[!held])
  expect_close(blocks$fit[held], expected, 1e-10)
  expect_graphgp_error(gp_cv(fit, size = 5), "argument", "one fold")
  expect_graphgp_error(gp_cv(fit, folds = 1:3), "argument", "label for each")
})
