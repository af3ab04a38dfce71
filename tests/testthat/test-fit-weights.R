# Weights scale the precision, and a field that becomes the noise is reported.

cases <- response_cases()

test_that("weights scale the precision, as in dense algebra", {
  powers <- c(gamma = -1, tweedie = -1, beta = 1, student = -0.5)
  for (name in names(powers)) {
    case <- cases[[name]]
    data <- transform(response_data(case, 60, 30), w = c(1, 2, 4, 0.5))
    fit <- fit_response(case, data, cov_exponential(0.5, 0.25), k = Inf)
    weighted <- replace(case, "density", list(function(y, eta, p) {
      case$density(y, eta, replace(as.list(p), 1, list(p[[1]] * data$w^powers[[name]])))
    }))
    expect_lt(abs(logLik(fit) - oracle_response_fit(weighted, data, all_estimates(fit))$loglik),
              1e-5)
    heavy <- fit_response(case, transform(data, w = 1e6 * w), cov_exponential(0.5, 0.25), k = Inf)
    expect_close(c(logLik(heavy), coef(heavy)), c(logLik(fit), coef(fit)), 1e-4)
    expect_close(coef(heavy, "family")[[1]], coef(fit, "family")[[1]] / 1e6^powers[[name]], 1e-3)
    expect_equal(withr::with_seed(1, residuals(heavy, "quantile")),
                 withr::with_seed(1, residuals(fit, "quantile")), tolerance = 1e-3)
  }
})

test_that("weights above 1 leave the dispersion finite, and validation works", {
  data <- plot_data()
  withr::local_seed(1)
  data <- transform(data, gamma = rgamma(90, 4 * w, 4 * w / exp(eta)), heavy = eta + rt(90, 4) / 2)
  fit <- fit_plots(gamma ~ a, data, cov_exponential(), family = "Gamma", weights = w)
  expect_lt(abs(log(coef(fit, "family") / 0.25)), log(2))
  expect_close(coef(fit_plots(gamma ~ a, data, NULL, family = "Gamma", weights = w)),
               coef(glm(gamma ~ a, Gamma("log"), data, w, control = list(epsilon = 1e-12))), 1e-4)
  fit <- fit_plots(heavy ~ a, data, cov_exponential(), family = "student", weights = w)
  expect_lt(gp_cv(fit)$rmse, 1.2 * sd(data$heavy))
})

test_that("a field that has become the noise is reported", {
  withr::local_seed(1)
  data <- data.frame(x = runif(120), y = runif(120))
  withr::local_seed(2)
  data$z <- exp(c(crossprod(chol(exp(-as.matrix(dist(data)) / 0.2)), rnorm(120))) +
                  rnorm(120, 0, 1.1))
  fit <- without_graphgp_warnings(
    gp_fit(z ~ 1, data, ~ x + y, cov_exponential(range = 0.2) + cov_exponential(), family = "Gamma")
  )
  expect_match(summary(fit)$notes, "The field has become the noise", all = FALSE)
  data$z <- rnorm(120)
  white <- gp_fit(z ~ 1, data, ~ x + y, cov_exponential(nugget = 0), start = c(range = 1e-4),
                  max_steps = 0) |> without_graphgp_warnings()
  expect_match(white$notes, "has become noise of each site", all = FALSE)
})

test_that("draws at the fitted rows have their weights and known noise", {
  data <- transform(plot_data(), w = c(1, 100), v = c(0, 0, 2))
  fit <- fit_plots(z ~ 1, data, cov_exponential(0.01, 20, 1), weights = w, noise = ~ v)
  variances <- predict(fit, se.fit = TRUE, type = "mean")$se.fit^2 + 1 / data$w + data$v
  expect_close(apply(simulate(fit, 2000, 1), 1, var), variances, 0.13)
  fit <- fit_plots(mass ~ 1, data, NULL, family = gp_family("Gamma", dispersion = 0.5), weights = w)
  expect_close(tapply(apply(simulate(fit, 1000, 1) / fitted(fit), 1, var), data$w, mean),
               c(0.5, 0.005), 0.1)
})
