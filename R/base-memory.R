format_bytes <- function(bytes) {
  units <- c("bytes", "kB", "MB", "GB", "TB", "PB")
  power <- min(max(floor(log10(bytes) / 3), 0), length(units) - 1)
  paste(format(signif(bytes / 1000^power, 3)), units[power + 1])
}

available_memory <- function() {
  own <- function(label) 1024 * read_system_number("/proc/self/status", label)
  min(
    .Call(C_machine)$memory,
    1024 * (read_system_number("/proc/meminfo", "MemAvailable") +
              read_system_number("/proc/meminfo", "SwapFree")),
    read_system_number("/proc/self/limits", "Max address space") - own("VmSize"),
    control_group_memory(), slurm_memory() - max(own("VmRSS"), 0, na.rm = TRUE),
    na.rm = TRUE
  )
}

# Refuses work that cannot fit, before the system has to kill the process for it.
need_memory <- function(bytes, task, remedy) {
  limit <- getOption("graphgp.memory")
  if (!is.null(limit)) {
    limit <- check_count(limit, "options(graphgp.memory)", 0)
  } else if (bytes < 2e8) {
    return(invisible())
  } else {
    limit <- available_memory()
    if (bytes > limit) {
      gc()
      limit <- available_memory()
    }
  }
  if (bytes > limit) {
    abort("memory", task, " needs ", format_bytes(bytes), " of memory, and ",
          format_bytes(max(limit, 0)), " is available. ", remedy, bytes = bytes)
  }
}
