# Features that are right alone and were wrong together.

# Rows with a class `f`, a group `g`, an occasion `t` and an idle covariate `e`.
paired_data <- function(n = 150) {
  withr::local_seed(1)
  data <- data.frame(x = runif(n, 0, 10), y = runif(n, 0, 10), a = rnorm(n), e = runif(n, -1, 1),
                     f = factor(sample(c("p", "q", "r"), n, TRUE)),
                     g = sample(letters[1:8], n, TRUE), t = sample(1:4, n, TRUE))
  data$z <- sin(data$x / 1.5) + cos(data$y / 2) + 0.4 * data$a +
    rnorm(8, 0, 0.5)[match(data$g, letters)] + rnorm(n, 0, 0.3)
  data
}

paired_cov <- cov_exponential(0.6, 1.5, 0.1)

test_that("an average finds each group's effect in a member that thinning left fewer levels", {
  withr::local_seed(1)
  data <- data.frame(x = runif(400), y = runif(400), g = sample(c(rep(1:65, 6), 66:75)))
  effects <- rnorm(75, 0, 2)
  data$g <- sample(75)[data$g]
  truth <- function(rows) sin(4 * rows$x) + cos(5 * rows$y) + effects[rows$g]
  data$z <- truth(data) + rnorm(400, 0, 0.3)
  fine <- cov_exponential(1, 0.03)
  coarse <- cov_matern(smoothness = 1.5)
  new <- data.frame(x = runif(75), y = runif(75), g = 1:75)
  without_graphgp_warnings({
    fit <- gp_select(z ~ 1 + (1 | g), data, ~ x + y, k = 10,
                     candidates = list(fine = fine, coarse = list(cov = coarse, thin = 0.06)))
    members <- cbind(predict(gp_fit(z ~ 1 + (1 | g), data, ~ x + y, fine, 10), new),
                     predict(gp_fit(z ~ 1 + (1 | g), data, ~ x + y, coarse, 10, thin = 0.06), new))
  })
  expect_true(is_average(fit))
  average <- predict(fit, new)
  expect_lt(max(apply(members, 1, min) - average, average - apply(members, 1, max)), 1e-6)
  expect_lt(sqrt(mean((average - truth(new))^2)), 0.65)
})

test_that("drop1() keeps its smaller models off the false maximum of rare events", {
  withr::local_seed(2)
  data <- data.frame(x = runif(500), y = runif(500), u = rnorm(500), v = rnorm(500))
  data$z <- rbinom(500, 1, plogis(-4 + 0.8 * data$u + sin(6 * data$x)))
  expect_warning(fit <- gp_fit(z ~ u + v, data, ~ x + y, cov_exponential(), 10,
                               family = "binomial", approximation = "laplace"),
                 "false maximum", class = "graphgp_warning")
  table <- without_graphgp_warnings(drop1(fit, test = "LRT"))
  expect_gt(min(table$LRT[-1]), -0.05)
  smaller <- without_graphgp_warnings(update(fit, . ~ . - u))
  expect_lt(abs(table["u", "LRT"] - 2 * c(logLik(fit) - logLik(smaller))), 0.2)
})

test_that("a cluster that keeps noisy data from the latent engine says so", {
  cluster <- local_cluster(1)
  withr::local_seed(1)
  data <- data.frame(x = runif(3000), y = runif(3000))
  data$z <- gp_generate(gp_graph(data, 30, order = "maxmin"), cov_matern(1, 0.15, 1.5)) +
    rnorm(3000, 0, 3)
  fit <- without_graphgp_warnings(
    gp_fit(z ~ 1, data, ~ x + y, cov_matern(smoothness = 1.5), cluster = cluster, threads = 1)
  )
  expect_true(any(grepl("cluster", summary(fit)$notes)))
})

test_that("confint() finds a coefficient of the spread by its name", {
  withr::local_seed(1)
  data <- data.frame(x = runif(150), y = runif(150), u = rnorm(150))
  data$z <- exp(0.3 * data$u) * (sin(4 * data$x) + rnorm(150, 0, 0.3))
  fit <- gp_fit(z ~ 1, data, ~ x + y, cov_exponential(), spread = ~ u)
  expect_identical(confint(fit, "u"), confint(fit, which = "spread"))
})

test_that("a slope's standard error allows for its covariance with the field's parameters", {
  withr::local_seed(1)
  data <- data.frame(x = runif(150), y = runif(150), u = rnorm(150))
  root <- chol(2 * exp(-distance_matrix(as.matrix(data[1:2]), 0.25)))
  data$z <- rbinom(150, 1, plogis(2 * data$u + c(crossprod(root, rnorm(150)))))
  fit <- gp_fit(z ~ u, data, ~ x + y, cov_exponential(), family = binomial(),
                approximation = "laplace")
  # From glmmTMB 1.1.5, with z ~ u + exp(0 + pos | g).
  expect_close(coef(fit)[["u"]], 1.6604, 2e-3)
  expect_close(c(logLik(fit)), -77.2564, 1e-4)
  expect_close(sqrt(vcov(fit)["u", "u"]), 0.378891, 0.04)
})

test_that("Student's t finds its coefficients in large units", {
  withr::local_seed(1)
  data <- data.frame(x = runif(90, 0, 100), y = runif(90, 0, 60), a = rnorm(90),
                     f = sample(c("u", "v", "w"), 90, TRUE))
  small <- 5 + 0.3 * data$a + sin(data$x / 15) + 0.3 * rt(90, 3)
  unit <- 1e5
  data$z <- unit * small
  # With next to no field, the oracle is a plain regression.
  fit <- gp_fit(z ~ a + f, data, ~ x + y, cov_exponential(1e-8 * unit^2, 20),
                family = gp_family("student", dispersion = 0.3 * unit, df = 3))
  design <- model.matrix(~ a + f, data)
  loss <- function(beta) -sum(dt((small - design %*% beta) / 0.3, 3, log = TRUE))
  best <- optim(coef(fit) / unit, loss, method = "BFGS", control = list(reltol = 1e-12))
  expect_lt(max(abs(coef(fit) / unit - best$par)), 2e-3)
})

test_that("add1() takes the usual scope for a fit with groups", {
  rows <- paired_data()
  fit <- gp_fit(z ~ a + (1 | g), rows, ~ x + y, paired_cov)
  table <- add1(fit, ~ . + e)
  expect_identical(row.names(table), c("<none>", "e"))
  expect_equal(table$AIC, c(AIC(fit), AIC(update(fit, . ~ . + e))), tolerance = 1e-6)
})

test_that("a level whose rows all have weight 0 has no coefficient, as in lm()", {
  data <- paired_data()
  fit <- without_graphgp_warnings(
    gp_fit(z ~ a + f, data, ~ x + y, paired_cov, weights = (f != "r") + 0)
  )
  rest <- gp_fit(z ~ a + f, droplevels(data[data$f != "r", ]), ~ x + y, paired_cov)
  expect_equal(coef(fit), c(coef(rest), fr = NA), tolerance = 1e-6)
})

test_that("anova() refuses Gaussian fits that give weight 0 to different rows", {
  data <- paired_data()
  smaller <- gp_fit(z ~ a, data, ~ x + y, paired_cov, weights = (t > 1) + 0)
  larger <- gp_fit(z ~ a + e, data, ~ x + y, paired_cov, weights = (t > 2) + 0)
  expect_refusal(anova(smaller, larger), "rows|weights")
})

test_that("thinning keeps rows that have weight before those that have none", {
  data <- paired_data()
  weighted <- gp_fit(z ~ a, data, ~ x + y, paired_cov, weights = (t == 1) + 0, thin = 2)
  alone <- gp_fit(z ~ a, data[data$t == 1, ], ~ x + y, paired_cov, thin = 2)
  # The squares may start from another corner.
  expect_close(nobs(weighted), nobs(alone), 0.2)
})

test_that("a row whose spread the data do not determine gets NA and a warning", {
  data <- paired_data()
  fit <- without_graphgp_warnings(
    gp_fit(z ~ a, data[data$f != "p" | data$t != 1, ], ~ x + y, paired_cov,
           spread = ~ f * I(t == 1))
  )
  new <- transform(data[1:2, ], f = c("p", "q"), t = 1)
  result <- expect_graphgp_warning(predict(fit, new, se.fit = TRUE), "design", NULL)
  expect_identical(unname(is.na(result$se.fit)), c(TRUE, FALSE))
})

test_that("a fit that has lost its spread is damaged", {
  data <- paired_data()
  fit <- gp_fit(z ~ a, data, ~ x + y, paired_cov, spread = ~ e)
  fit$spread <- NULL
  expect_graphgp_error(predict(fit, data[1:3, ], se.fit = TRUE), "damaged", NULL)
})
