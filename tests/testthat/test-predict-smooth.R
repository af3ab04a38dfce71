# Joint errors of very smooth fields, against dense algebra.

# Correlations fall to about a seventh at `reach`.
smooth_case <- function(smoothness, reach, nugget = 0) {
  if (smoothness == Inf) {
    return(list(cov = cov_gaussian(1, reach / 2, nugget),
                matrix = function(locs) exp(-distance_matrix(locs, reach / 2)^2 / 2)))
  }
  range <- reach / sqrt(8 * smoothness)
  list(cov = cov_matern(1, range, smoothness, nugget), matrix = function(locs) {
    distances <- stats::dist(locs / range)
    distances[] <- oracle_matern(c(distances), smoothness)
    unname(as.matrix(distances)) + diag(nrow(locs))
  })
}

# More points than are factored densely. The grid has a ragged edge and a hole.
smooth_layouts <- withr::with_seed(1, {
  cells <- as.matrix(expand.grid(x = 1:44 / 44, y = 1:44 / 44))
  distance <- sqrt(rowSums((cells - 0.5)^2))
  centres <- matrix(runif(16), 8, dimnames = list(NULL, c("x", "y")))
  list(grid = cells[distance < 0.46 & distance > 0.08, ],
       clusters = centres[rep_len(1:8, 1200), ] + rnorm(2400, 0, 0.04))
})

expect_within <- function(actual, expected, share, label) {
  testthat::expect_lt(max(abs(actual / expected - 1)), share, label = label)
}

test_that("draws' spread and totals' errors are within a tenth, for every smoothness and order", {
  skip_if_brief()
  withr::local_seed(2)
  for (layout in names(smooth_layouts)) {
    cells <- smooth_layouts[[layout]]
    sites <- cells[sample(nrow(cells), 100), ] + runif(200, -0.01, 0.01)
    targets <- data.frame(cells, part = 1 + (cells[, 1] > 0.5) + 2 * (cells[, 2] > 0.5))
    parts <- outer(targets$part, sort(unique(targets$part)), "==")
    for (smoothness in c(0.1, 0.5, 1.5, 2.5, 5, 12, 20, Inf)) {
      nugget <- sample(c(0.1, 0.001), 1)
      case <- smooth_case(smoothness, 0.22, nugget)
      signal <- case$matrix(rbind(sites, cells))
      z <- c(rnorm(100) %*% chol(signal[1:100, 1:100] + diag(nugget, 100)))
      expected <- oracle_kriging(signal, nugget, z, matrix(1, 100), matrix(1, nrow(cells)))
      for (order in c("maxmin", "tree")) {
        label <- paste(layout, smoothness, order)
        fit <- gp_fit(z ~ 1, data.frame(sites, z), ~ x + y, case$cov, 40, order = order,
                      engine = "response") |>
          suppressWarnings(classes = "graphgp_warning_approximation")
        spread <- apply(simulate(fit, 500, 1, targets, "latent"), 1, sd) / expected$se
        expect_within(tapply(spread, targets$part, mean), 1, 0.1, label)
        expect_within(spread, 1, 0.3, label)
        expect_within(gp_total(fit, targets, by = ~part)$se,
                      sqrt(colSums(parts * (expected$covariance %*% parts))), 0.1, label)
      }
    }
  }
})

test_that("the default fit to meuse has sound draws, totals and joint covariances", {
  skip_if_not_installed("sp")
  utils::data("meuse", "meuse.grid", package = "sp", envir = environment())
  fit <- gp_fit(log(zinc) ~ sqrt(dist), meuse, ~ x + y)
  draws <- as.matrix(simulate(fit, 20, 1, meuse.grid))
  expect_true(min(draws) > 2 && max(draws) < 10)
  # Both are from dense universal kriging at the fitted covariance.
  expect_equal(gp_total(fit, meuse.grid, weights = 1 / 3103)$se, 0.03212, tolerance = 0.01)
  joint <- predict(fit, meuse.grid[1:1200, ], type = "latent", cov.fit = TRUE)$cov.fit
  expect_equal(sqrt(mean(joint)), 0.04114, tolerance = 0.01)
})

test_that("precise data, and the latent engine's sites, are not swamped by the jitter", {
  withr::local_seed(3)
  cells <- smooth_layouts$grid
  sites <- smooth_layouts$clusters[1:150, ]
  for (engine in c("response", "latent")) {
    nugget <- c(response = 1e-7, latent = 0.01)[[engine]]
    case <- smooth_case(8, 0.8, nugget)
    signal <- case$matrix(rbind(sites, cells))
    z <- c(rnorm(150) %*% chol(signal[1:150, 1:150] + diag(nugget, 150)))
    fit <- gp_fit(z ~ 1, data.frame(sites, z), ~ x + y, case$cov, Inf, engine = engine)
    expected <- predict(fit, data.frame(cells), TRUE, type = "latent")$se.fit
    spread <- apply(simulate(fit, 300, 1, data.frame(cells), "latent"), 1, sd)
    expect_within(spread, expected, 0.25, engine)
  }
})

test_that("the latent engine's factor is made sound, in any units", {
  withr::local_seed(3)
  sites <- matrix(runif(1200), ncol = 2, dimnames = list(NULL, c("x", "y")))
  cells <- as.matrix(expand.grid(x = 0:19 / 19, y = 0:19 / 19))
  signal <- smooth_case(Inf, 0.3)$matrix(rbind(sites, cells))
  z <- c(rnorm(600) %*% chol(signal[1:600, 1:600] + diag(1e-4, 600)))
  expected <- oracle_kriging(signal, 1e-4, z, matrix(1, 600), matrix(1, 400))$se
  for (case in list(c(k = 30, unit = 1, most = 0.35), c(k = 80, unit = 1e-3, most = 0.1))) {
    unit <- case[["unit"]]
    fit <- gp_fit(z ~ 1, data.frame(sites, z = unit * z), ~ x + y,
                  cov_gaussian(unit^2, 0.15, 1e-4 * unit^2), case[["k"]], engine = "latent") |>
      suppressWarnings(classes = "graphgp_warning_approximation")
    se <- predict(fit, data.frame(cells), TRUE, type = "latent")$se.fit / unit
    expect_within(se, expected, case[["most"]], "The errors")
    spread <- apply(simulate(fit, 300, 1, data.frame(cells), "latent"), 1, sd) / unit
    expect_within(spread, se, 0.25, "The draws")
  }
})

test_that("the latent engine's draws in a gap, and its slopes, have the dense errors", {
  withr::local_seed(1)
  cells <- data.frame(expand.grid(x = 1:87, y = 1:61), z = c(datasets::volcano))
  data <- cells[sample(which((cells$x - 55)^2 + (cells$y - 30)^2 > 100), 1200), ]
  gap <- expand.grid(x = 44 + 0.8 * 0:19, y = 20 + 0.8 * 0:19)
  pair <- function(step) data.frame(x = 44.5 + c(0, step), y = 20.5)
  signal <- 200 * exp(-distance_matrix(as.matrix(rbind(data[1:2], gap, pair(0.01))), 4.8)^2 / 2)
  dense <- oracle_kriging(signal, 0.5, data$z, matrix(1, 1200), matrix(1, 402))$covariance
  fit <- gp_fit(z ~ 1, data, ~ x + y, cov_gaussian(200, 4.8, 0.5), 50, engine = "latent") |>
    suppressWarnings(classes = "graphgp_warning_approximation")
  of_difference <- function(a, b) sqrt(diag(dense)[a] + diag(dense)[b] - 2 * dense[cbind(a, b)])
  draws <- as.matrix(simulate(fit, 600, 1, gap, "latent"))
  expect_within(sd(colSums(draws)), sqrt(sum(dense[1:400, 1:400])), 0.08, "The sum")
  left <- which(gap$x < max(gap$x))
  expect_within(apply(draws[left, ] - draws[left + 1, ], 1, sd), of_difference(left, left + 1), 0.4,
                "Neighbours' differences")
  expect_within(gp_total(fit, pair(0.01), weights = c(1, -1))$se, of_difference(401, 402), 0.2,
                "The slope")
  expect_warning(gp_total(fit, pair(1e-7), weights = c(1, -1)), "differences",
                 class = "graphgp_warning_approximation")
})

test_that("a very smooth field's draws with groups, weights and counts have their joint errors", {
  withr::local_seed(8)
  data <- data.frame(x = runif(400), y = runif(400), g = gl(10, 1, 400), w = 0:3)
  data$n <- rpois(400, exp(2 + sin(6 * data$x) + rnorm(10, 0, 0.5)[data$g]))
  fit <- gp_fit(n ~ 1 + (1 | g), data, ~ x + y, cov_matern(0.5, 0.06, 4), Inf, family = "poisson",
                weights = w)
  targets <- data.frame(x = runif(300), y = runif(300), g = gl(12, 25))
  joint <- predict(fit, targets, type = "latent", cov.fit = TRUE)$cov.fit
  draws <- as.matrix(simulate(fit, 800, 1, targets, "latent"))
  levels <- outer(targets$g, levels(targets$g), "==")
  expect_within(apply(draws, 1, sd), sqrt(diag(joint)), 0.12, "The points")
  expect_within(apply(crossprod(levels, draws), 1, sd), sqrt(colSums(levels * (joint %*% levels))),
                0.1, "The levels' sums")
})

test_that("a search does not climb to where that factor is poor", {
  withr::local_seed(3)
  sites <- matrix(runif(1400), ncol = 2, dimnames = list(NULL, c("x", "y")))
  z <- c(rnorm(700) %*% chol(smooth_case(8, 0.24)$matrix(sites) + diag(1e-9, 700))) +
    rnorm(700, 0, 0.03)
  fit <- expect_silent(gp_fit(z ~ 1, data.frame(sites, z), ~ x + y, verbose = FALSE))
  p <- coef(fit, "covariance")
  signal <- p[["variance"]] * oracle_matern(distance_matrix(sites, p[["range"]]), p[["smoothness"]])
  dense <- oracle_loglik(solve(t(chol(signal + diag(p[["nugget"]], 700)))), z, matrix(1, 700))
  expect_lt(abs(logLik(fit) - dense$loglik), 3)
})

test_that("a smooth table that is valid only with its nugget gives totals", {
  withr::local_seed(7)
  sites <- data.frame(x = runif(150), y = runif(150))
  sites$z <- sin(5 * sites$x) + rnorm(150, 0, 0.1)
  r <- seq(0, 2, length.out = 500)
  covariances <- list(cov_table(r, exp(-(r / 0.15)^2 / 2), 0.01), cov_gaussian(1, 0.15, 0.01))
  for (count in c(500, nrow(smooth_layouts$grid))) {
    errors <- vapply(covariances, function(cov) {
      fit <- gp_fit(z ~ 1, sites, ~ x + y, cov, Inf, engine = "response")
      # The jitter that a table needs shows in the errors of some points, but not of a total.
      gp_total(fit, data.frame(smooth_layouts$grid[seq_len(count), ]))$se |>
        suppressWarnings(classes = "graphgp_warning_approximation")
    }, 0)
    expect_within(errors[1], errors[2], 0.05, "The table's error")
  }
})

test_that("what no jitter can mend is warned of, once", {
  withr::local_seed(4)
  sites <- data.frame(x = runif(120), y = runif(120))
  fit <- gp_fit(sin(3 * x) ~ 1, sites, ~ x + y, smooth_case(Inf, 0.52)$cov, Inf)
  warnings <- capture_warnings(gp_total(fit, data.frame(smooth_layouts$grid)))
  expect_match(warnings, "too smooth.*times too large")
  expect_length(warnings, 1)
})

test_that("gp_infer() is steady in every order", {
  withr::local_seed(5)
  cells <- smooth_layouts$grid
  seen <- sample(nrow(cells), 60)
  operator <- diag(nrow(cells))[seen, ]
  for (smoothness in c(20, Inf)) {
    case <- smooth_case(smoothness, 0.22)
    cross <- case$matrix(cells)[seen, ]
    y <- c(rnorm(60) %*% chol(cross[, seen] + diag(0.01, 60)))
    weights <- solve(cross[, seen] + diag(0.01, 60), cross)
    deviation <- sqrt(1 - colSums(weights * cross))
    for (order in c("maxmin", "tree", "level", "coordinate")) {
      result <- gp_infer(gp_graph(cells, 40, order = order), case$cov, y, operator, 0.01,
                         samples = 200, seed = 1)
      expect_within(mean(result$sd / deviation), 1, 0.05, order)
      expect_within(result$sd, deviation, 0.3, order)
      expect_lt(mean(abs(result$mean - c(y %*% weights)) / deviation), 0.15)
      expect_identical(result$cov$nugget, 0)
    }
  }
  inferred <- gp_infer(gp_graph(cells, 30, order = "maxmin"), cov_gaussian(), y, operator, 0.01,
                       seed = 1)
  expect_true(inferred$converged)
  expect_within(coef(inferred$cov)[["range"]], 0.11, 0.2, "The range")
})

test_that("GpGp's draws are steady too", {
  withr::local_seed(6)
  cells <- smooth_layouts$grid
  covparms <- c(1, 0.22 / sqrt(160), 20, 0)
  draws <- replicate(10, fast_Gp_sim(covparms, "matern_isotropic", cells, 40))
  expect_within(sqrt(mean(draws^2)), 1, 0.15, "The spread")
  expect_lt(max(abs(draws)), 5)
  seen <- sample(nrow(cells), 20)
  signal <- smooth_case(20, 0.22)$matrix(cells)
  deviation <- sqrt(1 - colSums(solve(signal[seen, seen], signal[seen, -seen]) *
                                  signal[seen, -seen]))
  given <- cond_sim(NULL, cells[-seen, ], matrix(1, nrow(cells) - 20), draws[seen, 1],
                    cells[seen, ], matrix(1, 20), 0, covparms, "matern_isotropic", 40, nsims = 300)
  expect_within(mean(apply(given, 1, sd)), mean(deviation), 0.1, "The conditional spread")
  expect_lt(max(apply(given, 1, sd)), 1.25)
})
