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
    device_failed = abort("device", "The GPU failed: ", outcome$message, ". Use `backend = ",
                          "\"cpu\"`, and please report the output of gp_selftest().")
  )
}

check_result <- function(x) {
  if (!is.null(x) && !.Call(C_all_finite, x)) abort_overflow()
  x
}
