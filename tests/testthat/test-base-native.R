test_that("long vectors are summarised as by R, on any number of threads", {
  summarise <- graphgp:::summarise_numbers
  for (n in c(1, 2, 2049, 600001)) {
    x <- cbind(sin(seq_len(n)) - 2, 1e3 * cos(seq_len(n)))
    found <- summarise(x, make_settings(), 2, unit = 4)
    expect_identical(found, summarise(x, NULL, 2, unit = 4))
    expect_identical(rbind(found$low, found$high), apply(x, 2, range))
    expect_close(c(found$sizes, found$squares), c(colSums(abs(x)) / 4, colSums(x^2) / 16), 1e-12)
  }
  check <- function(x) graphgp:::check_finite(x, "x", make_settings())
  for (bad in c(NA, NaN, Inf, -Inf)) {
    expect_graphgp_error(check(replace(numeric(5000), 4097, bad)), "argument", "row 4,?097")
  }
  expect_identical(check(c(1e308, -1e308)), c(1e308, -1e308))
})
