# Writes the named files, and returns the folder that stands for the system's root.
mock_system <- function(..., where = parent.frame()) {
  root <- withr::local_tempdir(.local_envir = where)
  files <- list(...)
  for (path in names(files)) {
    dir.create(dirname(file.path(root, path)), FALSE, recursive = TRUE)
    writeLines(files[[path]], file.path(root, path))
  }
  root
}

limits_of <- function(root) {
  c(graphgp:::control_group_cores(root), graphgp:::control_group_memory(root))
}

test_that("version 2 limits are the tightest of a group and those above it", {
  root <- mock_system(
    `proc/self/cgroup` = "0::/jobs/one",
    `sys/fs/cgroup/jobs/cpu.max` = "250000 100000", `sys/fs/cgroup/jobs/one/cpu.max` = "max 100000",
    `sys/fs/cgroup/jobs/memory.max` = "max", `sys/fs/cgroup/jobs/one/memory.max` = "8000000",
    `sys/fs/cgroup/jobs/one/memory.stat` = c("anon 1000000", "file 5000000", "shmem 500000")
  )
  expect_identical(limits_of(root), c(3, 6.5e6))
})

test_that("memory.high is a limit too", {
  limited <- function(high, most) {
    mock_system(`proc/self/cgroup` = "0::/jobs/one", `sys/fs/cgroup/jobs/memory.high` = high,
                `sys/fs/cgroup/jobs/one/memory.max` = most, where = parent.frame()) |>
      limits_of()
  }
  expect_identical(limited("3000000", "8000000")[2], 3e6)
  expect_identical(limited("3000000", "max")[2], 3e6)
  expect_identical(limited("max", "8000000")[2], 8e6)
})

test_that("version 1 limits are found below the root, and wherever they are mounted", {
  root <- mock_system(
    `proc/self/cgroup` = c("5:cpuset:/", "4:memory:/slurm/job/step", "2:cpu,cpuacct:/slurm/job",
                           "0::/"),
    `sys/fs/cgroup/memory/memory.limit_in_bytes` = "9223372036854771712",
    `sys/fs/cgroup/memory/slurm/job/memory.limit_in_bytes` = "4000000",
    `sys/fs/cgroup/memory/slurm/job/memory.stat` = c("rss 10", "shmem 1", "total_rss 1000000"),
    `sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us` = "-1",
    `sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us` = "100000",
    `sys/fs/cgroup/cpu,cpuacct/slurm/job/cpu.cfs_quota_us` = "50000",
    `sys/fs/cgroup/cpu,cpuacct/slurm/job/cpu.cfs_period_us` = "100000"
  )
  expect_identical(limits_of(root), c(1, 3e6))
  container <- mock_system(
    `proc/self/cgroup` = "4:memory:/docker/abc/task",
    `proc/self/mountinfo` = "40 36 0:36 /docker/abc /groups/mem rw - cgroup cgroup rw,memory",
    `groups/mem/task/memory.limit_in_bytes` = "2000000"
  )
  expect_identical(limits_of(container), c(Inf, 2e6))
})

test_that("a system with no groups, or with files that make no sense, has no limits", {
  expect_identical(limits_of(mock_system()), c(Inf, Inf))
  root <- mock_system(`proc/self/cgroup` = c("nonsense", "0::/"), `proc/self/mountinfo` = "",
                      `sys/fs/cgroup/cpu.max` = character(), `sys/fs/cgroup/memory.max` = "many")
  expect_identical(limits_of(root), c(Inf, Inf))
})

test_that("Slurm's allocation limits the default threads and the memory", {
  withr::local_options(graphgp.threads = NULL)
  for (variable in c("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")) {
    withr::with_envvar(setNames("1", variable), {
      expect_identical(graphgp:::make_settings()$threads, 1L)
      expect_identical(graphgp:::make_settings(threads = 2)$threads,
                       min(2L, .Call(graphgp:::C_machine)$threads))
    })
  }
  for (job in list(c(SLURM_MEM_PER_NODE = 700),
                   c(SLURM_MEM_PER_CPU = 350, SLURM_CPUS_ON_NODE = 2))) {
    withr::with_envvar(job, {
      expect_graphgp_error(gp_covariance(cov_exponential(1, 1), 1:1e4), "memory", "needs 800 MB")
    })
  }
})

test_that("every core may be used, with OpenMP or without", {
  skip_if_not(Sys.info()[["sysname"]] == "Linux")
  skip_if(any(nzchar(Sys.getenv(c("OMP_THREAD_LIMIT", "OMP_PROC_BIND", "OMP_PLACES")))))
  expect_identical(.Call(graphgp:::C_machine)$threads, length(parallel::mcaffinity()))
})

test_that("workers divide the cores of their Slurm task, unless each is a task of its own", {
  skip_if(min(graphgp:::host_cores(), .Call(graphgp:::C_machine)$threads) < 2)
  withr::local_options(graphgp.threads = NULL)
  # A host with 64 cores, of which the job has some.
  detect <- graphgp:::host_cores
  environment(detect) <- list2env(parent = environment(detect), list(
    control_group_cores = function() Inf, `::` = function(...) function() 64
  ))
  open_share <- graphgp:::open_share
  environment(open_share) <- list2env(list(host_cores = detect), parent = environment(open_share))
  threads <- function(sharers, partners, ...) {
    withr::local_envvar(c(OMP_NUM_THREADS = NA, ...))
    share <- new.env()
    open_share(share, list(backend = "cpu", precision = "double"), sharers, partners)
    share$settings$threads
  }
  expect_identical(threads(1, 1, SLURM_CPUS_PER_TASK = 2), 2L)
  expect_identical(threads(2, 2, SLURM_CPUS_PER_TASK = 2), 1L)
  expect_identical(threads(2, 1, SLURM_CPUS_PER_TASK = 2, SLURM_CPUS_ON_NODE = 4), 2L)
  expect_identical(threads(2, 1, SLURM_CPUS_ON_NODE = 2), 1L)
  names <- lapply(0:1, function(task) {
    withr::with_envvar(c(SLURM_PROCID = task), graphgp:::allotment_name())
  })
  expect_false(identical(names[[1]], names[[2]]))
})

test_that("the affinity mask limits the threads", {
  skip_if_not(nzchar(Sys.which("taskset")))
  first <- sub("\\D*(\\d+).*", "\\1",
               grep("Cpus_allowed_list", readLines("/proc/self/status"), value = TRUE))
  expect_match(printed_after(paste("taskset -c", first), writeLines(gp_backends()$details[1])),
               "threads: 1$")
})

test_that("under ulimit -v, what cannot fit is refused with its size, and the rest runs", {
  lines <- printed_after("ulimit -v 2000000; OPENBLAS_NUM_THREADS=1", {
    options(graphgp.threads = 2)
    data <- data.frame(x = runif(1e5), y = runif(1e5), z = rnorm(1e5), plot = factor(1:1e5 %% 900))
    say <- function(code) {
      writeLines(tryCatch(class(code)[1], graphgp_error_memory = conditionMessage))
    }
    say(gp_fit(z ~ 1, data, ~ x + y, k = 20000))
    say(gp_fit(z ~ plot, data, ~ x + y))
    say(gp_fit(z ~ plot * x * y, data, ~ x + y))
    fit <- gp_fit(z ~ 1, data, ~ x + y, cov_exponential(1, 0.1, 1))
    say(simulate(fit, 1e4))
    say(predict(fit, data[1:9, ]))
  })
  Map(expect_match, lines,
      c("k = 20,000 on 100,000 rows needs [0-9.]+ GB", "900 columns.*GB.*`plot`",
                             "3,600 columns.*GB", "100,000 points needs [0-9.]+ GB", "^numeric$"))
  expect_length(lines, 5)
})

test_that("what could not be finished is refused at once, whatever the memory", {
  withr::local_options(graphgp.memory = 1e15, graphgp.backend = "cpu")
  data <- withr::with_seed(1, data.frame(x = runif(1e5), y = runif(1e5), z = rnorm(1e5)))
  error <- expect_graphgp_error(gp_fit(z ~ 1, data, ~ x + y, k = 20000), "time",
                                "k = 20,000.*hours")
  expect_gt(error$hours, 1000)
  expect_graphgp_error(gp_graph(data[1:2], 20000), "time", "smaller `k`")
  expect_graphgp_error(fit_model(data$z, data[1:2], m_seq = 20000, silent = TRUE), "time", "hours")
  fit <- gp_fit(z ~ 1, data[1:5000, ], ~ x + y, cov_exponential(1, 0.1, 1))
  expect_graphgp_error(predict(fit, data[rep(1:1e5, 4), ], k = 4000), "time", "400,000 points")
  withr::local_options(graphgp.hours = 1e-12)
  expect_graphgp_error(predict(fit, data[1, ]), "time", "graphgp.hours")
})

test_that("a table too long to fit with is refused at once", {
  withr::local_options(graphgp.memory = 3e9)
  r <- seq(0, 2, length.out = 2e4)
  expect_graphgp_error(fit_field(field_data(50), cov = cov_table(r, exp(-r), 0.1)), "memory",
                       "20,001 parameters.*shorter table")
})
