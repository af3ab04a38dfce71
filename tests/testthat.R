library(testthat)
library(graphgp)

# On CRAN, a new warning of a suggested package is no reason to fail.
test_check("graphgp", stop_on_warning = identical(Sys.getenv("NOT_CRAN"), "true"))
