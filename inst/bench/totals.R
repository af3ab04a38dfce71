# Totals: over a million cells, their coverage, and those of the cod survey.
#
#   OPENBLAS_NUM_THREADS=1 Rscript totals.R speed gaussian
#   OPENBLAS_NUM_THREADS=1 Rscript totals.R coverage poisson [data sets]
#   OPENBLAS_NUM_THREADS=1 Rscript totals.R cod path/to/pcod.rda path/to/qcs_grid.rda
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()
arguments <- commandArgs(trailingOnly = TRUE)

# A fit to n rows, with the true expected response at the `cells`.
simulated_fit <- function(n, cells, family, range) {
  data <- data.frame(x = runif(n), y = runif(n))
  graph <- gp_graph(rbind(data, cells[1:2]), k = 40, order = "maxmin")
  mean <- 0.5 + gp_generate(graph, cov_exponential(1, range))
  if (family == "poisson") mean <- exp(mean)
  data$z <- if (family == "poisson") rpois(n, mean[1:n]) else rnorm(n, mean[1:n], 0.3)
  list(fit = gp_fit(z ~ 1, data, ~ x + y, cov_exponential(), family = family), truth = mean[-(1:n)])
}

square_grid <- function(side) {
  expand.grid(x = (1:side - 0.5) / side, y = (1:side - 0.5) / side)
}

set.seed(1)
if (arguments[1] == "speed") {
  fit <- simulated_fit(2e4, square_grid(1), arguments[2], 0.05)$fit
  cells <- square_grid(1000)
  cat(sprintf("%.1f s, %.2f GB\n", seconds(print(gp_total(fit, cells)), most = 1),
              peak_bytes() / 1e9))
} else if (arguments[1] == "coverage") {
  cells <- transform(square_grid(20), quarter = (x > 0.5) + 2 * (y > 0.5))
  sides <- replicate(as.numeric(c(arguments[-(1:2)], 200)[1]), {
    case <- suppressWarnings(simulated_fit(240, cells, arguments[2], 0.15))
    totals <- gp_total(case$fit, cells, ~ quarter)
    truth <- c(rowsum(case$truth, cells$quarter))
    (truth > totals$upr) - (truth < totals$lwr)
  })
  cat(sprintf("Of %d totals, %.1f%% are covered; %.1f%% lie below and %.1f%% above\n",
              length(sides),
              100 * mean(sides == 0), 100 * mean(sides < 0), 100 * mean(sides > 0)))
} else {
  cod <- get(load(arguments[2]))
  cells <- merge(get(load(arguments[3])), data.frame(year = sort(unique(cod$year))))
  tonnes <- function(cov, family) {
    fit <- gp_fit(density ~ 0 + factor(year), cod, ~ X + Y, cov, time = ~ year, family = family)
    gp_total(fit, cells, ~ year, 4 / 1000)
  }
  fixed <- tonnes(cov_matern(5.527, 6.067, 1, time_range = Inf) +
                    cov_matern(1.204, 6.067, 1, time_range = 0),
                  gp_family("tweedie", power = 1.3736, dispersion = 8.386))
  # From 600 draws of this model by Hamiltonian Monte Carlo.
  sampled <- c(1648, 2489, 2300, 783, 1213, 1528, 2515, 2210, 1018)
  print(cbind(fixed, ratio = fixed$estimate / sampled))
  time <- seconds(most = 1, print(tonnes(cov_matern(time_range = Inf) + cov_matern(time_range = 0),
                                         "tweedie")))
  cat(sprintf("With every parameter estimated: %.1f s\n", time))
}
