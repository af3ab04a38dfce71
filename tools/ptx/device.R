# Sourced by the other scripts: sets the interpreter's device up, reads its counts, and keeps score.
library(graphgp)
internal <- asNamespace("graphgp")

# A new device, of which graphgp knows nothing. The defaults are an A100's.
#   spilled_bytes   what ptxas adds to each thread's stack
#   context_error   the code with which CUDA fails to start
#   launch_error    that with which every kernel fails to load
#   sticky_error    that of a kernel, after `launches_before_sticky` others, and of all later calls
use_device <- function(memory_bytes = 40e9, multiprocessors = 108, block_shared_bytes = 163 * 1024,
                       spilled_bytes = 0, context_error = 0, launch_error = 0, sticky_error = 0,
                       launches_before_sticky = 0) {
  if (!is.loaded("ptx_set_device")) dyn.load(Sys.getenv("GRAPHGP_INTERPRETER"))
  .C("ptx_set_device", as.double(mget(names(formals()))))
  gp_free_device()
  list2env(list(records = list(), surveys = list()), internal$devices)
  invisible()
}

# Since the last call, over all threads; but `stack_bytes` is the driver's present limit.
take_counts <- function() {
  names <- c("instructions", "real_operations", "global_bytes", "local_bytes", "shared_bytes",
             "races", "stack_bytes")
  as.list(stats::setNames(.C("ptx_take_counts", numeric(length(names)))[[1]], names))
}

score <- list2env(list(passed = 0, failed = 0))

check <- function(label, holds) {
  verdict <- if (isTRUE(holds)) "passed" else "failed"
  score[[verdict]] <- score[[verdict]] + 1
  if (!isTRUE(holds)) cat("Failed:", label, "\n")
}

finish <- function() {
  cat(sprintf("%d passed, %d failed\n", score$passed, score$failed))
  quit(status = as.integer(score$failed > 0))
}
