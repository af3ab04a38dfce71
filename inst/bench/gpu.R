# What a GPU does for a user: whether "auto" picks the faster back end, and whole fits.
# tools/gpu-check times the operators themselves.
#
#   GRAPHGP_BENCH_THREADS=16 OPENBLAS_NUM_THREADS=1 Rscript gpu.R
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
starting <- seconds(gp_order(1:9, backend = "cuda"), 1)
describe_machine()
cat(gp_backends()$details[2], "\nSeconds to start CUDA:", signif(starting, 2), "\n\n")

device_usage <- function() as.list(.Call(graphgp:::C_cuda_usage))

set.seed(1)
cov <- cov_matern(1, 0.05, 0.8, 0.1)
compare_backends <- function(n, k) {
  locs <- matrix(runif(2 * n), n)
  y <- rnorm(n)
  graph <- gp_graph(locs, k)
  tasks <- list(graph = function(...) gp_graph(locs, k, ...),
                generate = function(...) gp_generate(graph, cov, y, ...),
                gradient = function(...) gp_loglik(graph, cov, y, gradient = TRUE, ...))
  do.call(rbind, Map(names(tasks), tasks, f = function(name, run) {
    first <- seconds(run(backend = "auto"), 1)
    device_usage()
    run(backend = "auto")
    auto <- if (device_usage()$launches > 0) "cuda" else "cpu"
    times <- vapply(c(cuda = "cuda", cpu = "cpu"), function(backend) {
      seconds(run(backend = backend), 3, 0.5)
    }, 0)
    data.frame(name, n, k, as.list(times), auto, first, loss = times[[auto]] / min(times))
  }))
}
plan <- expand.grid(n = c(2e5, 1e6, 5e6), k = c(10, 30))
cat("Seconds on each, the choice of \"auto\", its first call, and its time over the least\n")
print(do.call(rbind, Map(compare_backends, plan$n, plan$k)), digits = 2, row.names = FALSE)

n <- 1e6
points <- data.frame(x = runif(n), y = runif(n))
points$z <- gp_generate(gp_graph(points, 30), cov)
time_fit <- function(engine, backend) {
  device_usage()
  taken <- seconds(fit <- gp_fit(z ~ 1, points, ~ x + y, engine = engine, backend = backend), 1)
  data.frame(engine, backend, seconds = taken, on_device = device_usage()$seconds,
             loglik = format(c(logLik(fit)), nsmall = 4))
}
plan <- expand.grid(backend = c("cuda", "cpu"), engine = c("response", "auto"),
                    stringsAsFactors = FALSE)
cat("\nFits of a Matern to a million noisy points\n")
print(do.call(rbind, Map(time_fit, plan$engine, plan$backend)), digits = 3, row.names = FALSE)
