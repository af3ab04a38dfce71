test_that("all the estimates of presence have the covariance of a dense Laplace approximation", {
  case <- response_cases()$logit
  data <- response_data(case, 80, variance = 2)
  fit <- fit_response(case, data, k = Inf)
  estimates <- coef(fit, "all")[c("variance", "range", "(Intercept)", "a")]
  loss <- function(p) -oracle_response_fit(case, data, c(p[1:2], 0, p[3:4]))$loglik
  expected <- solve(optimHess(estimates, loss, control = list(ndeps = c(0.01, 1e-3, 0.01, 0.01))))
  errors <- sqrt(diag(expected))
  own <- vcov(fit, "all")[names(estimates), names(estimates)]
  expect_close(own / outer(errors, errors), cov2cor(expected), 0.02, scale = 1)
  expect_equal(anova(fit)$Chisq, coef(fit)[[2]]^2 / own[4, 4])
  expect_equal(confint(fit, "range"), confint(fit, which = "all")["range", , drop = FALSE])
})

test_that("a large mean's information allows for the determinant too", {
  withr::local_seed(1)
  data <- data.frame(x = runif(1500), y = runif(1500), u = I(matrix(rnorm(1500 * 14), 1500)))
  field <- gp_generate(gp_graph(data[1:2], 20), cov_exponential(4, 0.03))
  data$z <- rbinom(1500, 1, plogis(2 * data$u[, 1] + field))
  fit <- gp_fit(z ~ u, data, ~ x + y, cov_exponential(4, 0.03), 10, family = "binomial")
  likelihood <- fit_likelihood(fit)
  parameters <- fit_parameters(fit)
  # Along a column of a root of the covariance, the log-likelihood has a curvature of 1.
  for (direction in asplit(t(chol(vcov(fit)))[, c(2, 9)], 2)) {
    logliks <- vapply(c(-0.5, 0, 0.5), function(step) {
      parameters$mean$coefficients <- parameters$mean$coefficients + step * direction
      likelihood$evaluate(parameters)$loglik
    }, 0)
    expect_close(sum(c(-4, 8, -4) * logliks), 1, 0.03)
  }
})

test_that("the probes of many levels are checked, and summary() prints their error", {
  data <- group_data(2400, c(2100, 5), field = 0)
  fit <- gp_fit(z ~ u + (1 | a) + (1 | b), transform(data, b = sample(rep_len(1:300, 2400))),
                cov = NULL) |> withr::with_seed(seed = 1)
  likelihood <- fit_likelihood(fit)
  likelihood$neighbors()
  engine <- environment(likelihood$evaluate)$engine
  mode <- posterior_mode(engine, fit_parameters(fit), predicting = FALSE)
  used <- with_border_determinant(engine, mode)$border$logdet
  exact <- factor_border(mode$system)$logdet + sum(log(mode$system$border$variances))
  error <- summary(fit)$determinant_error
  expect_gt(error[["se"]], 0)
  expect_lt(abs(error[["shortfall"]] - (used - exact) / 2), 4 * error[["se"]] + 0.02)
  fit$determinant_error[] <- c(-3, 0.1, 0.4)
  expect_output(print(summary(fit)),
                "determinant: the log-likelihood is about 3.0 too high.*lose 0.4")
})

test_that("a determinant whose error moves the estimates gives a warning", {
  at <- list(par = c(0, 0), limits = new_limits(c(FALSE, FALSE), roles = c("variance", "range")),
             state = list(information = diag(c(4, 100)), result = list(mode = 1:100)))
  noise <- c(-1, 1, 1, -1)
  shortfalls <- function(par) 20 + noise + sum(c(6, 10) * par)
  error <- determinant_error(c(at, list(doubts = list(shortfalls = shortfalls(c(0, 0))))),
                             shortfalls)
  expect_equal(error, c(shortfall = 20, se = sd(noise) / 2, loss = (36 / 4 + 100 / 100) / 2))
  expect_match(determinant_warning(error), "3.2 standard errors")
})

test_that("anova() warns if the determinants' errors could turn a test", {
  data <- field_data(60)
  small <- fit_field(data, z ~ elevation + soil, k = Inf)
  large <- fit_field(data, z ~ elevation + soil + x, k = Inf)
  expect_gt(expect_silent(anova(small, large))[2, "Pr(>Chisq)"], 0.05)
  large$determinant_error[] <- c(3, 0.1, NA)
  expect_graphgp_warning(anova(small, large), "approximation", "within the error")
})
