cases <- response_cases()

for (name in names(cases)) {
  test_that(paste("the exact fit is the maximum of a dense Laplace approximation:", name), {
    case <- cases[[name]]
    data <- response_data(case, 120, 90)
    fit <- fit_response(case, data, k = Inf)
    values <- all_estimates(fit)
    dense <- function(values) oracle_response_fit(case, data, values)$loglik
    expect_lt(abs(logLik(fit) - dense(values)), 1e-6)
    expect_true(fit$converged)
    errors <- all_errors(fit)
    for (index in which(!is.na(errors))) {
      step <- replace(0 * values, index, 1e-3 * min(errors[index], abs(values[index])))
      slope <- (dense(values + step) - dense(values - step)) / (2 * step[index])
      expect_lt(abs(slope * errors[index]), 0.02)
    }
    expect_exact_gradient(loss_near(fit))
    expect_exact_gradient(loss_near(fit, k = 6))
  })
}

test_that("kernels keep their digits far out, and for large counts", {
  rows <- expand.grid(y = c(1, 3, 1e3, 1e6), eta = c(-30, -8, 0.5, 7, 13.8, 30))
  expect_kernel <- function(family, y, p, density, trials = NULL) {
    at <- function(eta) {
      row_likelihood(list(family = gp_family(family), y = y, trials = trials),
                     c(nugget = 0, p))(eta)
    }
    own <- at(rows$eta)
    constant <- named_response(family)$constant(y, as.list(p), trials)$value
    expect_close(own$value + constant, density, 1e-8, scale = 1 + abs(density))
    for (term in 1:3) { # A difference has the rounding error of the values that it is taken from.
      slope <- numeric_derivatives(function(eta) at(eta)[[term]], rows$eta)[[1]]
      expect_close(own[[term + 1]] + 0 * y, slope * if (term == 2) -1 else 1, 1e-6,
                   scale = 1e-2 + 1e-7 * y + abs(slope) + 1e-5 * abs(own[[term]]))
    }
  }
  for (name in c("nbinom1", "lognormal", grep("^trunc", names(cases), value = TRUE))) {
    case <- cases[[name]]
    expect_kernel(name, rows$y, case$p, case$density(rows$y, rows$eta, case$p))
  }
  shapes <- 5 * plogis(cbind(rows$eta, -rows$eta))
  expect_kernel("betabinomial", rows$y / 1e6, c(dispersion = 5), trials = 1e6,
                lchoose(1e6, rows$y) + lbeta(rows$y + shapes[, 1], 1e6 - rows$y + shapes[, 2]) -
                  lbeta(shapes[, 1], shapes[, 2]))
})

test_that("weights repeat counts, and a nugget is an effect for each row", {
  for (case in cases[c("poisson", "negbin", "cloglog")]) {
    data <- response_data(case, 80, 50)
    repeats <- if (is.null(case$trials)) rep_len(c(1, 2, 0, 0.5), 80) else 1
    data$w <- data$w * repeats
    fit <- fit_response(case, data, cov_exponential(nugget = 0.2), k = Inf)
    expect_lt(abs(logLik(fit) - oracle_response_fit(case, data, all_estimates(fit),
                                                    repeats)$loglik),
              1e-6)
    expect_exact_gradient(loss_near(fit, k = 6))
  }
  expect_identical(nobs(fit_response(cases$poisson, transform(data, z = 4 * z, w = 0:1))), 40L)
})

test_that("a nugget is estimated only if `start` asks, and `noise` adds to it", {
  data <- response_data(cases$negbin, 200)
  plain <- fit_response(cases$poisson, data)
  free <- fit_response(cases$poisson, data, start = c(nugget = 0.1))
  expect_identical(plain$cov$nugget, 0)
  expect_gt(free$cov$nugget, 0.1)
  expect_gt(logLik(free), logLik(plain) + 1)
  expect_same_fit(fit_response(cases$poisson, data, start = free), free, 1e-3)
  expect_close(logLik(fit_response(cases$poisson, data, noise = free$cov$nugget)), logLik(free),
               1e-7)
})

test_that("standard errors are those of the dense curvature", {
  case <- cases$negbin
  data <- response_data(case, 150, 100)
  fit <- fit_response(case, data)
  values <- all_estimates(fit)
  hessian <- optimHess(values[-3], function(free) {
    -oracle_response_fit(case, data, replace(values, -3, free))$loglik
  })
  ratios <- all_errors(fit)[-3] / sqrt(diag(solve(hessian)))
  expect_lt(max(abs(ratios[1:3] - 1)), 0.01)
  expect_lt(max(abs(ratios[4:5] - 1)), 0.1) # the mean's take the others as known
})

test_that("with 30 neighbours, estimates are within 0.2 standard errors of the exact ones", {
  skip_if_brief()
  for (case in cases[c("logit", "poisson", "tweedie", "student")]) {
    fit <- fit_response(case, response_data(case, 520), k = 30)
    exact <- fit_response(case, response_data(case, 520), k = Inf, start = fit)
    expect_lt(max(abs(all_estimates(fit) - all_estimates(exact)) / all_errors(exact), na.rm = TRUE),
              0.2)
  }
})

test_that("for Gaussian data it is the exact likelihood, restricted or not, with weights", {
  data <- field_data(90)
  data[61:90, c("x", "y")] <- data[1:30, c("x", "y")]
  for (method in c("ml", "reml")) {
    latent <- fit_field(data, k = Inf, method = method, engine = "latent")
    expect_identical(latent$engine, "latent")
    expect_same_fit(latent, fit_field(data, k = Inf, method = method), 5e-3)
    same <- fit_field(data, cov = latent$cov, k = Inf, method = method)
    expect_close(logLik(latent), logLik(same), 1e-9)
    expect_close(vcov(latent), vcov(same), 1e-7)
    expect_exact_gradient(loss_near(latent, k = 6, restricted = method == "reml"))
  }
  data$w <- rep_len(c(1, 4, 0.5), 90)
  weighted <- gp_fit(z ~ elevation, data, ~ x + y, cov_exponential(), weights = w, noise = 0.05)
  noisy <- fit_field(data, z ~ elevation, replace(weighted$cov, "nugget", 0), Inf,
                     noise = 0.05 + weighted$cov$nugget / data$w)
  expect_close(logLik(weighted), logLik(noisy), 1e-9)
  expect_close(unlist(gp_cv(weighted)[1:6]), unlist(gp_cv(noisy)[1:6]), 1e-7)
  expect_exact_gradient(loss_near(weighted, k = 6))
  heavier <- update(weighted, weights = 1e6 * w)
  expect_close(coef(heavier, "covariance") / c(1, 1, 1e6), coef(weighted, "covariance"), 1e-5)
})

test_that("every kind of covariance has its gradient", {
  data <- response_data(cases$poisson, 100)
  data$day <- rep(1:4, 25)
  fit_with <- function(cov, ...) {
    suppressWarnings(fit_response(cases$poisson, data, cov, k = 6, max_steps = 0, ...))
  }
  fits <- list(
    fit_with(cov_matern(0.5, c(0.2, 0.1), 1.2, angle = 30)),
    fit_with(cov_gaussian(0.3, 0.1) + cov_spherical(0.3, 0.4)),
    fit_with(cov_exponential(0.5, 20, time_range = 2), lonlat = TRUE, time = ~ day),
    fit_with(cov_table(c(0, 0.1, 0.3, 0.6), 0.5 * exp(-c(0, 0.1, 0.3, 0.6) / 0.1))),
    fit_with(cov_function(function(r, p) p[[1]] * exp(-r / p[[2]]), c(a = 0.5, b = 0.2)))
  )
  for (fit in fits) expect_exact_gradient(loss_near(fit), 1e-4)
})

test_that("regions give the exact solve and gradient, the same on any number of threads", {
  withr::local_seed(1)
  data <- data.frame(x = runif(17000), y = runif(17000), a = rnorm(17000), o = 0, w = 1)
  data$z <- rpois(17000, exp(sin(9 * data$x) * cos(7 * data$y)))
  fit <- suppressWarnings(fit_response(cases$poisson, data, cov_exponential(0.5, 0.1), k = 5,
                                       max_steps = 0))
  # From a nearby mode, the search stops with the intercept's slope off by about 0.01.
  expect_exact_gradient(loss_near(fit), 2e-4, scale = 100)
  results <- lapply(1:2, function(threads) {
    loss <- loss_near(fit, threads = threads)
    list(loss$at(loss$par), predict(fit, data[1:200, ], TRUE, threads = threads))
  })
  expect_identical(results[[1]], results[[2]])
})

test_that("noise, smoothness or replicates choose the latent engine, and nothing else does", {
  data <- field_data(400, nugget = 0.01)
  noisy <- transform(data, z = z + withr::with_seed(1, rnorm(400, sd = 4)))
  repeated <- transform(noisy, x = rep_len(x[1:8], 400), y = rep_len(y[1:8], 400))
  engine <- function(data, cov, ...) fit_field(data, cov = cov, k = 30, ...)$engine
  expect_identical(engine(data, cov_exponential()), "response")
  expect_identical(engine(noisy, cov_matern(2, 0.3, 1.5, 16)), "latent")
  expect_identical(engine(data, cov_matern(2, 0.5, 2.5, 0.1)), "latent")
  expect_identical(engine(repeated, cov_exponential(2, 0.2)), "latent")
  expect_identical(engine(noisy, cov_matern(2, 0.3, 1.5, 16), engine = "response"), "response")
  expect_identical(engine(noisy, cov_matern(2, 0.3, 1.5, 16), order = "tree"), "response")
  expect_output(print(summary(fit_field(repeated))), "at 8 sites.*Engine: latent")
})

test_that("by default, noisy, smooth and replicated Gaussian data are as if fitted exactly", {
  skip_if_brief()
  withr::local_seed(1)
  points <- matrix(runif(2600), ncol = 2)
  draw <- function(cov, points) {
    data.frame(x = points[, 1], y = points[, 2],
               z = c(crossprod(chol(gp_covariance(cov, points)), rnorm(nrow(points)))))
  }
  truth <- cov_matern(1, 0.3, 1.5, 10)
  data <- draw(truth, points)
  se <- function(...) {
    fit <- gp_fit(z ~ 1, data[-(1:100), ], ~ x + y, truth, ...)
    mean(predict(fit, data[1:100, ], se.fit = TRUE, type = "latent")$se.fit)
  }
  expect_lt(abs(se() / se(k = Inf) - 1), 0.03)

  truth <- cov_matern(1, 0.5, 2.5, 0.01)
  data <- draw(truth, points)
  exact <- function(cov) logLik(gp_fit(z ~ 1, data, ~ x + y, cov, k = Inf))
  expect_lt(exact(truth) - exact(gp_fit(z ~ 1, data, ~ x + y)$cov), 1)

  data <- draw(cov_exponential(0.2, 0.2, 1), points[rep(1:30, 25), ])
  fit <- gp_fit(z ~ x, data, ~ x + y, cov_exponential())
  expect_close(vcov(fit), vcov(update(fit, k = Inf, start = fit)), 0.01)
})

test_that("a pivot that fails is recovered from", {
  withr::local_seed(1)
  data <- data.frame(x = runif(1500), y = runif(1500), a = 0, o = 0, w = 1)
  data$z <- sin(6 * data$x) + rnorm(1500, sd = 0.05)
  cov <- cov_gaussian(1, 0.1, 0.0025)
  fit <- suppressWarnings(gp_fit(z ~ 1, data, ~ x + y, cov, engine = "latent"))
  exact <- gp_fit(z ~ 1, data, ~ x + y, cov, k = Inf)
  expect_lt(max(abs(predict(fit, data[1:50, ]) - predict(exact, data[1:50, ]))), 0.01)

  settings <- make_settings()
  graph <- gp_graph(data[1:2], k = 20)
  model <- jittered_model(build_model(cov_matern(1, 0.2, 2.5, 0), graph_space(graph), settings),
                          1e-10)
  system <- with_priors(new_system(graph, settings), list(model), settings)
  expect_null(with_curvature(system, rep(100, 1500)))
  system <- with_curvature(system, rep(100, 1500), damping = 0)
  expect_true(is.finite(system$logdet))
  expect_true(all(reverse_sweep(system)$variances > 0))
})
