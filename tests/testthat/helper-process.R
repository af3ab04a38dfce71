# The lines that a new R process prints, started after some shell commands.
printed_after <- function(shell, code) {
  testthat::skip_on_cran()
  testthat::skip_if_not(Sys.info()[["sysname"]] == "Linux" && !nzchar(Sys.getenv("LD_PRELOAD")))
  script <- withr::local_tempfile(fileext = ".R")
  writeLines(c("library(graphgp)", deparse(substitute(code))), script)
  system(paste(shell, shQuote(file.path(R.home("bin"), "Rscript")), shQuote(script)), intern = TRUE)
}

# For long studies of accuracy, whose code the short tests also reach.
skip_if_brief <- function() {
  testthat::skip_if(Sys.getenv("GRAPHGP_BRIEF") == "true", "a long study of accuracy")
}

# From R 4.4, a process that was started with interrupts ignored goes on ignoring them.
skip_if_deaf_to_interrupts <- function() {
  testthat::skip_on_cran()
  testthat::skip_on_os("windows")
  heard <- tryCatch({
    tools::pskill(Sys.getpid(), tools::SIGINT)
    Sys.sleep(2)
    FALSE
  }, interrupt = function(condition) TRUE)
  testthat::skip_if_not(heard, "interrupts are ignored")
}
