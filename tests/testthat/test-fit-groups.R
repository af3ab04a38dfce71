data <- group_data(120)
fit <- gp_fit(group_formula, data, ~ x + y, cov_exponential())
new <- data.frame(x = 1:6 / 7, y = 0.4, u = c(1, -1, 2, 0, 1, 1), a = c(1, 2, 2, 99, 99, 100),
                  b = c("b1", "b1", "new", "new", "b2", "b3"))

test_that("crossed groups have the dense likelihood, and its maximum", {
  loglik <- function(p, restricted = FALSE) {
    covariance <- oracle_group_signal(data, p, p[4:6]) + diag(p[3], 120)
    whitening <- solve(t(chol(covariance)))
    oracle_loglik(whitening, data$z, cbind(1, data$u))$loglik + restricted *
      (log(2 * pi) - c(determinant(crossprod(whitening %*% cbind(1, data$u)))$modulus) / 2)
  }
  for (own in list(fit, update(fit, method = "reml"))) {
    p <- c(coef(own, "covariance"), coef(own, "groups"))
    restricted <- own$method == "reml"
    expect_close(logLik(own), loglik(p, restricted), 1e-9)
    better <- optim(0 * p, function(change) -loglik(p * exp(change), restricted), method = "BFGS")
    expect_lt(-better$value - loglik(p, restricted), 1e-4)
  }
  expect_named(coef(fit, "groups"), c("a", "b", "a.u"))
  expect_equal(attr(logLik(fit), "df"), 8)
})

test_that("every response has Laplace's approximation with groups", {
  for (case in response_cases()[c("logit", "negbin", "student")]) {
    data <- group_data(90, c(8, 4), draw = case$draw)
    data$w <- if (is.null(case$trials)) 1 else case$trials
    own <- gp_fit(group_formula, data, ~ x + y, cov_exponential(0.4, 0.3), family = case$family,
                  weights = w, approximation = "laplace")
    loglik <- function(p) {
      oracle_laplace(function(eta) case$density(data$z, eta, coef(own, "family")),
                     p[4] + p[5] * data$u, oracle_group_signal(data, c(0.4, 0.3), exp(p)))$loglik
    }
    p <- c(log(coef(own, "groups")), coef(own))
    expect_close(logLik(own), loglik(p), 1e-7)
    expect_lt(max(abs(apply(diag(1e-3, 5), 2, function(h) loglik(p + h) - loglik(p - h)))), 2e-5)
  }
})

test_that("with a negligible field, groups are those of lme4", {
  skip_if_not_installed("lme4")
  none <- cov_exponential(1e-9, 0.1)
  data <- group_data(400, c(30, 8), field = 0)
  own <- gp_fit(z ~ u + (1 | b / a), data, ~ x + y, none, 10, method = "reml")
  peer <- lme4::lmer(z ~ u + (1 | b / a), data)
  expect_equal(c(logLik(own)), c(logLik(peer)), tolerance = 1e-7)
  expect_equal(unname(coef(own, "groups")), rev(unname(unlist(lme4::VarCorr(peer)))),
               tolerance = 1e-3)
  expect_equal(nlme::ranef(own)$b, lme4::ranef(peer, condVar = FALSE)$b, tolerance = 1e-3)

  data <- group_data(400, c(30, 8), field = 0, draw = function(eta) rpois(length(eta), exp(eta)))
  own <- gp_fit(group_formula, data, ~ x + y, none, 10, family = "poisson")
  peer <- lme4::glmer(group_formula, data, poisson)
  expect_equal(c(logLik(own)), c(logLik(peer)), tolerance = 1e-6)
  expect_equal(coef(own), lme4::fixef(peer), tolerance = 1e-2)
  expect_equal(nlme::ranef(own)$a, lme4::ranef(peer, condVar = FALSE)$a[2:1], tolerance = 1e-2)
})

test_that("probes give nearly the whole determinant, and their own gradient", {
  skip_if_brief()
  data <- group_data(1500, c(700, 5), draw = function(eta) rpois(length(eta), exp(eta)))
  own <- gp_fit(group_formula, data, ~ x + y, cov_exponential(), 8, family = "poisson",
                max_steps = 0,
                start = c(variance = 0.5, range = 0.3)) |> suppressWarnings()
  likelihood <- fit_likelihood(own)
  parameters <- fit_parameters(own)
  loglik <- function(values) {
    likelihood$evaluate(table_parameters(fixed_table(parameters), values))$loglik
  }
  values <- flat_values(parameters)
  gradient <- flat_gradient(likelihood$evaluate(parameters, values > 0)) * values
  for (index in which(values > 0)) {
    step <- replace(0 * values, index, 0.02)
    expect_equal((loglik(values * exp(step)) - loglik(values / exp(step))) / 0.04,
                 gradient[[index]],
                 tolerance = 0.02 + 0.1 / abs(gradient[[index]]))
  }
  engine <- environment(likelihood$evaluate)$engine
  mode <- posterior_mode(engine, parameters)
  expect_length(mode$border$scales, 1405)
  whole <- factor_border(mode$system)
  expect_lt(abs(mode$border$logdet - sum(log(mode$system$border$variances)) - whole$logdet), 2)
  expect_lt(max(abs(sqrt(rowSums(mode$border$root^2) / rowSums(whole$root^2)) - 1)), 0.15)
  draws <- withr::with_seed(1, draw_unknowns(mode, 64))
  expect_equal(mean(draws[-(1:1500), ]^2), mean(rowSums(whole$root^2)), tolerance = 0.025)
})

test_that("known levels, new levels and none are predicted as by dense algebra", {
  dense <- oracle_group_kriging(fit, data, new)
  expect_joint_kriging(fit, new, dense)

  # Leaving the effects out is as new levels, without their variance.
  unseen <- oracle_group_kriging(fit, data, transform(new, a = 0, b = ""))
  none <- predict(fit, new[1:3], TRUE, type = "mean", groups = FALSE)
  expect_close(none$fit, unseen$mean, 1e-7)
  expect_close(none$se.fit^2, unseen$se^2 - cbind(1, 1, new$u^2) %*% coef(fit, "groups"), 1e-6)
  strangers <- expect_graphgp_warning(predict(fit, transform(new, b = "?")), "data", "No row")
  expect_close(predict(fit, new[-5], groups = "a"), strangers, 1e-9)
  expect_refusal(predict(fit, new[1:3]), "no column `a`, `b`.*groups = FALSE")
  expect_refusal(predict(fit, new, groups = "c"), "grouping factors")
  expect_close(predict(fit), predict(fit, data), 1e-12)
})

test_that("the effects, their errors and leave-one-out scores are the dense ones", {
  p <- coef(fit, "covariance")
  precision <- solve(oracle_group_signal(data, p, coef(fit, "groups")) + diag(p[[3]], 120))
  covariates <- cbind(1, data$u)
  weighted <- precision %*% covariates
  precision <- precision - weighted %*% solve(crossprod(covariates, weighted), t(weighted))
  variance <- coef(fit, "groups")[["a.u"]]
  cross <- variance * outer(data$a, 1:12, "==") * data$u
  effects <- nlme::ranef(fit, se = TRUE)
  expect_named(effects$a, c("(Intercept)", "u"))
  expect_close(effects$a$u, crossprod(cross, precision %*% data$z), 1e-6)
  expect_close(attr(effects$a, "se")$u^2, variance - colSums(cross * precision %*% cross), 1e-6)
  left_out <- attr(gp_cv(fit), "predictions")
  expect_close(left_out$fit, data$z - precision %*% data$z / diag(precision), 1e-6)
  expect_close(left_out$se.fit^2, 1 / diag(precision), 1e-6)
  expect_gt(gp_cv(fit, folds = ~ a)$rmse, 1.1 * gp_cv(fit)$rmse)
})

test_that("levels may be of any class, and rows in any order", {
  plain <- gp_fit(z ~ (1 | a), data, ~ x + y, cov_exponential(1, 0.3))
  expected <- predict(plain, new)
  for (convert in c(function(a) 1e5 * a, function(a) 1e15 + a, function(a) factor(a, 200:1),
                    function(a) as.Date("2020-01-01") + a, function(a) paste("site", a))) {
    own <- update(plain, z ~ (1 | factor(a)), data = transform(data, a = convert(a))[120:1, ])
    expect_close(predict(own, transform(new, a = convert(a))), expected, 1e-6)
  }
  expect_equal(predict(plain, transform(new, a = factor(a))), expected)
  expect_identical(unname(predict(plain, transform(new, a = NA))), rep(NA_real_, 6))
  expect_equal(nobs(update(plain, data = transform(data, a = replace(a, 1:3, NA)))), 117)
  expect_graphgp_warning(predict(fit, transform(new, b = c("B1 ", "b1"))), "data",
                         "predicted as new")
  expect_graphgp_warning(update(plain, . ~ (1 | b),
                                data = transform(data, b = replace(b, 1:9, ""))), "data",
                         "blank")
})

test_that("other bars, and groups that cannot be estimated, are refused", {
  refuse <- function(formula, pattern, ...) {
    expect_refusal(gp_fit(formula, transform(data, row = 1:120, one = 1), ~ x + y, ...), pattern)
  }
  for (formula in c(z ~ (u * x | a), z ~ (u:x || a), z ~ (0 | a))) {
    refuse(formula, "a sum of an intercept and variables")
  }
  refuse(z ~ (1 | a + b), "crossed groups apart")
  refuse(z ~ u * (1 | a), "interaction")
  refuse(z ~ (0 + b || a), "numbers")
  refuse(z ~ (1 | one), "one level")
  refuse(z ~ (1 | row), "nugget")
  refuse(z ~ (1 | absent), "no column")
  refuse(z ~ (1 | a), "groups or smooths needs", engine = "response")
})

test_that("the methods of a fit keep its groups", {
  expect_equal(formula(fit), group_formula, ignore_formula_env = TRUE)
  smaller <- update(fit, . ~ . - (1 | b))
  expect_named(coef(smaller, "groups"), c("a", "a.u"))
  expect_equal(anova(smaller, fit)$Df[2], 1)
  expect_equal(drop1(fit)$AIC[2], AIC(update(fit, . ~ . - u)), tolerance = 1e-5)
  expect_named(coef(update(step(smaller, trace = 0), k = 20), "groups"), c("a", "a.u"))
  expect_output(print(summary(fit)), "Variances of groups")
  expect_true(all(confint(fit, which = "groups")[, 1] < coef(fit, "groups")))
  expect_equal(generics::tidy(fit, "groups")$estimate, unname(coef(fit, "groups")))
  expect_graphgp_error(predict(replace(fit, "effects", 1)), "damaged", "damaged")
})

test_that("a level at midnight is found, whichever version of R wrote its text", {
  data <- group_data(60)
  data$when <- as.POSIXct("2020-01-01", "UTC") + 12 * 3600 * (data$a %% 4)
  fit <- gp_fit(z ~ (1 | when), data, ~ x + y, cov_exponential(1, 0.2, 0.1))
  expected <- predict(fit, data)
  midnight <- data$a %% 2 == 0
  expect_equal(predict(fit, data[midnight, ]), expected[midnight])
  for (text in c("", " 00:00:00")) {
    levels <- fit$effects$groups.when$levels
    fit$effects$groups.when$levels[] <-
      ifelse(grepl("12:00", levels), levels, paste0(substr(levels, 1, 10), text))
    expect_equal(predict(fit, data), expected)
  }
})
