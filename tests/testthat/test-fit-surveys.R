# Surveys as they are: levels with no catch, no exposure, rounded shares, and other packages' ways.

data <- plot_data()
cells <- transform(survey_cells, a = 0, e = 1, year = rep(2011:2013, 20))

test_that("a year with no catch is at its limit, and the others are fitted without it", {
  for (empty in 2011:2012) {
    own <- transform(data, catch = catch * (year != empty))
    fit_to <- function(rows) {
      gp_fit(catch ~ a + factor(year), rows, ~ x + y, plot_field,
             family = gp_family("tweedie", 1.3, 1))
    }
    fit <- expect_graphgp_warning(fit_to(own), "design",
                                  paste0("always 0 where `factor\\(year\\)` is `", empty))
    rest <- fit_to(own[own$year != empty, ])
    expect_close(coef(fit)[names(coef(rest))], coef(rest), 1e-5)
    expect_identical(coef(fit)[[paste0("factor(year)", empty)]], -Inf)
    expect_equal(c(logLik(fit), AIC(fit), nobs(fit)), c(logLik(rest), AIC(rest) + 2, 90))
    totals <- gp_total(fit, cells, ~ year)
    expect_equal(totals[totals$year != empty, ],
                 gp_total(rest, cells[cells$year != empty, ], ~ year),
                 tolerance = 1e-5, ignore_attr = TRUE)
    expect_equal(unlist(totals[totals$year == empty, -1]), c(0, 0, 0, 0), ignore_attr = TRUE)
  }
  none <- cells$year == empty
  expect_equal(gp_total(fit, cells), gp_total(fit, cells[!none, ]))
  expect_true(all(predict(fit, cells, interval = "prediction", threshold = 0)[none, ] == 0))
  expect_true(all(simulate(fit, 2, 1, cells)[none, ] == 0, fitted(fit)[own$year == empty] == 0))
  terms <- predict(fit, cells, type = "terms")
  expect_equal(rowSums(terms) + attr(terms, "constant"), predict(fit, cells, type = "link"))
  expect_true(all(predict(fit, cells[1:3, ], cov.fit = TRUE)$cov.fit[2, ] == 0))
  expect_close(gp_cv(fit)$log_score, gp_cv(rest)$log_score * 2 / 3, 1e-5)
  expect_graphgp_warning(gp_cv(fit, folds = ifelse(own$year == empty, 0, own$g)), "design",
                         "leave out rows 31, 32")
  expect_graphgp_warning(anova(fit), "design", "drop1")
  expect_output(print(summary(fit)), "30 at a limit")
  skip_if_not_installed("emmeans")
  expect_identical(is.na(summary(emmeans::emmeans(fit, ~ year))$emmean), 2011:2013 == empty)
})

test_that("presence that is certain or absent in a level has the likelihood of glm()", {
  own <- transform(data, reef = g == 1, habitat = LETTERS[g %% 3 + 1], seen = as.integer(k > m / 2))
  own$seen[own$habitat == "C"] <- 0
  own$seen[own$reef] <- 1
  formula <- seen ~ a + habitat + reef
  fit <- expect_graphgp_warning(gp_fit(formula, own, cov = NULL, family = binomial), "design",
                                "always 0 or always 1")
  plain <- suppressWarnings(glm(formula, binomial, own, epsilon = 1e-12, maxit = 99))
  expect_close(c(logLik(fit), AIC(fit)), c(logLik(plain), AIC(plain)), 1e-7)
  expect_close(fitted(fit), fitted(plain), 1e-4, scale = 1)
  expect_close(drop1(fit, test = "Chisq")$LRT[-1],
               suppressWarnings(drop1(plain, test = "Chisq"))$LRT[-1], 1e-4)
  smaller <- gp_fit(seen ~ a, own, cov = NULL, family = binomial)
  expect_equal(anova(smaller, fit)$Df[2], 3)
  expect_graphgp_error(gp_fit(reef ~ factor(g), own, cov = NULL, family = binomial), "separation",
                       "perfectly")
})

test_that("no exposure predicts 0, and adds nothing to a fit", {
  fit_to <- function(rows) fit_plots(count ~ offset(log(e)), rows, plot_field, family = poisson)
  fit <- fit_to(data)
  people <- rep(0:2, 20)
  expect_predicts(predict(fit, survey_raster(e = people)), people * predict(fit, cells))
  expect_equal(gp_total(fit, transform(cells, e = people)), gp_total(fit, cells, weights = people),
               tolerance = 1e-6)
  empty <- transform(data[1:5, ], e = 0, count = 0, x = x + 1)
  padded <- fit_to(rbind(data, empty))
  expect_equal(c(logLik(padded), coef(padded)), c(logLik(fit), coef(fit)))
  expect_equal(unname(predict(padded)[91:95]), numeric(5))
  expect_refusal(fit_to(rbind(data, transform(empty, count = 0:4))), "above 0 in rows 92, 93")
  expect_refusal(fit_plots(z ~ offset(log(e)), rbind(data, empty)), "infinite")
})

test_that("rounded shares are counts again, and effective trials are fitted as by glm()", {
  fit_to <- function(formula, ...) gp_fit(formula, data, cov = NULL, family = binomial, ...)
  expect_equal(logLik(fit_to(round(k / m, 2) ~ a, weights = m)),
               logLik(fit_to(cbind(k, m - k) ~ a)))
  plain <- suppressWarnings(glm(k / m ~ a, binomial, data, m / 1.7))
  for (fit in list(fit_to(k / m ~ a, weights = m / 1.7), fit_to(cbind(k, m - k) / 1.7 ~ a))) {
    expect_close(coef(summary(fit))[, 1:2], coef(summary(plain))[, 1:2], 1e-3)
    expect_true(all(is.finite(c(residuals(fit, "quantile"), unlist(gp_cv(fit)), simulate(fit)[[1]],
                                predict(fit, interval = "prediction")))))
  }
  expect_graphgp_warning(fit_to(k / m ~ a, weights = w + 1), "data", "effective numbers of trials")
  expect_refusal(fit_to(k / m ~ a), "Give those as weights")
})

test_that("a double bar is independent intercepts and slopes", {
  skip_if_not_installed("lme4")
  own <- transform(data, z = z + sin(g) * a)
  fit <- gp_fit(z ~ a + (a || g), own, cov = NULL)
  expect_close(logLik(fit), logLik(lme4::lmer(z ~ a + (a || g), own, REML = FALSE)), 1e-6)
  expect_equal(logLik(update(fit, . ~ . + e)),
               logLik(gp_fit(z ~ a + e + (1 | g) + (0 + a | g), own, cov = NULL)))
})

test_that("`offset` is a term of the formula, in every form", {
  plain <- glm(count ~ a, poisson, data, offset = log(e))
  own <- transform(data, logged = log(e))
  within <- function(unit) {
    gp_fit(count ~ a, own, cov = NULL, family = poisson, offset = log(e * unit))
  }
  fit <- gp_fit(count ~ a, own, cov = NULL, family = poisson, offset = log(e))
  for (other in list(fit, update(fit, offset = "logged"), update(fit, offset = ~ log(e)), within(1),
                     update(fit, offset = log(data$e)), update(update(fit, . ~ . + x), . ~ . - x),
                     step(update(fit, . ~ . + m), trace = 0, scope = list(lower = ~ a), k = 20))) {
    expect_close(predict(other, own[1:3, ], type = "link"), predict(plain, own[1:3, ]), 1e-5)
  }
  expect_close(coef(update(fit, . ~ a, offset = NULL)), coef(glm(count ~ a, poisson, data)), 1e-5)
  expect_close(coef(do.call(gp_fit, list(count ~ a, data, cov = NULL, family = poisson,
                                         offset = log(data$e)))), coef(plain), 1e-5)
})

test_that("an offset that lacks its logarithm is named", {
  fit_to <- function(formula) gp_fit(formula, data, cov = NULL, family = poisson)
  expect_refusal(fit_to(count ~ a + offset(round(1000 * e))), "needs its logarithm")
  expect_graphgp_warning(fit_to(count ~ a + offset(3 * e)), "data", "looks like an exposure")
  data$effort <- log(1000 * data$e)
  expect_silent(fit_to(count ~ a + offset(effort)))
})

test_that("the families of other packages are read with what they hold fixed", {
  same <- function(family, ...) expect_equal(graphgp:::as_family(family), gp_family(...))
  skip_if_not_installed("mgcv")
  same(mgcv::nb(), "negbin")
  same(mgcv::nb(2.5), "negbin", dispersion = 2.5)
  same(mgcv::nb(-2.5), "negbin")
  same(mgcv::negbin(1 / 3), "negbin", dispersion = 1 / 3)
  same(mgcv::tw, "tweedie")
  same(mgcv::tw(1.4), "tweedie", 1.4)
  same(mgcv::Tweedie(1.3), "tweedie", 1.3)
  same(mgcv::betar(20), "beta", dispersion = 20)
  same(mgcv::scat(), "student")
  same(mgcv::scat(c(5, 2)), "student", dispersion = 2, df = 5)
  expect_refusal(graphgp:::as_family(mgcv::ziP()), "must be one of")
  skip_if_not_installed("statmod")
  same(statmod::tweedie(2, 0), "Gamma")
  expect_refusal(graphgp:::as_family(statmod::tweedie(1.3)), "link")
  fit <- fit_plots(catch ~ a, cov = plot_field, family = statmod::tweedie(1.3, 0))
  expect_identical(coef(fit, "family")[["power"]], 1.3)
  skip_if_not(suppressWarnings(requireNamespace("glmmTMB", quietly = TRUE)))
  same(glmmTMB::tweedie(), "tweedie")
  same(glmmTMB::nbinom2(), "negbin")
  same(glmmTMB::t_family(), "student")
  same(glmmTMB::beta_family(), "beta")
  expect_refusal(graphgp:::as_family(glmmTMB::compois()), "must be one of")
})

test_that("unlike axes, early dates and an empty column get advice", {
  expect_graphgp_warning(gp_fit(z ~ 1, data, ~ I(1000 * x) + y, cov_exponential()), "data",
                         "anisotropy = \"axes\"")
  expect_silent(gp_fit(z ~ 1, data, ~ I(1000 * x) + y, cov_exponential(anisotropy = "axes")))
  dated <- transform(data, day = as.Date(sprintf("%d/03/2020", g)))
  expect_graphgp_warning(fit_plots(z ~ as.numeric(day), dated), "data", "first century in `day`")
  sound <- fit_plots(z ~ as.numeric(day), transform(data, day = as.Date("2020-03-01") + g))
  expect_graphgp_warning(predict(sound, dated), "data", "`newdata` has dates in the first century")
  expect_refusal(fit_plots(z ~ a + (1 | g), transform(data, g = NA)), "`g` is missing in every row")
  expect_refusal(fit_plots(z ~ a, transform(data, x = NA)), "`x` is missing in every row")
  expect_refusal(fit_plots(z ~ a + e, transform(data, a = c(NA, 1), e = c(1, NA))),
                 "45 lack `a`, 45 lack `e`")
})
