# What this process knows of its CUDA devices. R/base-placement.R decides what runs on them.

# The kinds of build, the emulator's faults and the kernels' limits, as in src/cuda/entry.h.
cuda_builds <- c("absent", "host", "gpu")
emulated_faults <- c("none", "wrong_numbers", "late_error", "stray_pointer")
cuda_limits <- c(k = 64, dimension = 64)

#   surveys, records  by device number; see survey_device() and device_record()
#   trusting          whether kernels are used unchecked, as when it is they that are being tested
#   emulator          how the host build behaves, for tests
devices <- list2env(parent = emptyenv(), list(
  surveys = list(), records = list(), trusting = FALSE,
  emulator = list(fault = "none", capacity = 0, poses_as_gpu = FALSE)
))

cuda_build <- function() {
  if (devices$emulator$poses_as_gpu) "gpu" else cuda_builds[.Call(C_machine)$cuda + 1]
}

chosen_device <- function() {
  device <- check_count(getOption("graphgp.device", 0), "options(graphgp.device)", 0)
  as.integer(min(device, .Machine$integer.max))
}

on_chosen_device <- function(settings) {
  replace(settings, "device", chosen_device())
}

# Starts CUDA. Returns list(count, description); the description says why if the count is 0.
survey_device <- function(device) {
  key <- as.character(device)
  if (is.null(devices$surveys[[key]])) {
    settings <- utils::modifyList(make_settings(), list(device = device))
    devices$surveys[[key]] <- unwrap(.Call(C_cuda_survey, settings))
  }
  devices$surveys[[key]]
}

# Why this process cannot use the chosen device, or NULL.
cuda_absence <- function() {
  if (cuda_build() == "absent") {
    return("graphgp was built without CUDA")
  }
  if (in_forked_child()) {
    return("CUDA cannot be used in a forked process")
  }
  device <- chosen_device()
  survey <- survey_device(device)
  if (survey$count == 0) {
    paste0("no GPU was found (", survey$description, ")")
  } else if (device >= survey$count) {
    paste0("`options(graphgp.device)` is ", device, ", and the devices are numbered 0 to ",
           survey$count - 1)
  }
}

abort_cuda <- function(reason) {
  abort("unavailable", "`backend` is \"cuda\", but ", reason, ". Use \"cpu\".")
}

# What has become of work on the chosen device:
#   failure       CUDA's last error, unless the device has worked since
#   disagreement  what it computed wrongly; it is never used again
#   shortage      the last work that did not fit in its memory
#   warned        the names of those three that the user has been warned of
#   checked       the kernels that have agreed with the CPU
#   seconds       what trials of them took: see expected_speedup()
#   speedups      by the work's name, the latest that was expected; 0 if the work did not fit
device_record <- function() {
  key <- as.character(chosen_device())
  if (is.null(devices$records[[key]])) devices$records[[key]] <- new.env(parent = emptyenv())
  devices$records[[key]]
}

# Whether the outcome is a failure that is the device's and not the work's.
note_device_failure <- function(outcome, work) {
  record <- device_record()
  failure <- failure_of(outcome)
  if (failure == "device_failed") {
    record$failure <- paste("the GPU failed:", describe_device_failure(outcome))
  }
  if (failure == "device_full") {
    record$shortage <- paste("the", work$name, describe_shortage(outcome))
    record$speedups[work$name] <- list(0)
  }
  startsWith(failure, "device")
}

# Why "auto" keeps off the chosen device altogether, or NULL.
device_problem <- function() {
  c(device_record()$disagreement, device_record()$failure)[1]
}

# Evaluates `code` with the chosen device taken on trust.
trusting_device <- function(code) {
  kept <- devices$trusting
  on.exit(devices$trusting <- kept)
  devices$trusting <- TRUE
  code
}

beyond_cuda_limits <- function(sizes) {
  name <- names(cuda_limits)[sizes > cuda_limits][1]
  if (!is.na(name)) {
    paste0("its kernels go up to ", name, " = ", cuda_limits[[name]], ", and this has ",
           sizes[names(cuda_limits) == name])
  }
}
