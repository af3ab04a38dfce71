# Each fault must leave "auto" with the CPU's answer and one warning that gives the cause.
source("device.R")
# So that little work goes to the device, which an interpreter would never win by its speed.
invisible(list2env(envir = internal$test_settings, list(
  gpu_share = 0.005, seconds = function(settings, count) count * if (settings$device < 0) 2 else 1
)))

numbers <- internal$quasi_random(700, 3)
graph <- gp_graph(numbers[, 1:2], 6, backend = "cpu")
cov <- cov_matern(1, 0.1, 0.8, 0.05)
tasks <- list(
  likelihood = function(backend) gp_loglik(graph, cov, numbers[, 3], backend = backend),
  graph = function(backend) gp_graph(numbers[, 1:2], 6, backend = backend)
)

warnings_of <- function(code) {
  messages <- character()
  withCallingHandlers(code, graphgp_warning_device = function(warning) {
    messages <<- c(messages, conditionMessage(warning))
    invokeRestart("muffleWarning")
  })
  messages
}

launches <- function() .Call(internal$C_cuda_usage)[["launches"]]

# A `warm` device has passed its trials before the fault comes.
check_fault <- function(task, cause, ..., warm = FALSE, available = FALSE) {
  label <- paste0(task, if (warm) " after its trials", ", ", cause, ": ")
  use_device()
  if (warm) tasks[[task]]("auto")
  records <- internal$devices$records
  use_device(...)
  list2env(list(records = records), internal$devices)
  answer_all <- function(backend) lapply(tasks[c(task, task, names(tasks))], do.call, list(backend))
  messages <- warnings_of(answers <- answer_all("auto"))
  check(paste0(label, "the answers"), identical(answers, answer_all("cpu")))
  check(paste0(label, toString(messages)), length(messages) == 1 && grepl(cause, messages))
  row <- gp_backends()[2, ]
  check(paste0(label, row$details), grepl(cause, row$details) && row$available == available)
  refusal <- tryCatch(tasks[[task]]("cuda"), graphgp_error = conditionMessage)
  check(paste0(label, "\"cuda\" stops"), is.character(refusal) && grepl(cause, refusal))
}

for (task in names(tasks)) {
  check_fault(task, "could not start on it: out of memory", context_error = 2)
  check_fault(task, "cudaErrorUnsupportedPtxVersion.*with-cuda-arch", launch_error = 222)
  check_fault(task, "cudaErrorIllegalAddress.*R must be restarted", sticky_error = 700)
  # The third launch of a graph is Thrust's, and that of a likelihood uploads its graph.
  check_fault(task, "cudaErrorLaunchTimeout.*R must be restarted", sticky_error = 702,
              launches_before_sticky = 2, warm = TRUE)
  check_fault(task, "needs [0-9.]+ kB of the GPU's memory", memory_bytes = 2048 * 1024 + 5e4,
              multiprocessors = 1, warm = TRUE, available = TRUE)
}
check_fault("likelihood", "out of memory", memory_bytes = 1e9, spilled_bytes = 3e4,
            available = TRUE)

use_device(memory_bytes = 0.3e9)
wide <- gp_graph(numbers[, 1:2], 40, backend = "cpu")
messages <- warnings_of(gp_loglik(wide, cov, numbers[, 3]))
check("k = 40 needs no reserve", length(messages) == 0 && launches() > 0 && gp_backends()$auto[2])

use_device(spilled_bytes = 3e4)
invisible(tasks$likelihood("cuda"))
raised <- take_counts()$stack_bytes
gp_free_device()
check("gp_free_device() returns the reserve", raised >= 3e4 && take_counts()$stack_bytes == 1024)
finish()
