# Times graphgp beside GpGp and gpboost, where they are installed: 100,000 uniform points in 2-d,
# k = 30, an intercept, two threads each.
#
#   OMP_NUM_THREADS=2 OPENBLAS_NUM_THREADS=1 Rscript peers.R
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
stopifnot("Set OMP_NUM_THREADS=2, which GpGp reads." = Sys.getenv("OMP_NUM_THREADS") == threads)
describe_machine(c("GpGp", "gpboost"))

set.seed(1)
n <- 1e5
k <- 30
locs <- matrix(runif(2 * n), n)
intercept <- matrix(1, n)
graph <- gp_graph(locs, k)
exponential <- cov_exponential(1, 0.1, 0.1)
matern <- cov_matern(1, 0.1, 0.8, 0.1)
y <- gp_generate(graph, exponential)

ours <- alist(
  graph = gp_graph(locs, k),
  exponential = gp_loglik(graph, exponential, y, intercept),
  "  with gradient and information" = gp_loglik(graph, exponential, y, intercept, TRUE, TRUE),
  "Matern 0.8" = gp_loglik(graph, matern, y, intercept),
  "  with gradient and information" = gp_loglik(graph, matern, y, intercept, TRUE, TRUE)
)

# The rows are in a random order, which is GpGp's own choice at this size.
neighbors <- NULL
with_gpgp <- function(likelihood, parameters, name) {
  likelihood(parameters, name, y, intercept, locs, neighbors)
}
theirs <- alist(
  neighbors <- GpGp::find_ordered_nn(locs, k),
  with_gpgp(GpGp::vecchia_profbeta_loglik, c(1, 0.1, 0.1), "exponential_isotropic"),
  with_gpgp(GpGp::vecchia_profbeta_loglik_grad_info, c(1, 0.1, 0.1), "exponential_isotropic"),
  with_gpgp(GpGp::vecchia_profbeta_loglik, c(1, 0.1, 0.8, 0.1), "matern_isotropic"),
  with_gpgp(GpGp::vecchia_profbeta_loglik_grad_info, c(1, 0.1, 0.8, 0.1), "matern_isotropic")
)

# Medians of 15 rounds, taken in turn. GpGp leaves them once it has had 20 seconds.
time_in_turn <- function(own, peer) {
  times <- NULL
  for (round in 1:15) {
    joins <- installed("GpGp") && sum(times[, "GpGp"], na.rm = TRUE) < 20
    times <- rbind(times, c(vapply(instruction_sets(), function(instructions) {
      options(graphgp.simd = instructions)
      seconds(eval(own), 1)
    }, 0), GpGp = if (joins) seconds(eval(peer, globalenv()), 1) else NA))
  }
  apply(times, 2, stats::median, na.rm = TRUE)
}

# gpboost finds its neighbours when a model is made, and exposes no gradient.
time_gpboost <- function() {
  model <- function(smoothness) {
    gpboost::GPModel(gp_coords = locs, cov_function = "matern", cov_fct_shape = smoothness,
                     gp_approx = "vecchia", num_neighbors = k, num_parallel_threads = threads)
  }
  likelihood <- function(made, smoothness) {
    seconds(made$neg_log_likelihood(cov_pars = c(0.1, 1, 0.1 * sqrt(2 * smoothness)), y = y))
  }
  c(seconds(model(0.5)), likelihood(model(0.5), 0.5), NA, likelihood(model(0.8), 0.8), NA)
}

times <- t(mapply(time_in_turn, ours, theirs))
peers <- cbind(GpGp = if (installed("GpGp")) times[, "GpGp"],
               gpboost = if (installed("gpboost")) time_gpboost())
times <- times[, instruction_sets(), drop = FALSE]
cat("Seconds\n")
print(signif(cbind(times, peers), 3))
for (peer in colnames(peers)) {
  cat("\nTimes faster than", peer, "\n")
  print(signif(peers[, peer] / times, 3))
}

if (installed("GpGp")) {
  few <- seq_len(1000)
  small <- list(y = y[few], X = intercept[few, , drop = FALSE], locs = locs[few, ])
  graph <- gp_graph(small$locs, k)
  small$NNarray <- GpGp::find_ordered_nn(small$locs, k)
  options(graphgp.simd = simd)
  compare <- function(cov, name, covparms) {
    1000 * seconds_in_turn(
      graphgp = gp_loglik(graph, cov, small$y, small$X),
      GpGp = do.call(GpGp::vecchia_profbeta_loglik, c(list(covparms, name), small)), rounds = 31
    )
  }
  cat("\nMilliseconds for a likelihood of 1,000 points\n")
  print(signif(rbind(exponential = compare(exponential, "exponential_isotropic", c(1, 0.1, 0.1)),
                     Matern = compare(matern, "matern_isotropic", c(1, 0.1, 0.8, 0.1))), 3))
}
