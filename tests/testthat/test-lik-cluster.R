test_that("1, 2 and 3 socket workers give one machine's likelihood, gradient and information", {
  cluster <- local_cluster(3)
  withr::local_seed(1)
  locs <- matrix(rnorm(8000), ncol = 2)
  graph <- gp_graph(locs, 20)
  covariates <- cbind(1, locs)
  y <- gp_generate(graph, cov_matern(2, 0.3, 0.8, 0.1)) + locs[, 1]
  start <- cov_matern(1.5, 0.4, 0.7, 0.2)
  expected <- gp_objective(graph, cov_matern(), y, covariates, start)
  for (count in 1:3) {
    objective <- gp_objective(locs, cov_matern(), y, covariates, start, k = 20,
                              cluster = cluster[1:count])
    expect_same_objective(objective, expected)
    expect_identical(shares_held(cluster), as.integer(1:3 <= count))
    objective$release()
    expect_identical(shares_held(cluster), integer(3))
  }
  expect_close(objective$fn(expected$par), expected$fn(expected$par), 1e-10)
  rm(objective)
  gc()
  fit_field(field_data(100), cluster = cluster)
  expect_identical(shares_held(cluster), integer(3))
})

test_that("a split likelihood equals the plain-R one", {
  case <- covariance_cases$exponential
  problem <- small_problem(case)
  objective <- gp_objective(problem$graph, cov_exponential(), problem$x,
                            start = case$cov(case$parameters), cluster = mock_cluster(4))
  withr::defer(objective$release())
  expect_close(-objective$fn(objective$par),
               oracle_loglik(problem$whitening(case$parameters), problem$x)$loglik, 1e-10)
})

# The rows of each row's neighbours, from the graphs that a mock_cluster() keeps.
split_neighbors <- function(n, k) {
  neighbors <- matrix(NA_integer_, n, k)
  for (share in as.list(graphgp:::shares)) {
    rows <- share$row_numbers
    if (is.null(rows)) next
    neighbors[rows[-seq_len(share$graph$n0)], ] <-
      matrix(rows[share$graph$neighbors + 1], ncol = k, byrow = TRUE)
  }
  neighbors
}

test_that("workers find exactly the neighbours of brute force, in every layout and order", {
  withr::local_seed(1)
  for (locs in awkward_layouts()) {
    for (method in c("tree", "maxmin", "random", "coordinate")) {
      ordering <- gp_order(locs, method)
      objective <- gp_objective(locs, cov_exponential(1, 1, 1), rnorm(nrow(locs)), k = 6, n0 = 8,
                                order = ordering, cluster = mock_cluster(sample(2:7, 1)))
      expect_identical(split_neighbors(nrow(locs), 6), oracle_neighbors(locs, ordering, 6, 8))
      objective$release()
    }
  }
})

test_that("there may be more workers than points, or only dense points", {
  for (n0 in c(2, 10)) {
    arguments <- list(c(5, 1, 4, 2.5, 3), cov_exponential(nugget = 0.1), c(1, 3, 2, 5, 4),
                      start = c(variance = 2, range = 1), k = 2, n0 = n0)
    objective <- do.call(gp_objective, c(arguments, list(cluster = mock_cluster(7))))
    expect_same_objective(objective, do.call(gp_objective, arguments))
    objective$release()
  }
})

test_that("tables and functions split too, and a function need not exist on the workers", {
  cluster <- local_cluster(2)
  data <- field_data(300)
  graph <- gp_graph(data[1:2], 10)
  withr::defer(rm("decay_here", envir = globalenv()))
  assign("decay_here", function(x) exp(-x), globalenv())
  shape <- eval(quote(function(r, p) decay_here(r / p[["range"]])), globalenv())
  r <- seq(0, 2, length.out = 30)
  cases <- list(list(cov_table(r, nugget = 0.5), cov_table(r, 4 * exp(-r / 0.3), 0.5)),
                list(cov_function(shape, c(range = NA)), c(range = 0.2, nugget = 0.3)))
  for (case in cases) {
    objective <- function(...) gp_objective(graph, case[[1]], data$z, rep(1, 300), case[[2]], ...)
    expect_same_objective(objective(cluster = cluster), objective())
  }
  fit <- fit_field(data, cov = cov_function(shape, c(range = 0.2)), cluster = cluster)
  expect_close(predict(fit, data[1:9, ], cluster = cluster), predict(fit, data[1:9, ]), 1e-10)
})

test_that("the bytes of a step do not depend on the number of points", {
  bytes <- vapply(c(500, 20000), function(n) {
    cluster <- mock_cluster(2)
    locs <- withr::with_seed(1, matrix(runif(2 * n), n))
    objective <- gp_objective(locs, cov_matern(), sin(1:n), start = cov_matern(1, 0.1, 0.8, 1),
                              cluster = cluster)
    withr::defer(objective$release())
    cluster[[1]]$bytes
  }, c(sent = 0, returned = 0))
  expect_lt(max(abs(bytes[, 1] - bytes[, 2])), 20) # the tags vary in length
  expect_lt(max(bytes), 4096) # a socket would wait to send a second buffer
})

test_that("fits and predictions on a cluster are one machine's, and outlive it", {
  cluster <- local_cluster(3)
  data <- field_data(1200, covariance = function(locs) {
    2 * exp(-distance_matrix(turned(locs, 30), c(0.4, 0.05)))
  })
  data$z[7] <- NA
  data$error <- rep(c(0, 0.1), 600)
  fit_on <- function(cluster) {
    gp_fit(z ~ elevation + soil, data, ~ x + y, cov_exponential(anisotropy = TRUE), 20,
           method = "reml", cluster = cluster, noise = ~error)
  }
  fit <- fit_on(cluster)
  expected <- fit_on(NULL)
  expect_same_fit(fit, expected, 1e-8)
  new <- replace(field_data(50, 2), cbind(3, 1), NA)
  expect_equal(predict(fit, new, se.fit = TRUE, cluster = cluster),
               predict(fit, new, se.fit = TRUE),
               tolerance = 1e-10)
  expect_equal(predict(fit, new[1, ], cluster = cluster), predict(fit, new[1, ]), tolerance = 1e-10)
  expect_identical(shares_held(cluster), integer(3))
  parallel::stopCluster(cluster)
  expect_close(residuals(fit), residuals(expected), 1e-7)
  expect_same_fit(update(fit, start = fit), expected, 2e-2)
})

test_that("time, the sphere, GpGp's covariances and single precision split too", {
  data <- transform(field_data(600), long = 360 * x, lat = 160 * y - 80, kind = rep(1:3, 200))
  fits <- expression(
    gp_fit(z ~ 1, data, ~ long + lat, cov_exponential(), 12, TRUE, ~elevation, cluster = cluster),
    gp_fit(z ~ 1, data, ~ x + y + kind, "matern_categorical", 12, cluster = cluster)
  )
  # Twelve neighbours are too few for the first, on a cluster or not.
  loglik <- function(call, cluster) {
    suppressWarnings(logLik(eval(call)), classes = "graphgp_warning_approximation")
  }
  for (call in fits) expect_close(loglik(call, mock_cluster(3)), loglik(call, NULL), 1e-8)
  expect_close(logLik(fit_field(data, cluster = mock_cluster(2), precision = "single")),
               logLik(fit_field(data)), 1e-4)
})

test_that("requests find their points where nodes are not tied to processes", {
  processes <- local_cluster(3)
  cluster <- dealing_cluster(processes)
  data <- field_data(200)
  objective <- function(...) gp_objective(data[1:2], cov_exponential(), data$z, ...)
  split <- objective(cluster = cluster)
  on_workers(cluster[1], "a request that shifts the turn")
  expect_same_objective(split, objective())
  split$release()
  expect_identical(shares_held(processes), integer(3))
})

test_that("a fit whose worker is killed names it, and resumes from its last parameters", {
  cluster <- local_cluster(3)
  data <- field_data(700)
  sabotage(cluster[2], 12, tools::pskill(Sys.getpid(), tools::SIGKILL))
  error <- expect_graphgp_error(fit_field(data, k = 20, cluster = cluster), "cluster",
                                "Worker 2 .* has died")
  expect_identical(error$worker, 2L)
  expect_identical(shares_held(cluster[-2]), integer(2))
  expected <- fit_field(data, k = 20)
  resumed <- fit_field(data, k = 20, start = error$start, cluster = cluster[-2])
  expect_same_fit(resumed, expected, 1e-2)
  expect_close(logLik(resumed), logLik(expected), 1e-7)
  expect_lt(resumed$steps, expected$steps)
})

test_that("an error or an interrupt frees the workers and leaves the cluster in step", {
  skip_if_deaf_to_interrupts()
  cluster <- local_cluster(2)
  data <- field_data(300)
  sabotage(cluster[2], 3, stop("the disc is full"))
  error <- expect_graphgp_error(fit_field(data, cluster = cluster), "cluster",
                                "Worker 2 .*the disc is full")
  expect_s3_class(error$start, "gp_cov")
  expect_identical(shares_held(cluster), integer(2))

  on_workers(cluster, assign("coordinator", id, globalenv()), id = Sys.getpid())
  sabotage(cluster[1], 2, {
    Sys.sleep(1)
    tools::pskill(coordinator, tools::SIGINT)
    Sys.sleep(1)
  })
  expect_identical(tryCatch(fit_field(data, cluster = cluster), interrupt = function(i) "stopped"),
                   "stopped")
  expect_identical(shares_held(cluster), integer(2))

  sabotage(cluster[1], 1, {
    tools::pskill(Sys.getpid(), tools::SIGINT)
    Sys.sleep(2)
    # From R 4.4 a local worker ignores the signal.
    signalCondition(structure(list(), class = c("interrupt", "condition")))
  })
  expect_graphgp_error(fit_field(data, cluster = cluster), "cluster", "Worker 1 .*interrupted")
  expect_identical(shares_held(cluster), integer(2))
})

test_that("replies that the user's own calls left unread are passed over", {
  cluster <- local_cluster(2)
  graphgp:::send_call(cluster[[1]], stop, "an earlier failure")
  graphgp:::send_call(cluster[[2]], identity, 1)
  data <- field_data(200)
  objective <- function(...) gp_objective(data[1:2], cov_exponential(), data$z, ...)
  expect_same_objective(objective(cluster = cluster), objective())
  expect_identical(on_workers(cluster, 3), list(3, 3))
})

test_that("a singular block on a worker keeps its class and names the user's rows", {
  data <- field_data(400)
  data[400, 1:2] <- data[399, 1:2]
  error <- expect_graphgp_error(
    gp_objective(data[1:2], cov_exponential(1, 0.1, 0), data$z, order = 1:400,
                 cluster = mock_cluster(2)),
    "not_positive_definite", "Worker .*one location for rows 399, 400"
  )
  expect_s3_class(error, "graphgp_error_cluster")
  expect_identical(error$rows[1:2], 400:399)
  expect_length(graphgp:::shares, 0)
})

test_that("a worker without the package, or with another version, is named", {
  cluster <- local_cluster(2)
  data <- field_data(100)
  on_workers(cluster[1], {
    own <- loadNamespace("graphgp")
    setNamespaceInfo(own, "spec", c(name = "graphgp", version = "0.0.1"))
  })
  start <- c(range = 0.3)
  error <- expect_graphgp_error(fit_field(data, start = start, cluster = cluster[1]), "cluster",
                                "Worker 1 .*has graphgp 0.0.1, but needs")
  expect_identical(error$start, start)
  cluster <- local_cluster(2)
  on_workers(cluster[2], .libPaths(character(), include.site = FALSE))
  skip_if(nzchar(system.file(package = "graphgp", lib.loc = .Library)))
  expect_graphgp_error(fit_field(data, cluster = cluster), "cluster", "Worker 2 .*graphgp")
  expect_identical(shares_held(cluster[1]), 0L)
})

test_that("a stopped cluster is an error, and nothing is written where its sockets were", {
  cluster <- local_cluster(1)
  data <- field_data(100)
  objective <- gp_objective(data[1:2], cov_exponential(), data$z, cluster = cluster)
  copy <- unserialize(serialize(objective, NULL))
  expect_graphgp_error(copy$fn(objective$par + 1), "cluster", "Worker 1")
  parallel::stopCluster(cluster)
  path <- withr::local_tempfile()
  files <- replicate(5, file(path, "ab"), simplify = FALSE)
  expect_graphgp_error(objective$fn(objective$par + 1), "cluster", "Worker 1 .*stopped")
  for (file in files) close(file)
  expect_identical(file.size(path), 0)
  expect_s3_class(objective$cov(objective$par), "gp_cov")
})

test_that("bad clusters and stray arguments are refused", {
  data <- field_data(50)
  for (cluster in list(2, list(), mock_cluster(1)[0])) {
    expect_graphgp_error(fit_field(data, cluster = cluster), "argument", "`cluster` must be")
  }
  expect_graphgp_error(gp_objective(gp_graph(data[1:2]), cov_matern(), data$z, k = 3), "argument",
                       "must be empty")
  expect_graphgp_error(gp_objective(data[1:2], cov_matern(), data$z, m = 3), "argument", "`n0`")
  expect_graphgp_error(gp_objective(data[1:2], cov_matern(), 1:3, cluster = mock_cluster(1)),
                       "argument", "needs 50")
})
