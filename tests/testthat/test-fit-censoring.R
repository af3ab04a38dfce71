skip_if_not_installed("survival")
Surv <- survival::Surv # nolint: object_name_linter.

# `z` is above 0, and known to lie between `low` and `high`, with NA for no bound.
censored_data <- function(n, seed = 1) {
  rows <- outcome_data(n, seed)
  withr::local_seed(seed)
  z <- exp(0.4 * rows$u + 0.7 * rows$fields[, 1] + rnorm(n, 0, 0.3))
  limit <- runif(n, 0.5, 1)
  rounded <- seq_len(n) %% 5 == 0 & z > limit
  transform(rows, z = z, seen = z > limit, recorded = pmax(z, limit),
            low = ifelse(z < limit, NA, pmin(ifelse(rounded, floor(2 * z) / 2, z), 3)),
            high = ifelse(z > 3, NA, ifelse(rounded, ceiling(2 * z) / 2, pmax(z, limit))))
}
rows <- censored_data(80)

test_that("with no field it is survreg()", {
  responses <- expression(Surv(recorded, seen, type = "left"), Surv(pmin(z, 2), z < 2),
                          Surv(low, high, type = "interval2"))
  for (response in responses) for (family in c("gaussian", "lognormal")) {
    formula <- reformulate("u", response)
    fit <- gp_fit(formula, rows, cov = NULL, family = family)
    classic <- survival::survreg(formula, rows, dist = family)
    expect_equal(c(logLik(fit)), c(logLik(classic)), tolerance = 1e-7)
    shift <- c((family == "lognormal") * classic$scale^2 / 2, 0)
    expect_equal(coef(fit), coef(classic) + shift, tolerance = 1e-4)
    expect_equal(c(coef(fit, "family"), sigma(fit))[[1]], classic$scale, tolerance = 1e-4)
    expect_equal(vcov(fit)[2, 2], vcov(classic)[2, 2], tolerance = 0.02)
  }
})

test_that("the Gamma's likelihood is that of its distribution function", {
  fit <- gp_fit(Surv(low, high, type = "interval2") ~ u, rows, cov = NULL, family = "Gamma",
                weights = w)
  loss <- function(p) {
    shape <- rows$w / p[3]
    rate <- shape / exp(p[1] + p[2] * rows$u)
    chance <- pgamma(replace(rows$high, is.na(rows$high), Inf), shape, rate) -
      pgamma(replace(rows$low, is.na(rows$low), 0), shape, rate)
    -sum(log(ifelse((rows$low == rows$high) %in% TRUE, dgamma(rows$z, shape, rate), chance)))
  }
  estimates <- coef(fit, "all")[c(1, 2, 4)]
  expect_equal(c(logLik(fit)), -loss(estimates), ignore_attr = TRUE)
  expect_lt(max(abs(unlist(differences(loss, estimates)))), 0.01)
})

test_that("one censored row in a field has the exact likelihood, however little noise there is", {
  rows$seen <- seq_len(80) != 7
  rows$z <- log(rows$z) + !rows$seen / 5
  correlation <- exp(-distance_matrix(cbind(rows$x, rows$y), 0.3))
  for (nugget in c(0.1, 1e-7)) {
    fit <- gp_fit(Surv(z, seen, type = "left") ~ 0, rows, ~ x + y, cov_exponential(1, 0.3, nugget))
    whole <- correlation + diag(nugget, 80)
    weights <- solve(whole[-7, -7], whole[-7, 7])
    upper <- chol(whole[-7, -7])
    expect_equal(c(logLik(fit)), tolerance = 1e-7,
                 sum(dnorm(backsolve(upper, rows$z[-7], transpose = TRUE),
                           log = TRUE) - log(diag(upper))) +
                   pnorm(rows$z[7], sum(weights * rows$z[-7]),
                         sqrt(whole[7, 7] - sum(weights * whole[-7, 7])), log.p = TRUE))
  }
})

test_that("gradients match differences", {
  for (family in c("gaussian", "lognormal", "Gamma")) for (approximation in c("laplace", "ep")) {
    expect_sound_gradient(tolerance = 1e-3, without_graphgp_warnings(gp_fit(
      Surv(low, high, type = "interval2") ~ u, rows, ~ x + y, cov_exponential(), family = family,
      approximation = approximation, weights = w, spread = ~ u, max_steps = 2
    )))
  }
})

test_that("a row far beyond its limit keeps its digits", {
  boundary <- graphgp:::response_gaussian()$boundary
  x <- c(5, 29, 31, 1e3, 1e6)
  kernel <- graphgp:::interval_kernel(boundary, x, list(lower = -Inf, upper = 0, nugget = 1))
  expect_equal(kernel$score, -(x + 1 / (x + 2 / (x + 3 / (x + 4 / (x + 5 / x))))), tolerance = 1e-5)
  expect_equal(kernel$curvature[-1], 1 - 1 / x[-1]^2, tolerance = 1e-4)
})

test_that("the censored cadmium of the Jura is reproduced", {
  skip_on_cran()
  jura <- jura_data()
  limited <- transform(jura$fitted, seen = Cd >= 0.8, Cd = pmax(Cd, 0.8))
  fit <- gp_fit(Surv(log(Cd), seen, type = "left") ~ 0, limited, ~ Xloc + Yloc,
                cov_exponential(0.4, 0.2, 0.08))
  expect_lt(abs(logLik(fit) + 199.32), 0.3)
  map <- predict(fit, jura$held[1:3, ], se.fit = TRUE)
  expect_close(map$fit, c(-0.631, 0.619, 0.430), 0.02, 1)
  expect_close(map$se.fit, c(0.590, 0.601, 0.657), 0.02, 1)
  expect_equal(predict(fit, jura$held[1:3, ], back_transform = TRUE),
               exp(map$fit + map$se.fit^2 / 2))
  free <- update(fit, . ~ 1, cov = cov_exponential())
  expect_lt(abs(logLik(free) + 198.75), 0.3)
  expect_close(coef(free, "all"), c(0.079, 0.392, 0.189, 0.089), 0.1, sqrt(diag(vcov(free, "all"))))
})

test_that("residuals and scores count a censored row by its probability", {
  fit <- gp_fit(Surv(log(recorded), seen, type = "left") ~ u, rows, ~ x + y, cov_exponential())
  scores <- gp_cv(fit)
  held <- attr(scores, "predictions")
  z <- (log(rows$recorded) - held$fit) / held$se.fit
  expect_equal(scores$log_score,
               -mean(ifelse(rows$seen, dnorm(z, log = TRUE) - log(held$se.fit),
                            pnorm(z, log.p = TRUE))))
  expect_equal(scores$mae, mean(abs(ifelse(rows$seen, z, pmin(z, 0)) * held$se.fit)))
  found <- residuals(fit, "quantile")
  expect_equal(unname(found[rows$seen]), z[rows$seen])
  expect_true(all(found[!rows$seen] < z[!rows$seen]))
  expect_output(print(fit), paste(sum(!rows$seen), "censored"))
})

test_that("one of several responses may be censored", {
  long <- transform(long_form(rows, c("a", "recorded")), seen = seen | kind == "a")
  fit_to <- function(formula, data, variance, ...) {
    gp_fit(formula, data, ~ x + y, cov_exponential(variance, 0.3), ...)
  }
  joint <- fit_to(Surv(z, seen, type = "left") ~ u, long, diag(0.5, 2), outcome = ~ kind,
                  family = c("gaussian", "lognormal"))
  expect_equal(c(logLik(joint)), tolerance = 1e-5, c(
    logLik(fit_to(a ~ u, rows, 0.5)) +
      logLik(fit_to(Surv(recorded, seen, type = "left") ~ u, rows, 0.5, family = "lognormal"))
  ))
  expect_graphgp_error(fit_to(Surv(z, kind == "a", type = "left") ~ u, long, NULL,
                              outcome = ~ kind),
                       "argument", "`recorded` that is censored in every row")
})

test_that("censoring that leaves no estimate is refused, and none at all is plain", {
  fit_to <- function(formula, ...) gp_fit(formula, rows, ~ x + y, cov_exponential(), ...)
  expect_equal(logLik(fit_to(Surv(z, z > 0, type = "left") ~ u)), logLik(fit_to(z ~ u)))
  expect_graphgp_error(fit_to(Surv(z, z < 0, type = "left") ~ u), "argument", "in every row")
  expect_graphgp_error(fit_to(Surv(ifelse(seen, 1, NA), ifelse(seen, NA, 1),
                                   type = "interval2") ~ 1),
                       "argument", "at one limit")
  expect_graphgp_error(fit_to(Surv(recorded, seen & g > 1, type = "left") ~ I(g == 1)),
                       "separation",
                       "all censored")
  expect_graphgp_error(fit_to(Surv(g, seen) ~ 1, family = "poisson"), "argument", "does not allow")
  expect_graphgp_error(fit_to(cbind(u, Surv(z, seen)) ~ 1), "argument", "loses its censoring")
  expect_warning(AIC(fit_to(Surv(recorded, seen, type = "left") ~ u), fit_to(recorded ~ u)),
                 "censor different rows", class = "graphgp_warning_comparison")
  expect_graphgp_error(fit_to(Surv(z, z + 1, seen) ~ 1), "argument", "\"interval2\"")
})

test_that("bounds that differ by rounding are an exact value", {
  rows <- transform(outcome_data(40), low = exp(fields[, 1] + u))
  rows$high <- rows$low * (1 + rep(c(0, 4e-16, 1e-12, 0), 10))
  for (family in c("gaussian", "lognormal")) {
    loglik <- function(formula) {
      c(logLik(gp_fit(formula, rows, ~ x + y, cov_exponential(1, 0.3), family = family)))
    }
    expect_equal(loglik(survival::Surv(low, high, type = "interval2") ~ 1), loglik(low ~ 1))
  }
})
