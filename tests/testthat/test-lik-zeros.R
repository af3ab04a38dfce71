# The likelihood of families of two parts, each part with a field of its own.

cases <- two_part_cases()

zero_problem <- function(case, n = 60) {
  withr::local_seed(2)
  points <- matrix(runif(2 * n), n)
  problem <- list(points = points, covariates = kronecker(diag(2), cbind(1, rnorm(n))), case = case,
                  values = c(0.4, 0.3, 0.6, 0.2, 0, case$p, 0.6, 0.3, -0.2, 0.4))
  eta <- problem$covariates %*% tail(problem$values, 4) +
    crossprod(chol(zero_covariance(problem, problem$values)), rnorm(2 * n))
  c(problem, list(y = case$draw(eta[1:n], eta[-(1:n)])))
}

zero_covariance <- function(problem, values) {
  distances <- distance_matrix(problem$points)
  kronecker(diag(1:0), values[1] * exp(-distances / values[2])) +
    kronecker(diag(0:1), values[3] * exp(-distances / values[4]))
}

# The engine's evaluate(), as a function of the problem's values.
zero_likelihood <- function(problem, k) {
  n <- length(problem$y)
  observed <- new_observations(
    problem$y, problem$covariates, new_space(location_extent(problem$points), FALSE),
    problem$points, canonical = canonical_order(problem$points), family = problem$case$family,
    design = new_design(kronecker(diag(2), rep(1, n)), components = list(1, 2), predictors = 2)
  )
  observed$trials <- rep(problem$case$trials, n)
  likelihood <- latent_likelihood(observed)
  likelihood$set_neighbors(neighbor_plan(k, "maxmin", n0 = 4))
  function(values, ...) {
    cov <- cov_exponential(values[1], values[2]) + cov_exponential(values[3], values[4])
    family <- if (!is.null(problem$case$p)) c(dispersion = values[6])
    likelihood$evaluate(new_parameters(replace(cov, "nugget", 0),
                                       list(coefficients = tail(values, 4)), family = family), ...)
  }
}

# Laplace's approximation, with the density differentiated numerically along x, z and both.
oracle_two_parts <- function(problem) {
  n <- length(problem$y)
  fixed <- c(problem$covariates %*% tail(problem$values, 4))
  covariance <- zero_covariance(problem, problem$values)
  density <- function(eta) problem$case$density(problem$y, eta[1:n], eta[-(1:n)])
  alpha <- numeric(2 * n)
  for (iteration in 1:50) {
    eta <- fixed + c(covariance %*% alpha)
    along <- lapply(list(1:0, 0:1, c(1, 1)), function(way) {
      numeric_derivatives(function(step) density(eta + rep(way, each = n) * step), numeric(n))
    })
    own <- -c(along[[1]][[2]], along[[2]][[2]])
    mixed <- (along[[1]][[2]] + along[[2]][[2]] - along[[3]][[2]]) / 2
    curvature <- if (iteration < 5) diag(pmax(own, 0.3)) else
      diag(own) + kronecker(1 - diag(2), diag(mixed))
    inner <- diag(2 * n) + curvature %*% covariance
    step <- solve(inner, c(along[[1]][[1]], along[[2]][[1]]) - alpha)
    if (iteration > 5 && max(abs(step)) < 1e-10) break
    alpha <- alpha + step / max(1, abs(covariance %*% step))
  }
  sum(density(eta)) - sum(alpha * (eta - fixed)) / 2 - c(determinant(inner)$modulus) / 2
}

for (name in names(cases)) {
  test_that(paste("two parts give their dense Laplace approximation, and its gradient:", name), {
    problem <- zero_problem(cases[[name]])
    values <- problem$values
    expect_close(zero_likelihood(problem, Inf)(values)$loglik, oracle_two_parts(problem), 1e-8)
    sparse <- zero_likelihood(problem, 8)
    wanted <- c(rep(TRUE, 4), FALSE, rep(TRUE, length(problem$case$p)))
    expected <- differences(function(own) {
      sparse(replace(values, which(wanted), own), wanted)$loglik
    }, values[which(wanted)])
    expect_close(unlist(sparse(values, wanted)$gradient)[wanted], unlist(expected), 1e-3, scale = 1)
  })

  test_that(paste("each row's derivatives are right far out, and for large counts:", name), {
    case <- cases[[name]]
    y <- switch(response_of(case$family)$support, count = c(0, 1, 7, 1e6), trials = c(0, 0.5, 1),
                nonnegative = c(0, 1e-3, 2, 1e6), c(0, 1e-6, 0.4))
    rows <- expand.grid(y = y, x = c(-30, -4, 0.3, 13.8, 30), z = c(-30, -5, 0.5, 3, 30))
    eta <- c(rows$x, rows$z)
    terms <- function(eta, p = case$p) {
      row_likelihood(list(family = case$family, y = rows$y, trials = case$trials),
                     c(nugget = 0, dispersion = p))(eta, TRUE)
    }
    at <- terms(eta)
    expect_true(all(is.finite(unlist(at))))
    # A difference has the rounding error of the values that it is taken from.
    expect_slope <- function(actual, up, down) {
      expected <- (up - down) / 2e-4
      expect_lt(max(abs(actual - expected) / (1e-2 + abs(expected) + 1e-5 * abs(up))), 1e-4)
    }
    for (part in 1:2) {
      step <- 1e-4 * (rep(1:2, each = nrow(rows)) == part)
      up <- terms(eta + step)
      down <- terms(eta - step)
      expect_slope(stacked_part(at$score, part, 2), up$value, down$value)
      expect_slope(-c(at$curvature[, 2 * part - 1:0]), up$score, down$score)
      expect_slope(at$skew[, seq(part, 8, 2)], up$curvature, down$curvature)
    }
    for (term in if (!is.null(case$p)) c("score", "curvature")) {
      expect_slope(c(at$slopes$dispersion[[term]]), c(terms(eta, case$p + 1e-4)[[term]]),
                   c(terms(eta, case$p - 1e-4)[[term]]))
    }
  })
}

test_that("weights scale the amount's dispersion if they can, and otherwise repeat rows", {
  y <- c(0, 0, 2, 5)
  weights <- c(3, 0, 2, 0.5)
  total <- function(case) {
    at <- row_likelihood(list(family = case$family, y = y, weights = weights),
                         c(nugget = 0, dispersion = case$p))(rep(c(1, 0.3), each = 4))
    sum(at$value) + at$constant
  }
  density <- function(name, ...) cases[[name]]$density(y, rep(1, 4), 0.3, ...)
  expect_equal(total(cases$`Gamma poisson`),
               sum(density("Gamma poisson", 0.5 / c(1, 1, 2, 0.5))[-2]))
  expect_equal(total(cases$`negbin hurdle`), sum(weights * density("negbin hurdle")))
  expect_equal(total(cases$`negbin inflated`), sum(weights * density("negbin inflated")))
})

test_that("zeros wrap only the families that they can, and each part has a family", {
  family <- gp_family("truncated_nbinom2", dispersion = 2, zeros = "hurdle")
  expect_identical(family, cases$`negbin hurdle`$family)
  expect_identical(as_family(family), family)
  expect_identical(part_family(family, "amount"), gp_family("truncated_nbinom2", dispersion = 2))
  expect_identical(part_family(cases$`Gamma poisson`$family, "zero"),
                   gp_family("binomial", link = "cloglog"))
  expect_output(print(family), "hurdle negative binomial, log link; logit of presence")
  expect_true(is_sound_family(family))
  for (zeros in list("poisson", "other", 1, NA)) {
    expect_false(is_sound_family(replace(family, "zeros", zeros)))
  }
  expect_refusal(gp_family("Gamma", zeros = "inflated"), "zeros = \"hurdle\"")
  for (zeros in list("hurdle", TRUE, c("hurdle", "poisson"))) {
    expect_refusal(gp_family("tweedie", zeros = zeros), "zeros")
  }
})
