# Shared by the benchmarks. Run each with OPENBLAS_NUM_THREADS=1 on an otherwise idle machine.
# GRAPHGP_SIMD may name an instruction set, and GRAPHGP_BENCH_THREADS other threads than two.
library(graphgp)

threads <- as.numeric(Sys.getenv("GRAPHGP_BENCH_THREADS", "2"))
simd <- Sys.getenv("GRAPHGP_SIMD", "auto")
options(graphgp.threads = threads, graphgp.backend = "cpu", graphgp.simd = simd, width = 120)

# The script's argument at this place, if it has one.
argument <- function(index, otherwise) {
  given <- commandArgs(trailingOnly = TRUE)
  if (length(given) < index) otherwise else given[index]
}

# The median of up to `most` runs, stopping once `budget` seconds have gone.
seconds <- function(code, most = 15, budget = 6) {
  code <- substitute(code)
  times <- numeric()
  while (length(times) < most && sum(times) < budget) {
    gc()
    started <- Sys.time()
    eval(code, parent.frame())
    times <- c(times, as.numeric(Sys.time() - started, units = "secs"))
  }
  stats::median(times)
}

# The same for several calls, taken in turn so that a change in the machine's load affects all.
seconds_in_turn <- function(..., rounds = 9) {
  calls <- as.list(substitute(list(...)))[-1]
  where <- parent.frame()
  times <- replicate(rounds,
                     vapply(calls, function(call) seconds(eval(call, where), 1), numeric(1)))
  apply(times, 1, stats::median)
}

# The most memory that this process has held; NA but on Linux.
peak_bytes <- function() {
  1024 * graphgp:::read_system_number("/proc/self/status", "VmHWM")
}

installed <- function(package) {
  requireNamespace(package, quietly = TRUE)
}

# Those that this machine has, widest first.
instruction_sets <- function() {
  rev(strsplit(sub(".*has (.*)\\).*", "\\1", gp_backends()$details[1]), ", ")[[1]])
}

# The value of `code` in a new process that has this file loaded, with graphgp from some
# `libraries`.
in_new_process <- function(libraries, code) {
  script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
  worker <- parallel::makeCluster(1)
  on.exit(parallel::stopCluster(worker))
  parallel::clusterCall(worker, eval, bquote({
    .libPaths(c(.(libraries), .libPaths()))
    source(.(file.path(dirname(script), "common.R")))
    .(code)
  }), globalenv())[[1]]
}

describe_machine <- function(peers = character()) {
  versions <- vapply(Filter(installed, c("graphgp", peers)), function(package) {
    paste(package, utils::packageVersion(package))
  }, "")
  cat(R.version.string, "; ", toString(versions), "\nBLAS: ", basename(extSoftVersion()[["BLAS"]]),
      "\nCPU: ", gp_backends()$details[1], "\n\n", sep = "")
}

# The land surface temperatures of Heaton et al. (2019), from
# github.com/finnlindgren/heatoncomparison, split as they were there.
satellite_data <- function(path) {
  cells <- get(load(path))
  list(training = cells[!is.na(cells$MaskTemp), ],
       test = cells[is.na(cells$MaskTemp) & !is.na(cells$TrueTemp), ])
}

# German air quality in 2005, as gstat ships it. It is read by attr(), which does not need the
# package that defines its class.
german_pm10 <- function() {
  stations <- get(utils::data("DE_RB_2005", package = "gstat", envir = environment()))
  index <- attr(stations, "index")
  km <- unname(attr(attr(stations, "sp"), "coords"))[index[, 1], ] / 1000
  data.frame(pm10 = attr(stations, "data")$PM10, x = km[, 1], y = km[, 2], day = index[, 2])
}

scores <- function(mean, se, truth) {
  z <- (truth - mean) / se
  c(rmse = sqrt(mean((truth - mean)^2)),
    crps = mean(se * (z * (2 * pnorm(z) - 1) + 2 * dnorm(z) - 1 / sqrt(pi))),
    coverage = mean(abs(z) < qnorm(0.975)))
}
