# Turns the failures that the C code reports into conditions.

# The failures of gp_status in src/core/context.h, in order.
native_failures <- c("interrupted", "memory", "not_positive_definite", "damaged", "overflow",
                     "device_full", "device_failed")

# The name of an entry point's failure, or "".
failure_of <- function(outcome) {
  if (inherits(outcome, "graphgp_failure")) native_failures[outcome$status] else ""
}

describe_shortage <- function(outcome) {
  if (outcome$bytes <= outcome$free) {
    return(paste("could not get the GPU's memory:", outcome$message))
  }
  paste0("needs ", format_bytes(outcome$bytes), " of the GPU's memory, and ",
         format_bytes(outcome$free), " is free")
}

# After these errors CUDA refuses all further work of the process.
sticky_errors <- c(
  "IllegalAddress", "LaunchTimeout", "Assert", "HardwareStackError", "IllegalInstruction",
  "MisalignedAddress", "InvalidAddressSpace", "InvalidPc", "LaunchFailure", "TensorMemoryLeak",
  "MpsClientTerminated", "ExternalDevice", "Contained", "ECCUncorrectable"
)

# These errors mean that the package has no code that the driver can load for the card.
architecture_errors <- c("UnsupportedPtxVersion", "NoKernelImageForDevice", "JitCompilerNotFound")

# CUDA's message, which has its error's name, and any remedy.
describe_device_failure <- function(outcome) {
  is_among <- function(errors) {
    grepl(paste0("cudaError(", paste(errors, collapse = "|"), ")"), outcome$message)
  }
  paste0(
    outcome$message,
    if (is_among(sticky_errors)) ". R must be restarted before it can use the GPU again",
    if (is_among(architecture_errors)) {
      paste(". Update the driver, or install graphgp again with the card's compute capability, as",
            "in --configure-args=--with-cuda-arch=90")
    }
  )
}

# `outcome` is what an entry point returned. A caller that has a graph explains the failures that
# concern it, by the functions `damaged()` and `singular(position)`.
unwrap <- function(outcome, damaged, singular) {
  if (!inherits(outcome, "graphgp_failure")) {
    return(outcome)
  }
  switch(failure_of(outcome),
    memory = abort("memory", "Could not allocate ", format_bytes(outcome$bytes), " of memory. ",
                   "Free some, or use fewer points or neighbours.", bytes = outcome$bytes),
    not_positive_definite = singular(outcome$position + 1),
    damaged = damaged(),
    overflow = abort_overflow(),
    device_full = abort("memory", "This ", describe_shortage(outcome), ". Use fewer points ",
                        "or neighbours, or `backend = \"cpu\"`.", bytes = outcome$bytes),
    device_failed = abort("device", "The GPU failed: ", describe_device_failure(outcome), ". Use ",
                          "`backend = \"cpu\"`, and please report the output of gp_selftest().")
  )
}

check_result <- function(x) {
  if (!is.null(x) && !.Call(C_all_finite, x)) abort_overflow()
  x
}

# For each of `columns` equal runs of doubles: the `low`est, the `high`est, and the sums of their
# `sizes` and `squares` in some `unit`. Only the sums show a NaN. With no `settings`, it takes one
# thread.
summarise_numbers <- function(x, settings = NULL, columns = 1, unit = 1) {
  if (is.null(settings)) settings <- list(threads = 1L, quiet_seconds = Inf)
  found <- .Call(C_summarise, settings, x, columns, unit)
  list(low = found[1, ], high = found[2, ], sizes = found[3, ], squares = found[4, ])
}
