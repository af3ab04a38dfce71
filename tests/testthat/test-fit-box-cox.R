rows <- transform(outcome_data(90), z = withr::with_seed(1, {
  300 * (1 + 0.3 * (0.5 * fields[, 1] + 0.3 * u + rnorm(90, 0, 0.2)))^(1 / 0.3)
}))
new <- outcome_data(12, 2)[1:3, ]
fit_to <- function(formula = z ~ u, power = NULL, data = rows, cov = cov_exponential(), ...) {
  gp_fit(formula, data, ~ x + y, cov, family = gp_family("boxcox", power = power), ...)
}
by_hand <- function(power, ...) {
  gp_fit(I((z^power - 1) / power) ~ u, rows, ~ x + y, cov_exponential(), ...)
}
profile <- function(power) c(logLik(by_hand(power))) + (power - 1) * sum(log(rows$z))

test_that("a given power is the fit to the transform, with its Jacobian", {
  fit <- fit_to(power = 0.5)
  expect_equal(coef(fit, "all"), c(coef(by_hand(0.5), "all"), power = 0.5))
  expect_equal(c(logLik(fit)), profile(0.5))
  logged <- gp_fit(log(z) ~ u, rows, ~ x + y, cov_exponential())
  expect_equal(predict(fit_to(power = 0), new, TRUE, "prediction"),
               predict(logged, new, TRUE, "prediction", back_transform = TRUE))
})

test_that("the power is that of the highest profile, in any units", {
  fit <- fit_to()
  power <- coef(fit, "family")[["power"]]
  best <- optimize(profile, c(-0.5, 1), maximum = TRUE)
  expect_lt(abs(logLik(fit) - best$objective), 0.005)
  expect_identical(attr(logLik(fit), "df"), 6L)
  error <- sqrt(vcov(fit, "family")[[1]])
  expect_equal(2 * profile(power) - profile(power + error) - profile(power - error), 1,
               tolerance = 0.1)
  for (end in confint(fit, "power", method = "profile")) {
    expect_equal(2 * (best$objective - profile(end)), qchisq(0.95, 1), tolerance = 0.03)
  }
  for (method in c("ml", "reml")) {
    expect_equal(predict(fit_to(I(z / 1e6) ~ u, method = method), new) * 1e6,
                 predict(fit_to(method = method), new), tolerance = 1e-4)
  }
})

test_that("the power of the Jura's cadmium is reproduced", {
  fit <- gp_fit(Cd ~ 1, jura_data()$fitted, ~ Xloc + Yloc, cov_exponential(), family = "boxcox")
  expect_lt(abs(coef(fit, "family") + 0.055), 0.007)
  expect_lt(abs(logLik(fit) + 217.26), 0.02)
})

test_that("predictions, draws, totals and scores are on the original scale", {
  for (power in c(0.3, 1.5)) {
    fit <- fit_to(power = power)
    back <- function(x) pmax(1 + power * x, 0)^(1 / power)
    link <- predict(fit, new, TRUE, type = "link")
    sd <- sqrt(link$se.fit^2 + sigma(fit)^2)
    mean_of <- function(f, mean, sd) {
      unlist(Map(function(m, s) integrate(function(z) f(m + s * z) * dnorm(z), -9, 9)$value,
                 mean, sd))
    }
    found <- predict(fit, new, TRUE, "prediction", threshold = 300)
    means <- mean_of(back, link$fit, sd)
    expect_equal(found$fit[, "fit"], means, tolerance = 1e-3)
    expect_equal(found$se.fit^2, mean_of(function(x) back(x)^2, link$fit, sd) - means^2,
                 tolerance = 3e-3)
    expect_equal(found$fit[, "upr"], back(qnorm(0.975, link$fit, sd)))
    expect_equal(found$fit[, "exceedance"], 1 - pnorm((300^power - 1) / power, link$fit, sd))
    expected <- function(x) mean_of(back, x, sigma(fit))
    expect_equal(predict(fit, new, TRUE, type = "mean")$se.fit^2, tolerance = 3e-3,
                 mean_of(function(x) expected(x)^2, link$fit, link$se.fit) - means^2)
    draws <- as.matrix(simulate(fit, 4000, 1, new))
    expect_close(rowMeans(draws), means, 0.06, found$se.fit)
    total <- gp_total(fit, new)
    sums <- colSums(simulate(fit, 4000, 1, new, "mean"))
    expect_close(unlist(total[1, ]), c(sum(means), sd(sums), quantile(sums, c(0.025, 0.975))), 0.15,
                 total$se)
  }
  held <- attr(gp_cv(by_hand(1.5)), "predictions")
  expect_equal(gp_cv(fit)$log_score,
               -mean(dnorm(held$observed, held$fit, held$se.fit, TRUE) + 0.5 * log(rows$z)))
})

test_that("where there is no mean, values are held and a warning says so", {
  expect_no_warning(predict(fit_to(power = -0.05), new))
  fit <- fit_to(power = -1)
  expect_warning(found <- predict(fit, transform(new, u = 3), interval = "prediction"),
                 "has no mean",
                 class = "graphgp_warning_mean")
  expect_equal(max(found[, "upr"]), 100 * max(rows$z))
  expect_true(all(found[, "fit"] < 100 * max(rows$z)))
})

test_that("each of several responses has its own power", {
  rows$other <- exp(rows$a)
  independent <- cov_exponential(diag(NA, 2), 0.3, diag(NA, 2))
  joint <- fit_to(cbind(z, other) ~ u, data = rows, cov = independent)
  each <- lapply(c(z ~ u, other ~ u), fit_to, data = rows, cov = cov_exponential(range = 0.3),
                 k = Inf)
  expect_equal(c(logLik(joint)), sum(vapply(each, logLik, 0)), tolerance = 1e-4)
  expect_equal(coef(joint, "family"), sapply(each, coef, "family"), tolerance = 0.05,
               ignore_attr = TRUE)
})

test_that("a root is transformed back", {
  for (response in expression(sqrt(z), 3 - 2 * sqrt(z + 1), I(z^(1 / 3)))) {
    fit <- gp_fit(reformulate("u", response), rows, ~ x + y, cov_exponential())
    plain <- predict(fit, new, TRUE, "prediction")
    found <- predict(fit, new, interval = "prediction", back_transform = TRUE)
    expect_equal(sort(eval(response, list(z = c(found[, -1])))), sort(plain$fit[, -1]),
                 ignore_attr = TRUE)
  }
  expect_equal(found[, "fit"], plain$fit[, "fit"]^3 + 3 * plain$fit[, "fit"] * plain$se.fit^2,
               tolerance = 1e-6)
})

test_that("comparing a response with a transform of it gives a warning", {
  plain <- gp_fit(z ~ u, rows, ~ x + y, cov_exponential())
  logged <- update(plain, log(z) ~ .)
  for (compare in c(AIC, BIC, anova)) {
    expect_warning(table <- compare(plain, logged), "is a transform",
                   class = "graphgp_warning_comparison")
  }
  expect_identical(table$Chisq, c(NA_real_, NA))
  expect_warning(AIC(plain, lm(1 / z ~ u, rows)), "is a transform")
  expect_warning(AIC(plain, update(logged, data = rows[90:1, ])), "is a transform")
  expect_warning(AIC(plain, update(plain, x ~ .)), "different responses")
  expect_no_warning(AIC(plain, fit_to(power = 0), lm(z ~ u, rows[90:1, ])))
  expect_gt(anova(fit_to(power = 1), fit_to())$Chisq[2], 0)
})

test_that("a response that has no transform is refused", {
  expect_graphgp_error(fit_to(u ~ 1), "argument", "is negative")
  expect_graphgp_error(gp_family("boxcox", power = 4), "argument", "from -3 to 3")
  expect_graphgp_error(fit_to(I(1e6 * z) ~ u, -2), "argument", "too few digits")
})
