cases <- response_cases()
rows <- response_data(cases$poisson, 70, variance = 0.8)
rows$count <- rows$z
rows$g <- rep_len(1:7, 70)
rows$v <- withr::with_seed(1, rows$eta + rnorm(70, 0, 0.4) + sin(rows$g) + rows$a * cos(rows$g))
critical <- qchisq(0.95, 1) / 2

test_that("at each end, a fit that holds the parameter there is as much worse as it should be", {
  for (family in c("gaussian", "poisson")) {
    rows$z <- if (family == "gaussian") rows$v else rows$count
    model <- function(formula = z ~ a, ...) {
      gp_fit(formula, rows, ~ x + y, cov_exponential(...), k = Inf, family = family)
    }
    fit <- model()
    ends <- confint(fit, c("a", "variance", "range"), method = "profile")
    falls <- c(lapply(ends["a", ], function(end) model(z ~ offset(end * a))),
               lapply(ends["variance", ], function(end) model(variance = end)),
               lapply(setdiff(ends["range", ], c(0, Inf)), function(end) model(range = end)))
    expect_close(logLik(fit) - vapply(falls, logLik, 0), rep(critical, length(falls)), 0.01)
  }
})

test_that("a correlation's ends are those of a dense likelihood", {
  fit <- gp_fit(v ~ a + (a | g), rows, cov = NULL)
  loglik <- function(correlation) {
    -optim(c(-0.5, -0.5, -0.5), function(p) {
      effects <- tcrossprod(exp(p[1:2])) * matrix(c(1, correlation, correlation, 1), 2)
      columns <- cbind(1, rows$a)
      upper <- chol(columns %*% effects %*% t(columns) * outer(rows$g, rows$g, "==") +
                      diag(exp(p[3]), 70))
      white <- backsolve(upper, cbind(columns, rows$v), transpose = TRUE)
      sum(log(diag(upper)), .lm.fit(white[, 1:2], white[, 3])$residuals^2 / 2, 35 * log(2 * pi))
    }, method = "BFGS")$value
  }
  ends <- confint(fit, 3, which = "groups", method = "profile")
  expect_close(logLik(fit) - vapply(ends, loglik, 0), rep(critical, 2), 0.01)
})

test_that("a variance near 0 has an interval from 0, where Wald's is absurd or missing", {
  rows$noise <- withr::with_seed(4, rnorm(70))
  fit <- gp_fit(noise ~ (1 | g), rows, cov = NULL)
  ends <- confint(fit, which = "groups", method = "profile")
  expect_identical(ends[1], 0)
  held <- optimize(function(nugget) {
    upper <- chol(ends[2] * outer(rows$g, rows$g, "==") + diag(nugget, 70))
    white <- backsolve(upper, rows$noise - mean(rows$noise), transpose = TRUE)
    sum(log(diag(upper)), white^2 / 2, 35 * log(2 * pi))
  }, c(0.1, 3))
  expect_close(logLik(fit) + held$objective, critical, 0.01)
  wald <- confint(fit, which = "groups", method = "wald")
  expect_true(anyNA(wald) || wald[2] > 1000 * wald[1])
  expect_identical(confint(fit, which = "groups"), if (anyNA(wald)) wald else ends)
})

test_that("the counties of North Carolina have the intervals of fits with the variance held", {
  skip_if_not_installed("sf")
  counties <- sf::st_read(system.file("shape/nc.shp", package = "sf"), quiet = TRUE)
  counties$expected <- with(counties, BIR74 * sum(SID74) / sum(BIR74))
  # Lambert's projection for the state, with no change of datum to look up.
  plane <- "+proj=lcc +lat_0=33.75 +lon_0=-79 +lat_1=36.1667 +lat_2=34.3333 +ellps=clrk66"
  counties <- sf::st_set_crs(sf::st_set_crs(counties, NA), "+proj=longlat +ellps=clrk66")
  centres <- suppressWarnings(sf::st_centroid(sf::st_transform(counties, plane)))
  fit <- gp_fit(SID74 ~ I(NWBIR74 / BIR74) + offset(log(expected)), centres,
                cov = cov_exponential(), family = poisson())
  expect_close(confint(fit, "variance", method = "profile") / c(0.01563, 0.13446), c(1, 1), 0.02)
  fit <- update(fit, . ~ offset(log(expected)) + (1 | NAME))
  expect_gt(confint(fit, which = "groups", method = "wald")[2], 1e3)
  expect_lt(confint(fit, which = "groups")[2], 0.2)
})

test_that("an end is not that of the first ridge, and an angle may have none", {
  skip_if_brief()
  skip_if_not_installed("sp")
  meuse <- get(utils::data("meuse", package = "sp", envir = environment()))
  fit <- gp_fit(log(zinc) ~ sqrt(dist), meuse[seq(1, 155, 3), ], ~ x + y, k = Inf)
  end <- confint(fit, "variance", method = "profile")[2]
  expect_close(logLik(fit) - logLik(update(fit, cov = cov_matern(variance = end))), critical, 0.02)
  fit <- gp_fit(log(zinc) ~ dist, meuse[seq(1, 155, 2), ], ~ x + y,
                cov_exponential(anisotropy = TRUE))
  expect_lt(logLik(fit) - logLik(update(fit, cov = cov_exponential())), critical)
  expect_equal(diff(c(confint(fit, "angle", method = "profile"))), 180)
})

test_that("a REML fit has profiles but for its mean", {
  fit <- gp_fit(v ~ a, rows, ~ x + y, cov_exponential(), k = Inf, method = "reml")
  end <- confint(fit, "nugget", method = "profile")[2]
  held <- update(fit, cov = cov_exponential(nugget = end))
  expect_close(logLik(fit) - logLik(held), critical, 0.01)
  expect_refusal(confint(fit, method = "profile"), "REML")
  expect_refusal(confint(fit, "sill"), "The fit has")
  expect_refusal(confint(fit, method = "bootstrap"), "method")
})
