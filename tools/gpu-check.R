# Usage: Rscript gpu-check.R PART [POINTS [TABLE]]. The parts of tools/gpu-check. A table's row is
# written once it is measured, so that a part can be stopped at any time.
library(graphgp)
internal <- asNamespace("graphgp")
arguments <- commandArgs(trailingOnly = TRUE)
most_points <- as.double(arguments[2])

add_line <- function(...) cat(..., "\n", sep = "", file = arguments[3], append = TRUE)

add_row <- function(...) {
  cells <- vapply(list(...), function(x) {
    if (is.character(x)) x else if (is.na(x)) "" else format(signif(x, 3), big.mark = ",")
  }, "")
  add_line("| ", paste(cells, collapse = " | "), " |")
}

start_table <- function(caption, ...) {
  add_line("\n", caption, "\n")
  add_row(...)
  do.call(add_row, as.list(rep("---", ...length())))
}

device_usage <- function() as.list(.Call(internal$C_cuda_usage))

# The `value` of `run()`, with its seconds in all and what the device did of them. Quick work is run
# `again`, and the last run counts.
measure <- function(run, again = TRUE) {
  if (again) run()
  gc()
  device_usage()
  started <- as.double(Sys.time())
  value <- run()
  total <- as.double(Sys.time()) - started
  usage <- device_usage()
  list(value = value, total = total, copies = usage$copy_seconds, bytes = usage$peak,
       kernels = usage$seconds - usage$copy_seconds - usage$allocation_seconds)
}

checked_difference <- function(actual, expected, tolerance) {
  difference <- internal$relative_difference(actual, expected)
  if (!isTRUE(difference <= tolerance)) {
    cat("The GPU differs from the CPU by", difference, "\n")
    quit(status = 1)
  }
  difference
}

describe_machine <- function() {
  backends <- gp_backends()
  if (!backends$available[2]) stop("There is no GPU to check: ", backends$details[2], call. = FALSE)
  driver <- internal$quietly(system2("nvidia-smi", stdout = TRUE, stderr = FALSE,
                                     c("--query-gpu=driver_version", "--format=csv,noheader")))
  cat("graphgp ", format(packageVersion("graphgp")), ", built ",
      strsplit(packageDescription("graphgp")$Built, "; ")[[1]][3], "; ", R.version.string,
      ".\nGPU: ", backends$details[2], if (length(driver) > 0) paste("; driver", driver[1]),
      ".\nCPU: ", backends$details[1], ".\n", sep = "")
}

conclude <- function(checks) {
  if (!all(checks$passed)) print(utils::head(checks[!checks$passed, ], 20))
  cat(sum(checks$passed), "of", nrow(checks), "comparisons agree\n")
  quit(status = as.integer(!all(checks$passed)))
}

run_selftest <- function() {
  conclude(gp_selftest(NULL, max(min(formals(gp_selftest)$points, most_points / 10), 100))$checks)
}

# Every operator and each size of team, on few enough points for a sanitizer.
run_kernels <- function() {
  conclude(internal$compare_with_cpu(most_points, "tree", names(internal$compared_operators),
                                     "matern", c(5L, 16L, 30L, 40L, 64L)))
}

# A step of an optimiser finds the graph and the data on the device.
time_likelihood <- function() {
  n <- min(1e6, most_points)
  start_table(
    paste("Seconds for a step of `gp_objective()`, with the gradient and information, on",
          internal$format_count(n), "uniform points in 2-d: a Matern of smoothness 0.8 with four",
          "free parameters, and a mean. The difference is from the CPU in double precision."),
    "k", "Precision", "GPU", "Kernels", "CPU", "Times faster", "Difference"
  )
  locs <- matrix(stats::runif(2 * n), n)
  start <- c(variance = 1, range = 0.05, smoothness = 0.8, nugget = 0.1)
  for (k in c(10, 30, 60)) {
    graph <- gp_graph(locs, k, backend = "cpu")
    y <- 1 + gp_generate(graph, do.call(cov_matern, as.list(start)), backend = "cpu")
    time_step <- function(backend, precision) {
      objective <- gp_objective(graph, cov_matern(), y, rep(1, n), start = start,
                                backend = backend, precision = precision)
      par <- objective$par
      measure(function() {
        par <<- par + 0.01 # the last answer is remembered
        list(objective$he(par), objective$fn(par))
      })
    }
    for (precision in c("double", "single")) {
      gpu <- time_step("cuda", precision)
      cpu <- time_step("cpu", precision)
      if (precision == "double") expected <- cpu$value
      difference <- checked_difference(gpu$value, expected,
                                       if (precision == "double") 1e-9 else 1e-3)
      add_row(k, precision, gpu$total, gpu$kernels, cpu$total, cpu$total / gpu$total, difference)
    }
  }
  cat("both precisions agree\n")
}

# At some positions: that no nearer preceding point was missed among those stored close by, and that
# the field whitens to its `xi` by dense algebra. This needs no run of the CPU's kernels.
check_some_points <- function(graph, xi, field) {
  for (position in round(seq(graph$n0 + 1, graph$n, length.out = 50))) {
    members <- c(internal$neighbor_positions(graph, position), position)
    distances <- as.matrix(stats::dist(t(graph$points[, members])))
    around <- max(position - 2e4, 1):min(position + 2e4, graph$n)
    others <- setdiff(around[graph$ranks[around] < graph$ranks[position]], members)
    gaps <- sqrt(colSums((graph$points[, others] - graph$points[, position])^2))
    checked_difference(as.double(min(gaps) >= max(distances[length(members), ])), 1, 0)
    rows <- graph$rows[members] + 1
    whitened <- forwardsolve(t(chol(exp(-distances) + diag(0.01, length(members)))), field[rows])
    checked_difference(10 + whitened[length(members)], 10 + xi[rows[length(members)]], 1e-4)
  }
}

# The CPU is timed and compared up to a hundred million points.
time_size <- function(locs, xi, k) {
  n <- length(xi)
  cov <- cov_exponential(1, 1, 0.01)
  build <- function(backend) function() gp_graph(locs, k, 1000, backend = backend)
  gp_free_device()
  graph <- measure(build("cuda"), n <= 1e7)
  generate <- function(backend) {
    function() gp_generate(graph$value, cov, xi, backend = backend, precision = "single")
  }
  field <- measure(generate("cuda"))
  check_some_points(graph$value, xi, field$value)
  on_cpu <- list(graph = NA, field = NA)
  if (n <= 1e8) {
    expected <- measure(build("cpu"), FALSE)
    checked_difference(as.double(identical(graph$value, expected$value)), 1, 0)
    on_cpu$graph <- expected$total
    expected <- measure(generate("cpu"), FALSE)
    checked_difference(list(field$value), list(expected$value), 1e-3)
    on_cpu$field <- expected$total
  }
  add_row(internal$format_count(n), k, graph$total, graph$kernels, graph$copies, graph$bytes / n,
          on_cpu$graph, field$total, field$kernels, field$copies, field$bytes / n, on_cpu$field)
}

# R would take minutes to draw billions. Columns that repeat with these primes as their periods
# still make no row twice.
normal_column <- function(n, column) {
  rep_len(stats::rnorm(min(n, 1e7 + c(19, 79, 103, 121)[column])), n)
}

time_figure <- function() {
  start_table(
    paste("Seconds for Gaussian points in 3-d, with `n0` = 1,000 and an exponential in single",
          "precision. Kernels and copies are parts of the time before them, whose rest is",
          "allocation and the host's work, such as the dense points. Bytes are the device's at the",
          "peak, for each point. The forward pass finds its graph on the device."),
    "Points", "k", "Graph", "Kernels", "Copies", "Bytes", "CPU", "Forward", "Kernels", "Copies",
    "Bytes", "CPU"
  )
  for (n in unique(pmin(c(10^(5:8), 3e8, 1e9), most_points))) {
    refusal <- tryCatch({
      locs <- xi <- NULL
      internal$need_memory(100 * n, paste(internal$format_count(n), "points"), "")
      locs <- `dim<-`(unlist(lapply(1:3, normal_column, n = n)), c(n, 3))
      xi <- normal_column(n, 4)
      for (k in c(4, 8, 16)) time_size(locs, xi, k)
    }, graphgp_error_memory = conditionMessage)
    if (!is.null(refusal)) break
  }
  cat(if (is.null(refusal)) "every size ran" else paste("until memory ran out.", refusal), "\n")
}

set.seed(1)
parts <- list(machine = describe_machine, selftest = run_selftest, kernels = run_kernels,
              likelihood = time_likelihood, figure = time_figure)
parts[[arguments[1]]]()
