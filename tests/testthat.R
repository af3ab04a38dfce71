library(testthat)
library(graphgp)

test_check("graphgp")
