# Usage: Rscript test.R FOLDER FILTER. Tests the installed package.
arguments <- commandArgs(trailingOnly = TRUE)
Sys.setenv(NOT_CRAN = "true")
results <- as.data.frame(testthat::test_dir(
  arguments[1], filter = arguments[2], package = "graphgp", load_package = "installed",
  reporter = testthat::SummaryReporter$new(omit_dots = TRUE), stop_on_failure = FALSE
))
failed <- results$failed > 0 | results$error | results$warning > 0
skipped <- results$skipped & !failed
seconds <- sort(tapply(results$real, gsub("^test-|[.]R$", "", results$file), sum), TRUE)
cat(R.version.string, "with", toString(vapply(c("sf", "terra", "stars"), function(package) {
  if (nzchar(system.file(package = package))) paste(package, packageVersion(package)) else
    paste("no", package)
}, "")), "\n")
cat("Longest:", toString(utils::head(sprintf("%s %.0f s", names(seconds), seconds), 8)), "\n")
cat(sprintf("%d passed, %d failed, %d skipped\n", sum(!failed & !skipped), sum(failed),
            sum(skipped)))
quit(status = as.integer(any(failed)))
