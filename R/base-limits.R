# The shares of a machine that containers and batch systems allow. `root` is where the system's
# files begin, so that tests can supply their own.

# The folders of this process's control groups that could limit a `controller`: for both versions,
# its own group and each one above it.
control_group_folders <- function(controller, root) {
  lines <- read_system_file(paste0(root, "/proc/self/cgroup"))
  mounts <- strsplit(read_system_file(paste0(root, "/proc/self/mountinfo")), " ", fixed = TRUE)
  lists <- function(text) grepl(paste0("(^|,)", controller, "(,|$)"), text)
  # A line has a number, the controllers (none in version 2), and the group's path.
  groups <- regmatches(lines, regexec("^[0-9]+:([^:]*):(.*)$", lines))
  groups <- Filter(function(group) length(group) > 0 && (group[2] == "" || lists(group[2])), groups)
  unique(unlist(lapply(groups, function(group) {
    # A mount's fields 4 and 5 are the group that it shows, and where. Its last are its type, its
    # source and its options.
    own <- Filter(function(fields) {
      last <- utils::tail(fields, 3)
      isTRUE(if (group[2] == "") last[1] == "cgroup2" else last[1] == "cgroup" && lists(last[3]))
    }, mounts)
    usual <- paste0("/sys/fs/cgroup", if (group[2] != "") paste0("/", c(group[2], controller)))
    Map(function(shown, place) {
      path <- if (startsWith(group[3], shown)) substring(group[3], nchar(shown) + 1) else ""
      steps <- Filter(nzchar, strsplit(path, "/", fixed = TRUE)[[1]])
      Reduce(file.path, steps, paste0(root, place), accumulate = TRUE)
    }, c(vapply(own, `[`, "", 4), rep("/", length(usual))), c(vapply(own, `[`, "", 5), usual))
  })))
}

# The words of a file's first line as numbers, with NA for "max" and for any that it lacks.
read_limits <- function(folder, file) {
  words <- strsplit(c(read_system_file(file.path(folder, file)), "")[1], " ", fixed = TRUE)[[1]]
  c(suppressWarnings(as.double(words)), NA, NA)
}

# Beyond memory.high a process is not killed, but is slowed almost to a stop.
memory_limit_files <- c("memory.max", "memory.high", "memory.limit_in_bytes")

# The bytes that the control groups leave. Cached files can be evicted, so they do not count.
control_group_memory <- function(root = "") {
  left <- vapply(control_group_folders("memory", root), function(folder) {
    used <- vapply(c("anon ", "shmem ", "total_rss ", "total_shmem "), read_system_number, 0,
                   path = file.path(folder, "memory.stat"))
    if (!is.na(used[3])) used[1:2] <- 0
    limits <- vapply(memory_limit_files, function(file) read_limits(folder, file)[1], 0)
    min(limits, Inf, na.rm = TRUE) - sum(used, na.rm = TRUE)
  }, 0)
  min(left, Inf)
}

control_group_cores <- function(root = "") {
  quotas <- vapply(control_group_folders("cpu", root), function(folder) {
    both <- read_limits(folder, "cpu.max")
    c(both[1] / both[2],
      read_limits(folder, "cpu.cfs_quota_us")[1] / read_limits(folder, "cpu.cfs_period_us")[1])
  }, c(0, 0))
  ceiling(min(quotas[which(quotas > 0)], Inf))
}

# The first of these variables that holds a positive number, or Inf.
environment_limit <- function(...) {
  values <- suppressWarnings(as.double(Sys.getenv(c(...))))
  c(values[which(values > 0)], Inf)[1]
}

slurm_cores <- function() {
  environment_limit("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")
}

# The cores that every process of this job may use on this host, together.
host_cores <- function() {
  min(parallel::detectCores(), control_group_cores(),
      ceiling(environment_limit("SLURM_CPUS_ON_NODE")), na.rm = TRUE)
}

# Tells apart the processes of one host that have cores of their own: as tasks of Slurm or MPI, or
# by their affinity masks.
allotment_name <- function() {
  status <- read_system_file("/proc/self/status")
  task <- Sys.getenv(c("SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_PROCID", "OMPI_COMM_WORLD_RANK",
                       "PMI_RANK"))
  paste(c(task, status[startsWith(status, "Cpus_allowed_list")]), collapse = " ")
}

# Slurm's memory limit, from mebibytes to bytes. What this process holds is not subtracted.
slurm_memory <- function() {
  2^20 * min(environment_limit("SLURM_MEM_PER_NODE"), environment_limit("SLURM_MEM_PER_CPU") *
               environment_limit("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK"))
}

# The control groups' CPU quota is needed on every call, so it is cached for ten seconds.
cpu_quota <- list2env(list(cores = Inf, read = -Inf), parent = emptyenv())

allotted_cores <- function() {
  now <- unclass(Sys.time())
  if (abs(now - cpu_quota$read) > 10) {
    list2env(list(cores = control_group_cores(), read = now), cpu_quota)
  }
  min(cpu_quota$cores, ceiling(slurm_cores()))
}
