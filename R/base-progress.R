# Progress of work that is done in R.

# A line of progress on stderr. As in the C code, it appears only once the work has taken a while.
progress_line <- function(task) {
  from <- Sys.time() + min(choose_quiet_seconds(), 1e9)
  width <- 0
  write <- function(text) cat("\r", text, sep = "", file = stderr())
  list(
    show = function(share) {
      if (Sys.time() < from) {
        return()
      }
      line <- sprintf("%s: %d%%", task, floor(100 * share))
      width <<- nchar(line)
      write(line)
    },
    clear = function() if (width > 0) write(paste0(strrep(" ", width), "\r"))
  )
}
