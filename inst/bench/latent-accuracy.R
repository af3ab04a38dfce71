# The latent engine in simulation: the coverage of its intervals, and the map of very noisy data.
#
#   OPENBLAS_NUM_THREADS=1 Rscript latent-accuracy.R
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()

field_at <- function(n, cov, seed) {
  set.seed(seed)
  data <- data.frame(x = runif(n), y = runif(n), a = rnorm(n))
  cbind(data, field = gp_generate(gp_graph(data[1:2], k = 60, order = "maxmin"), cov))
}

# Every parameter is estimated, from 2,000 rows.
coverage <- function(family, trials, truth, model) {
  mean(vapply(1:40, function(seed) {
    data <- transform(field_at(2500, truth, seed), n = trials)
    eta <- 0.5 * data$a + data$field
    data$z <- if (family == "poisson") rpois(2500, exp(eta)) else
      rbinom(2500, trials, plogis(eta)) / trials
    fit <- gp_fit(z ~ a, data[-(1:500), ], ~ x + y, model, family = family, weights = ~ n)
    bounds <- predict(fit, data[1:500, ], interval = "confidence", type = "latent")
    mean(bounds[, "lwr"] < eta[1:500] & eta[1:500] < bounds[, "upr"])
  }, 0))
}
responses <- data.frame(family = c("poisson", "binomial"), trials = c(1, 10))
print(digits = 3, cbind(
  responses,
  exponential = mapply(coverage, responses$family, responses$trials,
                       c(list(cov_exponential(1, 0.15))), list(cov_exponential()),
                       USE.NAMES = FALSE),
  matern = mapply(coverage, responses$family, responses$trials, list(cov_matern(1, 0.07, 1.5)),
                  list(cov_matern()), USE.NAMES = FALSE)
))

data <- field_at(101000, cov_matern(1, 0.08, 1.5), 1)
data$z <- data$field + rnorm(101000, sd = sqrt(6))
error <- function(fit, ...) sqrt(mean((predict(fit, data[1:1000, ], ...) - data$field[1:1000])^2))
fits <- lapply(c(default = "auto", response = "response"), function(engine) {
  elapsed <- system.time(fit <- gp_fit(z ~ 1, data[-(1:1000), ], ~ x + y, engine = engine))[[3]]
  cat(sprintf("%s engine: %.1f s, error of the map %.4f\n", fit$engine, elapsed, error(fit)))
  fit
})
truth <- gp_fit(z ~ 1, data[-(1:1000), ], ~ x + y, cov_matern(1, 0.08, 1.5, 6), engine = "response")
cat(sprintf("From 2,000 observations, with the true covariance: %.4f\n", error(truth, k = 2000)))
