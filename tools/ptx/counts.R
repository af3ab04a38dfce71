# What a point costs in the likelihood with its gradient and information, for a Matern covariance of
# smoothness 0.8 with its four parameters free and a constant mean, in two dimensions. Each team
# takes one point, so as few points as possible share a block's copying of the tables.
source("device.R")
use_device()
points <- 96

count <- function(k, precision) {
  numbers <- internal$quasi_random(k + points, 3)
  graph <- gp_graph(numbers[, 1:2], k, k, backend = "cpu")
  evaluate <- function() {
    internal$trusting_device(gp_loglik(graph, cov_matern(1, 0.1, 0.8, 0.05), numbers[, 3],
                                       rep(1, graph$n), TRUE, TRUE, backend = "cuda",
                                       precision = precision))
  }
  evaluate() # uploads the graph
  take_counts()
  evaluate()
  each <- round(unlist(take_counts()[1:5]) / points)
  check(paste("The bytes at k =", k, "in", precision),
        each[["global_bytes"]] + each[["local_bytes"]] <= 16e3)
  data.frame(k, precision, as.list(each))
}

plan <- expand.grid(k = c(30, 40), precision = c("single", "double"), stringsAsFactors = FALSE)
print(do.call(rbind, Map(count, plan$k, plan$precision)), row.names = FALSE)
finish()
