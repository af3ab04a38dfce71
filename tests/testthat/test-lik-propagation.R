cases <- response_cases()
cases$binary <- list(family = binomial(), inverse = plogis,
                     density = function(y, eta, p) dbinom(y, 1, plogis(eta), log = TRUE),
                     draw = function(eta) rbinom(length(eta), 1, plogis(eta)))

dense_loglik <- function(case, data, fit) {
  oracle_response_fit(case, data, all_estimates(fit), oracle = oracle_propagation)$loglik
}

for (name in names(cases)) {
  test_that(paste("propagation equals a dense one, and has its gradient:", name), {
    case <- cases[[name]]
    data <- response_data(case, if (name == "tweedie") 20 else 40, 30, variance = 1)
    family <- case$family
    if (is.character(family)) family <- gp_family(family)
    if (!is.null(case$p)) family$parameters[] <- case$p
    fit <- fit_response(case, data, cov_exponential(1, 0.25), family, "ep")
    expect_identical(fit$approximation, "ep")
    expect_lt(abs(logLik(fit) - dense_loglik(case, data, fit)), 1e-4)
    expect_exact_gradient(loss_near(fit, k = 6), 3e-4)
    if (name %in% c("binary", "negbin", "student")) {
      expect_exact_gradient(loss_near(fit, restricted = TRUE), 3e-4)
    }
  })
}

test_that("its predictions and left-out rows are the dense ones, with a nugget too", {
  case <- cases$binary
  data <- response_data(case, 60, variance = 4)
  new <- response_data(case, 5, seed = 2)[c("x", "y", "a", "o")]
  for (nugget in c(0, 0.5)) {
    fit <- fit_response(case, data, cov_exponential(4, 0.25, nugget), approximation = "auto")
    expect_lt(abs(logLik(fit) - dense_loglik(case, data, fit)), 1e-4)
    dense <- oracle_latent_prediction(case, fit, data, new)
    link <- predict(fit, new, TRUE, type = "link")
    expect_close(link$fit, dense$mean, 1e-4, scale = 1)
    expect_close(link$se.fit, sqrt(diag(dense$covariance)), 1e-4)
    expect_exact_gradient(loss_near(fit), 3e-4)
    folds <- rep(1:20, 3)
    expect_close(left_out(fit, folds)$mean, left_out(fit, folds %% 10)$mean, 1.5, scale = 1)
  }
})

test_that("it is near the true likelihood where Laplace's is not, and the variational one below", {
  case <- cases$binary
  data <- response_data(case, 12, variance = 6)
  logliks <- vapply(c("laplace", "ep", "variational"), function(approximation) {
    gp_fit(z ~ 0, data, ~ x + y, cov_exponential(6, 0.25), family = binomial(),
           approximation = approximation)$loglik
  }, 0)
  withr::local_seed(1)
  root <- chol(6 * exp(-distance_matrix(as.matrix(data[c("x", "y")]), 0.25)))
  signed <- (2 * data$z - 1) * crossprod(root, matrix(rnorm(12 * 4e5), 12))
  truth <- log(mean(exp(colSums(plogis(signed, log.p = TRUE)))))
  expect_lt(abs(logliks[["ep"]] - truth), 0.03)
  expect_gt(abs(logliks[["laplace"]] - truth), 0.2)
  expect_lt(logliks[["variational"]], truth)
  expect_gt(logliks[["variational"]], logliks[["laplace"]])
})

test_that("the gradient is exact with groups, smooths, several fields, a spread and two parts", {
  skip_if_brief()
  skip_if_not_installed("mgcv")
  data <- response_data(cases$poisson, 70, variance = 1)
  data$g <- rep_len(1:7, 70)
  data$size <- data$z * exp(data$o)
  fit <- function(formula, family = poisson(), ...) {
    without_graphgp_warnings(gp_fit(formula, data, ~ x + y, cov_exponential(), family = family,
                                    max_steps = 0, k = 8, ...))
  }
  fits <- list(fit(z ~ s(o, k = 4) + (a | g)), fit(z ~ a + varying(a)), fit(z ~ a, spread = ~ o),
               fit(size ~ a, gp_family("Gamma", zeros = "hurdle")),
               fit(size ~ a, gp_family("lognormal", zeros = "poisson")),
               fit(z ~ a, gp_family("negbin", zeros = "inflated")))
  for (own in fits) {
    for (approximation in c("ep", "laplace")) {
      own$approximation <- approximation
      coupled <- isTRUE(own$family$zeros != "hurdle")
      for (restricted in if (approximation == "ep") c(FALSE, TRUE)[c(TRUE, !coupled)] else TRUE) {
        expect_exact_gradient(loss_near(own, restricted = restricted), if (coupled) 3e-3 else 3e-4)
      }
    }
  }
})
