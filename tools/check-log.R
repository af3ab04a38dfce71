# Usage: Rscript check-log.R LOG. Fails unless R CMD check ran to its end and found nothing, apart
# from what it says of any first submission.
log <- commandArgs(trailingOnly = TRUE)[1]
status <- grep("^Status: ", readLines(log), value = TRUE)
if (length(status) != 1) stop("The check did not finish: see ", log)

checks <- tools::check_packages_in_dir_details(logs = log, drop_ok = FALSE)
only_new <- checks$Check == "CRAN incoming feasibility" &
  grepl("^Maintainer: [^\n]*(\n+New submission)?$", checks$Output)
findings <- checks[!checks$Status %in% c("OK", "NONE", "SKIPPED") & !only_new, ]
cat(sprintf("* %s: %s\n%s\n", findings$Check, findings$Status, findings$Output), sep = "")
cat(sprintf("%s, with %d of %d checks at fault\n", status, nrow(findings), nrow(checks)))

# The summary also counts any finding whose line could not be parsed.
allowed <- c("Status: OK", if (any(checks$Status[only_new] == "NOTE")) "Status: 1 NOTE")
quit(status = as.integer(nrow(findings) > 0 || !status %in% allowed))
