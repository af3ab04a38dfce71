cases <- response_cases()
rows <- response_data(cases$poisson, 100, seed = 2, variance = 2)
rows$present <- rows$z > 1

model <- function(formula = present ~ a, family = binomial(), cov = cov_exponential(), ...) {
  gp_fit(formula, rows, ~ x + y, cov, family = family, ...)
}

test_that("the default follows the family and the response, and the summary names it", {
  used <- function(...) summary(model(...))$approximation
  expect_identical(used(), "ep")
  expect_identical(used(approximation = "laplace"), "laplace")
  expect_identical(used(z ~ a, poisson()), "laplace")
  expect_identical(used(cbind(z, 40 - z) ~ 1, cov = cov_exponential(1, 0.2)), "laplace")
  expect_identical(used(present ~ (1 | round(5 * x)), cov = NULL), "ep")
  expect_null(used(cov = NULL, approximation = "ep"))
  expect_null(used(eta ~ a, gaussian(), approximation = "ep"))
  expect_output(print(summary(model())), "and expectation propagation")
  expect_refusal(model(approximation = "mcmc"), "approximation")
})

test_that("anova() never compares across approximations", {
  fit <- model()
  expect_refusal(anova(model(present ~ 1, approximation = "laplace"), fit), "approximation")
  table <- expect_graphgp_warning(AIC(fit, model(approximation = "laplace")), "comparison",
                                  "different approximations")
  expect_equal(table["fit", "AIC"], 8 - 2 * c(logLik(fit)))
  expect_equal(anova(model(cov = NULL), fit)$logLik[1], c(logLik(glm(present ~ a, binomial, rows))))
  smaller <- replace(model(present ~ 1, approximation = "laplace"), "default_approximation", TRUE)
  expect_close(anova(smaller, fit)$logLik[1], logLik(model(present ~ 1)), 1e-3, scale = 1)
  expect_close(drop1(fit, test = "LRT")$LRT[2], anova(smaller, fit)$Chisq[2], 2e-3, scale = 1)
})

test_that("a field that is the sign of presence falls back to the variational form", {
  rows$present <- sin(9 * rows$x) > 0
  fit <- without_graphgp_warnings(gp_fit(present ~ 1, rows, ~ x + y, cov_matern(smoothness = 2.5),
                                         family = binomial()))
  expect_identical(fit$approximation, "variational")
  expect_match(fit$notes, "variational form", all = FALSE)
  expect_null(fit$least_range)
  expect_gt(mean((predict(fit, rows) > 0.5) == rows$present), 0.95)
})

test_that("each family's value alone is its kernel's", {
  for (case in cases[c("beta", "betabinomial", "ordbeta")]) {
    data <- response_data(case, 50)
    density <- row_density(list(family = as_family(case$family), y = data$z, trials = data$w),
                           c(nugget = 0, case$p))
    expect_equal(density$kernel(5 * data$eta, FALSE, value_only = TRUE)$value,
                 density$kernel(5 * data$eta, FALSE)$value)
  }
  eta <- withr::with_seed(1, rnorm(100))
  for (case in two_part_cases()) {
    y <- withr::with_seed(1, case$draw(eta[1:50], eta[51:100]))
    density <- row_density(list(family = case$family, y = y, trials = case$trials),
                           c(nugget = 0, dispersion = case$p))
    expect_equal(density$kernel(4 * eta, FALSE, value_only = TRUE)$value,
                 density$kernel(4 * eta, FALSE)$value)
  }
})
