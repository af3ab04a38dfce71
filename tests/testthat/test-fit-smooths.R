skip_if_not_installed("mgcv")

smooth_data <- function(n, seed = 1) {
  withr::local_seed(seed)
  data <- data.frame(x = runif(n), y = runif(n), a = runif(n), b = runif(n), u = rnorm(n),
                     f = factor(rep_len(c("p", "q", "r"), n)), g = factor(sample(8, n, TRUE)))
  eta <- sin(6 * data$a) * (1 + (data$f == "q")) + 2 * data$b^2 + 0.3 * data$u +
    sin(2.4 * as.integer(data$g)) / 2 + sin(5 * data$x) * cos(4 * data$y)
  cbind(data, z = eta + rnorm(n, 0, 0.3), count = rpois(n, exp(eta / 2)))
}
data <- smooth_data(200)
new <- smooth_data(12, 2)

test_that("with no field, smooths of every kind are those of mgcv by REML", {
  bases <- lapply(c("cr", "cs", "cc", "ps", "gp", "ad"), function(bs) {
    bquote(z ~ s(a, bs = .(bs), k = 12, m = .(if (bs == "ad") 2 else NA)))
  })
  for (formula in c(z ~ u + s(a) + s(log(b)), z ~ f + s(a, by = f), z ~ s(a, by = u),
                    z ~ s(a) + s(g, bs = "re"), z ~ s(a, f, bs = "fs", k = 5), z ~ s(a) + s(a, b),
                    z ~ s(a) + t2(x, y, k = 4), z ~ te(a, b, k = 4), z ~ 0 + f + s(a, pc = 0.5),
                    z ~ s(a, k = 5, fx = TRUE), lapply(bases, eval))) {
    fit <- gp_fit(formula, data, cov = NULL, method = "reml")
    # mgcv's own "fs" basis depends on the order of the rows, and ours is built on sorted ones.
    peer <- mgcv::gam(formula, data = data[order(data$a), ], method = "REML")
    own <- predict(fit, new, TRUE, type = "link")
    expected <- predict(peer, new, se.fit = TRUE)
    expect_close(own$fit, expected$fit, 2e-3, scale = 1)
    expect_close(own$se.fit, expected$se.fit, 5e-3)
    expect_close(summary(fit)$smooths[, "edf"], summary(peer)$edf, 0.01)
    expect_close(fitted(fit), predict(peer, data), 2e-3, scale = 1)
  }
})

test_that("terms, their errors, their tests and their curves are mgcv's", {
  formula <- z ~ f + u + s(a, by = f, k = 6) + t2(b, x, k = 4) + s(y, bs = "cc", k = 5)
  knots <- list(y = c(-0.2, 1.2))
  fit <- gp_fit(formula, data, cov = NULL, method = "reml", knots = knots)
  peer <- mgcv::gam(formula, data = data, method = "REML", knots = knots)
  own <- predict(fit, new, TRUE, "confidence", type = "terms")
  expected <- predict(peer, new, type = "terms", se.fit = TRUE)
  expect_identical(colnames(own$fit), colnames(expected$fit))
  expect_close(own$fit[, -(1:2)], expected$fit[, -(1:2)], 2e-3, scale = 1)
  expect_close(own$se.fit[, -(1:2)], expected$se.fit[, -(1:2)], 1e-3, scale = 1)
  expect_equal(c(own$upr - own$fit), c(qnorm(0.975) * own$se.fit))
  expect_close(anova(fit)$Chisq[3:5], with(summary(peer), chi.sq)[1:3], 0.15)
  withr::local_pdf(NULL)
  curve <- plot(fit, "terms")$`s(a):fq`
  on_curve <- predict(peer, transform(data[rep(1, 100), ], a = curve$x, f = "q"), type = "terms",
                      se.fit = TRUE)
  expect_close(cbind(curve$fit, curve$se.fit), sapply(on_curve, function(x) x[, "s(a):fq"]), 2e-3,
               scale = 1)
})

# mgcv's own split of s(a, k = 6), for the fitted rows and then the new ones.
split_smooth <- function(rows = data) {
  basis <- mgcv::smoothCon(do.call(mgcv::s, list(quote(a), k = 6)), rows, absorb.cons = TRUE)[[1]]
  parts <- mgcv::smooth2random(basis, "", type = 2)
  columns <- mgcv::PredictMat(basis, rbind(rows, new)) %*% (parts$trans.U %*% diag(parts$trans.D))
  list(random = columns[, 1:4], fixed = cbind(1, c(rows$u, new$u), columns[, 5]))
}

# Of the field, the smooth and the groups at those rows.
smooth_signal <- function(fit, field = TRUE) {
  p <- coef(fit, "all")
  rows <- rbind(data, new)
  field * p[["variance"]] * exp(-distance_matrix(as.matrix(rows[1:2]), p[["range"]])) +
    p[["smooths.s(a)"]] * tcrossprod(split_smooth()$random) +
    p[["groups.g"]] * outer(rows$g, rows$g, "==")
}
old <- 1:200

test_that("beside a field and groups, a smooth is as by dense algebra", {
  fit <- gp_fit(z ~ u + s(a, k = 6) + (1 | g), data, ~ x + y, cov_exponential())
  fixed <- split_smooth()$fixed
  covariance <- smooth_signal(fit)[old, old] + diag(sigma(fit)^2, 200)
  expect_close(logLik(fit), oracle_loglik(solve(t(chol(covariance))), data$z, fixed[old, ])$loglik,
               1e-9)
  for (field in c(TRUE, FALSE)) {
    signal <- smooth_signal(fit, field)
    signal[old, old] <- covariance
    expected <- oracle_kriging(signal, 0, data$z, fixed[old, ], fixed[-old, ])
    targets <- if (field) new else new[c("a", "u", "g")]
    own <- predict(fit, targets, type = "link", cov.fit = TRUE, field = field)
    expect_close(own$fit, expected$mean, 1e-6, scale = 1)
    expect_close(own$cov.fit, expected$covariance, 2e-5, scale = 0.1)
    total <- gp_total(fit, targets, weights = u, field = field)
    expect_close(total$se^2, new$u %*% expected$covariance %*% new$u, 1e-6)
    draws <- as.matrix(simulate(fit, 4000, 1, targets, "link", field = field))
    expect_close(var(c(new$u %*% draws)), total$se^2, 0.08)
  }
  pull <- solve(covariance, cbind(data$z, fixed[old, ]))
  precision <- solve(covariance) -
    pull[, -1] %*% solve(crossprod(fixed[old, ], pull[, -1]), t(pull[, -1]))
  expect_close(attr(gp_cv(fit), "predictions")$fit, data$z - precision %*% data$z / diag(precision),
               1e-6, scale = 1)
})

test_that("for counts it is the maximum of a dense Laplace approximation", {
  fit <- gp_fit(count ~ u + s(a, k = 6) + (1 | g), data, ~ x + y, cov_exponential(),
                family = "poisson")
  fixed <- split_smooth()$fixed[old, ]
  beta <- qr.coef(qr(fixed), model.matrix(fit) %*% coef(fit))
  signal <- smooth_signal(fit)[old, old]
  loglik <- function(more) {
    oracle_laplace(function(eta) dpois(data$count, exp(eta), log = TRUE), c(fixed %*% beta),
                   signal + more * tcrossprod(split_smooth()$random[old, ]))$loglik
  }
  expect_close(logLik(fit), loglik(0), 1e-8)
  step <- 0.05 * coef(fit, "smooths")
  expect_lt(max(loglik(step), loglik(-step)), loglik(0))
  sparse <- update(fit, k = 20)
  expect_lt(abs(logLik(sparse) - logLik(fit)), 0.1)
  expect_close(predict(sparse, new, type = "terms"), predict(fit, new, type = "terms"), 0.02,
               scale = 1)
})

test_that("a smooth beside very many levels has probes of its own", {
  many <- transform(smooth_data(2200), g = factor(rep_len(1:2050, 2200)))
  many$z <- many$z + sin(as.integer(many$g))
  fit <- gp_fit(z ~ u + s(a, k = 6) + (1 | g), many, cov = NULL)
  expect_gt(fit$determinant_error[["se"]], 0)
  parts <- split_smooth(many)
  signal <- coef(fit, "smooths") * tcrossprod(parts$random)
  rows <- 1:2200
  signal[rows, rows] <- signal[rows, rows] + coef(fit, "groups") * outer(c(many$g), c(many$g), "==")
  expected <- oracle_kriging(signal, sigma(fit)^2, many$z, parts$fixed[rows, ],
                             parts$fixed[-rows, ])
  own <- predict(fit, new, TRUE, type = "link", groups = FALSE)
  expect_close(own$fit, expected$mean, 1e-4, scale = 1)
  expect_close(own$se.fit, expected$se, 0.02)
})

test_that("smooths are dropped, added and averaged over as other terms are", {
  k <- 5
  fit <- gp_fit(z ~ f + s(a, k = k) + s(y, k = 4) + (1 | g), data, cov = NULL)
  table <- drop1(fit, test = "LRT")
  expect_identical(row.names(table), c("<none>", "f", "s(a, k = k)", "s(y, k = 4)"))
  expect_equal(table$AIC[3], AIC(update(fit, . ~ . - s(a, k = k))), tolerance = 1e-6)
  expect_equal(add1(fit, ~ . + s(b))$AIC[2], AIC(update(fit, . ~ . + s(b))))
  chosen <- step(fit, ~ . + s(b), trace = 0)
  expect_true("s(b)" %in% rownames(summary(chosen)$smooths) && length(coef(chosen, "groups")) == 1)
  skip_if_not_installed("emmeans")
  at <- data.frame(a = c(0.2, 0.7), y = 0.5, f = "q")
  means <- summary(emmeans::emmeans(fit, "a", at = lapply(at, unique)))
  expected <- predict(fit, at, TRUE, type = "link", groups = FALSE)
  expect_equal(means[c("emmean", "SE")], expected[1:2], ignore_attr = TRUE)
})

test_that("a smooth gets back the columns that it shared with one that is dropped", {
  fit <- gp_fit(z ~ s(a, k = 5) + s(a, b, k = 12) + s(u, bs = "cc", k = 4), data, cov = NULL,
                knots = list(u = c(-4, 4)))
  expect_equal(drop1(fit)$AIC[2], AIC(update(fit, . ~ . - s(a, k = 5))), tolerance = 1e-5)
  expect_silent(update(fit, . ~ s(a)))
})

test_that("regions with one row each have a smooth, and a wholly penalised one has a fair test", {
  line <- data.frame(region = factor(1:40), z = data$z[order(data$a)][5 * 1:40])
  nb <- setNames(lapply(1:40, function(i) intersect(i + c(-1, 1), 1:40)), 1:40)
  formula <- z ~ s(region, bs = "mrf", xt = list(nb = nb))
  expect_close(fitted(gp_fit(formula, line, cov = NULL, method = "reml")),
               fitted(mgcv::gam(formula, data = line, method = "REML")), 2e-3, scale = 1)
  balanced <- data.frame(g = gl(6, 30), z = data$u[1:180] + rep(sin(1:6), each = 30))
  table <- summary(gp_fit(z ~ s(g, bs = "re"), balanced, cov = NULL, method = "reml"))$smooths
  expect_close(table[, c("Df", "Chisq")], c(5, 5 * anova(lm(z ~ g, balanced))$F[1]), 1e-3)
})

test_that("a smooth reads its variables as other terms do, and never parses their names", {
  fit <- gp_fit(z ~ s(a, by = f, k = 5) + f, data, cov = NULL)
  awkward <- function(rows) {
    data.frame(`stop("a")` = .Date(1e4 + 1e3 * rows$a), `a b` = as.character(rows$f), z = rows$z,
               check.names = FALSE)
  }
  other <- gp_fit(z ~ s(`stop("a")`, by = `a b`, k = 5) + `a b`, awkward(data)[200:1, ], cov = NULL)
  expect_close(predict(other, awkward(new)), predict(fit, new), 1e-4, scale = 1)
  expect_identical(is.na(unname(predict(fit, transform(new[1:2, ], a = c(NA, 0.5))))),
                   c(TRUE, FALSE))
  s <- function(x) x^2
  expect_named(coef(gp_fit(z ~ s(a), data, cov = NULL)), c("(Intercept)", "s(a)"))
})

test_that("a smooth that cannot be fitted is refused with the cause", {
  refuse <- function(formula, pattern, ...) {
    expect_refusal(gp_fit(formula, transform(data, few = round(a)), cov = NULL, ...), pattern)
  }
  refuse(z ~ s(a, sp = 1), "`sp` is not supported")
  refuse(z ~ s(a, df = 4), "`df` is not supported")
  refuse(z ~ s(few), "smaller `k`")
  refuse(z ~ s(a):f, "interaction")
  refuse(z ~ s(absent), "no column")
  refuse(z ~ s(a), "names are variables", knots = list(0:1))
  expect_graphgp_warning(gp_fit(z ~ s(a), data, cov = NULL, knots = list(A = 0:1)), "argument",
                         "`A`")
  refuse(z ~ u, "splines::ns", spread = ~ s(a))
  expect_graphgp_error(gp_fit(z ~ s(a, k = 1e6), data, cov = NULL), "memory", "smaller `k`")
  fit <- gp_fit(z ~ s(a, by = f, k = 4), data, cov = NULL)
  expect_refusal(predict(fit, transform(new, f = "z")), "has not seen")
  expect_refusal(predict(fit, transform(new, a = Inf)), "infinite")
  expect_refusal(predict(fit, new, interval = "prediction", type = "terms"), "no prediction")
})
