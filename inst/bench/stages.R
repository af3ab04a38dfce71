# What a second thread gains at each stage.
#
#   OPENBLAS_NUM_THREADS=1 Rscript stages.R [points]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()

set.seed(1)
n <- as.numeric(c(commandArgs(trailingOnly = TRUE), 1e6)[1])
locs <- matrix(runif(2 * n), n)
graph <- gp_graph(locs, 30)
cov <- cov_matern(1, 0.05, 0.8, 0.1)
y <- gp_generate(graph, cov)
intercept <- matrix(1, n)
objectives <- lapply(1:2, function(threads) {
  gp_objective(graph, cov_matern(), y, intercept, start = cov, threads = threads)
})
data <- data.frame(locs, y)[seq_len(n / 5), ]
fit <- gp_fit(y ~ 1, data, ~ X1 + X2)
new <- data.frame(locs)[n - seq_len(n / 20), ]
step <- function(threads) objectives[[threads]]$fn(objectives[[threads]]$par + runif(1) / 100)

stages <- expression(
  `tree order` = gp_order(locs), `max-min order` = gp_order(locs, "maxmin"),
  graph = gp_graph(locs, 30), generate = gp_generate(graph, cov, y),
  whiten = gp_whiten(graph, cov, y), `reverse derivative` = gp_generate_vjp(graph, cov, y, y),
  likelihood = gp_loglik(graph, cov, y, intercept),
  `step of an objective` = step(getOption("graphgp.threads")),
  `fit, n / 5` = gp_fit(y ~ 1, data, ~ X1 + X2),
  `predict, n / 20` = predict(fit, new, se.fit = TRUE)
)

measure <- function(stage) {
  options(graphgp.threads = 2)
  two <- seconds(eval(stage), 1)
  options(graphgp.threads = 1)
  one <- seconds(eval(stage), 1)
  c(one = one, two = two, gain = one / two)
}
results <- t(vapply(stages, function(stage) apply(replicate(9, measure(stage)), 1, median),
                    numeric(3)))
print(signif(results, 3))
