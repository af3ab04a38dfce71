# Decides, call by call, whether work goes to a CUDA device, and falls back on the CPU.

# With fewer points than these, in all or per batch, "auto" expects copies and launches to cost more
# than a GPU saves.
least_gpu_points <- 1e5
least_gpu_batch <- 1000

# Work on `points` points with `k` neighbours, taken `batches` at a time.
#   kernel    whatever else decides which code runs; evaluated only if a device is considered
#   sample    a function of a number of points. It returns the same work on that many, as a function
#             of the settings that calls the entry point
#   optional  whether "cuda" leaves it to the CPU, rather than stopping, if it cannot be offered
#   reuses_teams  whether a team of the device's threads may take one point after another
new_work <- function(task, points, k, dimension, kernel, sample, batches = 1, precision = "double",
                     optional = FALSE, reuses_teams = FALSE) {
  list(name = paste0(task, if (k > 0) paste0(" at k = ", k, " in ", precision)), points = points,
       k = k, dimension = dimension, kernel = function() kernel, sample = sample, batches = batches,
       precision = precision, optional = optional, reuses_teams = reuses_teams)
}

# The outcome of `run(settings)`, an entry point's, on the back end that suits the work.
run_work <- function(settings, work, run) {
  if (!may_use_device(settings, work)) {
    return(run(settings))
  }
  if (settings$backend == "cuda") {
    return(insist_on_device(settings, work, run))
  }
  if (is.null(device_problem()) && is_checked(settings, work) && device_is_faster(settings, work)) {
    outcome <- run(on_chosen_device(settings))
    if (!note_device_failure(outcome, work)) {
      return(outcome)
    }
  }
  warn_of_device(work)
  run(settings)
}

# `settings` with the device that such work last went to, or would be offered to.
expected_placement <- function(settings, work) {
  offered <- may_use_device(settings, work) && (settings$backend == "cuda" ||
    (is.null(device_problem()) && !isTRUE(device_record()$speedups[[work$name]] <= 1)))
  if (offered) on_chosen_device(settings) else settings
}

is_small <- function(work) {
  work$points < test_settings$gpu_share * max(least_gpu_points, least_gpu_batch * work$batches)
}

may_use_device <- function(settings, work) {
  if (settings$backend == "cpu" || work$points == 0) {
    return(FALSE)
  }
  obstacle <- beyond_cuda_limits(c(work$k, work$dimension))
  if (settings$backend == "cuda") {
    if (!is.null(obstacle) && !work$optional) abort_cuda(obstacle)
  } else if (cuda_build() != "gpu" || is_small(work)) {
    return(FALSE)
  }
  is.null(obstacle) && is.null(cuda_absence())
}

# Runs the work for `backend = "cuda"`. It tries the device even after an earlier failure, whose
# cause may have passed.
insist_on_device <- function(settings, work, run) {
  record <- device_record()
  if (!devices$trusting && cuda_build() == "gpu") {
    if (is.null(record$disagreement)) is_checked(settings, work)
    if (!is.null(record$disagreement)) {
      abort("device", "`backend` is \"cuda\", but ", record$disagreement, ". Use \"cpu\".")
    }
  }
  outcome <- run(on_chosen_device(settings))
  if (!note_device_failure(outcome, work)) {
    record$failure <- NULL
    record$warned <- setdiff(record$warned, "failure")
  }
  outcome
}

warn_of_device <- function(work) {
  record <- device_record()
  did_not_fit <- identical(record$speedups[[work$name]], 0)
  for (cause in setdiff(c("disagreement", "failure", if (did_not_fit) "shortage"), record$warned)) {
    if (is.null(record[[cause]])) next
    record$warned <- c(record$warned, cause)
    warn("device", "graphgp will use the CPU, since ", record[[cause]], ".")
  }
}
