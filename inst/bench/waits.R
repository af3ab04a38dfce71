# Times the steps of an analysis that users wait for, with each of the wide instruction sets. Given
# the library of another version of graphgp, it times that too, taking the two in turn.
#
#   OPENBLAS_NUM_THREADS=1 Rscript waits.R [library [pattern]]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
common <- file.path(dirname(script), "common.R")
source(common)
describe_machine()
arguments <- commandArgs(trailingOnly = TRUE)

prepare <- bquote({
  source(.(common))
  set.seed(1)
  plots <- data.frame(x = runif(40000), y = runif(40000), level = gl(180, 1, 40000))
  plots$z <- gp_generate(gp_graph(as.matrix(plots[1:2]), 30), cov_exponential(1, 0.1, 0.1))
  plots$shifted <- plots$z + rnorm(180)[plots$level]
  few <- transform(plots[1:5000, ], level = gl(2000, 1, 5000))
  cells <- expand.grid(x = 0:500 / 500, y = 0:500 / 500)
  ten <- data.frame(x = runif(10), y = runif(10))
  cloud <- matrix(rnorm(40000 * 20), 40000)
  fit_plots <- function(formula, data = plots) gp_fit(formula, data, ~ x + y, cov_exponential())
  fit <- fit_plots(z ~ 1)
  NULL
})

work <- alist(
  "Fit" = fit_plots(z ~ 1),
  "Map with errors" = predict(fit, cells, se.fit = TRUE),
  "Map of means" = predict(fit, cells),
  "200 draws at 10 points" = simulate(fit, 200, newdata = ten),
  "Fit, 180 levels" = fit_plots(shifted ~ level),
  "Fit, 2,000 levels on 5,000 rows" = fit_plots(z ~ level, few),
  "Graph, 10 dimensions" = gp_graph(cloud[, 1:10], 30),
  "Graph, 20 dimensions" = gp_graph(cloud, 30)
)
if (length(arguments) > 1) work <- work[grep(arguments[2], names(work))]
this_version_only <- "Fit, 2,000 levels on 5,000 rows"

libraries <- c(this = dirname(find.package("graphgp")), other = arguments[1])
libraries <- libraries[!is.na(libraries)]
versions <- parallel::makePSOCKcluster(length(libraries))
put_first <- function(path) .libPaths(c(path, .libPaths()))
invisible(parallel::clusterApply(versions, libraries, put_first))
invisible(parallel::clusterCall(versions, eval, prepare, globalenv()))

# The medians of nine rounds.
time_versions <- function(name) {
  timed <- bquote(seconds(.(work[[name]]), most = 1))
  times <- replicate(9, vapply(seq_along(libraries), function(version) {
    if (version > 1 && name %in% this_version_only) return(NA_real_)
    parallel::clusterCall(versions[version], eval, timed, globalenv())[[1]]
  }, numeric(1)), simplify = FALSE)
  stats::setNames(apply(do.call(rbind, times), 2, stats::median), names(libraries))
}

sets <- instruction_sets()
for (instructions in if (length(sets) > 1) setdiff(sets, "baseline") else sets) {
  parallel::clusterCall(versions, options, graphgp.simd = instructions)
  times <- do.call(rbind, sapply(names(work), time_versions, simplify = FALSE))
  if (ncol(times) > 1) times <- cbind(times, "times faster" = times[, "other"] / times[, "this"])
  cat("Seconds with", instructions, "\n")
  print(signif(times, 3))
}
parallel::stopCluster(versions)
