cases <- response_cases()
shares <- response_data(cases$logit, 80)
counts <- response_data(cases$poisson, 80)
fit_to <- function(formula, data, family, cov = cov_exponential(0.5, 0.25), ...) {
  gp_fit(formula, data, ~ x + y, cov, family = family, ...)
}

test_that("every way to write a binomial response gives one fit", {
  expected <- fit_to(cbind(4 * z, 4 - 4 * z) ~ a, shares, binomial)
  trials <- shares$w
  for (weights in list(~ w, "w", trials, 4)) {
    expect_same_fit(gp_fit(z ~ a, shares, ~ x + y, expected$cov, family = "binomial",
                           weights = weights), expected)
  }
  expect_same_fit(gp_fit(z ~ a, shares, ~ x + y, expected$cov, family = binomial(), weights = w),
                  expected)
  long <- shares[rep(1:80, each = 4), ]
  long$found <- rep(1:4, 80) <= 4 * long$z
  long$label <- factor(long$found, c(FALSE, TRUE), c("none", "found"))
  for (formula in list(found ~ a, I(found + 0) ~ a, label ~ a)) {
    expect_no_warning(fit <- fit_to(formula, long, binomial, approximation = "laplace"))
    expect_close(coef(fit), coef(expected), 1e-3)
    expect_close(logLik(fit) + sum(lchoose(4, 4 * shares$z)), logLik(expected), 1e-7)
  }
  thirds <- transform(shares, z = round(4 * z * 3 / 4) / 3, w = 3)
  expect_same_fit(fit_response(cases$logit, transform(thirds, z = round(z, 3))),
                  fit_response(cases$logit, thirds))
})

test_that("rows with no trials, missing values and another order change nothing", {
  data <- transform(shares, s = 4 * z, f = 4 - 4 * z)
  expected <- fit_to(cbind(s, f) ~ a, data, binomial)
  messy <- rbind(data[80:1, ], transform(data[1:2, ], s = c(0, NA), f = 0))
  fit <- fit_to(cbind(s, f) ~ a, messy, binomial, na.action = na.exclude)
  expect_same_fit(fit, expected, 1e-3)
  expect_identical(nobs(fit), 80L)
  expect_identical(unname(which(is.na(residuals(fit, "quantile")))), 81:82)
  expect_equal(gp_cv(fit)$log_score, gp_cv(expected)$log_score, tolerance = 1e-4)
  messy$plot <- rep_len(1:4, 82)
  expect_identical(gp_cv(fit, folds = ~ plot, data = messy), gp_cv(fit, folds = messy$plot))
})

test_that("a family is read from its name, its function or another package's object", {
  expect_identical(as_family("Poisson"), as_family(poisson))
  expect_identical(as_family(Gamma), gp_family("Gamma", link = "log"))
  expect_identical(as_family(list(family = "nbinom2", link = "log")), gp_family("negbin"))
  expect_output(print(gp_family("tweedie", 1.5)), "dispersion to be estimated\n  power 1.5")
  expect_refusal(as_family(Gamma()), "link \"inverse\".*only with \"log\"")
  expect_refusal(as_family(quasipoisson), "no likelihood")
  expect_refusal(as_family("possion"), "must be one of")
  expect_refusal(as_family(NULL), "must be one of")
  expect_refusal(gp_family("tweedie", power = 2), "between 1 and 2")
  expect_refusal(gp_family("poisson", dispersion = 2), "not a parameter")
  expect_refusal(gp_family("student", df = 1), "above 1")
})

test_that("sdmTMB's families are read, or refused with the reason", {
  plain <- function(name, ...) structure(list(family = name, ...), class = "family")
  delta <- function(name, links = c("logit", "log"), stated = links, ...) {
    structure(list(binomial(links[1]), plain(name, link = links[2]), delta = TRUE, link = stated,
                   family = c("binomial", name), ...), class = "family")
  }
  expect_identical(as_family(delta("Gamma", type = "standard")),
                   gp_family("Gamma", zeros = "hurdle"))
  for (first in c("log", "logit")) {
    expect_identical(as_family(delta("lognormal", c(first, "log"), type = "poisson_link_delta")),
                     gp_family("lognormal", zeros = "poisson"))
  }
  expect_identical(as_family(delta("Beta", c("logit", "logit"))),
                   gp_family("beta", zeros = "hurdle"))
  expect_identical(as_family(delta("truncated_nbinom1")), gp_family("nbinom1", zeros = "hurdle"))
  expect_identical(as_family(plain("betabinomial", link = "cloglog")),
                   gp_family("betabinomial", link = "cloglog"))
  expect_identical(as_family(plain("student", link = "identity", df = NULL)), gp_family("student"))
  expect_identical(as_family(plain("student", link = "identity", df = 3)),
                   gp_family("student", df = 3))
  expect_refusal(as_family(delta("lognormal_mix")), "Mixtures are not fitted")
  expect_refusal(as_family(delta("gengamma")), "generalised gamma")
  expect_refusal(as_family(plain("censored_poisson", link = "log")), "Censored")
  expect_refusal(as_family(delta("Gamma", c("logit", "inverse"))), "only with \"log\"")
  expect_refusal(as_family(delta("truncated_nbinom2", c("cloglog", "log"), c("logit", "log"))),
                 "\"cloglog\" for presence")
  expect_refusal(as_family(list(delta = TRUE, family = "Gamma")), "marked `delta`")
  expect_refusal(as_family("delta_gamma"), "object and not its name")
})

test_that("with no field, families are fitted as by glmmTMB", {
  skip_if_not(suppressWarnings(requireNamespace("glmmTMB", quietly = TRUE)))
  for (name in grep("^(nbinom1|betabinomial|ordbeta|truncated)", names(cases), value = TRUE)) {
    data <- response_data(cases[[name]], 150, variance = 0.01)
    family <- getExportedValue("glmmTMB", name)()
    fit <- fit_response(cases[[name]], data, NULL, family)
    peer <- glmmTMB::glmmTMB(z ~ a + offset(o), data, family, weights = w, se = FALSE,
                             start = if (name == "ordbeta") list(psi = c(-1, 1)))
    expect_close(logLik(fit), -peer$fit$objective, 1e-8)
    own <- coef(fit, "family")
    logged <- names(own) == "dispersion"
    expect_close(c(coef(fit), log(own[logged]), own[!logged]), peer$fit$par, 1e-3, scale = 1)
  }
})

test_that("with no field, the lognormal is least squares on the logarithms", {
  data <- transform(response_data(cases$lognormal, 100), w = 1)
  fit <- fit_response(cases$lognormal, data, NULL)
  peer <- lm(log(z) ~ a + offset(o), data)
  variance <- mean(residuals(peer)^2)
  expect_close(c(coef(fit), coef(fit, "family")^2), c(coef(peer) + c(variance / 2, 0), variance),
               1e-4)
  expect_close(logLik(fit), logLik(peer) - sum(log(data$z)), 1e-8)
})

test_that("the ordered beta's cutpoints may be held, and need no zeros or ones", {
  data <- response_data(cases$ordbeta, 150, variance = 0.01)
  held <- gp_family("ordbeta", cutpoints = c(-1, 2))
  expect_identical(as_family(held), held)
  expect_identical(coef(fit_response(cases$ordbeta, data, NULL, held), "family")[-1],
                   c(lower_cut = -1, upper_cut = 2))
  inside <- data[data$z > 0 & data$z < 1, ]
  expect_close(logLik(without_graphgp_warnings(fit_response(cases$ordbeta, inside, NULL))),
               logLik(fit_response(cases$beta, inside, NULL)), 1e-4)
  for (cutpoints in list(c(2, -1), 1, c(-Inf, 1), c(NA, 1), "a")) {
    expect_refusal(gp_family("ordbeta", cutpoints = cutpoints), "cutpoints")
  }
  expect_refusal(gp_family("beta", cutpoints = 1:2), "`cutpoints` is not a parameter")
})

test_that("a response outside the support is refused, with its rows", {
  refused <- function(value, family, pattern, base = 0.5) {
    data <- transform(counts, z = replace(rep_len(base, 80), c(7, 9), value))
    error <- expect_refusal(fit_to(z ~ 1, data, family, subset = -1), pattern)
    expect_identical(error$rows, c(7L, 9L))
  }
  refused(-999, poisson, "negative", 1:2)
  refused(2.5, "negbin", "not a whole number.*offset", 1:2)
  refused(0, "Gamma", "is 0.*tweedie")
  refused(0, "truncated_poisson", "is 0.*hurdle", 1:2)
  refused(1, gp_family("beta", zeros = "hurdle"), "is 1.*ordbeta", c(0, 0.5))
  refused(-1, "tweedie", "negative")
  refused(1, "beta", "is 0 or 1")
  refused(50, "beta", "percentages")
  refused(2, binomial, "cbind", 0:1)
  refused(0.3, binomial, "no share of its trials", 0:1)
  refused(Inf, "student", "infinite")
  expect_refusal(fit_to(cbind(z, 1 - z) ~ 1, counts, binomial), "negative count")
  expect_refusal(fit_to(ifelse(z > 0, "yes", "no") ~ 1, counts, binomial), "which is success")
  expect_refusal(fit_to(factor(z) ~ 1, counts, binomial), "which is success")
  expect_refusal(fit_to(z ~ 1, counts, poisson, weights = -counts$w), "negative")
  expect_refusal(fit_to(z ~ 1, counts, poisson, weights = 1:3), "3 values")
  expect_refusal(fit_to(z ~ 1, counts, poisson, weights = 0), "fewer than two")
})

test_that("all zeros and separation are named", {
  for (family in c("poisson", "binomial", "tweedie")) {
    expect_refusal(fit_to(0 * z ~ a, counts, family), "is 0 in every row")
  }
  expect_refusal(fit_to(1 + 0 * z ~ a, counts, "truncated_poisson"), "is 1 in every row")
  expect_refusal(fit_to(z > 0 ~ a, counts, "ordbeta"), "never between 0 and 1")
  for (family in list("betabinomial", gp_family("binomial", zeros = "inflated"))) {
    expect_refusal(fit_to(z > 0 ~ a, counts, family), "one trial in each row")
  }
  error <- expect_graphgp_error(fit_to(a > 0.2 ~ o + a, counts, binomial("probit")), "separation",
                                "`a`")
  expect_identical(error$column, "a")
  nearly <- transform(counts, z = rank(a) %in% c(39, 42:80))
  expect_true(fit_to(z ~ a, nearly, binomial)$converged)
})

test_that("huge counts and sites that almost coincide are fitted rightly", {
  data <- response_data(cases$poisson, 300)
  data$z <- withr::with_seed(1, rpois(300, 1e7 * exp(data$eta)))
  fit <- fit_response(cases$poisson, data)
  logged <- gp_fit(log(z) ~ a + offset(o), data, ~ x + y, cov_exponential(nugget = 0), k = Inf)
  expect_close(coef(fit, "covariance"), coef(logged, "covariance"), 0.02)
  expect_close(logLik(fit) + sum(log(data$z)), logLik(logged), 1e-3)
  expect_close(log(attr(gp_cv(fit), "predictions")$fit),
               with(attr(gp_cv(logged), "predictions"), fit + se.fit^2 / 2), 1e-3)

  twins <- response_data(cases$poisson, 560, 280)
  apart <- transform(twins, x = x + rep(c(0, 1e-8), each = 280))
  for (cov in list(cov_exponential(), cov_matern(smoothness = 2.5))) {
    fits <- lapply(list(twins, apart), fit_response, case = cases$poisson, cov = cov)
    expect_lt(max(abs(all_estimates(fits[[1]]) - all_estimates(fits[[2]])) / all_errors(fits[[1]]),
                  na.rm = TRUE), 0.1)
    expect_close(predict(fits[[2]], twins[1:9, ]), predict(fits[[1]], twins[1:9, ]), 0.02)
  }
})

test_that("options that the latent engine lacks are refused", {
  cluster <- structure(list(), class = "cluster")
  expect_refusal(fit_to(z ~ a, counts, poisson, cluster = cluster), "for Gaussian data")
  expect_refusal(predict(fit_to(z ~ a, counts, poisson), cluster = cluster), "for Gaussian data")
  expect_refusal(fit_to(z ~ a, counts, poisson, engine = "response"), "`family` needs")
  expect_refusal(fit_to(a ~ 1, counts, gaussian, weights = 1:80, cluster = cluster),
                 "`weights` needs")
  expect_refusal(fit_to(z ~ a, counts, poisson, method = "reml"), "must be \"ml\"")
  expect_refusal(fit_to(z ~ a, counts, poisson, order = "tree"), "maxmin")
  expect_refusal(fit_to(a ~ 1, counts, "student", noise = 1), "dispersion")
  expect_refusal(fit_to(a ~ 1, counts, gaussian, cov_exponential(nugget = 0), engine = "latent"),
                 "needs noise")
})

test_that("a false maximum of Laplace's approximation is left, or else warned of", {
  withr::local_seed(1)
  data <- data.frame(x = runif(600), y = runif(600), z = rbinom(600, 1, 0.04))
  laplace <- function(formula, cov) fit_to(formula, data, binomial, cov, approximation = "laplace")
  expect_null(expect_silent(fit_to(z ~ 1, data, binomial, cov_matern()))$least_range)
  fit <- expect_graphgp_warning(laplace(z ~ 1, cov_matern()), "approximation", "false maximum")
  expect_close(mean(predict(fit, data.frame(x = runif(50), y = runif(50)))), mean(data$z), 0.15)
  expect_output(print(fit), "false")
  expect_graphgp_warning(laplace(x > 0.5 ~ 1, cov_exponential()), "approximation", "poor")
})

test_that("a model may have no coefficients", {
  fit <- fit_to(z ~ 0 + offset(0.2 + 0.4 * a + o), counts, poisson)
  dense <- oracle_response_fit(cases$poisson, counts, c(coef(fit, "covariance"), 0.2, 0.4))
  expect_lt(abs(logLik(fit) - dense$loglik), 1e-6)
  expect_true(all(is.finite(c(predict(fit), unlist(gp_cv(fit)), unlist(simulate(fit))))))
})
