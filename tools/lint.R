# Usage: Rscript tools/lint.R [FILE...]. Runs lintr on these files, or on all the R code.
library(testthat)
for (helper in c(Sys.glob("tests/testthat/helper-*.R"), "inst/bench/common.R")) source(helper)
files <- commandArgs(trailingOnly = TRUE)
if (length(files) == 0) {
  files <- list.files(c("R", "tests", "inst", "tools", "vignettes"), "[.](R|Rmd)$",
                      full.names = TRUE, recursive = TRUE)
}
results <- parallel::mclapply(files, lintr::lint, mc.cores = 2)
for (result in results) if (length(result) > 0) print(result)
quit(status = as.integer(!all(vapply(results, inherits, NA, "lints")) || any(lengths(results) > 0)))
