live_allocations <- function() {
  gp_free_device()
  .Call(graphgp:::C_machine)$live_allocations + .Call(graphgp:::C_cuda_usage)[["live"]]
}

test_that("a failure of any allocation is a classed error that leaks nothing", {
  locs <- withr::with_seed(1, matrix(runif(600), 300))
  graph <- gp_graph(locs, 5, 5)
  cov <- cov_matern(1, 0.1, 0.8)
  x <- sin(1:300)
  factor <- gp_factor(graph, cov)
  calls <- expression(
    gp_graph(locs, 5, 5, order = "maxmin"), gp_order(locs), gp_check(graph),
    gp_covariance(cov, locs),
    gp_generate_vjp(graph, cov, x, x), gp_whiten(factor, values = x, transpose = TRUE)
  )
  hooks <- graphgp:::test_settings
  withr::defer(hooks$failing_allocation <- 0L)
  for (call in calls) {
    hooks$failing_allocation <- 0L
    expected <- eval(call)
    repeat {
      hooks$failing_allocation <- hooks$failing_allocation + 1L
      outcome <- tryCatch(eval(call), graphgp_error_memory = function(error) NULL)
      expect_identical(live_allocations(), 0)
      if (!is.null(outcome)) break
    }
    expect_gt(hooks$failing_allocation, 1)
    expect_identical(outcome, expected)
  }
})

test_that("an interrupt stops a call that would run for hours, and leaks nothing", {
  skip_if_deaf_to_interrupts()
  withr::local_options(graphgp.backend = "cpu")
  wide <- gp_graph(withr::with_seed(1, runif(8000)), k = 1500)
  cloud <- withr::with_seed(1, matrix(runif(1e7), ncol = 50))
  calls <- expression(gp_graph(cloud), gp_logdet(wide, cov_exponential(1, 1, 1)))
  for (call in calls) {
    system(sprintf("(sleep 1.5; kill -INT %d)", Sys.getpid()), wait = FALSE)
    expect_identical(tryCatch(eval(call), interrupt = function(condition) "stopped"), "stopped")
    expect_identical(live_allocations(), 0)
  }
  expect_true(gp_check(gp_graph(1:100)))
})

test_that("a forked child computes the same result after the parent has used threads", {
  skip_on_os("windows")
  locs <- withr::with_seed(1, matrix(runif(4e4), ncol = 2))
  withr::local_options(graphgp.backend = "cpu")
  work <- function(...) gp_logdet(gp_graph(locs, 8), cov_exponential(1, 0.1))
  expected <- work()
  objective <- gp_objective(gp_graph(locs, 8), cov_exponential(1, 0.1), locs[, 1])
  child <- parallel::mcparallel(c(work(), objective$fn(0)))
  outcome <- parallel::mccollect(child, wait = FALSE, timeout = 120)
  if (is.null(outcome)) tools::pskill(child$pid, tools::SIGKILL)
  expect_identical(outcome[[1]], c(expected, objective$fn(0)))
})

test_that("objects saved in format 1 open and give the same numbers", {
  saved <- readRDS(test_path("fixtures", "format-1.rds"))
  expect_true(gp_check(saved$graph))
  expect_identical(gp_neighbors(saved$graph), saved$neighbors)
  expect_identical(coef(saved$cov), saved$parameters)
  expect_close(gp_generate(saved$graph, saved$cov, saved$xi), saved$values, 1e-10)
  expect_close(gp_generate(saved$factor, xi = saved$xi), saved$values, 1e-10)
})

test_that("gp_backends() reports the instruction set in use", {
  for (set in instruction_sets_here()) {
    backends <- withr::with_options(list(graphgp.simd = set), gp_backends())
    expect_match(backends$details[backends$backend == "cpu"], paste0("^", set))
    expect_identical(sum(backends$auto), 1L)
  }
})

test_that("a long call shows its progress on request, and clears the line", {
  hooks <- graphgp:::test_settings
  withr::defer(hooks$quiet_seconds <- 2)
  hooks$quiet_seconds <- 0
  withr::local_options(graphgp.backend = "cpu")
  graph <- gp_graph(withr::with_seed(1, runif(500)), 4)
  shown <- function(progress) {
    withr::local_options(graphgp.progress = progress)
    path <- withr::local_tempfile()
    withr::with_message_sink(path, gp_graph(withr::with_seed(1, matrix(runif(6e5), ncol = 3)), 30))
    rawToChar(readBin(path, "raw", 1e5))
  }
  expect_match(shown(TRUE), "^(\r[A-Z][a-z ]+: (100|[0-9]{1,2})% *)+\r +\r$")
  expect_identical(shown(FALSE), "")
  withr::local_options(graphgp.progress = "yes")
  expect_graphgp_error(gp_check(graph), "argument", "graphgp.progress")
})

test_that("the threads can be stopped, and start again", {
  withr::local_options(graphgp.backend = "cpu")
  locs <- withr::with_seed(1, matrix(runif(4e4), ncol = 2))
  expected <- gp_graph(locs, 8, threads = 1)
  for (turn in 1:20) {
    expect_identical(gp_graph(locs, 8), expected)
    .Call(graphgp:::C_stop_threads)
  }
})
