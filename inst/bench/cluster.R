# A step of the Matern likelihood, with its gradient and information, on local workers of one
# thread: two million uniform points in 2-d, k = 30, an intercept. Memory is read as on Linux.
#
#   OPENBLAS_NUM_THREADS=1 Rscript cluster.R [points]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()
n <- as.numeric(c(commandArgs(trailingOnly = TRUE), 2e6)[1])
cluster <- parallel::makeCluster(2)

set.seed(1)
locs <- matrix(runif(2 * n), n)
y <- sin(20 * locs[, 1]) + rnorm(n)
intercept <- matrix(1, n)
make <- function(cluster) {
  gp_objective(locs, cov_matern(), y, intercept, cov_matern(1, 0.05, 0.8, 1), threads = 1, k = 30,
               cluster = cluster)
}
held_bytes <- function() sum(gc()[, 2]) * 2^20
workers_held <- function() unlist(parallel::clusterEvalQ(cluster, sum(gc()[, 2]) * 2^20))

before <- c(held_bytes(), peak_bytes(), sum(workers_held()))
two <- one <- NULL
set_up <- c(two = seconds(two <- make(cluster), 1))
memory <- (c(held_bytes(), peak_bytes(), sum(workers_held())) - before) / n
workers_peak <- sum(unlist(parallel::clusterCall(cluster, peak_bytes))) / n
set_up["one"] <- seconds(one <- make(cluster[1]), 1)
par <- function() one$par + runif(4) / 100
times <- seconds_in_turn(two = two$fn(par()), one = one$fn(par()), rounds = 9)
print(signif(rbind(`set-up, with one step` = set_up, step = times), 3))
cat("Two workers are", round(times[["one"]] / times[["two"]], 2), "times as fast a step\n")

bytes <- c(sent = 0, returned = 0)
count <- function(way, x) bytes[way] <<- bytes[way] + length(serialize(x, NULL))
invisible(suppressMessages({
  trace("postNode", quote(count("sent", value)), print = FALSE, where = asNamespace("parallel"))
  trace("recvResult", exit = quote(count("returned", r)), print = FALSE,
        where = asNamespace("parallel"))
}))
at <- par()
results <- c(two$fn(at), two$gr(at))
cat("Bytes a step for each worker:", toString(paste(names(bytes), bytes / 2)), "\n")
copies <- environment(two$release)$dense$copies
cat("Points duplicated:", signif(100 * copies / n, 2), "%\n")
cat(sprintf("Bytes a point: the coordinator adds %.0f, peak %.0f; workers keep %.0f, peak %.0f\n",
            memory[1], memory[2], memory[3], workers_peak))
alone <- make(NULL)
cat("Greatest relative difference from one machine:",
    signif(max(abs(results / c(alone$fn(at), alone$gr(at)) - 1)), 2), "\n")
one$release()
two$release()

rm(one, two, alone)
data <- data.frame(locs, y)
invisible(gc())
cat("5", file = "/proc/self/clear_refs") # resets the peak
start_peak <- peak_bytes()
fit <- gp_fit(y ~ 1, data, ~ X1 + X2, cov_exponential(1, 0.05, 1), 30, cluster = cluster,
              threads = 1)
cat("gp_fit(): the coordinator peaks at", round((peak_bytes() - start_peak) / n), "bytes a point\n")
parallel::stopCluster(cluster)
