spread_data <- function(n, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(x = runif(n), y = runif(n), u = rnorm(n), a = rep_len(1:8, n),
                     v = runif(n, 0, 0.1),
                     soil = rep_len(c("clay", "sand", "sand"), n))
  field <- crossprod(chol(exp(-distance_matrix(as.matrix(data[1:2]), 0.2)) + diag(0.1, n)),
                     rnorm(n))
  cbind(data, z = 1 + data$u + exp(2 * (data$x - 0.5)) * c(field))
}
data <- spread_data(90)
new <- spread_data(5, 2)[c("x", "y", "u", "soil")]

# The field and the nugget at some rows, for log(variance, range, nugget) and the spread's slopes.
spread_signal <- function(rows, p, nugget = 1) {
  sd <- exp(p[4] * (rows$x - mean(data$x)) +
              p[5] * ((rows$soil == "sand") - mean(data$soil == "sand")))
  outer(sd, sd) * (exp(p[1] - distance_matrix(as.matrix(rows[1:2]),
                                              exp(p[2]))) + diag(nugget * exp(p[3]), nrow(rows)))
}
spread_estimates <- function(fit) {
  c(log(coef(fit, "covariance")), coef(fit, "spread"), log(coef(fit, "groups")))
}
fit_spread <- function(formula = z ~ u, ..., rows = data) {
  gp_fit(formula, rows, ~ x + y, cov_exponential(), Inf, spread = ~ x + soil, ...)
}

test_that("a spread's formula has the dense maximum, by either engine", {
  noisy <- transform(data, z = z + sin(7 * a) + sqrt(v) * cos(1e3 * x))
  fits <- list(fit_spread(engine = "response", rows = noisy),
               fit_spread(engine = "response", noise = ~ v, method = "reml", rows = noisy),
               fit_spread(z ~ u + (1 | a), noise = ~ v, method = "reml", rows = noisy))
  for (fit in fits) {
    loglik <- function(p) {
      covariance <- spread_signal(data, p) + diag(row_noise(fit)) +
        if (length(p) > 5) exp(p[6]) * outer(data$a, data$a, "==") else 0
      whitening <- solve(t(chol(covariance)))
      oracle_loglik(whitening, noisy$z, cbind(1, data$u))$loglik + (fit$method == "reml") *
        (log(2 * pi) - c(determinant(crossprod(whitening %*% cbind(1, data$u)))$modulus) / 2)
    }
    p <- pmax(spread_estimates(fit), -40)
    expect_close(logLik(fit), loglik(p), 1e-9)
    best <- optim(p, function(p) -loglik(p), method = "BFGS")
    expect_lt(-best$value - loglik(p), 1e-3)
  }
  free <- p > -20 # the nugget ends at its bound
  curvature <- optimHess(p[free], function(own) -loglik(replace(p, free, own)))
  expect_equal(sqrt(diag(vcov(fit, "spread"))), sqrt(diag(solve(curvature)))[c("x", "soilsand")],
               tolerance = 0.03)
  expect_equal(attr(logLik(fit), "df"), 8)
  expect_output(print(summary(fit)), "Logarithm of the spread")
})

test_that("through a link, it has the maximum of Laplace's approximation", {
  counts <- withr::with_seed(1, transform(data, z = rpois(90, exp(z - u))))
  fit <- gp_fit(z ~ 1, counts, ~ x + y, cov_exponential(nugget = 0.1), spread = ~ x + soil,
                family = "poisson")
  loglik <- function(p) {
    oracle_laplace(function(eta) dpois(counts$z, exp(eta), log = TRUE), rep(p[6], 90),
                   spread_signal(data, p))$loglik
  }
  p <- c(spread_estimates(fit), coef(fit))
  expect_close(logLik(fit), loglik(p), 1e-7)
  expect_lt(max(abs(apply(diag(1e-3, 6)[, -3], 2, function(h) loglik(p + h) - loglik(p - h)))),
            2e-5)
})

test_that("predictions, draws, totals and residuals use that spread", {
  fit <- fit_spread(engine = "response")
  p <- spread_estimates(fit)
  signal <- spread_signal(rbind(data[names(new)], new), p, 0)
  noise <- diag(spread_signal(rbind(data[names(new)], new), p) - signal)
  dense <- oracle_kriging(signal, noise[1:90], data$z, cbind(1, data$u), cbind(1, new$u))
  prediction <- predict(fit, new, cov.fit = TRUE)
  expect_close(prediction$fit, dense$mean, 1e-8)
  expect_close(prediction$cov.fit, dense$covariance + diag(noise[91:95]), 1e-7)
  expect_close(gp_total(fit, new)$se^2, sum(dense$covariance), 1e-7)
  expect_equal(apply(simulate(fit, 3000, 1, new), 1, sd), prediction$se.fit, tolerance = 0.04)
  expect_close(predict(fit, new, type = "spread")^2, diag(signal)[91:95] / exp(p[1]), 1e-10)
  residual <- residuals(fit)
  expect_close(sum(residuals(fit, "whitened")^2),
               sum(residual * solve(spread_signal(data, p), residual)), 1e-8)
  left_out <- attr(gp_cv(fit), "predictions")[1, ]
  one <- oracle_kriging(signal[c(2:90, 1), c(2:90, 1)], noise[2:90], data$z[-1],
                        cbind(1, data$u[-1]), cbind(1, data$u[1]))
  expect_close(c(left_out$fit, left_out$se.fit^2), c(one$mean, one$se^2 + noise[1]), 1e-7)

  expect_refusal(predict(fit, new[-4]), "no column `soil`")
  expect_refusal(predict(fit, new, TRUE, type = "spread"), "alone")
  expect_refusal(update(fit, spread = "yes", data = data), "\"local\" or a formula")
  expect_refusal(gp_fit(z ~ 1, transform(data, one = 1), ~ x + y, spread = ~ one),
                 "same in every row")
})

test_that("a local spread mends the intervals where they were wrong, and only there", {
  withr::local_seed(1)
  rows <- data.frame(x = runif(5000), y = runif(5000))
  plain <- gp_generate(gp_graph(rows, 20), cov_exponential(1, 0.03, 0.1))
  truth <- exp(sin(6 * rows$x))
  rows$z <- truth * plain
  held <- 1:2000
  fit <- fit_field(rows[-held, ], z ~ 1)
  local <- fit_field(rows[-held, ], z ~ 1, spread = "local")
  expect_match(summary(fit)$notes, "spread = \"local\"", all = FALSE)
  expect_output(print(summary(local)), "Local spread")
  before <- predict(fit, rows[held, ], TRUE)
  after <- predict(local, rows[held, ], TRUE)
  spread <- predict(local, rows[held, ], type = "spread")
  expect_equal(after$fit, before$fit)
  expect_equal(after$se.fit, spread * before$se.fit)
  expect_gt(cor(log(spread), log(truth[held])), 0.95)
  covered <- function(p) {
    tapply(abs(rows$z[held] - p$fit) < 1.96 * p$se.fit, cut(rank(truth[held]), 5), mean)
  }
  expect_lt(min(covered(before)), 0.85)
  expect_lt(diff(range(covered(after))), 0.06)
  expect_equal(mean(covered(after)), 0.95, tolerance = 0.03)
  expect_equal(unname(predict(local, data.frame(x = 2.9, y = 2.9), type = "spread")), 1,
               tolerance = 0.1)

  expect_equal(apply(simulate(local, 1000, 1, rows[1:4, ]), 1, sd), after$se.fit[1:4],
               tolerance = 0.06)
  expect_equal(gp_total(local, rows[1:30, ])$se,
               gp_total(fit, rows[1:30, ], weights = spread[1:30])$se)
  for (method in c("loo", "block")) expect_lt(gp_cv(local, method)$log_score,
                                              gp_cv(fit, method)$log_score - 0.1)
  expect_lt(abs(cor(residuals(local, "whitened")^2, truth[-held])), 0.06)

  rows$z <- plain
  steady <- fit_field(rows[-held, ], z ~ 1, spread = "local")
  expect_match(steady$notes, "no change of spread", all = FALSE)
  expect_no_match(c(summary(steady)$notes, ""), "Try `spread")
})
