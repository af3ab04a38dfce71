# Laplace's approximation beside expectation propagation, on simulated exponential fields with 10
# rows within a range of each. It gives the median estimated variance over the truth, and how often
# 95% intervals hold the field at new sites.
#
#   Rscript approximations.R [data sets] [rows] [pattern of the cases] [seed]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
count <- as.numeric(argument(1, 20))
n <- as.numeric(argument(2, 1000))

case <- function(family, variance, mean, draw, trials = 1) mget(names(formals(case)))
trials <- function(size, variance = 2, mean = 0) {
  case("binomial", variance, mean, function(eta) rbinom(n, size, plogis(eta)) / size, size)
}
counts <- function(mean) case("poisson", 1, mean, function(eta) rpois(n, exp(eta)))
clumps <- function(mean) case("negbin", 1, mean, function(eta) rnbinom(n, 1, mu = exp(eta)))
cases <- list(
  binary = trials(1), `rare binary` = trials(1, 2, -2.5), `3 trials` = trials(3),
  `10 trials` = trials(10), `Poisson, 74% zeros` = counts(-1.6), `Poisson, 22% zeros` = counts(0.7),
  `negbin, 65% zeros` = clumps(-0.8), `negbin, 20% zeros` = clumps(1.6),
  truncated = case("truncated_poisson", 1, -0.5, function(eta) {
    qpois(runif(n, dpois(0, exp(eta)), 1), exp(eta))
  }),
  Tweedie = case("tweedie", 1, 0, function(eta) {
    rgamma(n, rpois(n, 0.4 * exp(eta / 2)), scale = exp(eta / 2) / 0.4)
  }),
  Gamma = case("Gamma", 1, 0, function(eta) rgamma(n, 1.5, 1.5 / exp(eta))),
  beta = case("beta", 1, 0, function(eta) {
    pmin(pmax(rbeta(n, 5 * plogis(eta), 5 * plogis(-eta)), 1e-12), 1 - 1e-12)
  }),
  ordbeta = case("ordbeta", 1, 0, function(eta) {
    latent <- eta + rlogis(n)
    between <- pmin(pmax(rbeta(n, 5 * plogis(eta), 5 * plogis(-eta)), 1e-12), 1 - 1e-12)
    ifelse(abs(latent) > 2, latent > 0, between)
  }),
  betabinomial = case("betabinomial", 1, 0, function(eta) {
    rbinom(n, 8, rbeta(n, 5 * plogis(eta), 5 * plogis(-eta))) / 8
  }, 8),
  nbinom1 = case("nbinom1", 1, -0.6, function(eta) rnbinom(n, exp(eta), 0.5)),
  hurdle = case(gp_family("Gamma", zeros = "hurdle"), 2, 0, function(eta) {
    rbinom(n, 1, plogis(eta)) * rgamma(n, 2, 2)
  }),
  Student = case("student", 1, 0, function(eta) eta + 0.7 * rt(n, 4)),
  `Poisson link` = case(gp_family("Gamma", zeros = "poisson"), 1, -0.5, function(eta) {
    chance <- -expm1(-exp(eta))
    rbinom(n, 1, chance) * rgamma(n, 2, 2 * chance / exp(eta))
  }),
  inflated = case(gp_family("poisson", zeros = "inflated"), 1, 0.7, function(eta) {
    rbinom(n, 1, 0.7) * rpois(n, exp(eta))
  })
)

for (name in grep(argument(3, ""), names(cases), value = TRUE)) {
  set.seed(as.numeric(argument(4, 1)))
  own <- cases[[name]]
  part <- switch(name, `Poisson link` = , hurdle = "zero", inflated = "amount", "both")
  results <- replicate(count, {
    sites <- data.frame(x = runif(n + 200), y = runif(n + 200), a = rnorm(n + 200))
    covariance <- gp_covariance(cov_exponential(own$variance, sqrt(10 / (pi * n))), sites[1:2])
    eta <- own$mean + 0.5 * sites$a + c(rnorm(n + 200) %*% chol(covariance))
    rows <- cbind(sites[1:n, ], z = own$draw(eta[1:n]), w = own$trials)
    vapply(c("laplace", "ep"), function(approximation) {
      arguments <- list(z ~ a, rows, ~ x + y, cov_exponential(), family = own$family, weights = ~ w,
                        approximation = approximation)
      if (part == "zero") arguments[c(4, 8)] <- list(NULL, cov_exponential())
      names(arguments)[-(1:7)] <- "zero_cov"
      time <- system.time(fit <- suppressWarnings(do.call(gp_fit, arguments)))[["elapsed"]]
      bounds <- predict(fit, sites[-(1:n), ], interval = "confidence", type = "link", part = part)
      c(variance = coef(fit, "covariance")[[1]] / own$variance,
        coverage = mean(bounds[, 2] < eta[-(1:n)] & eta[-(1:n)] < bounds[, 3]), time = time,
        failed = !fit$converged, variational = fit$approximation == "variational")
    }, numeric(5))
  })
  cat(sprintf("%-20s %-8s variance %.2f, coverage %.1f%%, %.1f s, %d unconverged, %d variational\n",
              name, colnames(results), apply(results["variance", , ], 1, median),
              100 * rowMeans(results["coverage", , ]), rowMeans(results["time", , ]),
              rowSums(results["failed", , ]), rowSums(results["variational", , ])), sep = "")
}
