format_bytes <- function(bytes) {
  units <- c("bytes", "kB", "MB", "GB", "TB", "PB")
  power <- min(max(floor(log10(bytes) / 3), 0), length(units) - 1)
  paste(format(signif(bytes / 1000^power, 3)), units[power + 1])
}

# What the control groups of a container or batch job leave. Cached files can be evicted.
control_group_memory <- function() {
  own <- sub("^0::", "", grep("^0::", read_system_file("/proc/self/cgroup"), value = TRUE))
  path <- if (length(own) == 1) strsplit(own, "/", fixed = TRUE)[[1]][-1]
  left <- function(folder, limit, used) {
    read_system_number(file.path(folder, limit)) -
      read_system_number(file.path(folder, "memory.stat"), used)
  }
  folders <- Reduce(file.path, path, "/sys/fs/cgroup", accumulate = TRUE)
  c(vapply(folders, left, numeric(1), "memory.max", "anon "),
    left("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss "))
}

available_memory <- function() {
  min(
    .Call(C_machine)$memory,
    1024 * (read_system_number("/proc/meminfo", "MemAvailable") +
              read_system_number("/proc/meminfo", "SwapFree")),
    read_system_number("/proc/self/limits", "Max address space") -
      1024 * read_system_number("/proc/self/status", "VmSize"),
    control_group_memory(),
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
