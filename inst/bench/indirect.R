# gp_infer() on a log-normal density that is seen along lines of sight from the centre of a ball.
# The points' spacing grows with distance.
#
#   OPENBLAS_NUM_THREADS=1 Rscript indirect.R scale [points] [stars]   # everything is inferred
#   Rscript indirect.R accuracy [data sets]
#   NIFTY_PYTHON=python3 Rscript indirect.R peer [points] [stars]      # has nifty and graphgp
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()

in_ball <- function(count, radii) {
  directions <- matrix(rnorm(3 * count), count)
  radii * directions / sqrt(rowSums(directions^2))
}

# The range is 1.5 times the mean spacing. Errors are a share of the mean of the data.
dust <- function(n, stars, variance = 1, error = 0.05, distance_error = 0, outliers = 0) {
  points <- in_ball(n, 1.1 * sqrt(runif(n)))
  graph <- gp_graph(points)
  cov <- cov_matern(variance, 1.5 * (5.6 / n)^(1 / 3), 1.5)
  truth <- gp_generate(graph, cov)
  distances <- runif(stars, 0.05^2, 1)^0.5 * (1 - 2 * distance_error)
  places <- in_ball(stars, distances)
  time <- system.time({
    operator <- gp_sightlines(graph, c(0, 0, 0), places, distance_error * distances)
  })[["elapsed"]]
  true_lines <- if (distance_error == 0) operator else
    gp_sightlines(graph, c(0, 0, 0), places * (1 + rnorm(stars, sd = distance_error)))
  signal <- as.vector(true_lines %*% exp(truth))
  deviation <- error * mean(signal)
  wild <- sample(stars, outliers * stars)
  y <- signal + rnorm(stars, sd = deviation)
  y[wild] <- y[wild] + rnorm(length(wild), sd = mean(signal))
  list(points = points, graph = graph, cov = cov, truth = truth, operator = operator, y = y,
       deviation = deviation, tracing = time)
}

score <- function(problem, samples) {
  error <- rowMeans(samples) - problem$truth
  sd <- sqrt(rowSums((samples - rowMeans(samples))^2) / (ncol(samples) - 1))
  c(error = sqrt(mean(error^2)), sd = sqrt(mean(sd^2)), covered = mean(abs(error) < 2 * sd))
}

infer <- function(problem, cov = problem$cov, ...) {
  time <- system.time({
    result <- gp_infer(problem$graph, cov, problem$y, problem$operator, problem$deviation^2, "exp",
                       ...)
  })[["elapsed"]]
  c(seconds = time, rounds = nrow(result$rounds), converged = result$converged,
    misfit = result$misfit, score(problem, result$samples),
    unlist(result$rounds[nrow(result$rounds), -(1:3)]))
}

at_scale <- function() {
  problem <- dust(as.numeric(argument(2, 1e6)), as.numeric(argument(3, 2e5)))
  cat(length(problem$operator@x), "crossings in", problem$tracing, "s; the range is",
      coef(problem$cov)[["range"]], "\n")
  print(signif(infer(problem, cov_matern(smoothness = 1.5), mean = NA, noise_scale = NA,
                     verbose = TRUE), 3))
  cat("Peak:", signif(peak_bytes() / 1e9, 3), "GB\n")
}

accuracy <- function() {
  cases <- merge(expand.grid(variance = c(0.5, 2), error = c(0.1, 0.01, 0.001)),
                 data.frame(distance_error = c(0, 0.05, 0), outliers = c(0, 0, 0.02)))
  rows <- lapply(seq_len(nrow(cases)), function(case) {
    runs <- replicate(as.numeric(argument(2, 3)), {
      problem <- do.call(dust, c(list(3000, 600), cases[case, ]))
      df <- if (cases$outliers[case] > 0) 4 else Inf
      rbind(known = infer(problem, df = df)[1:7],
            inferred = infer(problem, cov_matern(smoothness = 1.5), mean = NA, df = df)[1:7])
    })
    data.frame(cases[c(case, case), ], cov = rownames(runs), signif(apply(runs, 1:2, mean), 3),
               worst_misfit = signif(apply(runs[, "misfit", , drop = FALSE], 1, max), 3),
               least_covered = signif(apply(runs[, "covered", , drop = FALSE], 1, min), 3))
  })
  print(do.call(rbind, rows), row.names = FALSE, width = 160)
}

beside_nifty <- function() {
  problem <- dust(as.numeric(argument(2, 2000)), as.numeric(argument(3, 400)))
  print(signif(infer(problem), 3))
  python <- Sys.getenv("NIFTY_PYTHON")
  if (!nzchar(python)) {
    return(invisible())
  }
  entries <- Matrix::summary(Matrix::t(problem$operator))
  distances <- c(0, 10^seq(-4, 0.5, length.out = 2000))
  arrays <- list(points = t(problem$points), y = problem$y, deviation = problem$deviation,
                 lines = entries$j - 1, cells = entries$i - 1, lengths = entries$x,
                 distances = distances,
                 covariances = gp_covariance(problem$cov, distances)[, 1] + 1e-5 * (distances == 0))
  folder <- tempdir()
  for (name in names(arrays)) writeBin(as.double(arrays[[name]]), file.path(folder, name))
  output <- system2(python, shQuote(c(file.path(dirname(script), "indirect-peer.py"), folder)),
                    stdout = TRUE)
  samples <- matrix(readBin(file.path(folder, "samples"), 0, 1e8), problem$graph$n)
  residuals <- (as.matrix(problem$operator %*% exp(samples)) - problem$y) / problem$deviation
  print(signif(c(seconds = as.numeric(output[length(output)]), misfit = mean(residuals^2),
                 score(problem, samples)), 3))
}

set.seed(2027)
switch(argument(1, "accuracy"), scale = at_scale(), accuracy = accuracy(), peer = beside_nifty())
