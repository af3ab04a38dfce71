# Gaussian data have an exact answer: the covariance of b(s) x is that of b times x x'.
main_cov <- cov_exponential(0.5, 0.3, nugget = 0.1)
slope_cov <- cov_exponential(0.4, 0.5)

varying_signal <- function(rows, main = 1, slope = rows$b) {
  distances <- distance_matrix(as.matrix(rows[c("x", "y")]))
  0.5 * exp(-distances / 0.3) * tcrossprod(rep_len(main, nrow(rows))) +
    0.4 * exp(-distances / 0.5) * tcrossprod(slope)
}

test_that("a varying slope has the likelihood, predictions and totals of dense algebra", {
  # Exact; on a graph with every site kriged; and with each target's own neighbours.
  for (case in list(c(80, Inf, 1e-6), c(400, 25, 0.03), c(1100, 25, 0.03))) {
    data <- catch_data(case[1])
    new <- catch_data(12, seed = 2)
    fit <- gp_fit(z ~ b + varying(b, slope_cov), data, ~ x + y, main_cov, case[2])
    signal <- varying_signal(rbind(data, new))
    dense <- oracle_kriging(signal, 0.1, data$z, cbind(1, data$b), cbind(1, new$b))
    old <- seq_len(nrow(data))
    upper <- chol(signal[old, old] + diag(0.1, nrow(data)))
    expect_close(c(logLik(fit)), oracle_loglik(t(solve(upper)), data$z, cbind(1, data$b))$loglik,
                 case[3] / 30)
    prediction <- predict(fit, new, se.fit = TRUE, type = "link")
    expect_close(prediction$fit - dense$mean, 0 * dense$se, case[3], scale = dense$se)
    expect_close(prediction$se.fit, dense$se, case[3])

    slope <- oracle_kriging(
      varying_signal(rbind(data, new), rep(1:0, c(nrow(data), 12)), c(data$b, rep(1, 12))), 0.1,
      data$z, cbind(1, data$b), cbind(0, rep(1, 12))
    )
    map <- predict(fit, new[c("x", "y")], se.fit = TRUE, type = "coefficients")
    expect_identical(colnames(map$fit), "b")
    expect_close(map$fit - slope$mean, 0 * slope$se, case[3], scale = slope$se)
    expect_close(map$se.fit, slope$se, case[3])

    sums <- outer(new$year, 2001:2003, "==") + 0
    covariance <- crossprod(sums, dense$covariance %*% sums)
    expect_close(vcov(gp_total(fit, new, by = ~ year)), covariance, 2 * case[3],
                 scale = sd_products(covariance))
    if (case[1] == 400) {
      draws <- as.matrix(simulate(fit, 35, 1, new, type = "link"))
      errors <- backsolve(chol(dense$covariance), draws - dense$mean, transpose = TRUE)
      expect_close(mean(errors^2), 1, 0.2)
    }
  }
})

test_that("rows that are left out are predicted as by dense algebra", {
  data <- catch_data(60)
  fit <- gp_fit(z ~ 0 + varying(b, slope_cov), data, ~ x + y, main_cov)
  covariance <- varying_signal(data) + diag(0.1, 60)
  for (folds in list(1:60, rep(1:3, 20), rep(1:15, 4))) {
    held <- attr(gp_cv(fit, folds = folds), "predictions")
    own <- which(folds == 2)
    weights <- solve(covariance[-own, -own], covariance[-own, own])
    expect_close(held$fit[own], crossprod(weights, data$z[-own]), 1e-6)
    expect_close(held$se.fit[own]^2, diag(covariance[own, own] - covariance[own, -own] %*% weights),
                 1e-6)
  }
})

test_that("the estimates are the dense maximum, in any units of the covariate", {
  data <- catch_data(90)
  fit <- gp_fit(z ~ b + varying(b), data, ~ x + y, cov_exponential())
  values <- coef(fit, "covariance")
  expect_named(values, c("variance", "range", "variance.b", "range.b", "nugget"))
  distances <- distance_matrix(as.matrix(data[1:2]))
  loglik <- function(logs) {
    p <- exp(logs)
    covariance <- p[1] * exp(-distances / p[2]) + diag(p[5], 90) +
      p[3] * exp(-distances / p[4]) * tcrossprod(data$b)
    oracle_loglik(t(solve(chol(covariance))), data$z, cbind(1, data$b))$loglik
  }
  expect_close(c(logLik(fit)), loglik(log(values)), 1e-7)
  expect_lt(max(abs(unlist(differences(loglik, log(values))))), 0.01)
  expect_identical(coef(fit$cov), values[c("variance", "range", "nugget")])

  scaled <- gp_fit(z ~ b + varying(b), transform(data, b = 1e4 * b), ~ x + y, cov_exponential(),
                   start = c(variance.b = 1e-8))
  units <- c(1, 1, 1e-8, 1, 1)
  expect_close(coef(scaled, "covariance"), values * units, 0.01)
  expect_close(diag(vcov(scaled, "covariance")), diag(vcov(fit, "covariance")) * units^2, 0.02)
  expect_equal(drop1(fit, "varying(b)")$Df[2], 2)
})

test_that("a factor has a field for each level, and a coefficient may vary in time alone", {
  data <- transform(catch_data(70), f = ifelse(a > 0, "deep", "shallow"))
  fit <- gp_fit(z ~ f + varying(f, slope_cov), data, ~ x + y, main_cov)
  signal <- varying_signal(data, slope = data$a > 0) + varying_signal(data, 0, data$a <= 0)
  expect_close(c(logLik(fit)), oracle_loglik(t(solve(chol(signal + diag(0.1, 70)))), data$z,
                                             cbind(1, data$a > 0))$loglik, 1e-7)
  terms <- predict(fit, type = "terms")
  map <- predict(fit, type = "coefficients")
  expect_identical(colnames(map), c("fdeep", "fshallow"))
  shallow <- data$a <= 0
  expect_close(map[shallow, 2], terms[shallow, "varying(f)shallow"] + coef(fit)[["fshallow"]], 1e-6)

  yearly <- gp_fit(z ~ b + varying(b, cov_ar1(0.5, variance = 0.4)), data, ~ x + y, time = ~ year,
                   cov_exponential(0.5, 0.3, nugget = 0.1, on = "space"))
  signal <- varying_signal(data, slope = 0 * data$b) +
    0.4 * 0.5^abs(outer(data$year, data$year, "-")) * tcrossprod(data$b)
  expect_close(c(logLik(yearly)), oracle_loglik(t(solve(chol(signal + diag(0.1, 70)))), data$z,
                                                cbind(1, data$b))$loglik, 1e-6)
})

test_that("the fixed part of a coefficient is found however it is written", {
  data <- catch_data(50)
  slopes <- function(formula) {
    unname(predict(gp_fit(formula, data, ~ x + y, main_cov), data[1:3, ], type = "coefficients"))
  }
  expect_equal(slopes(z ~ I(3 * year) + varying(year - 2002, slope_cov)),
               slopes(z ~ I(year - 2002) + varying(I(year - 2002), slope_cov)))
  expect_warning(slopes(z ~ poly(b, 2) + varying(b, slope_cov)), "its field alone")
})

test_that("a covariate that cannot carry a field is refused, or warned of", {
  data <- transform(catch_data(40), one = 2, level = "same", id = factor(1:40 %% 13))
  fit <- function(formula) gp_fit(formula, data, ~ x + y, main_cov)
  expect_graphgp_error(fit(z ~ varying(one)), "argument", "the same in every row")
  expect_graphgp_error(fit(z ~ varying(level)), "argument", "`level`")
  expect_graphgp_error(fit(z ~ varying(1)), "argument", "one covariate")
  expect_graphgp_error(fit(z ~ varying(a + b)), "argument", "one covariate")
  expect_graphgp_error(fit(z ~ varying(poly(a, 2))), "argument", "several columns")
  expect_graphgp_error(fit(z ~ a:varying(b)), "argument", "interaction")
  expect_graphgp_error(fit(z ~ varying(id)), "argument", "14 fields")
  expect_graphgp_error(fit(z ~ varying(b, main_cov)), "argument", "nugget")
  expect_graphgp_error(gp_fit(z ~ varying(b), data, cov = NULL), "argument", "coords")
  expect_graphgp_error(varying(1), "argument", "formula")
  expect_graphgp_error(predict(fit(z ~ b), type = "coefficients"), "argument", "no varying")
  expect_warning(fit(z ~ varying(year, slope_cov)), "Centre it", class = "graphgp_warning_design")
})
