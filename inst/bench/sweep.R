# Whether default fits reach the maximum, and warn when their approximation matters: 160 simulated
# data sets, each also fitted from the truth, exactly, and with only 5 neighbours.
#
#   OPENBLAS_NUM_THREADS=1 Rscript sweep.R [first seed] [count]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
arguments <- as.numeric(c(commandArgs(trailingOnly = TRUE), NA, NA))
seeds <- seq(if (is.na(arguments[1])) 1 else arguments[1],
             length.out = if (is.na(arguments[2])) 160 else arguments[2])

between <- function(low, high) exp(runif(1, log(low), log(high)))
scattered <- function(n) cbind(runif(n), runif(n))
layouts <- list(
  grid = function(n) as.matrix(expand.grid(1:sqrt(n), 1:sqrt(n))) / sqrt(n),
  clusters = function(n) scattered(15)[rep_len(1:15, n), ] + rnorm(2 * n, sd = 0.03),
  transects = function(n) cbind(runif(n), rep_len(1:7, n) / 7),
  scattered = scattered
)
with_time <- function(sites, times) {
  cbind(sites[rep(seq_len(nrow(sites)), times), ], rep(seq_len(times), each = nrow(sites)))
}

# Each gives the `points`, the `truth` and the `model` to fit.
kinds <- list(
  anisotropy = function(layout, n, nugget) {
    range <- between(0.08, 0.4)
    list(points = layout(n), model = cov_exponential(anisotropy = TRUE),
         truth = cov_exponential(1, range / c(1, between(2, 12)), nugget, angle = runif(1, 0, 180)))
  },
  few_values = function(layout, n, nugget) {
    values <- sample(2:4, 1)
    list(points = with_time(layout(n %/% values), values),
         model = cov_exponential(anisotropy = "axes"),
         truth = cov_exponential(1, c(between(0.1, 0.4), between(0.1, 0.4), between(0.5, 10)),
                                 nugget))
  },
  time = function(layout, n, nugget) {
    times <- sample(5:15, 1)
    list(points = with_time(layout(n %/% times), times), model = cov_exponential(), timed = TRUE,
         truth = cov_exponential(1, between(0.1, 0.5), nugget, time_range = between(0.7, 15)))
  },
  sum = function(layout, n, nugget) {
    list(points = layout(n), model = cov_exponential() + cov_gaussian(),
         truth = cov_exponential(1, between(0.02, 0.08), nugget) + cov_gaussian(2,
                                                                                between(0.15, 0.3)))
  },
  stations = function(layout, n, nugget) {
    stations <- sample(c(16, 25, 36), 1)
    list(points = with_time(layout(stations), n %/% stations), timed = TRUE,
         model = cov_exponential() + cov_exponential(),
         truth = cov_exponential(1, between(0.1, 0.4), time_range = between(100, 1000)) +
           cov_exponential(1, between(0.5, 3), nugget, time_range = between(0.7, 4)))
  }
)

trial <- function(seed) {
  set.seed(seed)
  kind <- names(kinds)[seed %% length(kinds) + 1]
  layout <- names(layouts)[seed %/% length(kinds) %% length(layouts) + 1]
  case <- kinds[[kind]](layouts[[layout]], sample(c(225, 400, 729), 1), between(0.02, 0.5))
  data <- stats::setNames(as.data.frame(case$points), c("x", "y", "t")[seq_len(ncol(case$points))])
  data$z <- c(crossprod(chol(gp_covariance(case$truth, case$points)), rnorm(nrow(data))))
  timed <- isTRUE(case$timed)
  fit <- function(cov = case$model, ...) {
    warned <- FALSE
    result <- withCallingHandlers(
      gp_fit(z ~ 1, data, if (timed) ~ x + y else setdiff(names(data), "z"), cov,
             time = if (timed) ~ t, threads = 1, ...),
      warning = function(warning) {
        warned <<- warned || inherits(warning, "graphgp_warning_approximation")
        invokeRestart("muffleWarning")
      }
    )
    replace(result, "warned", warned)
  }
  loss <- function(one) c(logLik(fit(k = Inf, start = one)) - logLik(fit(one$cov, k = Inf)))
  elapsed <- system.time(default <- fit())[[3]]
  few <- fit(k = 5)
  data.frame(seed, kind, layout, n = nrow(data), k = default$k, seconds = elapsed,
             gain = c(logLik(fit(start = case$truth)) - logLik(default)), loss = loss(default),
             warned = default$warned, few_loss = loss(few), few_warned = few$warned)
}

results <- do.call(rbind, parallel::mclapply(seeds, trial, mc.cores = threads))
report <- function(name, loss, warned) {
  cat(sprintf("%s: of %d that lose more than 2, %d warn; of the other %d, %d do\n", name,
              sum(loss > 2), sum(warned[loss > 2]), sum(loss <= 2), sum(warned[loss <= 2])))
}
cat(sprintf("Starting from the truth gains more than 0.5 in %d of %d\n", sum(results$gain > 0.5),
            nrow(results)))
report("Default", results$loss, results$warned)
report("k = 5", results$few_loss, results$few_warned)
print(aggregate(cbind(seconds, k) ~ kind, results, mean), digits = 3)
print(subset(results, gain > 0.5 | warned != (loss > 2) | few_warned != (few_loss > 2)), digits = 3)
