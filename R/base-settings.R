# In the order of gp_instruction_set in src/core/context.h.
instruction_sets <- c("baseline", "avx2", "avx512")

# Settings that only tests change: how long a call runs before it shows its progress and before it
# stops counting as small work; which allocation fails; what share of the usual points is enough for
# a GPU; and a function of settings and points that gives the seconds of a trial.
test_settings <- list2env(parent = emptyenv(), list(
  quiet_seconds = 2, small_seconds = 2e-3, failing_allocation = 0L, gpu_share = 1, seconds = NULL
))

choose_threads <- function(threads, available) {
  if (is.null(threads)) {
    under_check <- nzchar(Sys.getenv("_R_CHECK_PACKAGE_NAME_")) ||
      !tolower(Sys.getenv("_R_CHECK_LIMIT_CORES_")) %in% c("", "false")
    requested <- strtoi(sub(",.*", "", Sys.getenv("OMP_NUM_THREADS")), 10)
    threads <- min(if (under_check) 2, if (isTRUE(requested > 0)) requested, available,
                   allotted_cores())
  }
  threads <- check_count(threads, "threads", 1)
  if (in_forked_child()) 1L else as.integer(min(threads, available))
}

choose_instructions <- function(supported) {
  choice <- getOption("graphgp.simd", "auto")
  if (check_choice(choice, "options(graphgp.simd)", c("auto", instruction_sets)) == "auto") {
    return(instruction_sets[max(which(supported))])
  }
  if (!choice %in% instruction_sets[supported]) {
    abort("unavailable", "`options(graphgp.simd)` asks for \"", choice, "\", but this machine has ",
          "only ", toString(instruction_sets[supported]), ". Use \"auto\".")
  }
  choice
}

# How long a call runs before it shows its progress.
choose_quiet_seconds <- function() {
  shown <- check_flag(getOption("graphgp.progress", interactive()), "options(graphgp.progress)")
  if (shown && !in_forked_child()) test_settings$quiet_seconds else Inf
}

# How a call will run, in the form that the entry points read. run_work() sets the device.
make_settings <- function(backend = "cpu", threads = getOption("graphgp.threads"),
                          precision = "double") {
  machine <- .Call(C_machine)
  if (check_choice(backend, "backend", c("auto", "cpu", "cuda")) == "cuda") {
    absence <- cuda_absence()
    if (!is.null(absence)) abort_cuda(absence)
  }
  list(
    backend = backend, device = -1L, one_block = FALSE,
    threads = choose_threads(threads, machine$threads),
    instructions = match(choose_instructions(machine$instructions), instruction_sets) - 1L,
    single = check_choice(precision, "precision", c("double", "single")) == "single",
    quiet_seconds = choose_quiet_seconds(), small_seconds = test_settings$small_seconds,
    failing_allocation = test_settings$failing_allocation,
    emulated_fault = match(devices$emulator$fault, emulated_faults) - 1L,
    emulated_capacity = devices$emulator$capacity
  )
}
