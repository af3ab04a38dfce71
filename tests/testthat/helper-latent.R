# Laplace's approximation by dense algebra, from densities that are differentiated numerically.

oracle_tweedie <- function(y, mu, dispersion, power) {
  rate <- mu^(2 - power) / (dispersion * (2 - power))
  scale <- dispersion * (power - 1) * mu^(power - 1)
  total <- 0
  for (j in 1:80) {
    total <- total + dpois(j, rate) * dgamma(pmax(y, 1e-9), j * (2 - power) / (power - 1),
                                             1 / scale)
  }
  ifelse(y == 0, -rate, log(total))
}

oracle_betabinomial <- function(k, n, mu, size) {
  lchoose(n, k) + lbeta(k + size * mu, n - k + size * (1 - mu)) - lbeta(size * mu, size * (1 - mu))
}

# The case of these `counts` where they are above 0.
truncated_case <- function(family, counts) {
  present <- function(eta, p) -expm1(counts$density(0, eta, p))
  list(family = family, p = counts$p, inverse = function(eta, p) exp(eta) / present(eta, p),
       density = function(y, eta, p) counts$density(y, eta, p) - log(present(eta, p)),
       draw = function(eta) {
         y <- counts$draw(eta)
         while (any(y == 0)) y[y == 0] <- counts$draw(eta[y == 0])
         y
       })
}

ordbeta_case <- function() {
  inside <- function(eta, p) plogis(eta - p[[2]]) - plogis(eta - p[[3]])
  list(family = "ordbeta", p = c(dispersion = 10, lower_cut = -1.5, upper_cut = 2),
       inverse = function(eta, p) plogis(eta - p[[3]]) + inside(eta, p) * plogis(eta),
       density = function(y, eta, p) {
         between <- dbeta(y, p[[1]] * plogis(eta), p[[1]] * plogis(-eta)) * inside(eta, p)
         log(ifelse(y + 0 * eta == 0, plogis(p[[2]] - eta),
                    ifelse(y + 0 * eta == 1, plogis(eta - p[[3]]), between)))
       },
       draw = function(eta) {
         latent <- eta + rlogis(length(eta))
         between <- rbeta(length(eta), 10 * plogis(eta), 10 * plogis(-eta))
         ifelse(latent < -1.5, 0, ifelse(latent > 2, 1, between))
       })
}

# The expected response at eta, for a fit of this case.
case_mean <- function(case, fit) {
  if (!"p" %in% names(formals(args(case$inverse)))) case$inverse else
    function(eta) case$inverse(eta, coef(fit, "family"))
}

# For each: gp_fit()'s `family`, a log density of y given eta and the parameters, and a draw. The
# `inverse` gives the expected response, for some from the parameters too.
response_cases <- function() {
  binomial_case <- function(link) {
    inverse <- make.link(link)$linkinv
    list(family = binomial(link), trials = 4, inverse = inverse,
         density = function(y, eta, p) dbinom(4 * y, 4, inverse(eta), log = TRUE),
         draw = function(eta) rbinom(length(eta), 4, inverse(eta)) / 4)
  }
  cases <- list(
    logit = binomial_case("logit"), probit = binomial_case("probit"),
    cloglog = binomial_case("cloglog"),
    poisson = list(family = poisson(), inverse = exp,
                   density = function(y, eta, p) dpois(y, exp(eta), log = TRUE),
                   draw = function(eta) rpois(length(eta), exp(eta))),
    negbin = list(family = "negbin", inverse = exp, p = c(dispersion = 2),
                  density = function(y, eta, p) dnbinom(y, p[[1]], mu = exp(eta), log = TRUE),
                  draw = function(eta) rnbinom(length(eta), 2, mu = exp(eta))),
    gamma = list(family = Gamma("log"), inverse = exp, p = c(dispersion = 0.5),
                 density = function(y, eta, p) {
                   dgamma(y, 1 / p[[1]], scale = p[[1]] * exp(eta), log = TRUE)
                 },
                 draw = function(eta) rgamma(length(eta), 2, scale = exp(eta) / 2)),
    tweedie = list(family = "tweedie", inverse = exp, p = c(dispersion = 2, power = 1.5),
                   density = function(y, eta, p) oracle_tweedie(y, exp(eta), p[[1]], p[[2]]),
                   draw = function(eta) {
                     rgamma(length(eta), rpois(length(eta), exp(eta / 2)), scale = exp(eta / 2))
                   }),
    beta = list(family = "beta", inverse = plogis, p = c(dispersion = 10),
                density = function(y, eta, p) {
                  dbeta(y, p[[1]] * plogis(eta), p[[1]] * plogis(-eta), log = TRUE)
                },
                draw = function(eta) rbeta(length(eta), 10 * plogis(eta), 10 * plogis(-eta))),
    student = list(family = "student", inverse = identity, p = c(dispersion = 0.8, df = 5),
                   density = function(y, eta, p) log(dt((y - eta) / p[[1]], p[[2]]) / p[[1]]),
                   draw = function(eta) eta + 0.8 * rt(length(eta), 5)),
    lognormal = list(family = "lognormal", inverse = exp, p = c(dispersion = 0.4),
                     density = function(y, eta, p) dlnorm(y, eta - p[[1]]^2 / 2, p[[1]], TRUE),
                     draw = function(eta) rlnorm(length(eta), eta - 0.08, 0.4)),
    nbinom1 = list(family = "nbinom1", inverse = exp, p = c(dispersion = 1.5),
                   density = function(y, eta, p) {
                     dnbinom(y, exp(eta) / p[[1]], 1 / (1 + p[[1]]), log = TRUE)
                   },
                   draw = function(eta) rnbinom(length(eta), exp(eta) / 1.5, 0.4)),
    betabinomial = list(family = "betabinomial", trials = 8, inverse = plogis,
                        p = c(dispersion = 5),
                        density = function(y, eta, p) {
                          oracle_betabinomial(8 * y, 8, plogis(eta), p[[1]])
                        },
                        draw = function(eta) {
                          n <- length(eta)
                          rbinom(n, 8, rbeta(n, 5 * plogis(eta), 5 * plogis(-eta))) / 8
                        }),
    ordbeta = ordbeta_case()
  )
  counts <- c(truncated_poisson = "poisson", truncated_nbinom2 = "negbin",
              truncated_nbinom1 = "nbinom1")
  c(cases, Map(truncated_case, names(counts), cases[counts]))
}

# `n` rows at `sites` places, whose linear predictor is `eta`.
response_data <- function(case, n, sites = n, seed = 1, variance = 0.5) {
  withr::local_seed(seed)
  places <- matrix(runif(2 * sites), sites)
  field <- c(crossprod(chol(variance * exp(-distance_matrix(places, 0.25))), rnorm(sites)))
  site <- rep_len(seq_len(sites), n)
  data <- data.frame(x = places[site, 1], y = places[site, 2], a = rnorm(n),
                     o = runif(n, -0.3, 0.3))
  data$eta <- 0.2 + 0.4 * data$a + data$o + field[site]
  data$z <- case$draw(data$eta)
  data$w <- if (is.null(case$trials)) 1 else case$trials
  data
}

fit_response <- function(case, data, cov = cov_exponential(), family = case$family,
                         approximation = "laplace", ...) {
  gp_fit(z ~ a + offset(o), data, ~ x + y, cov, family = family, weights = ~ w,
         approximation = approximation, ...)
}

# The first three derivatives of each element of f(eta).
numeric_derivatives <- function(f, eta, h = 0.01) {
  values <- vapply(-3:3, function(step) f(eta + step * h), eta)
  list(c(values %*% c(-1, 9, -45, 0, 45, -9, 1)) / (60 * h),
       c(values %*% c(2, -27, 270, -490, 270, -27, 2)) / (180 * h^2),
       c(values %*% c(1, -8, 13, 0, -13, 8, -1)) / (8 * h^3))
}

# `covariance` is that of the rows' linear predictors about `fixed`, and may be singular. Times
# `pull` it gives their posterior mean, and around `precision` the fall in their covariance.
oracle_laplace <- function(density, fixed, covariance) {
  n <- length(fixed)
  alpha <- numeric(n)
  for (iteration in 1:100) {
    field <- c(covariance %*% alpha)
    slopes <- numeric_derivatives(density, fixed + field)
    w <- if (iteration < 6) pmax(-slopes[[2]], 0.3) else -slopes[[2]]
    step <- solve(diag(n) + w * covariance, slopes[[1]] - alpha)
    if (iteration > 6 && max(abs(step)) < 1e-10) break
    alpha <- alpha + step / max(1, abs(covariance %*% step))
  }
  inner <- diag(n) + w * covariance
  precision <- solve(inner, diag(w))
  variance <- diag(covariance - covariance %*% precision %*% covariance)
  list(loglik = sum(density(fixed + field)) - sum(alpha * field) / 2 -
         c(determinant(inner)$modulus) / 2,
       precision = precision, pull = alpha + solve(inner, slopes[[3]] * variance / 2))
}

# For a fit_response(), at its parameters or at `values`: those of the covariance, the family and
# the mean.
oracle_response_fit <- function(case, data, values, repeats = 1, oracle = oracle_laplace) {
  count <- length(values)
  covariance <- values[[1]] * exp(-distance_matrix(as.matrix(data[c("x", "y")]), values[[2]]))
  oracle(function(eta) repeats * case$density(data$z, eta, values[-(1:3)]),
         values[[count - 1]] + values[[count]] * data$a + data$o,
         covariance + diag(values[[3]], nrow(data)))
}

all_estimates <- function(fit) {
  c(coef(fit, "covariance"), coef(fit, "family"), coef(fit))
}

all_errors <- function(fit) {
  sqrt(c(diag(vcov(fit, "covariance")), diag(vcov(fit, "family")), diag(vcov(fit))))
}

# The mean and covariance of the linear predictor at `new`.
oracle_latent_prediction <- function(case, fit, data, new) {
  values <- all_estimates(fit)
  dense <- oracle_response_fit(case, data, values, oracle = if (fit$approximation == "ep") {
    oracle_propagation
  } else {
    oracle_laplace
  })
  old <- seq_len(nrow(data))
  both <- rbind(data[names(new)], new)
  signal <- values[[1]] * exp(-distance_matrix(as.matrix(both[c("x", "y")]), values[[2]]))
  cross <- signal[-old, old]
  covariates <- cbind(1, data$a)
  exposure <- cbind(1, new$a) - cross %*% dense$precision %*% covariates
  list(mean = c(cbind(1, new$a) %*% coef(fit) + new$o + cross %*% dense$pull),
       covariance = signal[-old, -old] - cross %*% dense$precision %*% t(cross) + exposure %*%
         solve(crossprod(covariates, dense$precision %*% covariates), t(exposure)))
}

# The mean of f(eta) for a normal eta.
oracle_expectation <- function(f, mean, sd) {
  z <- seq(-9, 9, by = 0.002)
  sum(f(mean + sd * z) * dnorm(z)) * 0.002
}

# Expectation propagation by dense algebra, one cavity at a time on a fine grid. The arguments and
# the result are as for oracle_laplace().
oracle_propagation <- function(density, fixed, covariance) {
  n <- length(fixed)
  z <- seq(-8, 8, by = 0.05)
  w <- rep(0.5, n)
  h <- numeric(n)
  for (iteration in 1:200) {
    inner <- diag(n) + w * covariance
    posterior <- t(solve(t(inner), covariance))
    mean <- c(posterior %*% h)
    variance <- 1 / (1 / diag(posterior) - w)
    centre <- variance * (mean / diag(posterior) - h)
    field <- centre + outer(sqrt(variance), z)
    mass <- exp(apply(fixed + field, 2, density)) * rep(0.05 * dnorm(z), each = n)
    first <- rowSums(mass * field) / rowSums(mass)
    second <- rowSums(mass * (field - first)^2) / rowSums(mass)
    change <- cbind(1 / second - 1 / variance - w, first / second - centre / variance - h)
    if (max(abs(change)) < 1e-8) break
    w <- w + 0.7 * change[, 1]
    h <- h + 0.7 * change[, 2]
  }
  of_stand_ins <- (mean^2 / diag(posterior) - centre^2 / variance - log1p(w * variance)) / 2
  list(loglik = sum(log(rowSums(mass)) - of_stand_ins, h * mean / 2) -
         c(determinant(inner)$modulus) / 2,
       precision = solve(inner, diag(w)), pull = solve(inner, h))
}

# The loss of a fit's likelihood about its estimates, with every parameter free.
loss_near <- function(fit, k = fit$k, restricted = FALSE, nugget = fit$cov$nugget > 0,
                      threads = 1) {
  observed <- observations(fit)
  observed$family$parameters[] <- NA
  likelihood <- observed_likelihood(observed, "latent", list(threads = threads), NULL, restricted)
  likelihood$set_neighbors(neighbor_plan(k, "maxmin", fit$metric, n0 = 20))
  start <- fields_covariance(fit)
  cov <- with_parameters(start, c(NA * head(coef(start), -1), if (nugget) NA else 0))
  from <- fit_parameters(fit)
  scale <- parameter_scale(starting_table(cov, start, observed$space, 1, TRUE,
                                          likelihood$own_parameters(from), from))
  list(par = scale$par, at = function(par) scale$loss(likelihood, par))
}

# The mode is found by iteration, which leaves an absolute error that grows with the rows.
expect_exact_gradient <- function(loss, tolerance = 5e-5, scale = 3) {
  par <- loss$par + 0.05 * cos(seq_along(loss$par))^2
  differences <- vapply(seq_along(par), function(index) {
    step <- replace(0 * par, index, 1e-3)
    (loss$at(par + step)$value - loss$at(par - step)$value) / 2e-3
  }, 0)
  expect_close(loss$at(par)$gradient, differences, tolerance, scale)
}
