# gp_infer() on a cube of cells that is seen along lines of sight from its centre to random stars.
#
#   OPENBLAS_NUM_THREADS=1 Rscript indirect.R [cells] [stars] [relative error]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()
arguments <- as.numeric(commandArgs(trailingOnly = TRUE))
arguments <- replace(c(1e5, 2e4, 0.05), seq_along(arguments), arguments)

set.seed(1)
side <- ceiling(arguments[1]^(1 / 3))
cells <- (as.matrix(expand.grid(1:side, 1:side, 1:side)) - 0.5) / side - 0.5
stars <- matrix(runif(3 * arguments[2], -0.5, 0.5), ncol = 3)
steps <- 2 * side
along <- kronecker((1:steps - 0.5) / steps, stars)
operator <- Matrix::sparseMatrix(
  rep(seq_len(nrow(stars)), steps), 1 + c(floor((along + 0.5) * side) %*% side^(0:2)),
  x = rep(sqrt(rowSums(stars^2)) / steps, steps), dims = c(nrow(stars), nrow(cells))
)
graph <- gp_graph(cells, k = 16)
known <- cov_matern(0.5, 0.06, 1.5)
truth <- gp_generate(graph, known)
y <- as.vector(operator %*% exp(truth))
noise <- (arguments[3] * mean(y))^2
y <- y + rnorm(length(y), sd = sqrt(noise))

for (cov in list(known, cov_matern(smoothness = 1.5))) {
  result <- NULL
  time <- seconds(result <- gp_infer(graph, cov, y, operator, noise, "exp", seed = 1,
                                     verbose = TRUE),
                  most = 1)
  cat(sprintf("%.0f s, converged %s; error %.3f, deviation %.3f, covered %.3f; %s\n",
              time, result$converged, sqrt(mean((result$mean - truth)^2)),
              sqrt(mean(result$sd^2)), mean(abs(result$mean - truth) < qt(0.975, 19) * result$sd),
              toString(signif(coef(result$cov)[1:2], 3))))
}
