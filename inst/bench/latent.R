# The latent engine: its speed beside gpboost, and with a million points. Both packages use
# Laplace's approximation.
#
#   OPENBLAS_NUM_THREADS=1 Rscript latent.R peer path/to/MI_TSCA.rda
#   OPENBLAS_NUM_THREADS=1 Rscript latent.R scale 1e6
#
# gpboost is used if the Python that GPBOOST_PYTHON names, by default python3, has it.
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()
arguments <- commandArgs(trailingOnly = TRUE)

simulated <- function(n, draw) {
  set.seed(1)
  data <- data.frame(x = runif(n), y = runif(n), a = rnorm(n))
  field <- gp_generate(gp_graph(data[1:2], k = 30), cov_exponential(1, 0.1))
  cbind(data, z = draw(0.5 + 0.5 * data$a + field))
}

# `data` has x, y, the covariates and last z. Both predict the response with its variance.
compare <- function(name, data, held, family, likelihood) {
  formula <- stats::reformulate(setdiff(names(data), c("x", "y", "z")), "z")
  loss <- function(mean) {
    if (family == "poisson") sqrt(mean((data$z[held] - mean)^2)) else
      -mean(dbinom(data$z[held], 1, mean, log = TRUE))
  }
  report <- function(who, times, parameters, mean) {
    cat(sprintf("%s, %s: fit %.2f s, predict %.2f s; variance %.3f, range %.4g, loss %.4f\n", name,
                who, times[1], times[2], parameters[1], parameters[2], loss(mean)))
    sum(times)
  }
  fit <- map <- NULL
  times <- c(seconds(fit <- gp_fit(formula, data[-held, ], ~ x + y, cov_exponential(),
                                   family = family, approximation = "laplace")),
             seconds(map <- predict(fit, data[held, ], se.fit = TRUE)))
  ours <- report("graphgp", times, coef(fit, "covariance"), map$fit)

  file <- tempfile(fileext = ".csv")
  write.csv(cbind(data, held = seq_len(nrow(data)) %in% held + 0), file, row.names = FALSE)
  output <- suppressWarnings(system2(
    Sys.getenv("GPBOOST_PYTHON", "python3"), stdout = TRUE, stderr = FALSE,
    c(shQuote(c(file.path(dirname(script), "latent-peer.py"), file)), likelihood, threads)
  ))
  if (is.null(attr(output, "status"))) {
    peer <- scan(text = utils::tail(output, 1), quiet = TRUE)
    cat(sprintf("%.0f times faster\n",
                report("gpboost", peer[1:2], peer[3:4], peer[-(1:4)]) / ours))
  }
}

if (arguments[1] == "peer") {
  plots <- get(load(arguments[2]))
  compare("Hemlock",
          with(plots, data.frame(x = long, y = lat, MIN, MAX, SUP, WIP, AET, DEF, z = TSCA)),
          seq(10, nrow(plots), by = 10), "binomial", "bernoulli_logit")
  compare("Counts", simulated(11000, function(eta) rpois(length(eta), exp(eta))), 10001:11000,
          "poisson", "poisson")
} else {
  n <- as.numeric(arguments[2])
  data <- simulated(n, function(eta) rbinom(length(eta), 1, plogis(eta)))
  fit <- NULL
  elapsed <- seconds(fit <- gp_fit(z ~ a, data, ~ x + y, cov_exponential(), family = binomial(),
                                   approximation = "laplace"), 1)
  cat(sprintf("%.0f binary points: %.1f s, %.0f microseconds each, %d steps, peak %.2f GB\n", n,
              elapsed, 1e6 * elapsed / n, fit$steps, peak_bytes() / 1e9))
  print(signif(c(coef(fit), coef(fit, "covariance")), 3))
}
