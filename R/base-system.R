# What the operating system says of this process.

read_system_file <- function(path) {
  if (file.access(path, 4) == 0) readLines(path, warn = FALSE) else character()
}

# The first number on the line that starts with `label`, or NA.
read_system_number <- function(path, label = "") {
  lines <- read_system_file(path)
  line <- lines[startsWith(lines, label)][1]
  as.numeric(c(regmatches(line, regexpr("[0-9]+", line)), NA)[1])
}

# Whether this process was forked and has not called exec(): Linux's flag PF_FORKNOEXEC, 0x40.
is_fork_without_exec <- function() {
  status <- read_system_file("/proc/self/stat")
  if (length(status) != 1) {
    return(FALSE)
  }
  flags <- strsplit(sub(".*\\) ", "", status), " ", fixed = TRUE)[[1]][7]
  isTRUE(as.numeric(flags) %/% 64 %% 2 == 1)
}

# The process that loaded the package: its `id`, and whether it was itself a fork.
loader <- new.env(parent = emptyenv())

note_loader <- function() {
  loader$id <- Sys.getpid()
  loader$forked <- is_fork_without_exec()
}

# Whether this process is a fork. One inherits the record of its parent's threads but not the
# threads, so parallel work in it would wait for ever.
in_forked_child <- function() {
  loader$forked || Sys.getpid() != loader$id
}

process_name <- function() {
  paste(Sys.info()[["nodename"]], Sys.getpid())
}
