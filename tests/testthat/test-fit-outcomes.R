rows <- outcome_data(48)
given <- cov_exponential(outcome_sills, 0.3, outcome_nugget)
fit_three <- function(cov = given, formula = cbind(a, b, c) ~ u, data = rows, ...) {
  gp_fit(formula, data, ~ x + y, cov, k = Inf, ...)
}

test_that("the likelihood is that of dense algebra, with weights, known noise and REML", {
  expect_equal(c(logLik(fit_three())), oracle_outcome_loglik(oracle_outcomes(rows)),
               tolerance = 1e-9)
  dense <- oracle_outcomes(rows, weights = rows$w, known = rows$v)
  for (method in c("ml", "reml")) {
    expect_equal(c(logLik(fit_three(weights = w, noise = ~ v, method = method))),
                 oracle_outcome_loglik(dense, method == "reml"), tolerance = 1e-9)
  }
  # A sum, of which one matrix is singular.
  low <- tcrossprod(c(0.5, -3, 0.1))
  dense <- oracle_outcomes(rows)
  dense$signal <- dense$signal + oracle_outcomes(rows, low, 0.05)$signal
  expect_equal(c(logLik(fit_three(given + cov_exponential(low, 0.05)))),
               oracle_outcome_loglik(dense), tolerance = 1e-9)
})

test_that("estimates are the dense maximum, and their errors are its curvature's", {
  skip_if_brief()
  rows <- outcome_data(90, 2)
  fit <- fit_three(cov_exponential(), data = rows)
  as_matrix <- function(v) {
    matrix(c(1, v[4:5], v[4], 1, v[6], v[5:6], 1), 3) * tcrossprod(sqrt(v[1:3]))
  }
  loglik <- function(v) {
    oracle_outcome_loglik(oracle_outcomes(rows, as_matrix(v[2:7]), v[1], as_matrix(v[8:13])))
  }
  estimates <- coef(fit, "covariance")
  expect_identical(names(estimates)[c(2, 5, 8, 13)],
                   c("variance.a", "cor(a, b)", "nugget.a", "cor.nugget(b, c)"))
  expect_equal(c(logLik(fit)), loglik(estimates), tolerance = 1e-8)
  expect_identical(attr(logLik(fit), "df"), 19L)
  errors <- sqrt(diag(vcov(fit, "covariance")))
  scaled <- function(z) -loglik(estimates + errors * z)
  expect_lt(max(abs(unlist(differences(scaled, 0 * errors)))), 0.05)
  hessian <- stats::optimHess(0 * errors, scaled)
  expect_close(sqrt(diag(solve(hessian)))[c(5:7, 11:13)], rep(1, 6), 0.3)
  expect_lt(estimates[["cor(a, c)"]], 0)
  expect_equal(c(logLik(fit_three(fit$cov, data = rows))), c(logLik(fit)), tolerance = 1e-8)
  expect_equal(summary(fit)$sills$field, as_matrix(estimates[2:7]), ignore_attr = TRUE)
  expect_equal(sigma(fit)^2, estimates[8:10], ignore_attr = TRUE)

  ends <- confint(fit, "cor(a, b)", method = "profile")
  deviances <- vapply(ends, function(end) {
    held <- stats::optim(0 * errors[-5], method = "BFGS", function(z) {
      tryCatch(-loglik(append(estimates[-5] + errors[-5] * z / 5, end, 4)), error = function(e) 1e5,
               warning = function(w) 1e5)
    })
    2 * (held$value + c(logLik(fit)))
  }, 0)
  expect_equal(deviances[1], qchisq(0.95, 1), tolerance = 0.05)
  expect_identical(ends[2], 1)
  expect_lt(deviances[2], qchisq(0.95, 1))
})

test_that("gradients match differences, beside every other part of a model", {
  free <- cov_exponential()
  quick <- function(...) without_graphgp_warnings(fit_three(..., max_steps = 0))
  expect_sound_gradient(quick(free, weights = w, noise = ~ v))
  expect_sound_gradient(quick(free + cov_gaussian(), cbind(a, b, c) ~ u + (1 | g), method = "reml"))
  expect_sound_gradient(quick(free, cbind(a, b) ~ varying(u) + (u | g), rank = 1))
  expect_sound_gradient(quick(NULL))
  expect_sound_gradient(gp_fit(cbind(a, b, c) ~ u, outcome_data(300), ~ x + y, free, k = 8,
                               max_steps = 0) |> without_graphgp_warnings(), 1e-3)
  withr::local_seed(1)
  rows <- transform(rows, n = rpois(48, exp(1 + fields[, 1])),
                    p = rbinom(48, 1, plogis(fields[, 2])),
                    m = rgamma(48, 3, 3 / exp(fields[, 3])))
  long <- long_form(rows, c("a", "b", "m", "n", "p"))
  for (approximation in c("laplace", "ep")) {
    nugget <- diag(c(NA, NA, 0, NA, 0))
    nugget[1:2, 1:2] <- NA
    expect_sound_gradient(tolerance = 2e-3, quick(
      cov_exponential(nugget = nugget), z ~ u + (1 | g), long, outcome = ~ kind, rank = 2,
      family = list("gaussian", "gaussian", "Gamma", poisson, binomial("probit")),
      approximation = approximation
    ))
  }
})

test_that("a row for each outcome is the same model as a column for each", {
  wide <- fit_three(cov_exponential())
  long <- long_form(rows, c("a", "b", "c"))
  fit <- fit_three(cov_exponential(), z ~ u, long[sample.int(nrow(long)), ], outcome = "kind")
  expect_equal(coef(fit, "all"), coef(wide, "all"), tolerance = 1e-4)
  new <- outcome_data(12, 2)
  expect_equal(predict(fit, new), predict(wide, new), tolerance = 1e-4)
  expect_equal(unname(predict(fit, cbind(new, kind = c("c", "a", "b")))),
               predict(wide, new)[cbind(1:12, c(3, 1, 2))], tolerance = 1e-4)
  written <- fit_three(given, z ~ kind * u, long, outcome = ~ kind)
  expect_equal(c(logLik(written)), c(logLik(fit_three())))
  expect_named(coef(fit_three(given, z ~ 0 + kind + u, long, outcome = ~ kind)),
               c("kinda", "kindb", "kindc", "u"))
  expect_identical(dimnames(residuals(wide)), list(row.names(rows), c("a", "b", "c")))
  expect_equal(residuals(wide) + fitted(wide), as.matrix(rows[c("a", "b", "c")]),
               ignore_attr = TRUE)
  expect_identical(nobs(wide), nrow(long))
})

test_that("independent outcomes are their own fits, whatever their families", {
  withr::local_seed(1)
  rows <- transform(rows, n = rpois(48, exp(1 + fields[, 1])),
                    t = rgamma(48, rpois(48, exp(fields[, 2] / 2)), 0.01), p = fields[, 3] > 0)
  families <- list(a = "gaussian", n = "negbin", p = binomial, t = "tweedie")
  for (approximation in c("laplace", "ep")) {
    quiet <- function(...) without_graphgp_warnings(fit_three(..., approximation = approximation))
    joint <- quiet(cov_exponential(diag(0.5, 4), 0.3), z ~ u + (1 | g),
                   long_form(rows, names(families)),
                   outcome = ~ kind, family = rev(families))
    each <- Map(function(name, family) {
      quiet(cov_exponential(0.5, 0.3), reformulate("u + (1 | g)", name), rows, family = family)
    }, names(families), families)
    expect_equal(c(logLik(joint)), sum(vapply(each, logLik, 0)), tolerance = 1e-4)
    limits <- function(fit) predict(fit, rows[1:5, ], interval = "confidence")
    expect_equal(limits(joint)$upr, sapply(each, function(own) limits(own)[, "upr"]),
                 tolerance = 0.02)
  }
})

test_that("with no field it is the multivariate regression", {
  complete <- rows[stats::complete.cases(rows), ]
  fit <- fit_three(NULL, data = complete, method = "reml")
  classic <- lm(cbind(a, b, c) ~ u, complete)
  expect_equal(coef(fit), c(t(coef(classic))), ignore_attr = TRUE)
  expect_equal(fit$cov$nugget, stats::estVar(classic), tolerance = 1e-3)
})

test_that("rescaling one response changes no other's prediction", {
  rows <- outcome_data(300)
  new <- outcome_data(12, 2)
  for (rank in list(NULL, 2)) {
    both <- lapply(list(rows, transform(rows, b = 7 - 1e6 * b)), function(data) {
      predict(gp_fit(cbind(a, b, c) ~ u, data, ~ x + y, cov_exponential(), 10, rank = rank),
              new, TRUE)
    })
    expect_equal(both[[2]]$fit[, -2], both[[1]]$fit[, -2], tolerance = 1e-5)
    expect_equal(both[[2]]$se.fit, both[[1]]$se.fit * rep(c(1, 1e6, 1), each = 12),
                 tolerance = 1e-5)
  }
})

test_that("a low rank has few parameters, and a singular maximum is found and noted", {
  withr::local_seed(2)
  rows <- outcome_data(120)
  loadings <- c(0.01, 1, -0.8, 0.5, 0.9)
  rows$counts <- matrix(rpois(600, exp(1.5 + outer(rows$fields[, 1], loadings))), 120)
  low <- gp_fit(counts ~ 1, rows, ~ x + y, cov_exponential(), family = "poisson", rank = 1)
  expect_identical(attr(logLik(low), "df"), 11L)
  expect_equal(summary(low)$correlations$estimate[5:7], c(-1, 1, 1))
  whole <- gp_fit(counts[, 2:4] ~ 1, rows, ~ x + y, cov_exponential(), family = "poisson")
  expect_true(whole$converged)
  expect_match(whole$notes, "rank of [12]", all = FALSE)
  expect_gt(anova(update(whole, rank = 1), whole)$Chisq[2], -0.02)
})

test_that("the published cokriging of the Jura is reproduced", {
  skip_if_brief()
  skip_on_cran()
  jura <- jura_data()
  sills <- function(v) matrix(v[c(1, 4, 5, 4, 2, 6, 5, 6, 3)], 3)
  fit <- gp_fit(cbind(Cd, Ni, Zn) ~ 1, jura$all, ~ Xloc + Yloc,
                cov_spherical(sills(c(0.6, 1, 325, 0.25, 9.4, 7)), 0.2,
                              sills(c(0.15, 11, 130, 0.6, 2.8, 22))) +
                  cov_spherical(sills(c(0.23, 70, 455, 3.4, 5, 150)), 1.3))
  expect_lt(abs(logLik(fit) + 2990.704), 1)
  map <- predict(fit, jura$held, se.fit = TRUE, outcome = "Cd")
  expect_close(map$fit[1:3], c(1.121214, 2.239111, 1.289284), 0.02, 1)
  expect_close(map$se.fit[1:3]^2, c(0.4479544, 0.5035330, 0.5583830), 0.002, 1)
  expect_equal(mean(abs(map$fit - jura$held$Cd)), 0.47684, tolerance = 0.002)
  logs <- gp_fit(log(cbind(Cd, Ni, Zn)) ~ 1, jura$all, ~ Xloc + Yloc, cov_exponential())
  expect_lt(abs(logLik(logs) + 254.078), 0.02)
  expect_equal(coef(logs, "covariance")[["range"]], 0.1794, tolerance = 0.01)
})

test_that("responses that are never seen together are fitted, with no correlation of their noise", {
  rows <- outcome_data(150)
  apart <- transform(rows, a = replace(a, 1:75, NA), b = replace(b, 76:150, NA))
  fit <- fit_three(cov_exponential(), cbind(a, b) ~ u, apart)
  expect_named(coef(fit, "covariance"),
               c("range", "variance.a", "variance.b", "cor(a, b)", "nugget.a", "nugget.b"))
  expect_warning(chain <- fit_three(cov_exponential(), data = apart), "No sample has both",
                 class = "graphgp_warning_design")
  errors <- sqrt(diag(vcov(chain, "covariance")))
  expect_identical(names(which(is.na(errors[11:13]))), "cor.nugget(a, b)")
  expect_identical(attr(logLik(chain), "df"), 18L)
})

test_that("bad responses and sills are refused with their cause", {
  refused <- function(pattern, ...) expect_graphgp_error(fit_three(...), "argument", pattern)
  free <- cov_exponential()
  refused("`a`, `d` that are proportional", free, cbind(a, b, d = 3 - 2 * a) ~ 1)
  refused("add up to a constant", free, cbind(a, b, d = 100 - a - b) ~ 1)
  refused("constant response `d`", free, cbind(a, d = 2) ~ 1)
  refused("`d` in no complete row", free, cbind(a, d = NA) ~ 1)
  refused("`d` that the mean fits exactly", free, cbind(a, d = u) ~ u)
  many <- replace(rows, "many", list(matrix(sin((1:624)^2), 48)))
  refused("13 responses are too many.*rank = 3", free, many ~ 1, many)
  refused("gives 14 fields", free + free, many ~ 1, many, rank = 7)
  refused("at most 3", free, rank = 4)
  refused("`rank` is for several", free, a ~ 1, rank = 1)
  refused("matrix of sills, which is for", given, a ~ 1)
  refused("one number as its `variance`", cov_exponential(1))
  refused("`variance` of 3 rows", given, cbind(a, b) ~ 1)
  refused("one for each of `a`, `b`, `c`", free, family = list("gaussian", "Gamma"))
  refused("is a list, but there is one", free, a ~ 1, family = list("gaussian", "Gamma"))
  refused("correlates `b`", given, cbind(a, b = exp(b / 10), c) ~ 1,
          family = c("gaussian", "Gamma", "gaussian"))
  refused("Use one or the other", free, outcome = ~ g)
  refused("`factor\\(g\\)` as text or a factor", free, cbind(a, factor(g)) ~ 1)
  refused("in several columns", free, cbind(a, b) ~ offset(cbind(u, 0)))
  refused("is blank in rows 1, 7", free, u ~ 1, outcome = ~ ifelse(g == 1, "", g))
  expect_graphgp_error(cov_matern(matrix(c(1, 2, 2, 1), 2)), "argument",
                       "not positive semi-definite")
  expect_graphgp_error(cov_matern(nugget = matrix(c(1, 0.1, 0.2, 1), 2)), "argument",
                       "not symmetric")
  expect_graphgp_error(cov_matern(matrix(c(1, NA, NA, 1), 2)), "argument", "known in part")
  expect_graphgp_error(gp_covariance(given, 1), "argument", "several responses")
})

test_that("matrices go by their names, and into sums, products and starts", {
  named <- function(x) `dimnames<-`(x, rep(list(c("a", "b", "c")), 2))[3:1, 3:1]
  turned <- cov_exponential(named(outcome_sills), 0.3, named(outcome_nugget))
  expect_equal(logLik(fit_three(turned)), logLik(fit_three()))
  expect_equal(coef(turned)[["cor(b, a)"]], 0.6)
  expect_output(print(given * cov_ar1(0.5) + cov_gaussian()), "variance = below")
  started <- without_graphgp_warnings(fit_three(cov_exponential(), start = given, max_steps = 0))
  expect_equal(c(logLik(started)), c(logLik(fit_three())))
  again <- without_graphgp_warnings(update(started, start = coef(started, "covariance"),
                                           data = rows,
                                           formula = cbind(a, b, c) ~ u, cov = cov_exponential(),
                                           max_steps = 0))
  expect_equal(logLik(again), logLik(started))
})

test_that("a formula that may not mean what it says, or a rare species, gives a warning", {
  long <- long_form(rows, c("a", "b", "c"))
  warned <- function(pattern, ...) {
    expect_warning(fit_three(...), pattern, class = "graphgp_warning")
  }
  warned("as a number", given, z ~ code, transform(long, code = as.integer(factor(kind))),
         outcome = ~ code)
  warned("successes and failures", cov_exponential(1, 0.3), cbind(u > 0, x > 0.5) ~ 1,
         family = binomial)
  warned("`rare` is seen in under 4 rows", cov_exponential(range = 0.3),
         cbind(g, rare = seq_along(g) == 5) ~ 1, family = poisson, rank = 1)
  expect_equal(logLik(fit_three(given, z ~ . - x - y, long[c("z", "u", "x", "y", "kind")],
                                outcome = ~ kind)), logLik(fit_three()))
  tests <- drop1(fit_three(given, z ~ kind + u, long, outcome = ~ kind))
  expect_identical(tests$Df, c(NA, NA, 1))
})

test_that("marginal means undo only a transform that their outcomes share", {
  skip_if_not_installed("emmeans")
  fit <- fit_three(given, cbind(a = log(exp(a)), b, c) ~ 1)
  means <- function(...) predict(emmeans::emmeans(fit, "outcome", type = "response", ...))
  expect_equal(means(), coef(fit), ignore_attr = TRUE)
  fit <- fit_three(given, cbind(a = log(big), b, c) ~ 1, transform(rows, big = exp(a)))
  expect_equal(means(outcome = "a"), exp(coef(fit)[[1]]))
})

test_that("one shared field goes to the responses that it serves best", {
  withr::local_seed(12)
  rows <- data.frame(x = runif(60), y = runif(60))
  field <- function(range) c(rnorm(60) %*% chol(exp(-distance_matrix(as.matrix(rows), range))))
  fields <- cbind(field(0.02), field(0.5))
  rows[letters[1:5]] <- fields[, c(1, 1, 1, 2, 2)] + rnorm(300, 0, rep(c(7, 7, 7, 3, 5) / 10,
                                                                       each = 60))
  fit <- gp_fit(cbind(a, b, c, d, e) ~ 1, rows, ~ x + y, cov_exponential(), rank = 1)
  told <- update(fit, start = c(range = 0.4, variance.a = 0.01, variance.b = 0.01,
                                variance.c = 0.01, variance.d = 1, variance.e = 1))
  expect_equal(c(logLik(fit)), c(logLik(told)), tolerance = 1e-4)
  expect_warning(gp_fit(cbind(a, b) ~ 1, rows, cov = NULL, rank = 1), "has none",
                 class = "graphgp_warning_design")
})
