#' Back ends, threads and precision
#'
#' `gp_backends()` says which back ends were built, which can run here, and which one
#' `backend = "auto"` picks for large work. `gp_free_device()` gives back the GPU's memory.
#'
#' @section Options:
#' * `graphgp.backend`, `graphgp.threads` and `graphgp.precision` are the defaults of the arguments
#'   of the same names.
#' * `graphgp.simd` forces the CPU's instruction set: `"avx512"`, `"avx2"` or `"baseline"` (128
#'   bits, on any processor). The default, `"auto"`, is the widest that the processor has. Results
#'   differ between them only by rounding.
#' * `graphgp.progress` is `TRUE` to show how far a computation on the CPU has got, once it has
#'   taken two seconds. The default is `interactive()`.
#' * `graphgp.device` is the number of the CUDA device, from 0 (the default).
#' * `graphgp.memory` is the most bytes that one call may ask for. The default is what the system
#'   has free, within any limit of a control group (version 1 or 2), of Slurm or of `ulimit -v`.
#' * `graphgp.hours` is the longest that one call may be expected to take, at ten billion
#'   multiply-adds a second on each thread. Longer work is refused at once. The default is 24.
#'
#' @section Threads:
#' The default is the least of the cores in the process's affinity mask, a control group's CPU quota
#' (rounded up), Slurm's CPUs for the task, and `OMP_NUM_THREADS`. A number that you give is lowered
#' only to the first of these and to `OMP_THREAD_LIMIT`. OpenMP is not needed. Results are
#' identical for any number of threads. Short work uses one, and so does a forked child, as in
#' [parallel::mclapply()]. On a busy machine, work never waits for a thread that has not started on
#' it.
#'
#' @section GPUs:
#' The CUDA back end is built where `nvcc` is found. It has been tested on an H100, and on no other
#' card. The first use of each kernel in an R process compares it with the CPU on a few of your
#' points; if they disagree, `"auto"` warns and uses the CPU, and `"cuda"` stops. [gp_selftest()]
#' runs the full comparison.
#'
#' If no GPU is in sight when the package is installed, as on a login node, it needs a driver as new
#' as the CUDA toolkit. To avoid that, name the card's compute capability, as in
#' `install.packages(..., configure.args = "--with-cuda-arch=90")` for an H100.
#'
#' `"auto"` considers a GPU from 100,000 points, for `k` and dimensions up to 64, and never in a
#' forked child. It times both back ends once, on up to a sixth of the points and with your `k`,
#' covariance, precision and threads, compares those answers too, and takes the one that should be
#' faster. Their results differ by rounding, so name a back end if every run must give the same
#' bits.
#'
#' If the GPU is full or fails, `"auto"` finishes on the CPU and warns once with the cause. It goes
#' on offering work to a full device, but not to one that has failed, unless `"cuda"` has since run
#' on it. After some errors of a kernel CUDA works again only once R is restarted, and the message
#' says so. `gp_backends()` shows the cause, and what the timings found.
#'
#' The last graph used stays on the device, with the data of a [gp_objective()], until another
#' replaces it. The max-min order, the dense points, [gp_covariance()] and the application of a
#' stored factor are always computed on the CPU. So is the latent engine of [gp_fit()], apart from
#' the weights of its prior and their derivatives, so a GPU does little for fits of noisy data or
#' of other families. `"auto"` also keeps there the passes on a lattice whose cells nearly all share
#' their stencils.
#'
#' @section Single precision:
#' `precision = "single"` builds and factors each point's matrix in 32 bits. Differences of
#' coordinates, the dense points, sums and results stay in double. The relative error is about
#' `1e-7` times the ratio of the variance to a point's conditional variance, so it suits rough
#' covariances and those with a nugget. Graphs and [gp_covariance()] are always in double.
#'
#' @return `gp_backends()`: a data frame with a row for each back end and the columns `backend`,
#'   `built`, `available`, `auto` (all three logical) and `details`. `gp_free_device()`: `NULL`.
#' @examples
#' gp_backends()
#' @export
gp_backends <- function() {
  machine <- .Call(C_machine)
  settings <- make_settings()
  cpu <- sprintf("%s (has %s); threads: %d", instruction_sets[settings$instructions + 1],
                 toString(instruction_sets[machine$instructions]), settings$threads)
  cuda <- cuda_backend_row()
  rbind(data.frame(backend = "cpu", built = TRUE, available = TRUE, auto = !cuda$auto,
                   details = cpu), cuda)
}

#' @rdname gp_backends
#' @export
gp_free_device <- function() {
  if (!in_forked_child()) .Call(C_cuda_release)
  invisible()
}

cuda_backend_row <- function() {
  problem <- cuda_absence()
  if (is.null(problem)) problem <- device_problem()
  available <- is.null(problem)
  speedups <- if (available) unlist(device_record()$speedups)
  data.frame(
    backend = "cuda", built = cuda_build() != "absent", available = available,
    auto = available && cuda_build() == "gpu" && (length(speedups) == 0 || any(speedups > 1)),
    details = if (available) describe_device(speedups[speedups > 0]) else problem
  )
}

describe_device <- function(speedups) {
  paste(collapse = "; ", c(
    paste0("device ", chosen_device(), ": ", survey_device(chosen_device())$description),
    sprintf("%s: %.2g times the CPU's speed", names(speedups), speedups), device_record()$shortage
  ))
}
