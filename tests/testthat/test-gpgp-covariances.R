test_that("each of the 33 covariances gives its formula's matrix and derivatives", {
  expect_length(gpgp_covariances, 33)
  for (name in gpgp_covariances) {
    case <- gpgp_case(name, 12)
    expect_close(get(name)(case$covparms, case$locs), case$covariance(case$covparms, case$locs),
                 1e-10)
    slopes <- get(paste0("d_", name))(case$covparms, case$locs)
    expect_identical(dim(slopes), c(12L, 12L, length(case$covparms)))
    expect_close(slopes,
                 unlist(differences(function(p) case$covariance(p, case$locs), case$covparms)),
                 1e-8, scale = 0.1)
  }
  expect_identical(d_matern_isotropic(c(2, 1, 1, 0.5), cbind(0, 0)),
                   array(c(1.5, 0, 0, 2), c(1, 1, 4)))
  expect_named(formals(matern_nonstat_var), c("covparms", "Z"))
  expect_named(formals(d_exponential_spheretime_warp), c("covparms", "lonlattime"))
})

test_that("the likelihood, beta, gradient and information of each covariance match plain R", {
  for (name in gpgp_covariances) {
    case <- gpgp_case(name, 16)
    array <- find_ordered_nn(case$locs, 4)
    actual <- vecchia_profbeta_loglik_grad_info(case$covparms, name, case$y, case$X, case$locs,
                                                array)
    expected <- oracle_gpgp_likelihood(case, sets_of_array(array))
    expect_named(actual, names(expected))
    for (field in names(expected)) {
      expect_close(actual[[field]], expected[[field]], 1e-8, scale = if (field == "grad") 0.1)
    }
  }
})

test_that("a basis, categories and a transform reach every operator on every back end", {
  for (name in c("matern_nonstat_var", "matern_spacetime_categorical_local",
                 "exponential_anisotropic3D_alt")) {
    case <- gpgp_case(name, 45)
    graph <- gp_graph(case$locs, 11, 13)
    cov <- cov_gpgp(name, case$covparms)
    values <- coef(cov)
    whitening <- function(p) {
      covparms <- p[-length(p)]
      covparms <- append(covparms, p[["nugget"]] / p[[1]],
                         sum(!startsWith(names(covparms), "load")))
      oracle_whitening(case$covariance(unname(covparms), case$locs), gp_neighbors(graph),
                       gp_order(case$locs))
    }
    expected <- whitening(values)
    slopes <- differences(whitening, values)
    on_each_backend({
      expect_close(gp_whiten(graph, cov, case$y), expected %*% case$y, 1e-9)
      expect_close(gp_generate(graph, cov, case$y, precision = "single"), solve(expected, case$y),
                   1e-4)
      expect_close(gp_whiten_vjp(graph, cov, case$y, case$X[, 2])$params,
                   vapply(slopes, function(slope) sum(case$X[, 2] * slope %*% case$y), 0), 1e-7)
    })
  }
})

test_that("gp_fit() maximises the dense likelihood, and kriges, in each kind of covariance", {
  for (name in c("exponential_nonstat_var", "exponential_sphere_warp", "exponential_anisotropic2D",
                 "matern15_scaledim", "exponential_spheretime", "matern_categorical")) {
    case <- gpgp_case(name, 210)
    old <- 1:200
    data <- data.frame(case$locs, y = case$y)
    fit <- gp_fit(y ~ 1, data[old, ], names(data)[-ncol(data)], name, k = Inf)
    values <- coef(fit, "covariance")
    last <- grepl("warp|loading", names(values))
    covparms <- unname(c(values[!last] / c(rep(1, sum(!last) - 1), values[1]), values[last]))
    loglik <- function(p) {
      upper <- chol(case$covariance(p, case$locs[old, ]))
      oracle_loglik(t(solve(upper)), case$y[old], matrix(1, 200))$loglik
    }
    expect_true(fit$converged)
    expect_close(fit$loglik, loglik(covparms), 1e-9)
    expect_gt(fit$loglik, loglik(case$covparms))
    for (step in c(0.99, 1.01)) expect_lt(loglik(covparms * step), fit$loglik + 1e-5)

    all <- case$covariance(covparms, case$locs)
    weights <- solve(all[old, old], all[old, -old])
    prediction <- predict(fit, data[-old, ], se.fit = TRUE)
    expect_close(prediction$fit, coef(fit) + crossprod(weights, case$y[old] - coef(fit)), 1e-7)
    expect_close(prediction$se.fit^2, diag(all)[-old] - colSums(weights * all[old, -old]) +
                   c(vcov(fit)) * (1 - colSums(weights))^2, 1e-7)
  }
})

test_that("neighbours ignore a basis, and local kriging from them is near the exact", {
  case <- gpgp_case("exponential_nonstat_var", 1100)
  covariance <- case$covariance(case$covparms, case$locs)
  data <- data.frame(case$locs, y = c(withr::with_seed(1, rnorm(1100)) %*% chol(covariance)))
  old <- 1:1080
  fit <- gp_fit(y ~ 0, data[old, ], ~ X1 + X2 + X3 + X4,
                cov_gpgp("exponential_nonstat_var", case$covparms))
  expect_identical(fit$metric, diag(c(1, 1, 0, 0)))
  weights <- solve(covariance[old, old], covariance[old, -old])
  prediction <- predict(fit, data[-old, ], se.fit = TRUE)
  expect_close(prediction$fit, crossprod(weights, data$y[old]), 0.01, scale = sd(data$y))
  expect_close(prediction$se.fit^2,
               diag(covariance)[-old] - colSums(weights * covariance[old, -old]),
               1e-3)
})

test_that("time may be a coordinate or `time`, and a covariance's needs are checked", {
  case <- gpgp_case("exponential_spheretime", 60)
  data <- data.frame(case$locs, y = case$y)
  fit <- gp_fit(y ~ 1, data, ~ X1 + X2 + X3, "exponential_spheretime")
  expect_equal(coef(update(fit, coords = ~ X1 + X2, time = ~ X3), "covariance"),
               coef(fit, "covariance"))
  expect_output(print(summary(fit)), "between \\(X1, X2\\); ranges in radians")
  expect_graphgp_error(update(fit, coords = ~ X1 + X2), "argument", "`coords` has 2 columns")
  expect_graphgp_error(update(fit, cov = "matern_isotropic", time = ~ X3), "argument", "`time`")
  expect_graphgp_error(update(fit, cov = "matern"), "argument", "`cov` must name")
  expect_graphgp_error(gp_covariance(fit$cov, case$locs), "argument", "lonlat = TRUE")
  expect_graphgp_error(fit$cov + cov_matern(), "argument", "sum")
  expect_graphgp_error(cov_gpgp("exponential_isotropic", c(NA, 1, 0.1)), "argument", "ratio")
  expect_graphgp_error(gp_covariance(cov_gpgp("matern15_scaledim", c(1, 1, 1, 0)), case$locs),
                       "argument", "range3")
  fit$cov$components[[1]]$name <- "other"
  expect_graphgp_error(predict(fit), "damaged", "damaged")
})

test_that("the likelihoods are those that GpGp 0.5.1 computed", {
  stored <- readRDS(test_path("fixtures", "gpgp-likelihoods.rds"))
  expect_setequal(names(stored), gpgp_covariances)
  for (name in gpgp_covariances) {
    Map(function(ours, theirs) {
      for (field in c("loglik", "betahat", "betainfo")) {
        expect_close(ours[[field]], theirs[[field]], 1e-9)
      }
      # GpGp takes differences for the smoothness.
      expect_close(c(ours$grad, ours$info), c(theirs$grad, theirs$info), 1e-6)
    }, gpgp_likelihoods(asNamespace("graphgp"), name), stored[[name]])
  }
})
