# Usage: Rscript tools/lint.R [FILE...]. Runs lintr on these files, or on all the R code.
library(graphgp)
library(testthat)
helpers <- c(Sys.glob("tests/testthat/helper-*.R"), "inst/bench/common.R", "tools/ptx/device.R")
for (helper in helpers) source(helper)
files <- commandArgs(trailingOnly = TRUE)
if (length(files) == 0) {
  files <- list.files(c("R", "tests", "inst", "tools", "vignettes"), "[.](R|Rmd)$",
                      full.names = TRUE, recursive = TRUE)
}

# Cyclomatic complexity is slow to find, so it is sought only where a count of the branches, which
# is seldom below it and then by about 3, comes near the limit.
rough_complexity <- function(tokens) {
  count <- function(...) sum(tokens$text %in% c(...))
  1 + count("if", "function", "\\") + 2 * count("&&", "||") +
    3 * count("for", "while", "repeat", "break", "next", "return")
}
linters <- eval(str2lang(read.dcf(".lintr")[, "linters"]), asNamespace("lintr"))
measure_complexity <- linters$cyclocomp_linter
linters$cyclocomp_linter <- lintr::Linter(function(code) {
  if (rough_complexity(code$parsed_content) > 18) measure_complexity(code) else list()
})

results <- parallel::mclapply(files, lintr::lint, linters = linters, mc.cores = 2)
for (lint in unlist(Filter(is.list, results), recursive = FALSE)) {
  cat(sprintf("%s:%d: %s\n", basename(lint$filename), lint$line_number, lint$message))
}
for (failure in Filter(Negate(is.list), results)) print(failure)
quit(status = as.integer(!all(vapply(results, inherits, NA, "lints")) || any(lengths(results) > 0)))
