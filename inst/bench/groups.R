# Fits with many group effects, and the error that probing adds to their estimates.
#   Rscript groups.R [rows]
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "common.R"))
