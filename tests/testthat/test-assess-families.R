cases <- response_cases()

# Each fold from the others at the fit's parameters, by dense algebra: list(mean, sd) of eta.
oracle_folds <- function(case, fit, data, folds) {
  parts <- lapply(split(seq_len(nrow(data)), folds), function(held) {
    dense <- oracle_latent_prediction(case, fit, data[-held, ], data[c(held, 1), ])
    head(cbind(c(held, 1), dense$mean, sqrt(diag(dense$covariance))), -1)
  })
  whole <- do.call(rbind, parts)
  list(mean = whole[order(whole[, 1]), 2], sd = whole[order(whole[, 1]), 3])
}

test_that("folds are scored by the dense predictive distribution", {
  case <- cases$negbin
  data <- response_data(case, 90, 45)
  fit <- fit_response(case, data, cov_exponential(0.5, 0.25))
  dense <- oracle_folds(case, fit, data, rep(1:3, 30))
  withr::local_seed(1)
  state <- .Random.seed
  scores <- gp_cv(fit, folds = rep(1:3, 30))
  expect_identical(.Random.seed, state)
  mean <- exp(dense$mean + dense$sd^2 / 2)
  expect_close(attr(scores, "predictions")$fit, mean, 0.03)
  probabilities <- t(mapply(function(mean, sd) {
    z <- seq(-6, 6, by = 0.1)
    colSums(outer(exp(mean + sd * z), 0:150, function(mu, y) {
      dnbinom(y, coef(fit, "family"), mu = mu)
    }) * dnorm(z) * 0.1)
  }, dense$mean, dense$sd))
  expect_close(scores$log_score, -mean(log(probabilities[cbind(1:90, data$z + 1)])), 0.002)
  steps <- t(apply(probabilities, 1, cumsum)) - outer(data$z, 0:150, "<=")
  expect_close(scores$crps, mean(rowSums(steps^2)), 0.01)
  expect_close(scores$rmse, sqrt(mean((data$z - mean)^2)), 0.002)
})

test_that("dividing out a row or a site is near to leaving it out", {
  case <- cases$poisson
  data <- response_data(case, 60, 30)
  fit <- fit_response(case, data, cov_exponential(0.5, 0.25))
  for (folds in list(1:60, rep(1:30, 2))) {
    dense <- oracle_folds(case, fit, data, folds)
    mine <- fit_likelihood(fit)$leave_out(fit_parameters(fit), folds)
    expect_lt(mean(abs(mine$mean - dense$mean) / dense$sd), 0.08)
    expect_lt(mean(abs(sqrt(mine$variance) / dense$sd - 1)), 0.03)
  }
})

test_that("0 and 1 get the log loss, the Brier score and the area under the curve", {
  data <- transform(response_data(cases$logit, 200), z = z > 0.5, w = 1)
  scores <- gp_cv(fit_response(cases$logit, data), "block")
  p <- attr(scores, "predictions")$fit
  expect_close(scores$log_score, -mean(dbinom(data$z, 1, p, log = TRUE)), 1e-6)
  expect_equal(scores$crps, mean((data$z - p)^2))
  expect_equal(scores$auc, mean(outer(p[data$z], p[!data$z], ">")))
})

test_that("under the right model, residuals are normal, intervals cover and variograms agree", {
  skip_if_brief()
  withr::local_pdf(NULL)
  withr::local_seed(1)
  for (case in cases[!grepl("^(trunc|nbinom1|lognormal|betabinomial)", names(cases))]) {
    fit <- fit_response(case, response_data(case, 300), cov_exponential(0.5, 0.25), k = 10)
    expect_gt(ks.test(residuals(fit, "quantile"), "pnorm")$p.value, 0.01)
    expect_lt(abs(gp_cv(fit)$coverage - 0.95), 0.03)
    variogram <- plot(fit)
    expect_lt(abs(log(with(variogram, sum(pairs * empirical) / sum(pairs * fitted)))), 0.4)
  }
  wrong <- fit_response(cases$poisson, response_data(cases$negbin, 300), cov_exponential(0.1, 1))
  expect_gt(sd(residuals(wrong, "quantile")), 1.2)
})

test_that("summaries, tests and tidiers know the family", {
  data <- response_data(cases$negbin, 200)
  fit <- gp_fit(z ~ a + offset(o), data, ~ x + y, cov_exponential(), family = "negbin")
  expect_output(print(fit), "Family \\(negative binomial, log link\\):\ndispersion")
  expect_output(print(summary(fit)), "dispersion +[0-9.]+ +[0-9.]+.*latent.*propagation")
  expect_identical(attr(logLik(fit), "df"), 5L)
  expect_equal(sqrt(prod(confint(fit, "dispersion"))), coef(fit, "family")[[1]])
  expect_equal(unname(fitted(fit)), exp(c(cbind(1, data$a) %*% coef(fit)) + data$o +
                                          coef(fit, "covariance")[[1]] / 2))
  held <- update(fit, family = gp_family("negbin", dispersion = 1))
  expect_identical(coef(held, "family"), c(dispersion = 1))
  expect_output(print(summary(held)), "dispersion +1 +fixed")
  expect_equal(anova(held, fit)$Chisq[2], 2 * c(logLik(fit) - logLik(held)))
  expect_close(drop1(fit, test = "LRT")$LRT[2], anova(update(fit, . ~ . - a), fit)$Chisq[2], 1e-4)
  expect_refusal(anova(fit, update(fit, family = "gaussian")), "density is not a probability")
  skip_if_not_installed("generics")
  expect_identical(generics::tidy(fit, "family")$term, "dispersion")
  expect_equal(generics::augment(fit)$.fitted, unname(predict(fit)))
  skip_if_not_installed("emmeans")
  means <- summary(emmeans::emmeans(fit, ~ a, at = list(a = 1), offset = 0), type = "response")
  expect_equal(means$response, exp(sum(coef(fit))))
})

test_that("totals and marginal means are of the expected response, whatever the link gives", {
  for (case in cases[c("ordbeta", "truncated_poisson")]) {
    data <- response_data(case, 60)
    fit <- fit_response(case, data, cov_exponential(0.5, 0.25))
    expected <- case_mean(case, fit)
    draws <- colSums(expected(as.matrix(simulate(fit, 4000, 1, data[1:20, ], "latent"))))
    total <- gp_total(fit, data[1:20, ])
    expect_close(unlist(total[c("estimate", "se", "lwr", "upr")]),
                 c(mean(draws), sd(draws), quantile(draws, c(0.025, 0.975))), 0.2,
                 scale = sd(draws))
    skip_if_not_installed("emmeans")
    means <- summary(emmeans::emmeans(fit, ~ a, at = list(a = 1), offset = 0), type = "response")
    eta <- sum(coef(fit))
    expect_close(c(means$response, means$SE),
                 c(expected(eta), numeric_derivatives(expected, eta)[[1]] * sqrt(sum(vcov(fit)))),
                 1e-5)
  }
})

test_that("fits by different engines are compared by one", {
  data <- transform(field_data(300), z = z + withr::with_seed(1, rnorm(300, sd = 3)))
  fit_by <- function(formula, engine) fit_field(data, formula, engine = engine)
  full <- fit_by(z ~ elevation, "latent")
  expect_close(anova(fit_by(z ~ 1, "response"), full)$logLik,
               c(logLik(fit_by(z ~ 1, "latent")), logLik(full)), 1e-7)
})
