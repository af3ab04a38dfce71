# Covariances for 2-d points in the unit square. Each has its `parameters`, the package's object
# `cov(p)`, and the plain-R matrix without the nugget, `signal(p, locs)`. The nugget is last.
table_distances <- c(0, 0.02, 0.05, 0.1, 0.17, 0.3, 0.5, 0.9)

table_signal <- function(values, locs) {
  matrix(stats::approx(table_distances, values, distance_matrix(locs), rule = 2)$y, nrow(locs))
}

cauchy <- function(r, params) params[["scale"]] * (1 + (r / params[["width"]])^2)^-params[["tail"]]

matern_case <- function(smoothness) {
  list(
    parameters = c(variance = 1.7, range = 0.12, smoothness = smoothness, nugget = 0.05),
    cov = function(p) cov_matern(p[1], p[2], p[3], p[4]),
    signal = function(p, locs) p[1] * oracle_matern(distance_matrix(locs, p[2]), p[3])
  )
}

covariance_cases <- list(
  matern_0.8 = matern_case(0.8),
  matern_1.5 = matern_case(1.5),
  matern_2.5 = matern_case(2.5),
  exponential = list(
    parameters = c(variance = 2.3, range = 0.3, nugget = 0.1),
    cov = function(p) cov_exponential(p[1], p[2], p[3]),
    signal = function(p, locs) p[1] * exp(-distance_matrix(locs, p[2]))
  ),
  gaussian_mostly_noise = list(
    parameters = c(variance = 0.02, range = 0.15, nugget = 9),
    cov = function(p) cov_gaussian(p[1], p[2], p[3]),
    signal = function(p, locs) p[1] * exp(-distance_matrix(locs, p[2])^2 / 2)
  ),
  spherical = list(
    parameters = c(variance = 1.4, range = 0.35, nugget = 0.1),
    cov = function(p) cov_spherical(p[1], p[2], p[3]),
    signal = function(p, locs) p[1] * oracle_spherical(distance_matrix(locs, p[2]))
  ),
  axes = list(
    parameters = c(variance = 1.1, range1 = 0.1, range2 = 0.4, smoothness = 1.2, nugget = 0.05),
    cov = function(p) cov_matern(p[1], p[2:3], p[4], p[5]),
    signal = function(p, locs) p[1] * oracle_matern(distance_matrix(locs, p[2:3]), p[4])
  ),
  rotated = list(
    parameters = c(variance = 1.1, range1 = 0.4, range2 = 0.1, smoothness = 0.9, angle = 115,
                   nugget = 0.05),
    cov = function(p) cov_matern(p[1], p[2:3], p[4], p[6], angle = p[5]),
    signal = function(p, locs) {
      p[1] * oracle_matern(distance_matrix(turned(locs, p[5]), p[2:3]), p[4])
    }
  ),
  time = list(
    parameters = c(variance = 2.3, range = 0.3, time_range = 0.1, nugget = 0.1),
    cov = function(p) cov_exponential(p[1], p[2], p[4], time_range = p[3]),
    signal = function(p, locs) p[1] * exp(-distance_matrix(locs, p[2:3]))
  ),
  product = list(
    parameters = c(variance.1 = 0.4, range.1 = 0.3, variance.2 = 1.2, range.2 = 0.2,
                   smoothness.2 = 0.8, rho.2 = 0.6, period.2 = 0.37, periodic_range.2 = 1.3,
                   nugget = 0.1),
    cov = function(p) {
      cov_exponential(p[1], p[2], p[9], on = "space") +
        cov_matern(p[3], p[4], p[5]) * cov_ar1(p[6], step = 0.25) * cov_periodic(p[7], p[8])
    },
    signal = function(p, locs) {
      apart <- distance_matrix(locs[, 1, drop = FALSE])
      lag <- distance_matrix(locs[, 2, drop = FALSE])
      p[1] * exp(-apart / p[2]) + p[3] * oracle_matern(apart / p[4], p[5]) * p[6]^(4 * lag) *
        exp(-2 * sinpi(lag / p[7])^2 / p[8]^2)
    }
  ),
  table = list(
    parameters = c(values = 2 * exp(-table_distances / 0.2), nugget = 0.3),
    cov = function(p) cov_table(table_distances, p[1:8], p[9]),
    signal = function(p, locs) table_signal(p[1:8], locs)
  ),
  `function` = list(
    parameters = c(scale = 1.5, width = 0.2, tail = 0.7, nugget = 0.08),
    cov = function(p) cov_function(cauchy, p[1:3], p[4]),
    signal = function(p, locs) cauchy(distance_matrix(locs), p)
  ),
  sum = list(
    parameters = c(variance.1 = 0.7, range1.1 = 0.1, range2.1 = 0.2,
                   stats::setNames(exp(-table_distances / 0.3), paste0("values", 1:8, ".2")),
                   variance.3 = 2, range.3 = 0.5, nugget = 0.2),
    cov = function(p) {
      cov_exponential(p[1], p[2:3]) + cov_table(table_distances, p[4:11], p[14]) +
        cov_gaussian(p[12], p[13])
    },
    signal = function(p, locs) {
      p[1] * exp(-distance_matrix(locs, p[2:3])) + table_signal(p[4:11], locs) +
        p[12] * exp(-distance_matrix(locs, p[13])^2 / 2)
    }
  )
)

# A small graph with the oracle's view of it.
small_problem <- function(case, n = 70, k = 9, n0 = 12, seed = 1) {
  withr::local_seed(seed)
  locs <- matrix(runif(2 * n), n)
  ordering <- oracle_tree(locs)$tree
  neighbors <- oracle_neighbors(locs, ordering, k, n0)
  covariance <- function(p) case$signal(p, locs) + diag(p[[length(p)]], n)
  list(locs = locs, graph = gp_graph(locs, k, n0), ordering = ordering, neighbors = neighbors,
       covariance = covariance, x = rnorm(n), u = rnorm(n), v = rnorm(n),
       whitening = function(p) oracle_whitening(covariance(p), neighbors, ordering))
}

instruction_sets_here <- function() {
  if (Sys.getenv("GRAPHGP_TEST_BACKEND") == "cuda") {
    return(character())
  }
  graphgp:::instruction_sets[.Call(graphgp:::C_machine)$instructions]
}

# GRAPHGP_TEST_BACKEND keeps the tests to one back end.
has_cuda <- function() {
  gp_backends()$available[2] && Sys.getenv("GRAPHGP_TEST_BACKEND") != "cpu"
}

backend_for <- function(k) {
  if (k > 64) "cpu" else getOption("graphgp.backend")
}

# Runs the code on every instruction set that this machine has, and on CUDA.
on_each_backend <- function(code, cuda = has_cuda()) {
  code <- substitute(code)
  backends <- lapply(instruction_sets_here(), function(set) {
    list(graphgp.backend = "cpu", graphgp.simd = set)
  })
  for (backend in c(backends, if (cuda) list(list(graphgp.backend = "cuda")))) {
    withr::with_options(backend, eval(code, parent.frame()))
  }
}

# Each difference, relative to its own expected value or to `scale` if that is larger. The entries
# of a long vector may pass through 0, so its scale is their lower quartile; a short one has none.
expect_close <- function(actual, expected, tolerance, scale = NULL) {
  label <- paste("The error of", deparse1(substitute(actual)), "on",
                 getOption("graphgp.backend"), getOption("graphgp.simd"))
  n <- length(expected)
  if (length(actual) != n || n == 0) {
    return(testthat::expect(FALSE, sprintf("%s is unknown: it has %d values for %d.", label,
                                           length(actual), n)))
  }
  actual <- as.vector(actual)
  expected <- as.vector(expected)
  if (is.null(scale)) {
    scale <- if (n < 20) 0 else stats::quantile(abs(expected), 0.25, na.rm = TRUE, names = FALSE)
  }
  errors <- ifelse(actual == expected, 0, abs(actual - expected) / pmax(abs(expected), scale))
  worst <- which.max(replace(errors, is.na(errors), Inf))
  testthat::expect(isTRUE(errors[worst] <= tolerance), sprintf(
    "%s is %.3g, above %.3g: element %d of %d is %.15g, not %.15g.", label, errors[worst],
    tolerance, worst, n, actual[worst], expected[worst]
  ))
}

# The scale of each entry of a covariance matrix.
sd_products <- function(covariance) tcrossprod(sqrt(diag(covariance)))

expect_graphgp_error <- function(code, cause, pattern) {
  error <- testthat::expect_error(code, pattern, class = paste0("graphgp_error_", cause))
  testthat::expect_s3_class(error, "graphgp_error")
  invisible(error)
}

# Layouts that have broken neighbour searches.
awkward_layouts <- function() {
  withr::local_seed(3)
  cloud <- function(n, d) matrix(runif(n * d), n)
  list(
    cloud = cloud(700, 2),
    gaussian = matrix(rnorm(1800), 600),
    one_dimension = cloud(300, 1),
    seven_dimensions = cloud(300, 7),
    grid = unname(as.matrix(expand.grid(1:25, 1:21))) + 0,
    decimal_grid = unname(as.matrix(expand.grid(1:9 / 10, 1:8 / 10, 1:7 / 10))),
    line = outer(runif(400), c(1, 2)),
    constant_axis = cbind(5, runif(300)),
    repeated = cloud(40, 2)[sample.int(40, 500, TRUE), ],
    one_location = matrix(1, 300, 2),
    nine_decades = matrix(rnorm(1200), 600) * 10^runif(600, -6, 3),
    utm = sweep(cloud(500, 2) * 100, 2, c(6e5, 5.2e6), "+")
  )
}
