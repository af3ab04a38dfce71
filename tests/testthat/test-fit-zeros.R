ranged <- cov_exponential(range = 0.3)

test_that("an ordinary hurdle is a fit to presence and another to the positives", {
  skip_if_not_installed("mgcv")
  data <- catch_data(120)
  new <- transform(catch_data(6, seed = 2), g = c(1:5, 9))
  fit <- gp_fit(catch ~ b + s(a, k = 5) + (1 | g) + offset(log(area)), data, ~ x + y, ranged,
                family = hurdle_gamma)
  zero <- gp_fit(catch > 0 ~ b + s(a, k = 5) + (1 | g), data, ~ x + y, ranged, family = "binomial")
  amount <- update(fit, family = "Gamma", subset = catch > 0, approximation = "ep")
  expect_close(c(logLik(fit)), c(logLik(zero) + logLik(amount)), 1e-6)
  expect_identical(attr(logLik(fit), "df"), attr(logLik(zero), "df") + attr(logLik(amount), "df"))
  expect_equal(coef(fit, "zero")[1:2], coef(zero)[1:2], tolerance = 1e-3)
  expect_equal(vcov(fit), vcov(amount), tolerance = 0.02)
  parts <- lapply(list(zero = zero, amount = amount), predict, new, TRUE, type = "mean")
  for (part in names(parts)) {
    expect_equal(predict(fit, new, TRUE, type = "mean", part = part)[1:2], parts[[part]][1:2],
                 tolerance = 1e-3)
  }
  both <- predict(fit, new, type = "mean", cov.fit = TRUE)
  expect_close(both$fit, parts$zero$fit * parts$amount$fit, 1e-3)
  seconds <- lapply(list(zero, amount), function(part) {
    own <- predict(part, new, type = "mean", cov.fit = TRUE)
    own$cov.fit + tcrossprod(own$fit)
  })
  covariance <- seconds[[1]] * seconds[[2]] - tcrossprod(both$fit)
  expect_close(both$cov.fit, covariance, 5e-3, scale = sd_products(covariance))

  terms <- predict(fit, new, type = "terms")
  link <- predict(fit, new, type = "link")
  own <- endsWith(colnames(terms), ".zero")
  expect_close(link, cbind(rowSums(terms[, !own]) + log(new$area), rowSums(terms[, own])) +
                 rep(attr(terms, "constant"), each = 6), 1e-6)
  expect_equal(attr(gp_cv(fit), "predictions")$fit[data$catch > 0],
               attr(gp_cv(zero), "predictions")$fit[data$catch > 0] *
                 attr(gp_cv(amount), "predictions")$fit, tolerance = 1e-3)
})

test_that("with no field, two parts give glmmTMB's estimates and errors", {
  skip_if_not_installed("glmmTMB")
  data <- catch_data(200)
  cases <- list(
    list("catch", hurdle_gamma, glmmTMB::ziGamma("log"), -1),
    list("count", gp_family("poisson", zeros = "hurdle"), glmmTMB::truncated_poisson(), -1),
    list("count", gp_family("negbin", zeros = "hurdle"), glmmTMB::truncated_nbinom2(), -1),
    list("count", gp_family("poisson", zeros = "inflated"), poisson(), 1),
    list("count", gp_family("negbin", zeros = "inflated"), glmmTMB::nbinom2(), 1)
  )
  for (case in cases) {
    formula <- reformulate(c("b", "(1 | g)"), case[[1]])
    fit <- gp_fit(formula, data, cov = NULL, family = case[[2]], zero_formula = ~ a,
                  approximation = "laplace")
    peer <- suppressWarnings(glmmTMB::glmmTMB(formula, data, case[[3]], ziformula = ~ a))
    expect_close(c(logLik(fit)), c(logLik(peer)), 1e-7)
    expect_close(c(coef(fit), case[[4]] * coef(fit, "zero")), unlist(glmmTMB::fixef(peer)[1:2]),
                 1e-3, scale = 1)
    expect_close(sqrt(c(diag(vcov(fit)), diag(vcov(fit, "zero")))),
                 sqrt(unlist(lapply(vcov(peer)[1:2], diag))), 0.01)
  }
})

# Laplace's normal posterior of the stacked predictors of `data` and then `new`, under the Poisson
# link with known coefficients.
oracle_poisson_link <- function(data, new, coefficients) {
  rows <- rbind(data, new)
  n <- nrow(rows)
  old <- c(outer(seq_len(nrow(data)), c(0, n), "+"))
  distances <- distance_matrix(as.matrix(rows[1:2]))
  prior <- rbind(cbind(0.3 * exp(-distances / 0.3), matrix(0, n, n)),
                 cbind(matrix(0, n, n), 0.6 * exp(-distances / 0.2)))
  fixed <- c(rep(coefficients[1], n), coefficients[2] + log(rows$area))
  density <- function(x, z) {
    p <- -expm1(-exp(z))
    ifelse(data$catch > 0, log(p) + dlnorm(data$catch, x + z - log(p) - 0.18, 0.6, TRUE), -exp(z))
  }
  u <- 0 * old
  for (step in 1:30) {
    eta <- matrix(fixed[old] + u, ncol = 2)
    at <- function(a, b) density(eta[, 1] + 1e-3 * a, eta[, 2] + 1e-3 * b)
    score <- c(at(1, 0) - at(-1, 0), at(0, 1) - at(0, -1)) / 2e-3
    cross <- diag(at(1, -1) + at(-1, 1) - at(1, 1) - at(-1, -1)) / 4
    curvature <- 1e6 * rbind(cbind(diag(2 * at(0, 0) - at(1, 0) - at(-1, 0)), cross),
                             cbind(cross, diag(2 * at(0, 0) - at(0, 1) - at(0, -1))))
    gain <- diag(length(old)) + curvature %*% prior[old, old]
    dual <- solve(gain, score + curvature %*% u)
    u <- c(prior[old, old] %*% dual)
  }
  list(loglik = sum(at(0, 0)) - sum(u * dual) / 2 - c(determinant(gain)$modulus) / 2,
       mode = c(fixed[-old] + prior[-old, old] %*% dual),
       covariance = prior[-old, -old] - prior[-old, old] %*% solve(gain, curvature) %*%
         prior[old, -old])
}

test_that("the Poisson link has its offset in both parts, and their errors are correlated", {
  data <- catch_data(130)
  new <- catch_data(5, seed = 2)
  dense <- oracle_poisson_link(data, new, c(0, 0))
  for (k in c(Inf, 25)) {
    fit <- gp_fit(catch ~ 0 + offset(log(area)), data, ~ x + y, cov_exponential(0.3, 0.3), k,
                  family = gp_family("lognormal", dispersion = 0.6, zeros = "poisson"),
                  zero_cov = cov_exponential(0.6, 0.2))
    tolerance <- if (k == Inf) 1e-5 else 0.01
    expect_close(c(logLik(fit)), dense$loglik, tolerance / 10)
    link <- predict(fit, new, se.fit = TRUE, type = "link")
    expect_close(link$se.fit, sqrt(diag(dense$covariance)), tolerance)
    # The mean is corrected for skew.
    expect_lt(max(abs(link$fit - dense$mode) / link$se.fit), 0.4)
    sums <- rbind(diag(5), diag(5))
    summed <- crossprod(sums, dense$covariance %*% sums)
    mean <- exp(rowSums(link$fit) + diag(summed) / 2)
    response <- predict(fit, new, cov.fit = TRUE)
    expect_close(response$fit, mean, tolerance)
    covariance <- tcrossprod(mean) * expm1(summed)
    expect_close(response$cov.fit[1, -1], covariance[1, -1], tolerance, scale = covariance[1])
    expect_close(gp_total(fit, new)$se, sqrt(sum(covariance)), 0.02)
  }
})

test_that("a hurdle's totals and averages have the distribution of its draws", {
  data <- catch_data(150)
  cells <- expand.grid(x = 1:7 / 8, y = 1:7 / 8, b = 0, year = 2001:2002, area = 1)
  fit <- gp_fit(catch ~ factor(year), data, ~ x + y, cov_exponential(1, 0.3), family = hurdle_gamma)
  draws <- as.matrix(simulate(fit, 20000, 1, cells, type = "mean"))
  sums <- rowsum(draws, cells$year)
  for (average in list(NULL, ~ y)) {
    own <- if (is.null(average)) sums else rowsum(draws * cells$y, cells$year) / sums
    totals <- gp_total(fit, cells, by = ~ year, average = average)
    se <- apply(own, 1, sd)
    expect_close(totals$estimate - rowMeans(own), 0 * se, 0.1, scale = se)
    expect_close(totals$se, se, 0.04)
    expect_close(cbind(totals$lwr, totals$upr) - t(apply(own, 1, quantile, c(0.025, 0.975))),
                 numeric(4), 0.15, scale = rep(se, 2))
    expect_close(cov2cor(vcov(totals))[2], cor(t(own))[2], 0.04, scale = 1)
  }
})

test_that("a year with no catch is 0, and one with no zeros is always present", {
  data <- catch_data(90)
  data$catch[data$year == 2001] <- 0
  data$catch[data$year == 2003] <- data$catch[data$year == 2003] + 0.1
  new <- data[1:3, ]
  for (zeros in c("hurdle", "poisson")) {
    notes <- capture_warnings(
      fit <- gp_fit(catch ~ factor(year), data, ~ x + y, cov_exponential(0.5, 0.3),
                    family = gp_family("Gamma", zeros = zeros))
    )
    expect_match(notes, "2001", all = FALSE)
    expect_close(predict(fit, new, part = "zero")[-2], c(0, 1), 1e-3, scale = 1)
    expect_identical(unlist(gp_total(fit, new, by = ~ year)[1, -1], use.names = FALSE), numeric(4))
    expect_close(mean(predict(fit, data[data$year == 2003, ])), mean(data$catch[data$year == 2003]),
                 0.2)
    expect_warning(amounts <- predict(fit, new, part = "amount"), "cannot determine")
    expect_identical(unname(is.na(amounts)), c(TRUE, FALSE, FALSE))
    expect_true(all(is.finite(unlist(gp_cv(fit)))))
  }
})

test_that("counts with too few zeros for inflation are predicted as by their plain family", {
  data <- transform(catch_data(80), count = replace(1 + g %% 3, 1, 0))
  expect_warning(fit <- gp_fit(count ~ b, data, cov = NULL,
                               family = gp_family("poisson", zeros = "inflated")),
                 "hardly more zeros", class = "graphgp_warning_design")
  plain <- update(fit, family = "poisson")
  expect_equal(predict(fit, data[1:3, ], TRUE)[1:2], predict(plain, data[1:3, ], TRUE)[1:2],
               tolerance = 1e-3)
})

test_that("coefficients that are bounded on one side only do not spoil predictions", {
  skip_if_not_installed("glmmTMB")
  data <- glmmTMB::Salamanders
  for (zeros in c("inflated", "hurdle")) {
    formula <- if (zeros == "inflated") count ~ mined + spp else count ~ mined + (1 | site)
    expect_warning(fit <- gp_fit(formula, data, cov = NULL, zero_formula = ~ mined,
                                 family = gp_family("nbinom1", zeros = zeros)), "near a limit")
    expect_close(rowsum(predict(fit), data$mined), rowsum(data$count, data$mined), 0.15)
  }
})

test_that("zeros that could be of either kind need propagation, and Laplace warns of them", {
  withr::local_seed(5)
  data <- data.frame(x = runif(150), y = runif(150))
  truth <- 1.5 + gp_generate(gp_graph(data, k = 40, order = "maxmin"), cov_exponential(1, 0.15))
  data$count <- rbinom(150, 1, 0.75) * rpois(150, exp(truth))
  fit <- expect_silent(gp_fit(count ~ 1, data, ~ x + y, cov_exponential(),
                              family = gp_family("poisson", zeros = "inflated")))
  expect_identical(fit$approximation, "ep")
  notes <- capture_warnings(laplace <- update(fit, approximation = "laplace"))
  expect_match(notes, "as well be structural", all = FALSE)
  for (own in list(fit, laplace)) {
    expect_lt(sd(predict(own, type = "link", part = "amount") - truth), 0.7)
  }
})

test_that("a row with no exposure is in neither part", {
  data <- catch_data(60)
  more <- rbind(data, transform(data[1:9, ], area = 0, catch = 0))
  for (zeros in c("hurdle", "poisson")) {
    fit <- gp_fit(catch ~ b + offset(log(area)), more, cov = NULL,
                  family = gp_family("Gamma", zeros = zeros))
    expect_equal(coef(fit, "all"), coef(update(fit, data = data), "all"), tolerance = 1e-4)
    expect_identical(unname(predict(fit, more[61, ], part = "zero")), 0)
  }
})

test_that("a field that takes the place of the amount's noise is warned of", {
  data <- transform(catch_data(70), catch = (catch > 0) * exp(sin(3 * x)))
  for (zeros in c("hurdle", "poisson")) {
    notes <- capture_warnings(fit <- gp_fit(catch ~ 1, data, ~ x + y, cov_exponential(range = 1),
                                            family = gp_family("Gamma", zeros = zeros),
                                            zero_cov = NULL))
    expect_match(c(notes, fit$notes), "become the noise|`dispersion` is at its lower", all = FALSE)
  }
})

test_that("what two parts cannot fit or give is refused with its cause", {
  data <- catch_data(40)
  fit <- function(formula = catch ~ b, ..., family = hurdle_gamma, cov = cov_exponential(1, 0.3)) {
    gp_fit(formula, data, ~ x + y, cov, family = family, ...)
  }
  expect_graphgp_error(fit(catch + 1 ~ b), "argument", "no zeros")
  expect_graphgp_error(fit(0 * catch ~ b), "argument", "0 in every row")
  expect_graphgp_error(fit(catch * (b == max(b[catch > 0])) ~ 1), "argument", "all rows but one")
  expect_graphgp_error(fit(family = "tweedie", zero_formula = ~ a), "argument", "zero_formula")
  expect_graphgp_error(fit(family = "tweedie", zero_cov = ranged), "argument", "zero_cov")
  expect_graphgp_error(fit(zero_formula = catch ~ a), "argument", "no response")
  expect_graphgp_error(fit(zero_formula = ~ b:s(a)), "argument", "`zero_formula` has")
  expect_graphgp_error(fit(zero_formula = ~ . + a), "argument", "Write out")
  expect_graphgp_error(fit(zero_cov = "matern"), "argument", "zero_cov")
  expect_graphgp_error(fit(cov = cov_exponential(nugget = 1)), "argument", "nugget")
  expect_graphgp_error(fit(zero_formula = ~ I(catch > 0) : area), "separation", "area")
  expect_graphgp_error(fit(family = gp_family("Gamma", zeros = "poisson"),
                           zero_formula = ~ offset(log(area))), "argument", "both parts")
  expect_graphgp_error(simulate(fit(), type = "link"), "argument", "`part` must be")
  expect_graphgp_error(predict(fit(family = "tweedie"), part = "zero"), "argument", "`part` is for")
})

test_that("a row that lacks a variable of the zero part is left out of both", {
  data <- transform(catch_data(50), a = replace(a, 3, NA))
  fit <- gp_fit(catch ~ b, data, cov = NULL, family = hurdle_gamma, zero_formula = ~ a,
                na.action = na.exclude)
  expect_equal(coef(fit, "all"), coef(update(fit, data = data[-3, ]), "all"))
  expect_identical(unname(is.na(predict(fit, data[2:3, ]))), c(FALSE, TRUE))
  expect_length(residuals(fit, "quantile"), 50)
})
