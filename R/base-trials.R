# Tries work on samples of its points, once for each kernel: whether a device gives the CPU's
# answer, and which is faster. `work` is from new_work().

checked_points <- 256
most_timed_points <- 4^9

kernel_key <- function(work) {
  paste(c(work$name, work$dimension, work$kernel()), collapse = " ")
}

# Whether the work's kernel agrees with the CPU. If the CPU itself fails, as on a damaged graph,
# there is no verdict, and the work is left to say what is wrong.
is_checked <- function(settings, work) {
  record <- device_record()
  key <- kernel_key(work)
  if (key %in% record$checked) {
    return(TRUE)
  }
  run <- quietly(work$sample(min(work$points, checked_points)))
  expected <- if (!is.null(run)) run(settings)
  if (is.null(expected) || nzchar(failure_of(expected))) {
    return(FALSE)
  }
  # On so small a sample, a large card gives each point its own team of threads. A second run in one
  # block makes each team take several points in turn, as it would in the full work.
  for (one_block in c(FALSE, if (work$reuses_teams) TRUE)) {
    actual <- run(replace(on_chosen_device(settings), "one_block", one_block))
    if (note_device_failure(actual, work) || failure_of(actual) == "memory" ||
          !note_agreement(actual, expected, work, checked_points)) {
      return(FALSE)
    }
  }
  record$checked <- c(record$checked, key)
  TRUE
}

# Whether the device's outcome for a sample of `count` points is the CPU's. A fault is recorded.
note_agreement <- function(actual, expected, work, count) {
  agrees <- outcomes_agree(actual, expected, if (work$precision == "single") 1e-3 else 1e-10, count)
  if (!agrees) {
    record <- device_record()
    record$disagreement <- paste0("the GPU disagrees with the CPU in the ", work$name,
                                  "; please report the output of gp_selftest()")
  }
  agrees
}

# A sample's whole numbers must be equal. Its real ones are of order 1, or are a few sums of such,
# whose rounding grows with the points even if they cancel.
outcomes_agree <- function(actual, expected, tolerance, count = checked_points) {
  if (is.list(expected)) {
    return(identical(names(actual), names(expected)) &&
             all(mapply(outcomes_agree, actual, expected, tolerance, count)))
  }
  if (!is.double(expected)) {
    return(identical(actual, expected))
  }
  least <- max(count / (checked_points * max(length(expected), 1)), 1)
  isTRUE(all(abs(actual - expected) <= tolerance * max(abs(expected), least)))
}

device_is_faster <- function(settings, work) {
  record <- device_record()
  record$speedups[work$name] <- list(expected_speedup(settings, work))
  record$speedups[[work$name]] > 1
}

# Each back end's time is a line through those of two samples, since most of a small one's may be
# fixed costs. They are close in size: a GPU pays for each batch, and the first points have the most
# of those. The larger has a power of 4 of points, so that similar sizes share a trial.
expected_speedup <- function(settings, work) {
  record <- device_record()
  larger <- min(max(4^floor(log(work$points / 6, 4)), 2 * checked_points), most_timed_points)
  counts <- c(max(larger / 4, checked_points), larger)
  key <- paste(kernel_key(work), settings$threads, settings$instructions, larger)
  if (is.null(record$seconds[[key]])) {
    record$seconds[key] <- list(time_samples(settings, work, counts))
  }
  seconds <- record$seconds[[key]]
  if (is.null(seconds)) {
    return(0)
  }
  each <- pmax(seconds[, 2] - seconds[, 1], 0) / diff(counts)
  expected <- pmax(seconds[, 2] + each * (work$points - larger), 1e-6)
  expected[["cpu"]] / expected[["cuda"]]
}

# A row of seconds for each back end, or NULL after a failure or a disagreement. Each is the lesser
# of two runs: the first also starts threads, or uploads a graph.
time_samples <- function(settings, work, counts) {
  settings[c("small_seconds", "quiet_seconds")] <- list(0, Inf)
  contenders <- list(cuda = on_chosen_device(settings), cpu = settings)
  seconds <- matrix(Inf, 2, length(counts), dimnames = list(names(contenders), NULL))
  for (size in seq_along(counts)) {
    run <- quietly(work$sample(counts[size]))
    if (is.null(run)) {
      return(NULL)
    }
    outcomes <- list()
    for (backend in rep(names(contenders), each = 2)) {
      started <- as.double(Sys.time())
      outcome <- outcomes[[backend]] <- run(contenders[[backend]])
      taken <- as.double(Sys.time()) - started
      if (note_device_failure(outcome, work) || nzchar(failure_of(outcome))) {
        return(NULL)
      }
      if (!is.null(test_settings$seconds)) {
        taken <- test_settings$seconds(contenders[[backend]], counts[size])
      }
      seconds[backend, size] <- min(seconds[backend, size], taken)
    }
    if (!note_agreement(outcomes$cuda, outcomes$cpu, work, counts[size])) {
      return(NULL)
    }
  }
  seconds
}
