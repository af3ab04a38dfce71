# The integration over parameters, against sums on a grid by dense algebra.

rows <- withr::with_seed(3, {
  rows <- data.frame(x = runif(45), y = runif(45), a = rnorm(45), g = rep_len(1:5, 45))
  field <- c(rnorm(45) %*% chol(exp(-distance_matrix(as.matrix(rows[1:2]), 0.3))))
  transform(rows, z = 1 + a + field + rnorm(45, 0, 0.5), count = rpois(45, exp(1 + field / 2)))
})
new <- rows[41:45, ]
rows <- rows[1:40, ]

bayes <- function(formula = z ~ a, data = rows, cov = cov_exponential(), ...) {
  gp_fit(formula, data, ~ x + y, cov, method = "bayes", ...)
}

# For each row of the `grid` of logarithms: its posterior `weights`, and the `mean` and `sd` of the
# coefficients and of the link at the new rows.
grid_posterior <- function(grid, log_prior, groups = FALSE) {
  both <- rbind(rows, new)
  distances <- distance_matrix(as.matrix(both[1:2]))
  columns <- cbind(1, both$a)
  old <- 1:40
  each <- apply(exp(grid), 1, function(p) {
    signal <- p[1] * if (groups) outer(both$g, both$g, "==") else exp(-distances / p[2])
    inverse <- solve(signal[old, old] + diag(p[length(p)], 40))
    weighted <- inverse %*% columns[old, ]
    spread <- solve(crossprod(columns[old, ], weighted))
    beta <- spread %*% crossprod(weighted, rows$z)
    residual <- rows$z - columns[old, ] %*% beta
    exposure <- columns[-old, ] - signal[-old, old] %*% weighted
    c((determinant(inverse)$modulus + log(det(spread)) - sum(residual * inverse %*% residual)) / 2,
      beta, columns[-old, ] %*% beta + signal[-old, old] %*% inverse %*% residual,
      diag(spread), diag(signal[-old, -old] - signal[-old, old] %*% inverse %*% signal[old, -old] +
                           exposure %*% tcrossprod(spread, exposure)))
  })
  weights <- exp(each[1, ] - max(each[1, ]) + log_prior(grid))
  list(grid = grid, weights = weights / sum(weights), mean = each[2:8, ], sd = sqrt(each[9:15, ]))
}

expect_posterior <- function(fit, dense, names) {
  mean <- c(dense$mean %*% dense$weights)
  sd <- sqrt(c((dense$sd^2 + (dense$mean - mean)^2) %*% dense$weights))
  link <- predict(fit, new, TRUE, "confidence", type = "link")
  expect_close(c(coef(fit), link$fit[, 1]), mean, 0.05, scale = sd)
  expect_close(c(sqrt(diag(vcov(fit))), link$se.fit) / sd, rep(1, 7), 0.06)
  bounds <- rbind(confint(fit), link$fit[, -1])
  below <- apply(bounds, 2, function(end) pnorm(end, dense$mean, dense$sd) %*% dense$weights)
  expect_close(below, rep(c(0.025, 0.975), each = 7), 0.009, scale = 1)
  for (index in seq_along(names)) {
    shares <- tapply(dense$weights, dense$grid[, index], sum)
    values <- c(confint(fit, names[index], 0.8), coef(fit, "all")[[names[index]]])
    below <- approx(as.numeric(names(shares)), cumsum(shares) - shares / 2, log(values))$y
    expect_close(below, c(0.1, 0.9, 0.5), 0.035, scale = 1)
  }
}

grid <- as.matrix(expand.grid(seq(-4, 3.5, 0.25), seq(-4.5, 2.5, 0.4), seq(-7.5, 0.7, 0.3)))
fit <- bayes()

test_that("the default priors are those of the help, and the posterior is theirs", {
  variance <- mean(residuals(lm(z ~ a, rows))^2)
  diagonal <- sqrt(diff(range(rows$x))^2 + diff(range(rows$y))^2)
  centres <- log(c(variance, 0.3 * diagonal / 2, variance / 4))
  expect_posterior(fit, grid_posterior(grid, function(grid) {
    colSums(dnorm(t(grid), centres, c(1.5, 1.5, 2), log = TRUE))
  }), c("variance", "range", "nugget"))
  expect_close(log(summary(fit)$priors), centres + outer(c(1.5, 1.5, 2), c(-1.96, 0, 1.96)), 0.06,
               scale = 1)
})

test_that("a user's priors are the densities that they say", {
  skip_if_brief()
  own <- bayes(priors = list(variance = prior_pc(1.5, 0.1), range = prior_pc(0.1, 0.2),
                             nugget = prior_normal(0.2, 0.15)))
  expect_posterior(own, grid_posterior(grid, function(grid) {
    dexp(exp(grid[, 1] / 2), -log(0.1) / 1.5, log = TRUE) + grid[, 1] / 2 +
      dexp(exp(-grid[, 2]), -log(0.2) * 0.1, log = TRUE) - grid[, 2] +
      dnorm(exp(grid[, 3]), 0.2, 0.15, log = TRUE) + grid[, 3]
  }), c("variance", "range", "nugget"))
  grouped <- bayes(z ~ a + (1 | g), cov = NULL, priors = list(groups.g = prior_lognormal(0.5, 1),
                                                              nugget = prior_lognormal(1, 2)))
  plane <- as.matrix(expand.grid(seq(-6, 3, 0.25), seq(-2, 2, 0.08)))
  expect_posterior(grouped, grid_posterior(plane, groups = TRUE, function(grid) {
    dnorm(grid[, 1], log(0.5), 1, log = TRUE) + dnorm(grid[, 2], 0, 2, log = TRUE)
  }), c("groups.g", "nugget"))
})

test_that("a plain regression has Student's intervals, and one with nothing to integrate its own", {
  flat <- bayes(cov = NULL, priors = list(nugget = prior_lognormal(1, 50)))
  expect_close(confint(flat), confint(lm(z ~ a, rows)), 0.003, scale = 1)
  fixed <- cov_exponential(1, 0.3, 0.2)
  expect_equal(predict(bayes(cov = fixed), new, TRUE),
               predict(gp_fit(z ~ a, rows, ~ x + y, fixed), new, TRUE))
})

test_that("outside the Gaussian family the mean is integrated out", {
  # With only an intercept and no field, the posterior of a Poisson rate is a gamma.
  few <- transform(rows[1:6, ], count = c(0, 2, 1, 0, 3, 1))
  own <- bayes(count ~ 1, few, NULL, family = poisson())
  expect_close(coef(own), digamma(7) - log(6), 0.005, scale = 1)
  expect_close(logLik(own), lgamma(7) - 7 * log(6) - sum(lfactorial(few$count)), 0.02, scale = 1)
})

test_that("draws, totals and joint errors are of the same mixture as predictions", {
  counts <- bayes(count ~ a, family = "negbin")
  for (own in list(fit, counts)) {
    expected <- predict(own, new, TRUE, "confidence", type = "mean", cov.fit = TRUE)
    draws <- as.matrix(simulate(own, 20000, 1, new, type = "mean"))
    expect_close(rowMeans(draws), expected$fit[, 1], 0.03, scale = expected$se.fit)
    expect_close(cov(t(draws)), expected$cov.fit, 0.12, scale = tcrossprod(expected$se.fit))
    expect_close(c(rowMeans(draws < expected$fit[, 2]), rowMeans(draws > expected$fit[, 3])),
                 rep(0.025, 10), 0.004, scale = 1)
    total <- gp_total(own, new)
    expect_equal(total$estimate, sum(expected$fit[, 1]))
    expect_close(total$se, sqrt(sum(expected$cov.fit)), 0.03)
    expect_close(ecdf(colSums(draws))(c(total$lwr, total$upr)), c(0.025, 0.975), 0.005, scale = 1)
    responses <- as.matrix(simulate(own, 20000, 1, new))
    both <- predict(own, new, interval = "prediction", threshold = 2.5)
    expect_close(both[, "exceedance"], rowMeans(responses > 2.5), 0.012, scale = 1)
    expect_lt(max(rowMeans(responses > both[, "upr"])), 0.029)
    expect_gt(min(rowMeans(responses >= both[, "upr"])), 0.021)
  }
})

test_that("it draws no random numbers, and neither units nor a start matter", {
  state <- .Random.seed
  scaled <- bayes(data = transform(rows[40:1, ], x = 1e4 * x, y = 1e4 * y, z = z / 1e3, a = 50 * a))
  expect_identical(.Random.seed, state)
  expect_close(coef(scaled, "covariance") / c(1e-6, 1e4, 1e-6), coef(fit, "covariance"), 1e-5,
               scale = coef(fit, "covariance"))
  started <- bayes(start = gp_fit(z ~ a, rows, ~ x + y, cov_exponential(nugget = 0)))
  expect_close(predict(started, new), predict(fit, new), 0.02, scale = 1)
})

test_that("a likelihood with many ripples cannot take the mass where the prior has none", {
  skip_if_not_installed("sp")
  meuse <- get(utils::data("meuse", package = "sp", envir = environment()))
  own <- without_graphgp_warnings(bayes(log(zinc) ~ dist, meuse[seq(1, 155, 2), ], cov_spherical()))
  expect_close(log(coef(own, "covariance")[["range"]]), log(560), 0.5, scale = 1)
})

test_that("the plateau of a nugget near 0 keeps its mass", {
  skip_if_brief()
  own <- bayes(priors = list(variance = prior_lognormal(1, 1), range = prior_lognormal(0.2, 1),
                             nugget = prior_pc(2)))
  deep <- as.matrix(expand.grid(seq(-3, 2, 0.4), seq(-4, 1, 0.5), seq(-18, 1, 0.5)))
  dense <- grid_posterior(deep, function(grid) {
    dnorm(grid[, 1], log = TRUE) + dnorm(grid[, 2], log(0.2), log = TRUE) +
      dexp(exp(grid[, 3] / 2), -log(0.05) / 2, log = TRUE) + grid[, 3] / 2
  })
  expect_close(sum(dense$weights[deep[, 3] < log(confint(own, "nugget", 0.9)[1])]), 0.05, 0.02,
               scale = 1)
})

test_that("gp_select() returns the best of such fits, as it would be alone", {
  chosen <- gp_select(z ~ a, rows, ~ x + y, candidates = list(cov_exponential(), NULL),
                      method = "bayes")
  expect_identical(chosen$selection$weight, c(1, 0))
  expect_equal(predict(chosen, new, TRUE), predict(fit, new, TRUE))
})

test_that("the members have a normal's moments", {
  for (count in c(1:7, 12)) {
    rule <- normal_cubature(count)
    expect_equal(colSums(rule$weights * rule$nodes), numeric(count))
    expect_equal(crossprod(sqrt(rule$weights) * rule$nodes)[1:min(count, 7), 1:min(count, 7)],
                 drop(diag(min(count, 7))))
  }
})

test_that("it is shown, and what it cannot do is refused", {
  expect_output(print(summary(fit)), "Bayes' rule.*97.5 %.*mix 6 members")
  expect_output(print(prior_pc(2)), "prior_pc(bound = 2, probability = 0.05)", fixed = TRUE)
  withr::local_pdf(NULL)
  curves <- plot(fit, "posterior")
  expect_named(curves, c("variance", "range", "nugget"))
  expect_close(sum(curves$range$posterior) * diff(log(curves$range$x[1:2])), 1, 0.02)
  plain <- gp_fit(z ~ a, rows, ~ x + y, cov_exponential())
  expect_match(summary(plain)$notes, "method = \"bayes\"", all = FALSE)
  expect_false(any(grepl("bayes", summary(fit)$notes)))
  expect_refusal(plot(plain, "posterior"), "bayes")
  expect_refusal(anova(fit, fit), "gp_cv")
  expect_graphgp_warning(BIC(fit), "comparison", "gp_cv")
  expect_refusal(confint(fit, method = "profile"), "posterior")
  expect_refusal(gp_fit(z ~ a, rows, ~ x + y, priors = list(range = prior_pc(1))), "bayes")
  expect_refusal(bayes(priors = prior_pc(1)), "list of priors")
  expect_refusal(bayes(priors = list(a = prior_normal(0, 1))), "Those that can are")
  expect_refusal(bayes(priors = list(range = prior_lognormal(1e6, 0.1))), "units")
  expect_refusal(bayes(cov = cov_matern(), priors = list(smoothness = prior_pc(1))), "variances")
  expect_refusal(prior_pc(1, 1), "between 0 and 1")
  expect_refusal(prior_lognormal(-1, 1), "median")
  fit$mixture$members[[2]]$response <- NaN
  expect_error(predict(fit, new), class = "graphgp_error_damaged")
})
