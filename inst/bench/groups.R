# Fits with a tenth as many groups as rows, and the error that probes add to the estimates.
#
#   OPENBLAS_NUM_THREADS=1 Rscript groups.R speed [rows] [families]
#   OPENBLAS_NUM_THREADS=1 Rscript groups.R probes
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()
arguments <- commandArgs(trailingOnly = TRUE)
layouts <- c("scattered", "blocks", "villages")

# A group's rows are anywhere, fill a square, or share a site.
simulated <- function(n, layout, family, seed = 1) {
  set.seed(seed)
  data <- data.frame(x = runif(n), y = runif(n), a = rnorm(n), g = rep_len(seq_len(n / 10), n))
  side <- round(sqrt(n / 10))
  if (layout == "blocks") data$g <- 1 + floor(side * data$x) + side * floor(side * data$y)
  field <- gp_generate(gp_graph(data[1:2], k = 30), cov_exponential(1, 0.05))
  if (layout == "villages") {
    data[1:2] <- data[data$g, 1:2]
    field <- field[data$g]
  }
  eta <- 0.5 * data$a + field + rnorm(max(data$g), 0, sqrt(0.5))[data$g]
  cbind(data, z = if (family == "poisson") rpois(n, exp(eta)) else rnorm(n, eta, 0.5))
}

fit_to <- function(data, family) {
  gp_fit(z ~ a + (1 | g), data, ~ x + y, cov_exponential(), family = family)
}
estimates <- function(fit) c(coef(fit, "covariance")[1:2], coef(fit, "groups"))

if (arguments[1] == "speed") {
  for (family in if (length(arguments) > 2) arguments[-(1:2)] else c("gaussian", "poisson")) {
    for (layout in layouts) {
      data <- simulated(as.numeric(c(arguments[-1], 1e5)[1]), layout, family)
      fit <- NULL
      time <- seconds(fit <- fit_to(data, family), most = 1)
      cat(sprintf("%s, %s: %.1f s; %s\n", family, layout, time,
                  toString(signif(estimates(fit), 3))))
    }
  }
} else {
  # Eight probes, as the largest fits have, against the whole determinant.
  with_probes <- function(count, data) {
    utils::assignInNamespace("probe_count", function(...) count, "graphgp")
    fit_to(data, "gaussian")
  }
  for (layout in layouts) {
    gaps <- vapply(1:3, function(seed) {
      data <- simulated(2500, layout, "gaussian", seed)
      exact <- with_probes(NULL, data)
      probed <- with_probes(8, data)
      errors <- sqrt(c(diag(vcov(exact, "covariance"))[1:2], vcov(exact, "groups")))
      abs(c((estimates(probed) - estimates(exact)) / errors, logLik(probed) - logLik(exact)))
    }, numeric(4))
    cat(sprintf("%s: estimates within %.3f standard errors, log-likelihood within %.2f\n", layout,
                max(gaps[1:3, ]), max(gaps[4, ])))
  }
}
