# Compares a CUDA device with the CPU.

relative_difference <- function(actual, expected) {
  max(mapply(function(a, b) max(abs(a - b)) / max(abs(b), 1e-300), actual, expected))
}

# Each takes a graph, a covariance, two vectors and the settings, and returns a list of numbers.
compared_operators <- list(
  generate = function(graph, cov, x, u, ...) list(gp_generate(graph, cov, x, ...)),
  whiten = function(graph, cov, x, u, ...) list(gp_whiten(graph, cov, x, ...)),
  loglik = function(graph, cov, x, u, ...) gp_loglik(graph, cov, x, u, TRUE, TRUE, ...),
  generate_vjp = function(graph, cov, x, u, ...) gp_generate_vjp(graph, cov, x, u, ...),
  whiten_vjp = function(graph, cov, x, u, ...) gp_whiten_vjp(graph, cov, x, u, ...),
  generate_jvp = function(graph, cov, x, u, ...) {
    list(gp_generate_jvp(graph, cov, x, u, coef(cov), ...))
  },
  whiten_jvp = function(graph, cov, x, u, ...) {
    list(gp_whiten_jvp(graph, cov, x, u, coef(cov), ...))
  },
  logdet = function(graph, cov, x, u, ...) {
    list(gp_logdet(graph, cov, ...), gp_logdet_grad(graph, cov, ...))
  }
)

# One for each kind of curve.
compared_covariances <- function() {
  r <- c(0, 0.05, 0.1, 0.2, 0.4, 0.8, 2)
  spherical <- function(r, p) {
    x <- pmin(r / 0.7, 1)
    p[["sill"]] * (1 - 1.5 * x + 0.5 * x^3)
  }
  list(
    matern = cov_matern(1, 0.2, 0.8, 0.1), exponential = cov_exponential(1, 0.2, 0.1),
    `matern 1.5` = cov_matern(1, 0.1, 1.5, 0.1), gaussian = cov_gaussian(1, 0.1, 0.3),
    table = cov_table(r, exp(-r / 0.2), 0.3),
    `function` = cov_function(spherical, c(sill = 1), 0.1),
    sum = cov_exponential(1, c(0.1, 0.2, 0.3)) + cov_gaussian(1, 0.3, 0.1),
    product = cov_exponential(0.5, 0.3, on = "space") +
      cov_matern(1, c(0.2, 0.3), 0.8, 0.1) * cov_ar1(0.3) * cov_periodic(0.4, 1.5)
  )
}

# A failure of the device is a difference of Inf, with its message.
comparison <- function(check, tolerance, difference) {
  failed <- function(error) {
    if (inherits(error, "graphgp_error_memory")) stop(error)
    structure(Inf, note = conditionMessage(error))
  }
  difference <- tryCatch(difference, graphgp_error = failed)
  data.frame(check = check, difference = c(difference), tolerance = tolerance,
             passed = isTRUE(difference <= tolerance), note = c(attr(difference, "note"), "")[1])
}

compare_graphs <- function(locs, k, order, label) {
  build <- function(backend) gp_graph(locs, k, order = order, backend = backend)
  comparison(paste0("graph: ", label, ", ", order, " order, k = ", k), 0,
             as.double(!identical(build("cuda"), build("cpu"))))
}

# `plan` has the columns operator, cov and k. Each row is compared in both precisions.
compare_operators <- function(numbers, plan) {
  covariances <- compared_covariances()
  graphs <- lapply(unique(plan$k), function(k) gp_graph(numbers[, 1:3], k, backend = "cpu"))
  unlist(recursive = FALSE, lapply(split(plan, seq_len(nrow(plan))), function(row) {
    run <- function(backend, precision) {
      compared_operators[[row$operator]](
        graphs[[match(row$k, unique(plan$k))]], covariances[[row$cov]], numbers[, 4] - 0.5,
        numbers[, 5], backend = backend, precision = precision
      )
    }
    expected <- run("cpu", "double")
    Map(function(precision, tolerance) {
      comparison(sprintf("%s: %s, k = %d, %s", row$operator, row$cov, row$k, precision), tolerance,
                 relative_difference(run("cuda", precision), expected))
    }, c("double", "single"), c(1e-10, 1e-3))
  }))
}

compare_with_cpu <- function(n, orders, operators, covariances, k) {
  numbers <- quasi_random(n, 5)
  layouts <- list(cloud = numbers[, 1:3], ties = round(20 * numbers[, 1:2]))
  graphs <- expand.grid(layout = names(layouts), order = orders, stringsAsFactors = FALSE)
  plan <- expand.grid(operator = operators, cov = covariances, k = k, stringsAsFactors = FALSE)
  checks <- trusting_device(c(
    Map(compare_graphs, layouts[graphs$layout], max(k), graphs$order, graphs$layout),
    compare_operators(numbers, plan)
  ))
  do.call(rbind, unname(checks))
}

time_backend <- function(n, k, backend) {
  numbers <- stats::qnorm(quasi_random(n, 4))
  locs <- numbers[, 1:3]
  xi <- numbers[, 4]
  cov <- cov_exponential(1, 10, 1e-3)
  seconds <- function(code) system.time(code)[["elapsed"]]
  times <- c(graph = seconds(graph <- gp_graph(locs, k, 1000, backend = backend)))
  apply_operator <- function(operator, ...) {
    seconds(operator(graph, cov, ..., backend = backend, precision = "single"))
  }
  times[["first"]] <- apply_operator(gp_generate, xi)
  times[["generate"]] <- apply_operator(gp_generate, xi)
  times[["whiten"]] <- apply_operator(gp_whiten, xi)
  times[["logdet"]] <- apply_operator(gp_logdet)
  times[["vjp"]] <- apply_operator(gp_generate_vjp, xi, xi)
  data.frame(n = n, k = k, backend = backend, as.list(times))
}

# A size that does not fit is left out.
time_backends <- function(sizes) {
  plan <- expand.grid(backend = c("cuda", "cpu"), k = c(8, 16), n = sizes, stringsAsFactors = FALSE)
  do.call(rbind, trusting_device(Map(function(...) {
    tryCatch(time_backend(...), graphgp_error_memory = function(error) NULL)
  }, plan$n, plan$k, plan$backend)))
}

#' Test a GPU against the CPU
#'
#' Builds graphs and runs every operator, for every kind of covariance, on the chosen CUDA device
#' and on the CPU, and compares the results. If they agree, it times both on the problem of the
#' GraphGP paper: Gaussian points in three dimensions, `n0 = 1000`, single precision. It prints a
#' report to paste into a bug report, and draws no random numbers.
#'
#' @param sizes A numeric vector: the numbers of points to time. `NULL` skips the timings.
#' @param points A whole number of points for the comparison, at least 100. The default is more
#'   than the teams of threads that an H100 is given at once, so that their memory is reused.
#' @return Invisibly, a list of `passed` (`TRUE` or `FALSE`), `checks` (a data frame with each
#'   comparison's relative `difference` and `tolerance`) and `timings` (a data frame of seconds,
#'   copies to and from the device included; `first` is the generation that uploads the graph).
#' @seealso [gp_backends()]
#' @examples
#' if (gp_backends()$auto[2]) gp_selftest(sizes = 1e5)
#' @export
gp_selftest <- function(sizes = 10^(5:7), points = 40000) {
  make_settings("cuda")
  if (!is.null(sizes)) sizes <- vapply(sizes, check_count, numeric(1), "sizes", 2)
  need_memory(2000 * check_count(points, "points", 100), "The comparison", "Use fewer `points`.")
  cat("graphgp ", format(utils::packageVersion("graphgp")), "; ", R.version.string, "; ",
      R.version$platform, "\ncpu: ", gp_backends()$details[1], "\ncuda: ",
      survey_device(chosen_device())$description, "\n\n", sep = "")
  checks <- compare_with_cpu(points, c("tree", "level", "maxmin", "coordinate"),
                             names(compared_operators), names(compared_covariances()),
                             c(5L, 16L, 30L, 40L, 64L))
  passed <- all(checks$passed)
  cat(sum(checks$passed), "of", nrow(checks), "comparisons agree.",
      if (passed) "The closest to their tolerances:\n" else "The first that do not:\n")
  shown <- if (passed) order(-checks$difference / checks$tolerance) else which(!checks$passed)
  print(checks[utils::head(shown, if (passed) 3 else 20), -4], digits = 2, row.names = FALSE)
  timings <- if (passed && length(sizes) > 0) time_backends(sizes)
  if (!is.null(timings)) {
    cat("\nSeconds\n")
    print(timings, row.names = FALSE)
  }
  invisible(list(passed = passed, checks = checks, timings = timings))
}
