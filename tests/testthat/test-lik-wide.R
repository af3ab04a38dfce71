wide_data <- field_data(150)
wide_data$plot <- gl(40, 1, 150)
wide_data$bands <- withr::with_seed(1, matrix(rnorm(150 * 30), 150) + 1000)

test_that("a mean of many columns has the likelihood and derivatives of the dense algebra", {
  locs <- as.matrix(wide_data[c("x", "y")])
  graph <- gp_graph(locs, 7, 9)
  covariance <- function(p) p[1] * exp(-distance_matrix(locs, p[2])) + diag(p[3], 150)
  p <- c(1.5, 0.3, 0.2)
  for (formula in list(~ plot, ~ 0 + plot, ~ plot * elevation + x, ~ bands)) {
    covariates <- model.matrix(formula, wide_data)
    oracle <- function(p) {
      oracle_loglik(oracle_whitening(covariance(p), gp_neighbors(graph), gp_order(locs)),
                    wide_data$z, covariates)
    }
    slopes <- unlist(differences(function(p) oracle(p)$loglik, p))
    on_each_backend({
      actual <- gp_loglik(graph, cov_exponential(p[1], p[2], p[3]), wide_data$z, covariates, TRUE)
      expect_close(actual$loglik, oracle(p)$loglik, 1e-8)
      expect_close(actual$beta, oracle(p)$beta, 1e-5)
      expect_close(actual$gradient, slopes, 1e-4)
    })
  }
})

test_that("its restricted fit is at the maximum, with the errors of generalised least squares", {
  locs <- as.matrix(wide_data[c("x", "y")])
  graph <- gp_graph(locs, 10, order = "maxmin")
  for (formula in list(z ~ plot + elevation, z ~ I(bands - 1000))) {
    fit <- fit_field(wide_data, formula, k = 10, method = "reml")
    covariates <- model.matrix(formula, wide_data)
    solution <- function(p) {
      whitening <- oracle_whitening(p[1] * exp(-distance_matrix(locs, p[2])) + diag(p[3], 150),
                                    gp_neighbors(graph), gp_order(locs, "maxmin"))
      products <- crossprod(whitening %*% covariates)
      ordinary <- oracle_loglik(whitening, wide_data$z, covariates)
      list(beta = ordinary$beta, vcov = solve(products), loglik = ordinary$loglik +
             (ncol(covariates) * log(2 * pi) - c(determinant(products)$modulus)) / 2)
    }
    p <- coef(fit, "covariance")
    expect_close(logLik(fit), solution(p)$loglik, 1e-9)
    expect_close(coef(fit), solution(p)$beta, 1e-8)
    expect_close(vcov(fit), solution(p)$vcov, 1e-8)
    expect_lt(max(abs(p * unlist(differences(function(p) solution(p)$loglik, p)))), 0.02)
  }
})

test_that("many columns that are combinations of one another are named", {
  covariates <- model.matrix(~ plot, wide_data)
  graph <- gp_graph(wide_data[c("x", "y")], 5)
  expect_graphgp_error(gp_loglik(graph, cov_exponential(1, 1, 1), wide_data$z,
                                 cbind(covariates, covariates[, 2] + covariates[, 3])),
                       "argument", "combinations of the others: 41")
})

test_that("with many rows to a level, the default start leads to the maximum", {
  withr::local_seed(2)
  data <- data.frame(x = runif(3000), y = runif(3000), plot = gl(26, 1, 3000))
  truth <- cov_exponential(1, 0.1, 0.1)
  data$z <- gp_generate(gp_graph(data[1:2]), truth) + 100 * rnorm(26)[data$plot]
  expect_same_fit(fit_field(data, z ~ plot), fit_field(data, z ~ plot, start = truth), 5e-3)
})
