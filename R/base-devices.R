# Decides, call by call, whether work goes to a CUDA device.

# As in src/cuda/entry.h.
cuda_builds <- c("absent", "host", "gpu")
emulated_faults <- c("none", "wrong_numbers", "late_error", "stray_pointer")
cuda_limits <- c(k = 64, dimension = 64)

# Below these, "auto" expects copies and launches to cost more than a GPU saves.
least_gpu_points <- 1e5
least_gpu_batch <- 1000

# What this process knows of its devices:
#   surveys, verdicts  by device number; see survey_device() and device_verdict()
#   first_contact      a function that compares a device with the CPU. It uses the operators, so it
#                      is supplied when the package loads
#   emulator           how the host build behaves, for tests
devices <- list2env(parent = emptyenv(), list(
  surveys = list(), verdicts = list(), first_contact = NULL,
  emulator = list(fault = "none", capacity = 0, poses_as_gpu = FALSE)
))

cuda_build <- function() {
  if (devices$emulator$poses_as_gpu) "gpu" else cuda_builds[.Call(C_machine)$cuda + 1]
}

chosen_device <- function() {
  device <- check_count(getOption("graphgp.device", 0), "options(graphgp.device)", 0)
  as.integer(min(device, .Machine$integer.max))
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

# What was wrong with the chosen device when it was first used, or "".
device_verdict <- function(warn) {
  key <- as.character(chosen_device())
  if (cuda_build() != "gpu" || !is.null(devices$verdicts[[key]])) {
    return(paste(devices$verdicts[[key]], collapse = ""))
  }
  verdict <- devices$verdicts[[key]] <- devices$first_contact()
  if (warn && nzchar(verdict)) {
    warn("device", "graphgp will use the CPU, since ", verdict, ".")
  }
  verdict
}

# Evaluates `code` with the chosen device taken on trust.
trusting_device <- function(code) {
  kept <- devices$verdicts
  on.exit(devices$verdicts <- kept)
  devices$verdicts[[as.character(chosen_device())]] <- ""
  code
}

beyond_cuda_limits <- function(sizes) {
  name <- names(cuda_limits)[sizes > cuda_limits][1]
  if (!is.na(name)) {
    paste0("its kernels go up to ", name, " = ", cuda_limits[[name]], ", and this has ",
           sizes[names(cuda_limits) == name])
  }
}

# `settings` with the device for work on `points` points, taken `batches` at a time.
place_work <- function(settings, points, k, dimension, batches = 1) {
  if (settings$backend == "cpu") {
    return(settings)
  }
  obstacle <- if (points > 0) beyond_cuda_limits(c(k, dimension))
  if (settings$backend == "cuda") {
    if (!is.null(obstacle)) abort_cuda(obstacle)
    verdict <- device_verdict(warn = FALSE)
    if (nzchar(verdict)) abort("device", "`backend` is \"cuda\", but ", verdict, ". Use \"cpu\".")
  } else if (!is.null(obstacle) || !auto_uses_gpu(points, batches)) {
    return(settings)
  }
  if (points > 0) settings$device <- chosen_device()
  settings
}

auto_uses_gpu <- function(points, batches) {
  points >= max(least_gpu_points, least_gpu_batch * batches) && cuda_build() == "gpu" &&
    is.null(cuda_absence()) && !nzchar(device_verdict(warn = TRUE))
}
