# Refuses work that would never be finished.

# A thread does about this many multiply-adds in an hour of the kernels.
hourly_work <- 3600 * 1e10

# `work` is in multiply-adds, to be shared among `threads`.
need_time <- function(work, threads, task, remedy) {
  hours <- work / hourly_work / threads
  limit <- getOption("graphgp.hours", 24)
  if (!is_number(limit) || limit <= 0) {
    abort_argument("options(graphgp.hours)", "must be a positive number, not ",
                   describe_value(limit), ".")
  }
  if (hours > limit) {
    abort("time", task, " would take about ", format(signif(hours, 2), big.mark = ","), " hours. ",
          remedy, " To go on all the same, raise `options(graphgp.hours)`.", hours = hours)
  }
}

# The multiply-adds to condition one point on k others: filling their covariance and factoring it.
block_work <- function(k) {
  k^2 * (k / 6 + 10)
}

# Refuses a pass that would take too long. The estimate is for the CPU, so "cuda" is not checked.
need_pass_time <- function(points, k, settings) {
  if (settings$backend == "cuda") {
    return()
  }
  need_time(points * block_work(k), settings$threads,
            paste("Conditioning", format_count(points), "points on k =", format_count(k), "each"),
            "Use a smaller `k`.")
}
