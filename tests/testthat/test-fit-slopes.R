# Correlated effects of groups.

data <- transform(group_data(100), u = u + 1)
fit <- gp_fit(z ~ u + (u | a) + (1 | b), data, ~ x + y, cov_exponential(), Inf, method = "reml")
signal_of <- function(rows) {
  oracle_slope_signal(rows, coef(fit, "covariance"), coef(fit, "groups"))
}
plain <- transform(group_data(240, c(20, 3), field = 0), u = u + 1)
simple <- gp_fit(z ~ u + (u | a), plain, cov = NULL)

test_that("with a field they have the dense likelihood, its maximum and its information", {
  expect_named(coef(fit, "groups"), c("a", "a.u", "b", "cor(a, a.u)"))
  covariates <- cbind(1, data$u)
  covariance <- function(p) oracle_slope_signal(data, p, p[4:7]) + diag(p[3], 100)
  loglik <- function(p) {
    whitening <- solve(t(chol(covariance(p))))
    oracle_loglik(whitening, data$z, covariates)$loglik + log(2 * pi) -
      c(determinant(crossprod(whitening %*% covariates))$modulus) / 2
  }
  p <- c(coef(fit, "covariance"), coef(fit, "groups"))
  errors <- sqrt(diag(vcov(fit, "all")))[-(1:2)]
  expect_close(logLik(fit), loglik(p), 1e-9)
  expect_lt(max(abs(unlist(differences(loglik, p)) * errors)), 0.01)

  precision <- solve(covariance(p))
  weighted <- precision %*% covariates
  precision <- precision - weighted %*% solve(crossprod(covariates, weighted), t(weighted))
  changes <- sapply(differences(covariance, p), `%*%`, precision %*% data$z)
  expect_close(errors, sqrt(diag(solve(crossprod(changes, precision %*% changes) / 2))), 0.02)
})

test_that("for counts with a field they maximise the dense Laplace approximation", {
  data <- group_data(80, c(10, 4), draw = function(eta) rpois(length(eta), exp(eta + 1)))
  own <- gp_fit(z ~ u + (u | a) + (1 | b), data, ~ x + y, cov_exponential(0.4, 0.3), Inf,
                family = "poisson")
  loglik <- function(p) {
    oracle_laplace(function(eta) dpois(data$z, exp(eta), log = TRUE), p[1] + p[2] * data$u,
                   oracle_slope_signal(data, c(0.4, 0.3), p[3:6]))$loglik
  }
  p <- c(coef(own), coef(own, "groups"))
  expect_close(logLik(own), loglik(p), 1e-7)
  steps <- diag(0.01 * sqrt(c(diag(vcov(own)), diag(vcov(own, "groups")))))
  expect_lt(max(abs(apply(steps, 2, function(step) loglik(p + step) - loglik(p - step)))), 2e-4)
})

test_that("seen and unseen levels, their effects and left-out rows are as by dense algebra", {
  new <- data.frame(x = 1:6 / 7, y = 0.4, u = c(1, -1, 2, 0, 3, 1), a = c(1, 2, 2, 99, 99, 100),
                    b = c("b1", "b1", "new", "new", "b2", "b3"))
  dense <- oracle_kriging(signal_of(rbind(data[names(new)], new)), sigma(fit)^2, data$z,
                          cbind(1, data$u), cbind(1, new$u))
  expect_joint_kriging(fit, new, dense)

  precision <- solve(signal_of(data) + diag(sigma(fit)^2, 100))
  weighted <- precision %*% cbind(1, data$u)
  precision <- precision - weighted %*% solve(crossprod(cbind(1, data$u), weighted), t(weighted))
  stated <- oracle_stated(coef(fit, "groups")[-3])
  effects <- nlme::ranef(fit, se = TRUE)$a
  expect_named(effects, c("(Intercept)", "u"))
  curves <- term_curves(fit)[["(1 + u | a)"]]
  for (column in 1:2) {
    cross <- outer(data$a, 1:12, "==") * c(cbind(1, data$u) %*% stated[, column])
    expect_close(effects[[column]], crossprod(cross, precision %*% data$z), 1e-6)
    expect_close(attr(effects, "se")[[column]]^2,
                 stated[column, column] - colSums(cross * precision %*% cross), 1e-6)
    curve <- curves[curves$curve == names(effects)[column], ]
    expect_close(curve$fit, effects[as.character(curve$x), column], 1e-6)
  }
  expect_close(predict(fit, type = "terms")[, "(1 + u | a)"],
               rowSums(effects[data$a, ] * cbind(1, data$u)), 1e-6)
  expect_close(attr(gp_cv(fit), "predictions")$fit,
               data$z - precision %*% data$z / diag(precision), 1e-6)
})

test_that("the gradient is that of differences, wherever the mixing is", {
  expect_slopes <- function(likelihood, parameters, tolerance) {
    parameters$mixing <- c(p = 0.7, q = -0.4, r = 0.3)
    table <- fixed_table(parameters)
    own <- table$owner %in% c("effects", "mixing")
    loglik <- function(step) {
      likelihood$evaluate(table_parameters(table, table$value + step), own)$loglik
    }
    # Along each mixing, and along all the variances at once.
    steps <- 1e-3 * table$value *
      cbind(outer(table$name, c("p", "q", "r"), "=="), table$owner == "effects")
    expect_close(flat_gradient(likelihood$evaluate(parameters, own)) %*% steps,
                 apply(steps, 2, function(step) loglik(step) - loglik(-step)) / 2, tolerance)
  }
  expect_fit_slopes <- function(data, tolerance, ..., order = "maxmin") {
    own <- suppressWarnings(gp_fit(z ~ u + (u + x | a), data, ~ x + y, ..., max_steps = 0))
    likelihood <- observed_likelihood(observations(own), "latent", list(),
                                      restricted = own$method == "reml")
    likelihood$set_neighbors(neighbor_plan(own$k, order, n0 = 10))
    expect_slopes(likelihood, fit_parameters(own), tolerance)
  }
  field <- cov_exponential(0.4, 0.3)
  expect_fit_slopes(data, 1e-3, field, 6, method = "reml", spread = ~ y)
  expect_fit_slopes(transform(data, z = z > 0), 1e-3, field, 6, family = "binomial")
  # In a rough stage, so many levels are probed.
  expect_fit_slopes(group_data(450, c(150, 2)), 0.02, NULL, order = "tree")

  # Two predictors, which share the effects of two fields and of the groups.
  n <- 100
  design <- new_design(
    cbind(1, c(data$u, data$x)) * rep(c(1, 0.1), each = n),
    indices = outer(3L * (c(data$a, data$a) - 1L), 1:3, "+"),
    values = cbind(rep(1:0, each = n), c(data$u, 0.1 * data$y), rep(c(0, 0.1), each = n)),
    penalties = `colnames<-`(diag(3)[rep(1:3, 12), ], LETTERS[1:3]), level_variances = 1:3,
    components = list(1, 2), predictors = 2, mixing = lower_entries(3)
  )
  points <- as.matrix(data[c("x", "y")])
  likelihood <- latent_likelihood(new_observations(
    data$z, kronecker(diag(2), rep(1, n)), new_space(location_extent(points), FALSE), points,
    canonical = canonical_order(points), family = location_scale(), design = design
  ))
  likelihood$set_neighbors(neighbor_plan(6, "maxmin", n0 = 8))
  cov <- replace(cov_exponential(0.1, 0.3) + cov_exponential(0.05, 0.2), "nugget", 0)
  expect_slopes(likelihood, new_parameters(cov, list(coefficients = c(0, 0.3)),
                                           effects = c(A = 0.3, B = 0.1, C = 0.2)), 1e-3)
})

test_that("with no field they are those of lme4, for numbers, factors and nested groups", {
  skip_if_not_installed("lme4")
  control <- lme4::lmerControl(calc.derivs = FALSE, check.conv.singular = "ignore",
                               optimizer = "bobyqa")
  for (formula in c(z ~ u + (u | a), z ~ (0 + u + x | a), z ~ u + (0 + b | a), z ~ (u | b / a))) {
    own <- gp_fit(formula, plain, cov = NULL)
    peer <- lme4::lmer(formula, plain, REML = FALSE, control = control)
    expect_lt(abs(logLik(own) - logLik(peer)), 1e-3)
    expect_equal(attr(logLik(own), "df"), attr(logLik(peer), "df"))
    expect_close(predict(own, plain), fitted(peer), 5e-3, scale = 1)
  }
  counts <- transform(plain, z = withr::with_seed(1, rpois(240, exp(z / 2 + 1))))
  own <- gp_fit(z ~ u + (u | a), counts, cov = NULL, family = "poisson")
  peer <- lme4::glmer(z ~ u + (u | a), counts, poisson,
                      control = lme4::glmerControl(calc.derivs = FALSE, tolPwrss = 1e-12))
  expect_lt(abs(logLik(own) - logLik(peer)), 1e-4)
  expect_close(oracle_stated(coef(own, "groups")), lme4::VarCorr(peer)$a, 5e-3, scale = 0.05)
  expect_equal(nlme::ranef(own)$a, lme4::ranef(peer, condVar = FALSE)$a, tolerance = 5e-3)
})

test_that("the origin and the units of a slope change only how its covariance is stated", {
  for (change in list(c(2000, 1), c(1.7e9, 3600), c(0, -1e-8))) {
    own <- gp_fit(z ~ u + (t | a), transform(plain, t = change[1] + change[2] * u), cov = NULL)
    expect_close(logLik(own), logLik(simple), 1e-9)
    expect_close(predict(own, se.fit = TRUE)$se.fit, predict(simple, se.fit = TRUE)$se.fit, 1e-4)
    back <- rbind(c(1, -change[1] / change[2]), c(0, 1 / change[2]))
    expect_close(oracle_stated(coef(own, "groups")),
                 back %*% oracle_stated(coef(simple, "groups")) %*% t(back), 1e-3)
  }
})

test_that("a singular covariance is reached calmly, and said to be at its limit", {
  # In a balanced design whose noise has no part along any group's line.
  rows <- data.frame(a = rep(1:8, each = 6), u = -2.5:2.5)
  noise <- c(qr.resid(qr(cbind(1, -2.5:2.5)), matrix(sin((1:48)^2), 6)))
  fit_with <- function(line) {
    gp_fit(z ~ u + (u | a), transform(rows, z = noise + cos(2 * a) * (line[1] + line[2] * u)),
           cov = NULL)
  }
  for (line in list(c(1, -0.5), c(0.01, 1))) {
    own <- fit_with(line)
    expect_true(own$converged)
    expect_match(own$notes, "`\\(1 \\+ u \\| a\\)` is at its limit, a correlation of 1 or -1")
    expect_close(coef(own, "groups")[[3]], sign(line[2]), 0.01)
    expect_close(coef(own, "groups")[[1]] / coef(own, "groups")[[2]], (line[1] / line[2])^2, 0.02)
    expect_equal(unname(is.na(confint(own, which = "groups")[, 1])), c(FALSE, FALSE, TRUE))
  }
  own <- fit_with(c(0, 0))
  expect_match(own$notes, "no such component")
  expect_close(logLik(own), logLik(lm(noise ~ rows$u)), 1e-5)
  expect_true(all(is.na(vcov(own, "groups"))))
  # Such a start does not hold the search.
  expect_close(logLik(update(simple, start = own)), logLik(simple), 1e-6)
})

test_that("a slope of two values that never differ within a group is said to be undetermined", {
  own <- gp_fit(z ~ u + (odd | a), transform(plain, odd = a %% 2 == 1), cov = NULL)
  expect_match(own$notes, "do not determine the variances and correlations of `\\(1 \\+ odd")
  expect_true(all(is.na(vcov(own, "groups"))))
})

test_that("the methods of a fit state the variances and the correlation", {
  estimates <- coef(simple, "groups")
  start <- coef(simple, "all")[-(1:2)]
  expect_equal(coef(update(simple, start = start, max_steps = 0), "groups"), estimates)
  expect_equal(update(simple, start = simple)$steps, 0)
  expect_equal(anova(update(simple, z ~ u + (u || a)), simple)$Df[2], 1)
  expect_equal(drop1(simple)$AIC[2], AIC(update(simple, . ~ . - u)), tolerance = 1e-6)
  table <- generics::tidy(simple, "groups", conf.int = TRUE)
  expect_equal(table$estimate, unname(estimates))
  expect_equal(atanh(table$conf.high[3]) - atanh(estimates[[3]]),
               qnorm(0.975) * table$std.error[3] / (1 - estimates[[3]]^2))
  expect_output(print(simple), "Variances and correlations of groups")
  expect_output(print(summary(simple)), "cor\\(a, a.u\\) .* 20\n")
  simple$effects[[1]]$axes <- 1
  expect_graphgp_error(predict(simple), "damaged", "damaged")
})

test_that("terms and starts that have no meaning are refused", {
  rows <- transform(plain, one = 1, same = "s", row = 1:240, text = format(u), many = factor(a),
                    a.u = b)
  refuse <- function(formula, pattern, ...) {
    expect_refusal(gp_fit(formula, rows, cov = NULL, ...), pattern)
  }
  refuse(z ~ (one | a), "`one` is constant")
  refuse(z ~ (u + I(2 * u) | a), "follows from the others")
  refuse(z ~ (same | a), "one level")
  refuse(z ~ (text | a), "not numbers")
  refuse(z ~ (0 + many | b), "20 columns")
  refuse(z ~ (u | row), "nugget")
  refuse(z ~ (u | a) + (x | a), "twice")
  refuse(z ~ (u | a) + (1 | a.u), "both be called")
  refuse(z ~ (u | a), "every variance", start = c(groups.a = 1))
  refuse(z ~ (u | a), "no effects can have",
         start = c(groups.a = 1, groups.a.u = 1, "groups.cor(a, a.u)" = 2))
  own <- suppressWarnings(gp_fit(z ~ (1 + I(u > 1) + b | a), rows, cov = NULL, max_steps = 0))
  expect_named(nlme::ranef(own)$a, colnames(model.matrix(~ I(u > 1) + b, rows)))
  expect_refusal(predict(own, transform(rows, b = "new")), "slope `b` that the fit has not seen")
})
