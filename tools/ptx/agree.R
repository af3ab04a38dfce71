# Compares every kernel with the CPU, and seeks races. With the argument "glance", each kernel is
# still run, but not on every operator and covariance, and the first failure ends the script.
source("device.R")
glance <- identical(commandArgs(trailingOnly = TRUE), "glance")
largest <- c(double = 0, single = 0)

judge <- function(label, difference, precision = "double") {
  largest[[precision]] <<- max(largest[[precision]], difference)
  check(paste(label, "differs by", difference),
        difference <= c(double = 1e-10, single = 1e-3)[[precision]])
  check(paste(label, "has a race"), take_counts()$races == 0)
  if (glance && score$failed > 0) finish()
}

# `results(backend, precision)` is a list of numbers.
compare <- function(label, results, precision = "double") {
  difference <- internal$relative_difference(internal$trusting_device(results("cuda", precision)),
                                             results("cpu", "double"))
  judge(paste0(label, ", ", precision), difference, precision)
}

covariances <- c(internal$compared_covariances(), list(
  rotated = cov_matern(1, c(0.1, 0.3), 0.8, 0.1, angle = 0.5),
  periodic = cov_periodic(0.3, 0.7, 1, 0.1),
  rough = cov_matern(1, 0.2, 0.1, 0.1), # its tables are too large for shared memory
  modulated = cov_gpgp("exponential_nonstat_var", c(1, 0.2, 0.1, 0.3, -0.2))
))
axes_of <- function(cov) switch(cov, rotated = 2, modulated = 4, 3)

# What gp_selftest() leaves out: known noise, known points, and the latent engine's weights.
operators <- c(internal$compared_operators, list(
  noisy = function(graph, cov, x, u, ...) {
    job <- internal$covariance_job(graph, cov, internal$make_settings(...), TRUE, binned = FALSE,
                                   noise = u)
    list(internal$point_sums(job, list(columns = x), information = TRUE))
  },
  known = function(graph, cov, x, u, ...) {
    job <- internal$covariance_job(graph, cov, internal$make_settings(...))
    pass <- internal$run_pass(job, "generate", result = internal$pass_array(x), known = graph$n - 9)
    pass["result"]
  },
  weights = function(graph, cov, x, u, backend, precision) {
    settings <- c(internal$make_settings(), asked = backend)
    model <- internal$build_model(cov, internal$graph_space(graph), settings, TRUE, binned = FALSE)
    system <- internal$with_room(internal$new_system(graph, settings), list(model))
    internal$with_priors(system, list(model), settings)$priors[[1]][c("weights", "slopes")]
  }
))

# An odd number of points leaves one team of a warp with none.
compare_case <- function(operator, cov, k, precision, points = 21) {
  numbers <- internal$quasi_random(k + points, 6)
  graph <- gp_graph(numbers[, seq_len(axes_of(cov))], k, k, backend = "cpu")
  compare(sprintf("%s: %s, k = %d", operator, cov, k), precision = precision, function(...) {
    operators[[operator]](graph, covariances[[cov]], numbers[, 5] - 0.5, numbers[, 6],
                          backend = ..1, precision = ..2)
  })
}

cases <- function(operator, cov, k) {
  expand.grid(operator = operator, cov = cov, k = k, precision = c("double", "single"),
              stringsAsFactors = FALSE)
}

# Each size of team is met at its capacity and just above the one before.
team_cases <- cases(names(operators), names(covariances), c(1, 16, 17, 32, 33, 40, 41, 64))
if (glance) team_cases <- team_cases[seq(2, nrow(team_cases), by = 13), ]
register_cases <- cases(c("generate", "whiten"), names(covariances)[1:6], c(5, 16))
use_device()
product_cases <- cases(c("loglik", "generate", "weights"), c("product", "periodic"), 9)
invisible(do.call(Map, c(compare_case, rbind(team_cases, register_cases, product_cases))))

# On one small multiprocessor, each team takes several points.
use_device(multiprocessors = 1, block_shared_bytes = 64 * 1024)
for (operator in c("loglik", "whiten_vjp")) {
  for (cov in c("matern", "table")) compare_case(operator, cov, 20, "double", 301)
}

# Workspaces too large for shared memory.
use_device(block_shared_bytes = 4 * 1024)
for (precision in c("double", "single")) compare_case("loglik", "sum", 35, precision)
compare_case("generate_vjp", "table", 35, "double")

use_device()
numbers <- internal$quasi_random(if (glance) 1500 else 12000, 3)
for (order in c("tree", "level", "maxmin", "coordinate")) {
  locs <- if (order == "level") round(40 * numbers[, 1:2]) else numbers
  row <- internal$trusting_device(internal$compare_graphs(locs, 8, order, "points"))
  judge(row$check, row$difference)
}

kernels <- .C("ptx_count_kernels", all = 0L, run = 0L)
check("Some kernels never ran", kernels$run == kernels$all)
cat(sprintf("%d of %d kernels ran. The largest differences: %.1e in double, %.1e in single\n",
            kernels$run, kernels$all, largest[["double"]], largest[["single"]]))
finish()
