data <- field_data(60)
fit <- gp_fit(z ~ elevation + soil, data, ~ x + y, cov_exponential(), k = Inf)

test_that("whitened residuals are those of the dense Cholesky factor", {
  p <- coef(fit, "covariance")
  ordering <- gp_order(data[1:2], "maxmin")
  covariance <- p[1] * exp(-distance_matrix(as.matrix(data[ordering, 1:2]), p[2])) + diag(p[3], 60)
  expect_close(residuals(fit, "whitened")[ordering],
               forwardsolve(t(chol(covariance)), residuals(fit)[ordering]), 1e-10)
  expect_equal(unname(fitted(fit) + residuals(fit)), data$z)
  expect_identical(nobs(fit), 60L)
})

test_that("intervals are normal, and on the log scale for variances and ranges", {
  expect_equal(confint(fit, level = 0.9), confint.default(fit, level = 0.9))
  p <- coef(fit, "covariance")
  se <- sqrt(diag(vcov(fit, "covariance")))
  expect_close(confint(fit, "range"), exp(log(p[2]) + qnorm(c(0.025, 0.975)) * se[2] / p[2]), 1e-12)
  expect_close(confint(fit, which = "covariance")["nugget", ],
               pmax(p[3] + qnorm(c(0.025, 0.975)) * se[3], 0), 1e-12)
  expect_graphgp_error(confint(fit, "slope"), "argument", "`parm`")
})

test_that("anova() compares fits that can be compared", {
  smaller <- update(fit, . ~ . - soil)
  table <- anova(smaller, fit)
  expect_equal(table$`Pr(>Chisq)`[2],
               pchisq(2 * c(logLik(fit) - logLik(smaller)), 2, lower.tail = FALSE))
  expect_equal(anova(fit, smaller)$Chisq, table$Chisq)
  expect_equal(anova(smaller)$Chisq, summary(smaller)$coefficients[2, "z value"]^2)
  expect_graphgp_error(anova(update(smaller, method = "reml"), update(fit, method = "reml")),
                       "argument", "means under REML")
  expect_graphgp_error(anova(update(fit, data = data[-1, ]), fit), "argument", "responses or rows")
})

test_that("the summary says what was fitted and how", {
  expect_output(print(summary(fit)), paste0(
    "by ML to 60 observations.*soilsand.*Covariance \\(exponential\\).*Euclidean in \\(x, y\\).*",
    sprintf("AIC %.2f", AIC(fit)), ".*Converged after.*k = 59.*back end cpu"
  ))
})

test_that("plots draw, and the variogram is the mean over its pairs", {
  withr::local_pdf(NULL)
  variogram <- plot(fit, max_distance = 2)
  expect_identical(par("mfrow"), c(1L, 1L))
  p <- coef(fit, "covariance")
  lag <- as.dist(outer(complex(real = data$x, imaginary = data$y),
                       complex(real = data$x, imaginary = data$y),
                       function(a, b) Arg(a - b) %% pi))
  north <- abs(lag - pi / 2) < pi / 8
  part <- variogram[variogram$direction == 90, ]
  expect_equal(sum(part$pairs), sum(north))
  expect_equal(weighted.mean(part$empirical, part$pairs), mean(dist(residuals(fit))[north]^2) / 2)
  expect_equal(weighted.mean(part$fitted, part$pairs),
               mean(p[3] + p[1] * (1 - exp(-dist(data[1:2])[north] / p[2]))))
  expect_null(plot(gp_fit(z ~ 1, data, ~ x), c("map", "qq"), main = "A title"))
  timed <- gp_fit(z ~ 1, data, ~ x + y, cov_exponential(), lonlat = TRUE, time = ~ elevation)
  expect_equal(sum(plot(timed, max_distance = 1e3)$pairs), 177)
})

test_that("tidy(), glance() and augment() hold the same numbers", {
  skip_if_not_installed("generics")
  table <- generics::tidy(fit, conf.int = TRUE)
  expect_equal(as.matrix(table[-1]), cbind(summary(fit)$coefficients, confint(fit)),
               ignore_attr = TRUE)
  expect_identical(generics::tidy(fit, "covariance")$term, c("variance", "range", "nugget"))
  expect_equal(generics::glance(fit)$AIC, AIC(fit))
  augmented <- generics::augment(fit, se_fit = TRUE)
  expect_equal(as.data.frame(augmented[names(data)]), transform(data, soil = factor(soil)))
  expect_equal(augmented$.se.fit, unname(predict(fit, se.fit = TRUE)$se.fit))
  expect_equal(generics::augment(fit, newdata = data[2:3, ], interval = "prediction")$.upper,
               unname(predict(fit, data[2:3, ], interval = "prediction")[, "upr"]))
})

test_that("a fit saved in format 1 opens and predicts the same", {
  saved <- readRDS(test_path("fixtures", "fit-format-1.rds"))
  expect_equal(predict(saved$fit, saved$new, TRUE), saved$prediction, tolerance = 1e-9)
  expect_equal(residuals(saved$fit, "whitened"), saved$whitened, tolerance = 1e-9)
  expect_equal(summary(saved$fit)[c("coefficients", "covariance")], saved$estimates)
})
