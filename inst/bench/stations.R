# Stations with a lasting effect of each, plus regional weather: 100,000 rows, all estimated.
#
#   OPENBLAS_NUM_THREADS=1 Rscript stations.R
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()

for (stations in c(20, 100, 1000)) {
  set.seed(1)
  points <- cbind(matrix(runif(2 * stations), stations)[rep_len(1:stations, 1e5), ],
                  rep(seq_len(1e5 / stations), each = stations))
  # Each component is drawn on a graph in its own metric.
  draw <- function(range, time_range) {
    scaled <- sweep(points, 2, c(range, range, time_range), "/")
    gp_generate(gp_graph(scaled, k = 60, order = "maxmin"), cov_exponential(1, 1))
  }
  data <- data.frame(x = points[, 1], y = points[, 2], day = points[, 3],
                     z = draw(0.2, 1000) + draw(2, 2) + rnorm(1e5, sd = sqrt(0.05)))
  fit <- NULL
  elapsed <- seconds(most = 1, {
    fit <- gp_fit(z ~ 1, data, ~ x + y, cov_exponential() + cov_exponential(), time = ~ day)
  })
  cat(sprintf("%d stations: %.1f s, k = %d, log-likelihood about %.0f too low\n", stations, elapsed,
              fit$k, fit$error[["shortfall"]]))
  print(signif(coef(fit, "covariance"), 3))
}
