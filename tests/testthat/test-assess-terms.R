# Other packages' and R's own tools for models.

test_that("drop1() gives the fits without each term, on the fit's own rows", {
  data <- within(field_data(90), elevation[1] <- NA)
  fit <- gp_fit(z ~ elevation + soil, data, ~ x + y, cov_exponential(), 12)
  rows <- data[-1, ]
  rm(data)
  table <- drop1(fit, test = "Chisq")
  smaller <- lapply(c(z ~ soil, z ~ elevation), fit_field, data = rows)
  expect_identical(table$Df, c(NA, 1, 2))
  expect_close(table$AIC, c(AIC(fit), sapply(smaller, AIC)), 1e-6)
  expect_close(table$`Pr(>Chi)`[3], anova(smaller[[2]], fit)$`Pr(>Chisq)`[2], 1e-3)
  expect_equal(sigma(fit), sqrt(coef(fit, "covariance")[["nugget"]]))
  expect_refusal(drop1(fit_field(rows, method = "reml")), "REML")
})

test_that("step() finds the terms that matter, in either direction", {
  local_data <- transform(field_data(150), junk = rep(0:1, 75))
  full <- gp_fit(z ~ elevation + soil + junk, local_data, ~ x + y, cov_exponential(), 12)
  terms_of <- function(fit) attr(terms(fit), "term.labels")
  expect_setequal(terms_of(step(full, trace = 0)), c("elevation", "soil"))
  expect_setequal(terms_of(step(update(full, . ~ 1), formula(full), trace = 0)),
                  c("elevation", "soil"))
})

test_that("emmeans gives the marginal means of the linear model", {
  skip_if_not_installed("emmeans")
  data <- transform(survey, wet = ifelse(soil == "clay" | x > 50, "yes", "no"))
  power <- 2
  for (formula in c(z ~ soil, log(z) ~ soil + poly(a, power), z ~ soil * wet,
                    z ~ factor(soil) + scale(a))) {
    # With no field, the fit is that of lm().
    peer <- lm(formula, data)
    fit <- gp_fit(formula, data, ~ x + y, cov_exponential(1e-12, 1e-9, sigma(peer)^2))
    means <- lapply(list(fit, peer), function(model) {
      suppressMessages(summary(emmeans::emmeans(model, "soil", params = "power")))[2:3]
    })
    expect_equal(means[[1]], means[[2]], tolerance = 1e-6, ignore_attr = TRUE)
  }
})

test_that("tidy() exponentiates estimates and intervals", {
  skip_if_not_installed("generics")
  fit <- fit_survey(log(z) ~ a)
  table <- generics::tidy(fit, conf.int = TRUE, exponentiate = TRUE)
  expect_equal(as.matrix(table[c("estimate", "conf.low", "conf.high")]),
               exp(cbind(coef(fit), confint(fit))), ignore_attr = TRUE)
  expect_equal(table$std.error, generics::tidy(fit)$std.error)
})

test_that("folds may be a column of the data, or a vector for their rows", {
  data <- within(survey, z[3] <- NA)
  fit <- gp_fit(z ~ a, data, ~ x + y, survey_cov)
  expected <- gp_cv(fit, folds = data$soil[-3])
  for (folds in list(~soil, "soil", data$soil)) expect_equal(gp_cv(fit, folds = folds), expected)
  expect_equal(gp_cv(fit, folds = ~ I(x > 50))$rmse, gp_cv(fit, folds = data$x > 50)$rmse)
  fitted <- data
  data <- data[80:1, ]
  expect_refusal(gp_cv(fit, folds = ~soil), "has other rows")
  expect_equal(gp_cv(fit, folds = ~soil, data = fitted), expected)
})

test_that("anova() warns when the larger model has the lower likelihood", {
  worse <- fit_survey(z ~ a + soil, cov = cov_exponential(1, 1, 0.04))
  expect_graphgp_warning(anova(fit_survey(z ~ a), worse), "comparison", "larger has the lower")
  expect_graphgp_warning(anova(worse, fit_survey(z ~ a)), "comparison", "larger has the lower")
})
