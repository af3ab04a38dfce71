# Decides, call by call, whether work goes to a CUDA device.

# As in src/cuda/entry.h.
cuda_builds <- c("absent", "host", "gpu")
emulated_faults <- c("none", "wrong_numbers", "late_error", "stray_pointer")
cuda_limits <- c(k = 64, dimension = 64)

# Below these, "auto" expects copies and launches to cost more than a GPU saves.
least_gpu_points <- 1e5
least_gpu_batch <- 1000

cuda_build <- function() {
  if (process$emulator$poses_as_gpu) "gpu" else cuda_builds[.Call(C_machine)$cuda + 1]
}

chosen_device <- function() {
  device <- check_count(getOption("graphgp.device", 0), "options(graphgp.device)", 0)
  as.integer(min(device, .Machine$integer.max))
}

# Starts CUDA. Returns list(count, description); the description says why if the count is 0.
survey_device <- function(device) {
  key <- as.character(device)
  if (is.null(process$surveys[[key]])) {
    settings <- utils::modifyList(make_settings(), list(device = device))
    process$surveys[[key]] <- unwrap(.Call(C_cuda_survey, settings))
  }
  process$surveys[[key]]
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
  if (cuda_build() != "gpu" || !is.null(process$verdicts[[key]])) {
    return(paste(process$verdicts[[key]], collapse = ""))
  }
  verdict <- process$verdicts[[key]] <- first_contact()
  if (warn && nzchar(verdict)) {
    warn("device", "graphgp will use the CPU, since ", verdict, ".")
  }
  verdict
}

# Evaluates `code` with the chosen device taken on trust.
trusting_device <- function(code) {
  kept <- process$verdicts
  on.exit(process$verdicts <- kept)
  process$verdicts[[as.character(chosen_device())]] <- ""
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

cuda_backend_row <- function() {
  absence <- cuda_absence()
  verdict <- if (is.null(absence)) process$verdicts[[as.character(chosen_device())]]
  problem <- c(absence, verdict[nzchar(verdict)])
  available <- length(problem) == 0
  data.frame(
    backend = "cuda", built = cuda_build() != "absent", available = available,
    auto = available && cuda_build() == "gpu",
    details = if (available) {
      paste0("device ", chosen_device(), ": ", survey_device(chosen_device())$description)
    } else {
      problem
    }
  )
}

#' @rdname gp_backends
#' @export
gp_free_device <- function() {
  if (!in_forked_child()) .Call(C_cuda_release)
  invisible()
}
