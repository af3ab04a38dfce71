softplus <- function(x) log(1 + exp(x))

# For "matern_isotropic".
oracle_penalty <- function(p, case) {
  -softplus(p[1] / summary(lm(case$y ~ 0 + case$X))$sigma^2 - 6) - 3 * softplus(2 * p[3] - 8) -
    0.1 * log(1 + 0.2 / p[3]) - 0.1 * log(1 + 0.001 / p[4])
}

test_that("penalties and links have their formulas and derivatives", {
  x <- c(0.002, 0.5, 7)
  expect_equal(c(expit(x), intexpit(c(x, 800))), c(1 / (1 + exp(-x)), softplus(x), 800))
  formulas <- list(pen_hi = -2 * softplus(x - 3), pen_lo = -2 * softplus(3 - x),
                   pen_loglo = -2 * softplus(3 - log(x)))
  for (name in names(formulas)) {
    at <- function(prefix, h = 0) get(paste0(prefix, name))(x * (1 + h), 2, 3)
    expect_equal(at(""), formulas[[name]])
    expect_equal(at("d"), difference(function(h) at("", h)) / x, tolerance = 1e-6)
    expect_equal(at("dd"), difference(function(h) at("d", h)) / x, tolerance = 1e-6)
  }
  expect_identical(c(pen_loglo(0, 1, 1), dpen_loglo(0, 1, 1), ddpen_loglo(0, 1, 1)), numeric(3))

  case <- gpgp_case("matern_isotropic")
  penalty <- get_penalty(case$y, case$X, case$locs, "matern_isotropic")
  p <- c(9, 0.3, 3, 0.002)
  expect_equal(penalty$pen(p), oracle_penalty(p, case))
  expect_close(penalty$dpen(p), unlist(differences(penalty$pen, p)), 1e-6)
  expect_close(penalty$ddpen(p), unlist(differences(penalty$dpen, p)), 1e-6)

  link <- get_linkfun("exponential_spheretime_warp")
  expect_equal(link$link(-4:4), c(exp(-4:-1), 0:4))
  expect_equal(link$dlink(-4:4), c(exp(-4:-1), rep(1, 5)))
  expect_equal(link$invlink(link$link(-4:4)), -4:4)
  expect_true(link$lonlat && link$space_time)
  expect_equal(condition_number(rbind(c(3, 1), c(1, 3))), 2)
  point <- cbind(20, -35)
  expect_equal(c(c(1, -2, 3, 4, 5) %*% sph_grad_xyz(unit_sphere(point), 2)[1, , ]),
               c(unit_sphere(point, c(1, -2, 3, 4, 5)) - unit_sphere(point)))
})

test_that("fisher_scoring() reproduces glm(), and steps back from where there is no likelihood", {
  design <- cbind(1, mtcars$wt)
  likfun <- function(b) {
    mean <- c(exp(design %*% b))
    list(loglik = if (b[2] > 0.6) NaN else -sum(dpois(mtcars$carb, mean, log = TRUE)),
         grad = c(crossprod(design, mean - mtcars$carb)), info = crossprod(design, mean * design),
         betahat = 3, betainfo = matrix(4))
  }
  expected <- glm(carb ~ wt, poisson, mtcars)
  fit <- fisher_scoring(likfun, c(-2, 0), identity, TRUE, 1e-10)
  expect_equal(fit$covparms, unname(coef(expected)), tolerance = 1e-5)
  expect_equal(fit[c("loglik", "sebeta", "tbeta", "conv", "no_decrease")],
               list(loglik = c(logLik(expected)), sebeta = 0.5, tbeta = 6, conv = TRUE,
                    no_decrease = FALSE))
  expect_message(early <- fisher_scoring(likfun, c(-2, 0), exp, max_iter = 0), "log-likelihood")
  expect_false(early$conv)
  expect_equal(early$grad, -likfun(c(-2, 0))$grad)
  expect_false(test_likelihood_object(likfun(c(0, 1))))
  expect_graphgp_error(fisher_scoring(likfun, c(0, 1), exp), "argument", "not finite")
  expect_graphgp_error(fisher_scoring(function(p) p, 0, exp), "argument", "must return a list")
})

test_that("fit_model() maximises the penalised likelihood of its neighbours or their groups", {
  case <- gpgp_case("matern_isotropic", 90)
  array <- find_ordered_nn(case$locs, 6)
  for (group in c(FALSE, TRUE)) {
    sets <- if (group) sets_of_groups(group_obs(array)) else sets_of_array(array)
    at <- function(p) {
      oracle_loglik(whitening_of_sets(case$covariance(p, case$locs), sets), case$y, case$X)
    }
    fit <- fit_model(case$y, case$locs, case$X, NNarray = array, group = group, silent = TRUE,
                     convtol = 1e-9)
    expect_named(fit, c("covparms", "logparms", "betahat", "sebeta", "betacov", "tbeta", "loglik",
                        "no_decrease", "grad", "info", "conv", "covfun_name", "y", "locs", "X"))
    expect_true(fit$conv)
    expect_equal(unname(fit[c("loglik", "betahat")]), unname(lapply(at(fit$covparms), unname)))
    slopes <- differences(function(p) at(exp(p))$loglik + oracle_penalty(exp(p), case),
                          fit$logparms)
    expect_lt(max(abs(unlist(slopes))), 1e-3)
    found <- fit_model(case$y, case$locs, case$X, reorder = FALSE, group = group, m_seq = c(3, 6),
                       silent = TRUE, convtol = 1e-9)
    expect_equal(found$covparms, fit$covparms, tolerance = 1e-3)
  }
  rows <- order_maxmin(case$locs)
  expect_equal(fit_model(case$y, case$locs, m_seq = 6, silent = TRUE)[1:7],
               fit_model(case$y[rows], case$locs[rows, ], m_seq = 6, reorder = FALSE,
                         silent = TRUE)[1:7])
})

test_that("every covariance fits from its own start, at least as well as the truth", {
  for (name in gpgp_covariances[!grepl("matern[234]5", gpgp_covariances)]) {
    case <- gpgp_case(name, 100)
    fit <- function(...) {
      # So few points leave the richest covariances on a boundary, and the fit says so.
      result <- suppressWarnings(classes = "graphgp_warning_convergence", fit_model(
        case$y, case$locs, case$X, name, group = FALSE, m_seq = 8, silent = TRUE,
        NNarray = find_ordered_nn(case$locs, 8), convtol = 0.01, ...
      ))
      result$loglik + get_penalty(case$y, case$X, case$locs, name)$pen(result$covparms)
    }
    expect_gt(fit(), fit(start_parms = case$covparms, fixed_parms = seq_along(case$covparms)))
  }
})

test_that("fit_model() holds parameters, scales time, drops rows and reports", {
  case <- gpgp_case("exponential_spacetime", 70)
  run <- function(..., y = case$y, silent = TRUE) {
    fit_model(y, case$locs, NULL, "exponential_spacetime", group = FALSE, m_seq = 5,
              silent = silent,
              ...)
  }
  held <- run(start_parms = c(1, 0.4, 2, 0), fixed_parms = 3:4)
  expect_identical(held$covparms, c(exp(held$logparms), 2, 0))
  expect_identical(dim(held$info), c(2L, 2L))
  expect_equal(run(st_scale = c(1, 9), reorder = FALSE)$covparms,
               run(NNarray = find_ordered_nn(case$locs, 5, st_scale = c(1, 9)))$covparms)
  expect_message(dropped <- run(y = replace(case$y, 2:3, c(NA, Inf))), "Dropped 2 of 70")
  expect_identical(dropped$locs, case$locs[-(2:3), ])
  expect_match(capture_messages(run(silent = FALSE))[1], "5 neighbours")
  expect_warning(run(max_iter = 0), class = "graphgp_warning_convergence")
  expect_output(expect_null(summary(held)), "time_range.*std_error")
  refuses <- function(code, pattern) expect_graphgp_error(code, "argument", pattern)
  refuses(run(fixed_parms = 1), "start_parms")
  refuses(run(fixed_parms = 5, start_parms = 1:4), "from 1 to 4")
  refuses(run(start_parms = c(1, 1, 1, 0)), "put 4 in `fixed_parms`")
  refuses(run(y = case$y[-1]), "69 values")
  refuses(run(y = rep(2, 70)), "constant")
  refuses(fit_model(case$y, case$locs, m_seq = 0), "m_seq")
  refuses(fit_model(locs = case$locs), "`y` is missing")
})

test_that("predictions and draws are those of the joint approximation, or exact with enough m", {
  name <- "matern_nonstat_var"
  case <- gpgp_case(name, 50)
  old <- 1:38
  # As GpGp saves it: no version.
  fit <- structure(list(covparms = case$covparms, betahat = c(3, 0.5), covfun_name = name,
                        y = case$y[old], locs = case$locs[old, ], X = case$X[old, ]),
                   class = "GpGp_fit")
  mean <- c(case$X %*% fit$betahat)
  covariance <- case$covariance(case$covparms, case$locs)
  new <- function(fun, ...) fun(fit, case$locs[-old, ], case$X[-old, ], ...)
  weights <- solve(covariance[old, old], covariance[old, -old])
  exact <- mean[-old] + c(crossprod(weights, (case$y - mean)[old]))
  expect_equal(new(predictions), exact)
  expect_equal(predictions(fit, case$locs[50, ], case$X[50, ]), exact[12])
  root <- (withr::with_seed(1, new(cond_sim, nsims = 12)) - exact) %*%
    solve(withr::with_seed(1, matrix(rnorm(144), 12)))
  conditional <- covariance[-old, -old] - covariance[-old, old] %*% weights
  expect_close(tcrossprod(root), conditional, 1e-8, scale = sd_products(conditional))

  whitening <- whitening_of_sets(covariance, sets_of_array(find_ordered_nn(case$locs[, 1:2], 5)))
  expect_equal(new(predictions, m = 5, reorder = FALSE),
               mean[-old] - c(solve(whitening[-old, -old],
                                    whitening[-old, old] %*% (case$y - mean)[old])))
  expect_identical(dim(new(cond_sim, m = 5)), c(12L, 1L))
  expect_equal(predictions(NULL, c(2, 5), c(1, 1), c(4, 7, 1), 1:3, rep(1, 3), 0, c(1, 1, 0),
                           "exponential_isotropic"), c(7, exp(-2)))
  expect_graphgp_error(predictions(fit, case$locs[, 1:3], case$X), "argument", "locs_pred")
  expect_graphgp_error(predictions(fit, case$locs, case$X[-1, ]), "argument", "X_pred")
  expect_graphgp_error(predictions(NULL, case$locs, case$X), "argument", "covfun_name")
  expect_graphgp_error(predictions(structure(fit, format = 2L)), "format", "Update")
})

test_that("a converted fit keeps the estimates, and has their standard errors and plots", {
  name <- "exponential_spheretime_warp"
  case <- gpgp_case(name, 80)
  locs <- structure(case$locs, dimnames = list(NULL, c("lon", "lat", "day")))
  design <- cbind(case$X, lat = locs[, 2])
  old <- fit_model(case$y, locs, design, name, start_parms = case$covparms, fixed_parms = c(3, 6:9),
                   m_seq = 79, group = FALSE, silent = TRUE)
  fit <- as_gp_fit(old, Inf)
  expect_equal(unname(coef(fit, "covariance")), c(old$covparms[-4], prod(old$covparms[c(1, 4)])))
  expect_equal(coef(fit), setNames(old$betahat, c("(Intercept)", "x2", "lat")))
  expect_equal(unname(vcov(fit)), old$betacov)
  expect_equal(c(logLik(fit)), old$loglik)
  information <- vecchia_profbeta_loglik_grad_info(old$covparms, name, case$y, design, locs,
                                                   find_ordered_nn(locs, 79))$info
  errors <- unname(sqrt(diag(vcov(fit, "covariance"))))
  expect_equal(errors[c(1, 2, 4)], sqrt(diag(solve(information[-c(3, 6:9), -c(3, 6:9)])))[-3],
               tolerance = 1e-5)
  expect_identical(which(is.na(errors)), c(3L, 5:8))
  new <- data.frame(lon = 10, lat = 20, day = 0.5, x2 = 1)
  expect_equal(unname(predict(fit, new)), predictions(old, c(10, 20, 0.5), c(1, 1, 20), m = 80))
  withr::local_pdf(NULL)
  expect_gt(sum(plot(fit)$pairs), 10)
})

test_that("saved fits and covariances of GpGp's covariances give their saved results", {
  saved <- readRDS(test_path("fixtures", "gpgp-format-1.rds"))
  expect_equal(predictions(saved$model, saved$new, rep(1, 4)), saved$predictions)
  expect_equal(predict(saved$fit, as.data.frame(saved$new), TRUE), saved$prediction)
  expect_equal(residuals(saved$fit, "whitened"), saved$whitened)
})

test_that("on a grid, the Matern likelihood is smooth enough for differences of 1e-8", {
  withr::local_seed(1)
  locs <- as.matrix(expand.grid(1:10, 1:10))[sample(100), ]
  groups <- group_obs(find_ordered_nn(locs, 20))
  covparms <- c(2, 40, 0.8, 0.01) # many squared distances are then powers of two, in ranges
  for (set in instruction_sets_here()) {
    withr::local_options(graphgp.simd = set)
    errors <- replicate(10, {
      y <- fast_Gp_sim(covparms, "matern_isotropic", locs)
      at <- function(p) {
        vecchia_grouped_profbeta_loglik_grad_info(p, "matern_isotropic", y, rep(1, 100), locs,
                                                  groups)
      }
      slopes <- sapply(1:4,
                       function(j) at(covparms + 1e-8 * (1:4 == j))$loglik - at(covparms)$loglik)
      abs(1e8 * slopes - at(covparms)$grad) / pmax(abs(at(covparms)$grad), 1)
    })
    expect_lt(max(rowMeans(errors)), 1e-4)
  }
})

test_that("convtol leaves a gradient as small as the step after it would", {
  case <- gpgp_case("exponential_isotropic", 400)
  for (group in c(FALSE, TRUE)) {
    fit <- fit_model(case$y, case$locs, case$X, "exponential_isotropic", group = group,
                     silent = TRUE,
                     convtol = 1e-6)
    expect_true(fit$conv)
    expect_lt(sum(abs(fit$grad)), 1e-3)
  }
})
