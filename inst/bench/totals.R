# Totals: over a million cells, their coverage and limits, very many, and those of the cod survey.
#
#   OPENBLAS_NUM_THREADS=1 Rscript totals.R speed gaussian
#   OPENBLAS_NUM_THREADS=1 Rscript totals.R coverage poisson [data sets]
#   OPENBLAS_NUM_THREADS=1 Rscript totals.R limits poisson [data sets]
#   OPENBLAS_NUM_THREADS=1 Rscript totals.R many poisson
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

# The weights of the four quarters' totals, and of two differences of them.
quarters <- square_grid(20)
quarter_weights <- outer((quarters$x > 0.5) + 2 * (quarters$y > 0.5), 0:3, "==") + 0
quarter_weights <- cbind(quarter_weights, quarter_weights[, 1:2] - quarter_weights[, 3:4])

# A matrix of their limits.
quarter_limits <- function(fit) {
  t(apply(quarter_weights, 2, function(weights) {
    unlist(gp_total(fit, quarters, weights = weights)[c("lwr", "upr")])
  }))
}

data_sets <- function(usual) as.numeric(c(arguments[-(1:2)], usual)[1])

set.seed(1)
if (arguments[1] == "speed") {
  fit <- simulated_fit(2e4, square_grid(1), arguments[2], 0.05)$fit
  cells <- square_grid(1000)
  cat(sprintf("%.1f s, %.2f GB\n", seconds(print(gp_total(fit, cells)), most = 1),
              peak_bytes() / 1e9))
} else if (arguments[1] == "coverage") {
  sides <- replicate(data_sets(200), {
    case <- suppressWarnings(simulated_fit(240, quarters, arguments[2], 0.15))
    limits <- quarter_limits(case$fit)
    truth <- c(case$truth %*% quarter_weights)
    (truth > limits[, 2]) - (truth < limits[, 1])
  })
  for (own in list(list("totals", sides[1:4, ]), list("differences", sides[5:6, ]))) {
    cat(sprintf("Of %d %s, %.1f%% are covered; %.1f%% lie below and %.1f%% above\n",
                length(own[[2]]), own[[1]], 100 * mean(own[[2]] == 0), 100 * mean(own[[2]] < 0),
                100 * mean(own[[2]] > 0)))
  }
} else if (arguments[1] == "limits") {
  # A difference's limit may be near 0, so its error is also given against the interval's width.
  errors <- replicate(data_sets(20), {
    fit <- suppressWarnings(simulated_fit(240, quarters, arguments[2], 0.15))$fit
    draws <- crossprod(quarter_weights, as.matrix(simulate(fit, 2e4, NULL, quarters, "mean")))
    drawn <- t(apply(draws, 1, quantile, c(0.025, 0.975)))
    gaps <- abs(quarter_limits(fit) - drawn)
    cbind(gaps / abs(drawn), gaps / (drawn[, 2] - drawn[, 1]))
  })
  describe <- function(x) sprintf("median %.2f%%, worst %.2f%%", 100 * median(x), 100 * max(x))
  cat("Totals, of the limit:", describe(errors[1:4, 1:2, ]),
      "\nDifferences, of the limit:", describe(errors[5:6, 1:2, ]),
      sprintf("(%.0f%% are within 3%%)", 100 * mean(errors[5:6, 1:2, ] < 0.03)),
      "\nDifferences, of the width:", describe(errors[5:6, 3:4, ]), "\n")
} else if (arguments[1] == "many") {
  fit <- simulated_fit(2000, square_grid(1), arguments[2], 0.15)$fit
  for (side in c(10, 32)) {
    cells <- transform(square_grid(5 * side), part = ceiling(side * x) + side * ceiling(side * y))
    cat(sprintf("%d totals of 25 cells: %.1f s\n", side^2,
                seconds(gp_total(fit, cells, ~ part), most = 1)))
  }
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
