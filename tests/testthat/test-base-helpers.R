test_that("expect_close() judges each element against its own size", {
  expect_success(expect_close(c(1e4, 0.1) * (1 + 1e-7), c(1e4, 0.1), 1e-6))
  expect_failure(expect_close(c(1e4, 0.101), c(1e4, 0.1), 1e-6), "element 2 of 2")
  expect_failure(expect_close(c(1e4, 1e4, 1e4, 0.101), c(1e4, 1e4, 1e4, 0.1), 1e-6))
  long <- c(rep(1e8, 5), -20:20)
  expect_success(expect_close(long + 1e-6, long, 1e-6))
  expect_failure(expect_close(long + 1e-4, long, 1e-6))
})

test_that("expect_close() needs a scale for an inexact 0", {
  expect_success(expect_close(c(1, 0), c(1, 0), 0))
  expect_failure(expect_close(c(1, 1e-12), c(1, 0), 1e-6))
  expect_success(expect_close(c(1, 1e-12), c(1, 0), 1e-6, scale = 1))
  expect_failure(expect_close(c(1, 1e-5), c(1, 0), 1e-6, scale = 1))
})

test_that("expect_close() fails on what cannot be compared", {
  for (bad in c(NA, NaN, Inf)) {
    expect_failure(expect_close(c(1, bad), c(1, 2), 1))
    expect_failure(expect_close(1:30, c(1:29, bad), 1))
  }
  expect_failure(expect_close(NA_real_, NA_real_, 1))
  expect_failure(expect_close(c(1, 1), 1, 1))
  expect_failure(expect_close(NULL, NULL, 1))
})
