# The rest of the suite holds the CUDA back end against the oracles. These tests are about the
# device.

usage <- function() as.list(.Call(graphgp:::C_cuda_usage))

cloud <- function(n, d = 3) withr::with_seed(n, matrix(rnorm(n * d), n))

skip_without_cuda <- function() testthat::skip_if_not(has_cuda(), "no CUDA device")

local_emulator <- function(..., .local_envir = parent.frame()) {
  testthat::skip_if_not(graphgp:::cuda_build() == "host", "not built with --with-cuda=host")
  skip_without_cuda()
  devices <- graphgp:::devices
  kept <- mget(c("emulator", "records"), devices)
  withr::defer(list2env(kept, devices), .local_envir)
  devices$emulator <- utils::modifyList(devices$emulator, list(...))
  devices$records <- list()
  gp_free_device()
}

# A GPU to which "auto" offers 1,000 points, and whose trials take `seconds(settings, points)`.
local_gpu <- function(..., seconds = function(settings, points) points / (2 + settings$device),
                      .local_envir = parent.frame()) {
  local_emulator(poses_as_gpu = TRUE, ..., .local_envir = .local_envir)
  hooks <- graphgp:::test_settings
  kept <- mget(c("gpu_share", "seconds"), hooks)
  withr::defer(list2env(kept, hooks), .local_envir)
  list2env(list(gpu_share = 0.01, seconds = seconds), hooks)
  withr::local_options(graphgp.backend = "auto", .local_envir = .local_envir)
}

launches_of <- function(code) {
  usage()
  force(code)
  usage()$launches
}

test_that("without a device, \"cuda\" says why and \"auto\" uses the CPU", {
  skip_if(gp_backends()$available[2], "has a CUDA device")
  expect_graphgp_error(gp_graph(1:9, backend = "cuda"), "unavailable", "without CUDA|no GPU")
  expect_graphgp_error(gp_selftest(), "unavailable", "without CUDA|no GPU")
  expect_identical(gp_backends()$auto, c(TRUE, FALSE))
  locs <- cloud(110000, 1)
  expect_identical(gp_graph(locs, 2, backend = "auto"), gp_graph(locs, 2, backend = "cpu"))
  expect_null(gp_free_device())
})

test_that("graphs are identical to the CPU's, ties included", {
  skip_without_cuda()
  layouts <- c(awkward_layouts(), list(cloud(9000), cloud(200, 64)), lapply(2:9, cloud))
  for (locs in layouts) {
    for (order in c("tree", "maxmin", "coordinate", "level")) {
      k <- if (order == "level") 64 else 3
      usage()
      expect_identical(gp_graph(locs, k, 1, order, backend = "cuda"),
                       gp_graph(locs, k, 1, order, backend = "cpu"))
      expect_identical(usage()$launches > 0, nrow(locs) > k)
    }
  }
})

test_that("gp_selftest() finds every operator within 1e-10 of the CPU, and draws no numbers", {
  skip_without_cuda()
  withr::local_seed(1)
  seed <- .Random.seed
  expect_output(report <- gp_selftest(2000, points = 120), "648 of 648 comparisons.*Seconds")
  expect_lte(max(report$checks$difference[endsWith(report$checks$check, "double")]), 1e-10)
  expect_identical(report$timings$backend, c("cuda", "cpu", "cuda", "cpu"))
  expect_identical(.Random.seed, seed)
})

test_that("padding k to a kernel's size changes nothing", {
  skip_without_cuda()
  cov <- cov_matern(1, 1, 0.8, 0.01)
  for (k in c(1:17, 32, 33, 40, 41, 64)) {
    graph <- gp_graph(cloud(150, 1 + k %% 3), k, 1)
    expect_close(gp_generate(graph, cov, sin(1:150), backend = "cuda"),
                 gp_generate(graph, cov, sin(1:150), backend = "cpu"), 1e-12)
  }
})

test_that("arrays that go to the device in many parts come back in the user's order", {
  skip_without_cuda()
  graph <- gp_graph(cloud(7001, 2), 3)
  cov <- cov_exponential(1, 1, 0.1)
  x <- matrix(sin(1:21003), ncol = 3)
  for (operator in c(gp_generate, gp_whiten)) {
    for (transpose in c(FALSE, TRUE)) {
      expect_close(operator(graph, cov, x, transpose, backend = "cuda"),
                   operator(graph, cov, x, transpose, backend = "cpu"), 1e-12)
    }
  }
  huge <- replace(x, 14002 + which.max(gp_depth(graph)), 1e308)
  expect_graphgp_error(gp_whiten(graph, cov, huge, backend = "cuda"), "overflow", "")
})

test_that("the host needs room for a graph from the device, but not for a workspace", {
  skip_without_cuda()
  withr::local_options(graphgp.memory = 80 * 2000)
  expect_graphgp_error(gp_graph(cloud(2000), 8, backend = "cpu"), "memory", "A graph of 2,000")
  expect_lte(c(object.size(gp_graph(cloud(2000), 8, backend = "cuda"))), 80 * 2000)
})

test_that("blocks too large for shared memory give the same results", {
  skip_without_cuda()
  graph <- gp_graph(cloud(300, 20), 32, 1)
  cov <- cov_exponential(1, 1:20, 0.1) + cov_gaussian(1, 3)
  results <- function(backend) {
    c(gp_loglik(graph, cov, sin(1:300), cloud(300, 25), TRUE, TRUE, backend = backend),
      gp_generate_vjp(graph, cov, sin(1:300), cos(1:300), backend = backend))
  }
  Map(expect_close, results("cuda"), results("cpu"), 1e-10)
})

test_that("a step of optim() sends parameters and gets back a few numbers", {
  skip_without_cuda()
  locs <- cloud(5000)
  objective <- gp_objective(gp_graph(locs, 8), cov_exponential(), sin(3 * locs[, 1]), locs[, 2],
                            start = c(variance = 1, range = 1, nugget = 0.1))
  usage()
  value <- objective$fn(objective$par + 0.1)
  step <- usage()
  expect_gt(step$launches, 0)
  expect_lt(step$uploaded + step$downloaded, 2000)

  file <- withr::local_tempfile()
  saveRDS(objective, file)
  gp_free_device()
  expect_identical(usage()$live, 0)
  restored <- readRDS(file)
  restored$fn(objective$par)
  expect_gt(usage()$uploaded, 5000 * 8 * 4)
  expect_identical(restored$fn(objective$par + 0.1), value)
})

test_that("two objectives on one graph do not see each other's data", {
  skip_without_cuda()
  graph <- gp_graph(cloud(300), 8)
  values <- function(backend) {
    objectives <- lapply(1:2, function(i) {
      gp_objective(graph, cov_exponential(1, 1), sin(i * 1:300), start = c(nugget = 1),
                   backend = backend)
    })
    sapply(1:3, function(par) sapply(objectives, function(objective) objective$fn(par)))
  }
  expect_close(values("cuda"), values("cpu"), 1e-12)
})

test_that("the host does not wait between batches", {
  skip_without_cuda()
  counts <- sapply(c("tree", "coordinate"), function(order) {
    graph <- gp_graph(cloud(1000, 1), 4, order = order)
    differentiate <- function() gp_generate_vjp(graph, cov_exponential(1, 1), 1:1000, 1:1000)
    differentiate()
    usage()
    differentiate()
    unlist(usage())
  })
  expect_gt(counts["launches", "coordinate"], 10 * counts["launches", "tree"])
  expect_identical(counts["waits", "coordinate"], counts["waits", "tree"])
})

test_that("a graph and a field take at most 80 bytes a point of the device", {
  skip_without_cuda()
  n <- 50000
  gp_free_device()
  usage()
  gp_generate(gp_graph(cloud(n), 8), cov_exponential(1, 1, 0.01), numeric(n), precision = "single")
  expect_lte(usage()$peak / n, 80)
})

test_that("a full device is refused before anything is taken, with the bytes that would do", {
  graph <- gp_graph(cloud(20000), 8, backend = "cpu")
  cov <- cov_matern(1, 1, 0.8, 0.1)
  x <- sin(1:20000)
  calls <- expression(gp_graph(cloud(20000), 8), gp_generate(graph, cov, x),
                      gp_generate_vjp(graph, cov, x, x), gp_loglik(graph, cov, x, x^2, TRUE))
  for (call in calls) {
    local_emulator(capacity = 1e5)
    usage()
    error <- expect_graphgp_error(eval(call), "memory", "needs [0-9.]+ MB of the GPU's.*kB is free")
    expect_identical(usage()$peak, 0)
    local_emulator(capacity = error$bytes + 64)
    eval(call)
    expect_gt(usage()$peak, 0.7 * error$bytes)
  }
})

test_that("the limits of the kernels are named, and \"auto\" never picks the emulator", {
  skip_without_cuda()
  expect_graphgp_error(gp_graph(1:99, 65), "unavailable", "up to k = 64, and this has 65")
  expect_graphgp_error(gp_order(cloud(9, 65)), "unavailable", "dimension = 64")
  local_emulator()
  expect_match(gp_backends()$details[2], "emulator on the host")
  expect_identical(gp_backends()$auto, c(TRUE, FALSE))
  usage()
  gp_order(cloud(110000, 1), backend = "auto")
  expect_identical(usage()$launches, 0)
})

test_that("a launch takes fewer points as each needs more work", {
  local_emulator()
  launches <- sapply(c(8, 64), function(k) {
    graph <- gp_graph(cloud(5000, 1), k, backend = "cpu")
    weigh <- function() gp_factor(graph, cov_exponential(1, 1, 1))
    weigh()
    launches_of(weigh())
  })
  # 5,000 matrices of 65 rows need more than the 2^28 multiply-adds of the emulator's one processor.
  expect_identical(launches[1], 1)
  expect_gte(launches[2], 2)
})

test_that("\"auto\" offers a GPU only large work within its limits", {
  local_gpu()
  expect_identical(gp_backends()$auto, c(FALSE, TRUE))
  expect_identical(launches_of(gp_graph(cloud(900))), 0)
  expect_gt(launches_of(graph <- gp_graph(cloud(1500, 1), 1, order = "coordinate")), 0)
  expect_gt(launches_of(gp_logdet(graph, cov_exponential(1, 1, 1))), 0)
  expect_identical(launches_of(gp_generate(graph, cov_exponential(1, 1, 1), numeric(1500))), 0)
  expect_identical(launches_of(gp_graph(cloud(1500, 1), 65)), 0)
})

test_that("\"auto\" keeps on the CPU a pass whose points share their blocks", {
  local_gpu()
  graph <- gp_graph(expand.grid(1:60, 1:50), 4, order = "lattice", backend = "cpu")
  logdet <- function(...) gp_logdet(graph, cov_exponential(1, 5), ...)
  expect_identical(launches_of(expected <- logdet()), 0)
  expect_gt(launches_of(expect_close(logdet(backend = "cuda"), expected, 1e-10)), 0)
})

test_that("\"auto\" times once for each precision, k and threads, and takes the faster", {
  trials <- 0
  local_gpu(seconds = function(settings, points) {
    trials <<- trials + 1
    points * if (settings$device < 0) 3 / settings$threads else if (settings$single) 1 else 2
  })
  graphs <- lapply(c(8, 20), function(k) gp_graph(cloud(1500), k, backend = "cpu"))
  choice <- function(graph = graphs[[1]], threads, ...) {
    settings <- replace(make_settings("auto", ...), "threads", threads) # even with one core
    job <- covariance_job(graph, cov_exponential(1, 1, 0), settings)
    evaluate <- function() run_pass(job, "likelihood", columns = 0)
    before <- trials
    evaluate()
    timed <- trials
    launched <- launches_of(evaluate())
    expect_true(timed > before && trials == timed)
    if (launched > 0) "cuda" else "cpu"
  }
  expect_identical(choice(threads = 1), "cuda")
  expect_match(gp_backends()$details[2], "likelihood at k = 8 in double: 1.5 times the CPU's")
  expect_identical(choice(threads = 2), "cpu")
  expect_identical(choice(graphs[[2]], threads = 2), "cpu")
  expect_identical(gp_backends()$auto, c(TRUE, FALSE))
  expect_identical(choice(threads = 2, precision = "single"), "cuda")
})

test_that("\"auto\" allows for a GPU's fixed costs, and a fit says where it ran", {
  local_gpu(seconds = function(settings, points) if (settings$device < 0) points else 2000)
  ran_on <- function(n) {
    data <- data.frame(cloud(n, 2), z = sin(1:n))
    gp_fit(z ~ 1, data, ~ X1 + X2, cov_exponential(1, 1, 1), k = 5, engine = "response")$backend
  }
  expect_identical(c(ran_on(1500), ran_on(2500)), c("cpu", "cuda"))
})

test_that("a kernel that disagrees with the CPU is caught when it is first used", {
  local_gpu()
  graph <- gp_graph(cloud(1500), 40, backend = "cpu")
  whiten <- function(...) gp_whiten(graph, cov_matern(1, 1, 0.8, 0.1), sin(1:1500), ...)
  expect_silent(gp_order(cloud(1500)))
  devices <- graphgp:::devices
  devices$emulator$fault <- "wrong_numbers"
  expect_warning(answer <- whiten(), "will use the CPU.*whiten at k = 40.*gp_selftest",
                 class = "graphgp_warning_device")
  expect_identical(answer, whiten(backend = "cpu"))
  expect_silent(whiten())
  expect_graphgp_error(gp_order(1:9, backend = "cuda"), "device", "disagrees with the CPU")
  expect_false(gp_backends()$available[2])
})

test_that("so is one that is wrong only when its teams are reused, or in its timing trial", {
  wrong_if <- function(is_wrong) {
    run_on <- function(count) function(settings) list(sin(1:count) + is_wrong(settings, count))
    work <- graphgp:::new_work("task", 1e4, 8, 2, "kernel", run_on, reuses_teams = TRUE)
    graphgp:::run_work(make_settings("auto"), work, run_on(1e4))
  }
  faults <- list(function(settings, count) settings$one_block,
                 function(settings, count) settings$device >= 0 && count > 256)
  for (fault in faults) {
    local({
      local_gpu()
      expect_identical(expect_graphgp_warning(wrong_if(fault), "device", "disagrees with the CPU"),
                       list(sin(1:1e4)))
    })
  }
})

test_that("one block of teams gives the answers of many, and the device's time is counted", {
  skip_without_cuda()
  graph <- gp_graph(cloud(600), 20)
  sums <- function(one_block) {
    settings <- replace(make_settings("cuda"), "one_block", one_block)
    job <- covariance_job(graph, cov_matern(1, 1, 0.8, 0.1), settings, wanted = TRUE)
    run_pass(job, "likelihood", values = pass_array(sin(1:600)), information = TRUE)$sums
  }
  expected <- sums(FALSE)
  usage()
  expect_close(sums(TRUE), expected, 1e-12)
  counted <- usage()
  expect_gt(counted$seconds, 0)
  expect_gte(counted$seconds, counted$copy_seconds + counted$allocation_seconds - 1e-6)
})

test_that("a singular covariance, extreme units or a damaged graph are not blamed on the GPU", {
  local_gpu()
  graph <- gp_graph(cloud(1500), 20, backend = "cpu")
  expect_graphgp_error(gp_logdet(graph, cov_gaussian(1, 1e3)), "not_positive_definite", "too close")
  for (cov in list(cov_exponential(1e200, 1e-6), cov_matern(1e-200, 1, 0.8, 1e-201))) {
    expect_gt(launches_of(expect_silent(gp_logdet_grad(graph, cov, precision = "single"))), 0)
  }
  graph$points[1, 1500] <- NaN
  expect_graphgp_error(gp_whiten(graph, cov_exponential(1, 1), 1:1500), "damaged", "graph")
  expect_true(gp_backends()$available[2])
})

test_that("\"auto\" finishes on the CPU when the GPU fails, and keeps off it until it has worked", {
  local_gpu()
  graph <- gp_graph(cloud(1500), 8, backend = "cpu")
  logdet <- function(...) gp_logdet(graph, cov_exponential(1, 1), ...)
  logdet()
  devices <- graphgp:::devices
  devices$emulator$fault <- "late_error"
  expect_warning(answer <- logdet(), "will use the CPU.*launch failure.*R must be restarted",
                 class = "graphgp_warning_device")
  expect_identical(answer, logdet(backend = "cpu"))
  devices$emulator$fault <- "none"
  expect_identical(launches_of(expect_silent(logdet())), 0)
  expect_match(gp_backends()$details[2], "launch failure")
  logdet(backend = "cuda")
  expect_gt(launches_of(logdet()), 0)
})

test_that("\"auto\" leaves to the CPU what does not fit in the GPU, and only that", {
  local_gpu(capacity = 5e5)
  large <- cloud(20000)
  expect_warning(graph <- gp_graph(large, 8), "graph at k = 8.*needs [0-9.]+ MB of the GPU's",
                 class = "graphgp_warning_device")
  expect_identical(graph, gp_graph(large, 8, backend = "cpu"))
  expect_identical(expect_silent(gp_logdet(graph, cov_exponential(1, 1))),
                   gp_logdet(graph, cov_exponential(1, 1), backend = "cpu"))
  expect_match(gp_backends()$details[2], "needs [0-9.]+ MB")
  gp_graph(cloud(1500), 8)
  expect_gt(launches_of(gp_graph(cloud(1500), 8)), 0)
})

test_that("the latent engine takes its weights from the device, where it can", {
  skip_without_cuda()
  counts <- data.frame(cloud(300, 2), z = withr::with_seed(1, rpois(300, 3)))
  counts$z <- counts$z + 4 * (counts$X1 > 0)
  fit <- function(...) gp_fit(z ~ 1, counts, ~ X1 + X2, cov_exponential(), family = "poisson", ...)
  expect_gt(launches_of(on_device <- fit(k = 10, backend = "cuda")), 0)
  expect_identical(launches_of(on_cpu <- fit(k = 10, backend = "cpu")), 0)
  expect_close(coef(on_device, "covariance"), coef(on_cpu, "covariance"), 1e-6)
  expect_close(logLik(fit(k = 70, backend = "cuda")), logLik(fit(k = 70, backend = "cpu")), 1e-6)
})

test_that("gp_selftest() reports a device that fails", {
  local_emulator(fault = "stray_pointer")
  expect_output(report <- gp_selftest(points = 100), "0 of 648.*not in device memory")
  expect_false(report$passed)
})

test_that("a kernel's late error or stray pointer is a classed error that leaks nothing", {
  graph <- gp_graph(cloud(300), backend = "cpu")
  for (fault in c("late_error", "stray_pointer")) {
    local({
      local_emulator(fault = fault)
      expect_graphgp_error(gp_logdet(graph, cov_exponential(1, 1)), "device",
                           "launch failure.*R must be restarted|not in device memory[.] Use")
      expect_identical(usage()$live, 0)
    })
  }
  expect_close(gp_logdet(graph, cov_exponential(1, 1)),
               gp_logdet(graph, cov_exponential(1, 1), backend = "cpu"), 1e-12)
})

test_that("a device can be chosen, and the graph moves with it", {
  local_emulator()
  graph <- gp_graph(cloud(300))
  expected <- gp_logdet(graph, cov_exponential(1, 1))
  withr::local_options(graphgp.device = 1)
  expect_match(gp_backends()$details[2], "^device 1")
  usage()
  expect_identical(gp_logdet(graph, cov_exponential(1, 1)), expected)
  expect_gt(usage()$uploaded, 300 * 24)
  withr::local_options(graphgp.device = 2)
  expect_graphgp_error(gp_order(1:9), "unavailable", "is 2, and the devices are numbered 0 to 1")
})

test_that("a forked child never touches CUDA", {
  skip_without_cuda()
  skip_on_os("windows")
  graph <- gp_graph(cloud(300))
  gp_logdet(graph, cov_exponential(1, 1))
  child <- parallel::mcparallel(list(
    tryCatch(gp_order(1:9), graphgp_error_unavailable = conditionMessage),
    gp_logdet(graph, cov_exponential(1, 1), backend = "auto")
  ))
  outcome <- parallel::mccollect(child)[[1]]
  expect_match(outcome[[1]], "forked process")
  expect_identical(outcome[[2]], gp_logdet(graph, cov_exponential(1, 1), backend = "cpu"))
})

test_that("an interrupt cancels the launches that are queued", {
  skip_without_cuda()
  skip_if_deaf_to_interrupts()
  graph <- gp_graph(cloud(3e5, 1), 64, backend = "cpu")
  x <- numeric(3e5)
  system(sprintf("(sleep 1.5; kill -INT %d)", Sys.getpid()), wait = FALSE)
  outcome <- tryCatch(for (round in 1:300) gp_generate_vjp(graph, cov_matern(1, 1, 0.8, 1), x, x),
                      interrupt = function(condition) "stopped")
  expect_identical(outcome, "stopped")
  gp_free_device()
  expect_identical(usage()$live, 0)
  expect_true(gp_check(gp_graph(1:100)))
})
