# The default threads against one, while another process keeps each core busy. With "idle", the same
# without them.
#
#   OPENBLAS_NUM_THREADS=1 Rscript busy.R [idle]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
options(graphgp.threads = NULL)
describe_machine()

spinners <- if (!"idle" %in% commandArgs(trailingOnly = TRUE)) {
  lapply(seq_len(parallel::detectCores()), function(core) {
    parallel::mcparallel(for (second in 1:3600) {
      until <- Sys.time() + 1
      while (Sys.time() < until) sum(sqrt(1:1e3))
    })
  })
}

cov <- cov_matern(1, 0.05, 0.8, 0.1)
measure <- function(n) {
  set.seed(1)
  locs <- matrix(runif(2 * n), n)
  graph <- gp_graph(locs)
  y <- gp_generate(graph, cov) # nolint: object_usage_linter.
  work <- expression(graph = gp_graph(locs), generate = gp_generate(graph, cov, y),
                     likelihood = gp_loglik(graph, cov, y, gradient = TRUE),
                     fit = gp_fit(y ~ 1, data.frame(locs, y), ~ X1 + X2, cov_exponential()))
  do.call(rbind, Map(function(code, name) {
    # Short calls are repeated, so that the rare long wait counts as it would for a user.
    repeats <- ceiling(if (name == "fit") 3e3 / n else 1e5 / n)
    run <- function(threads) {
      options(graphgp.threads = threads)
      for (turn in seq_len(repeats)) eval(code)
    }
    times <- seconds_in_turn(run(NULL), run(1), rounds = if (name == "fit" && n > 1e5) 2 else 5)
    data.frame(n, work = name, default = times[1] / repeats, one = times[2] / repeats,
               ratio = times[1] / times[2])
  }, work, names(work)))
}
tryCatch(for (n in c(1e3, 1e4, 3e4, 1e5, 1e6)) print(measure(n), digits = 3, row.names = FALSE),
         finally = for (spinner in spinners) tools::pskill(spinner$pid))
