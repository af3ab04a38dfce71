# Several fields with loadings, and several predictors, through the latent engine's own calls.

inside <- asNamespace("graphgp")

# Each field's variance and range, in a row.
field_values <- rbind(c(0.6, 0.3), c(0.3, 0.15), c(0.2, 0.5))

fields_cov <- function(values, nugget = 0) {
  parts <- lapply(seq_len(nrow(values)), function(f) cov_exponential(values[f, 1], values[f, 2]))
  replace(Reduce(`+`, parts), "nugget", nugget)
}

# n rows at some `sites`, each of whose `predictors` sees q fields and a group.
fields_problem <- function(q, n, sites = n, predictors = 1) {
  withr::local_seed(q)
  points <- matrix(runif(2 * sites), sites)[rep_len(seq_len(sites), n), , drop = FALSE]
  size <- n * predictors
  weight <- rep(c(1, 0.3)[seq_len(predictors)], each = n)
  problem <- list(
    points = points, q = q, n = n, predictors = predictors,
    loadings = weight * cbind(1, matrix(rnorm(size * (q - 1)), size)),
    group = rep(rep_len(1:6, n), predictors), slope = weight * runif(size),
    covariates = kronecker(diag(predictors), cbind(1, rnorm(n)))
  )
  covariance <- fields_covariance(problem, field_values, 0.3)
  problem$beta <- c(0.3, 0.4, -0.5, 0.1)[seq_len(2 * predictors)]
  problem$eta <- c(problem$covariates %*% problem$beta +
                     crossprod(chol(covariance + diag(1e-9, size)), rnorm(size)))
  problem
}

# That of the stacked predictors.
fields_covariance <- function(problem, values, of_groups) {
  distances <- distance_matrix(problem$points)[rep(seq_len(problem$n), problem$predictors),
                                               rep(seq_len(problem$n), problem$predictors)]
  covariance <- of_groups * outer(problem$group, problem$group, "==") * tcrossprod(problem$slope)
  for (f in seq_len(problem$q)) {
    covariance <- covariance +
      values[f, 1] * exp(-distances / values[f, 2]) * tcrossprod(problem$loadings[, f])
  }
  covariance
}

# Returns the `likelihood`, and `at(x)`: its parameters for the fields' values, the nugget, the
# groups' variance and any coefficients.
fields_likelihood <- function(problem, y, family, k) {
  design <- inside$new_design(
    problem$loadings, indices = cbind(problem$group), values = cbind(problem$slope),
    penalties = matrix(1, 6, dimnames = list(NULL, "groups.g")), level_variances = 1L,
    components = as.list(seq_len(problem$q)), predictors = problem$predictors
  )
  observed <- inside$new_observations(
    y, problem$covariates, inside$new_space(inside$location_extent(problem$points), FALSE),
    problem$points, canonical = inside$canonical_order(problem$points), family = family,
    design = design
  )
  likelihood <- inside$latent_likelihood(observed)
  likelihood$set_neighbors(inside$neighbor_plan(k, "maxmin", n0 = 8))
  own <- seq_len(2 * problem$q)
  list(likelihood = likelihood, basis = inside$latent_data(observed)$basis, at = function(x) {
    rest <- x[-own]
    inside$new_parameters(fields_cov(matrix(x[own], ncol = 2, byrow = TRUE), rest[1]),
                          if (length(rest) > 2) list(coefficients = rest[-(1:2)]),
                          effects = c(groups.g = rest[[2]]))
  })
}

# For the covariance's parameters that are `wanted`, and the groups' variance.
expect_gradient <- function(model, x, wanted, tolerance) {
  result <- model$likelihood$evaluate(model$at(x), wanted, information = TRUE)
  expected <- differences(function(own) {
    model$likelihood$evaluate(model$at(replace(x, which(wanted), own)), wanted)$loglik
  }, x[which(wanted)])
  expect_close(unlist(result$gradient)[wanted], unlist(expected), tolerance)
  testthat::expect_gt(min(eigen(result$information[wanted, wanted])$values), 0)
}

for (q in 2:3) {
  values <- c(t(field_values[seq_len(q), ]))

  test_that(paste(q, "fields with loadings give Gaussian data their dense likelihood"), {
    problem <- fields_problem(q, 90, 60)
    y <- problem$eta + withr::with_seed(1, rnorm(90, 0, 0.4))
    model <- fields_likelihood(problem, y, gp_family("gaussian"), Inf)
    x <- c(values, 0.16, 0.3)
    covariance <- fields_covariance(problem, field_values, 0.3) + diag(0.16, 90)
    expected <- oracle_loglik(solve(t(chol(covariance))), y, problem$covariates)
    result <- model$likelihood$evaluate(model$at(x))
    expect_close(result$loglik, expected$loglik, 1e-9)
    expect_close(result$mean$coefficients, expected$beta, 1e-7)
    expect_gradient(model, x, rep(TRUE, length(x)), 1e-5)
  })

  test_that(paste(q, "fields with loadings give counts their dense Laplace approximation"), {
    problem <- fields_problem(q, 200, 160)
    y <- withr::with_seed(1, rpois(200, exp(problem$eta)))
    x <- c(values, 0, 0.3, problem$beta)
    expected <- oracle_laplace(function(eta) dpois(y, exp(eta), log = TRUE),
                               c(problem$covariates %*% problem$beta),
                               fields_covariance(problem, field_values, 0.3))$loglik
    exact <- fields_likelihood(problem, y, gp_family("poisson"), Inf)
    expect_close(exact$likelihood$evaluate(exact$at(x))$loglik, expected, 1e-8)
    sparse <- fields_likelihood(problem, y, gp_family("poisson"), 30)
    expect_lt(abs(sparse$likelihood$evaluate(sparse$at(x))$loglik - expected), 0.15)
    expect_gradient(sparse, x, seq_len(2 * q + 2) != 2 * q + 1, 1e-3)
  })
}

# The system of q fields on a graph, with random curvature, and its dense precision.
fields_system <- function(q, locations, k, threads = 1, dense = TRUE, damping = 1) {
  withr::local_seed(1)
  settings <- inside$make_settings("cpu", threads)
  n <- nrow(locations)
  graph <- gp_graph(locations, k, 20 + k, order = "maxmin", backend = "cpu")
  models <- lapply(seq_len(q), function(f) {
    cov <- cov_exponential(1 / f, 0.1 * f, 0)
    inside$jittered_model(inside$build_model(cov, inside$graph_space(graph), settings), 0)
  })
  system <- inside$with_priors(inside$new_system(graph, settings, q), models, settings)
  loadings <- matrix(rnorm(n * q, 0, 3), n)
  curvature <- inside$new_blocks(q, function(f, g) loadings[, f] * loadings[, g])
  system <- inside$with_curvature(system, curvature, damping)
  prior <- if (dense) inside$times_precision(system, diag(n * q))$product
  list(system = system, prior = prior,
       whole = if (dense) prior + tcrossprod(c(loadings)) * kronecker(matrix(1, q, q), diag(n)))
}

log_determinant <- function(x) c(determinant(x)$modulus)

test_that("the block factor is exact on a line, where it drops nothing", {
  for (q in 2:4) {
    own <- fields_system(q, cbind(seq(0, 1, length.out = 129)), 8)
    points <- own$system$points[1, ]
    expect_close(solve(own$prior[1:129, 1:129]), exp(-abs(outer(points, points, "-")) / 0.1), 1e-7)
    expect_close(own$system$logdet, log_determinant(own$whole) - log_determinant(own$prior), 1e-9)
    inverse <- solve(own$whole)
    root <- inside$apply_to_columns(own$system, "draw", diag(129 * q))$x
    expect_close(tcrossprod(root), inverse, 1e-9, scale = 1)
    expect_close(inside$apply_to_columns(own$system, "whiten", diag(129 * q))$x, t(root), 1e-9,
                 scale = 1)
    blocks <- inside$new_blocks(q, function(f, g) {
      inverse[cbind(129 * (f - 1) + 1:129, 129 * (g - 1) + 1:129)]
    })
    expect_close(inside$reverse_sweep(own$system)$variances, blocks, 1e-9, scale = 1)
  }
})

test_that("probes find the error of a poor factor's determinant", {
  for (q in 1:2) {
    own <- fields_system(q, withr::with_seed(1, matrix(runif(800), 400)), 6, damping = 0.7)
    error <- log_determinant(own$whole) - log_determinant(own$prior) - own$system$logdet
    estimates <- inside$factor_logdet_errors(own$system, 100)
    expect_gt(abs(error), 5 * sd(estimates) / 10)
    expect_lt(abs(mean(estimates) - error), 3 * sd(estimates) / 10)
    x <- withr::with_seed(1, rnorm(400 * q))
    expect_close(inside$solve_system(own$system, x, 1e-20), solve(own$whole, x), 1e-6)
  }
})

test_that("threads share the block factor with no change in its results", {
  locations <- withr::with_seed(1, matrix(runif(4e4), 2e4))
  results <- lapply(1:2, function(threads) {
    system <- fields_system(2, locations, 6, threads, dense = FALSE)$system
    x <- sin(seq_len(4e4))
    solved <- inside$apply_to_columns(system, "solve", x, relative = 1e-16, absolute = 0,
                                      most_iterations = 100L)
    expect_true(system$cells > 1 && solved$numbers %in% 1:15)
    expect_close(inside$times_system(system, solved$x), x, 1e-4, scale = 1)
    list(system$logdet, solved, inside$reverse_sweep(system))
  })
  expect_identical(results[[1]], results[[2]])
})

test_that("two predictors that share fields give their dense Laplace approximation", {
  problem <- fields_problem(2, 240, 120, predictors = 2)
  first <- 1:240
  y <- withr::with_seed(1, rnorm(240, problem$eta[first], exp(problem$eta[-first])))
  x <- c(t(field_values[1:2, ]), 0, 0.3, problem$beta)
  fixed <- c(problem$covariates %*% problem$beta)
  covariance <- fields_covariance(problem, field_values, 0.3)
  # Newton's method, from Fisher's scoring, for the deviations `covariance` times alpha.
  alpha <- numeric(480)
  for (iteration in 1:16) {
    eta <- fixed + c(covariance %*% alpha)
    w <- exp(-2 * eta[-first])
    r <- y - eta[first]
    curvature <- if (iteration < 10) cbind(w, 0, 2) else cbind(w, 2 * w * r, 2 * w * r^2)
    inner <- diag(480) +
      rbind(curvature[, 1] * covariance[first, ] + curvature[, 2] * covariance[-first, ],
            curvature[, 2] * covariance[first, ] + curvature[, 3] * covariance[-first, ])
    alpha <- alpha + solve(inner, c(w * r, w * r^2 - 1) - alpha) / if (iteration < 5) 3 else 1
  }
  expected <- sum(dnorm(y, eta[first], exp(eta[-first]), log = TRUE)) -
    sum(alpha * (eta - fixed)) / 2 - log_determinant(inner) / 2
  exact <- fields_likelihood(problem, y, location_scale(), Inf)
  expect_close(exact$likelihood$evaluate(exact$at(x))$loglik, expected, 1e-8)
  sparse <- fields_likelihood(problem, y, location_scale(), 30)
  expect_lt(abs(sparse$likelihood$evaluate(sparse$at(x))$loglik - expected), 0.3)
  expect_gradient(sparse, x, 1:6 != 5, 1e-3)
})
