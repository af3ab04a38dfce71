# Times the operators on Gaussian points in 3-d, with k = 16.
#
#   OPENBLAS_NUM_THREADS=1 Rscript operators.R [points]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()

set.seed(1)
n <- as.numeric(c(commandArgs(trailingOnly = TRUE), 1e6)[1])
locs <- matrix(rnorm(3 * n), n)
xi <- rnorm(n)
cotangent <- rnorm(n)
cat("Graph:", signif(seconds(graph <- gp_graph(locs, 16)), 3), "s\n\n")

r <- c(0, 10^seq(-4, 1.2, length.out = 999))
covariances <- list(
  exponential = cov_exponential(1, 1),
  `Matern 0.8` = cov_matern(1, 1, 0.8, 1e-3),
  table = cov_table(r, exp(-r)),
  `function` = cov_function(function(r, p) p[["variance"]] * exp(-(r / p[["range"]])^p[["power"]]),
                            c(variance = 1, range = 1, power = 1.2))
)
times <- sapply(covariances, function(cov) {
  factor <- gp_factor(graph, cov)
  direction <- pmax(coef(cov), 0, na.rm = TRUE)
  seconds_in_turn(
    generate = gp_generate(graph, cov, xi),
    single = gp_generate(graph, cov, xi, precision = "single"),
    factor = gp_generate(factor, xi = xi),
    whiten = gp_whiten(graph, cov, xi),
    jvp = gp_generate_jvp(graph, cov, xi, cotangent, direction),
    vjp = gp_generate_vjp(graph, cov, xi, cotangent)
  )
})
cat("Seconds\n")
print(signif(times, 3))
cat("\nRatios\n")
print(round(rbind(
  `vjp / generate` = times["vjp", ] / times["generate", ],
  `double / single` = times["generate", ] / times["single", ],
  `generate / factor` = times["generate", ] / times["factor", ]
), 2))
