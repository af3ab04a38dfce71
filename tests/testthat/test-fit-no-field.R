cases <- response_cases()

test_that("with no field, Gaussian data are fitted as by lm()", {
  data <- transform(field_data(60), w = rep(0:2, 20), o = x / 2)
  formula <- z ~ elevation * soil + offset(o)
  fit <- gp_fit(formula, data, cov = NULL, method = "reml", weights = w)
  peer <- lm(formula, data, weights = w)
  expect_equal(coef(fit), coef(peer), tolerance = 1e-10)
  expect_equal(list(vcov(fit), sigma(fit), fitted(fit)),
               list(vcov(peer), sigma(peer), fitted(peer)),
               tolerance = 1e-5)
  expect_equal(c(logLik(update(fit, method = "ml"))), c(logLik(peer)), tolerance = 1e-9)
  new <- data[1:5, c("elevation", "soil", "o")]
  expect_equal(predict(fit, new, TRUE, type = "link")[1:2], predict(peer, new, se.fit = TRUE)[1:2],
               tolerance = 1e-5)
  expect_equal(na.omit(residuals(fit, "quantile")), rstandard(peer), tolerance = 1e-5,
               ignore_attr = TRUE)
  plain <- lm(z ~ elevation + soil, data)
  own <- predict(gp_fit(z ~ elevation + soil, data, cov = NULL, method = "reml"), new, TRUE,
                 type = "terms")
  expect_equal(own[1:2], predict(plain, new, se.fit = TRUE, type = "terms")[1:2], tolerance = 1e-5)
})

test_that("with no field, the families of glm() are fitted as by it", {
  for (name in c("logit", "probit", "cloglog", "poisson", "gamma")) {
    data <- response_data(cases[[name]], 100)
    fit <- fit_response(cases[[name]], data, NULL)
    peer <- glm(z ~ a + offset(o), cases[[name]]$family, data, weights = w, epsilon = 1e-14)
    expect_close(coef(fit), coef(peer), 1e-5)
    if (name != "gamma") expect_close(logLik(fit), logLik(peer), 1e-10)
    if (name %in% c("logit", "poisson")) expect_close(vcov(fit), vcov(peer), 1e-3)
  }
})

test_that("every family's estimates and their joint covariance are those of its density", {
  for (case in Filter(function(case) !is.null(case$p), cases)) {
    data <- response_data(case, 150, variance = 0.01)
    fit <- fit_response(case, data, NULL)
    own <- names(coef(fit, "all")) != "nugget"
    estimates <- coef(fit, "all")[own]
    loss <- function(p) -sum(case$density(data$z, p[1] + p[2] * data$a + data$o, p[-(1:2)]))
    expect_close(logLik(fit), -loss(estimates), 1e-9)
    expected <- solve(optimHess(estimates, loss))
    errors <- sqrt(diag(expected))
    expect_lt(max(abs(expected %*% unlist(differences(loss, estimates)) / errors)), 1e-3)
    expect_close(vcov(fit, "all")[own, own] / outer(errors, errors), cov2cor(expected), 0.02,
                 scale = 1)
  }
})

test_that("with no field, groups are fitted as by lme4", {
  skip_if_not_installed("lme4")
  data <- group_data(150, draw = function(eta) rpois(length(eta), exp(eta)), field = 0)
  fit <- gp_fit(group_formula, data, cov = NULL, family = "poisson")
  peer <- lme4::glmer(group_formula, data, poisson)
  expect_lt(abs(logLik(fit) - logLik(peer)), 2e-3)
  expect_close(coef(fit), lme4::fixef(peer), 2e-3, scale = 1)
  expect_close(diag(vcov(fit)), diag(as.matrix(vcov(peer))), 0.05) # its Hessian is rough
})

test_that("a fit with no coordinates says what needs them", {
  data <- field_data(40)
  fit <- gp_fit(z ~ elevation, data, cov = NULL)
  expect_output(print(summary(fit)), "no field")
  expect_refusal(gp_cv(fit, "block"), "`coords`")
  expect_refusal(gp_cv(fit, newdata = data), "`coords`")
  expect_refusal(plot(fit, "map"), "`coords`")
  expect_refusal(gp_fit(z ~ 1, data, cov = NULL, thin = 0.2), "`coords` is missing")
  expect_refusal(gp_generate(gp_graph(data[1:2]), fit$cov), "no field")
  expect_equal(gp_cv(fit)$rmse, gp_cv(fit)$baseline_rmse)
})

test_that("update() says that it takes a NULL covariance away", {
  data <- field_data(40)
  fit <- gp_fit(z ~ 1, data, ~ x + y, cov_exponential())
  other <- expect_graphgp_warning(update(fit, cov = NULL), "argument", "default Matern")
  expect_true("smoothness" %in% names(coef(other, "covariance")))
})
