# The same script, fit_model() and then predictions(), under graphgp and under GpGp if it is
# installed. GpGp takes about a quarter of an hour.
#
#   OMP_NUM_THREADS=2 OPENBLAS_NUM_THREADS=1 Rscript interface.R \
#     AllSatelliteTemps.RData jason3.RData
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
stopifnot("Set OMP_NUM_THREADS=2, which GpGp reads." = Sys.getenv("OMP_NUM_THREADS") == threads)
describe_machine("GpGp")
paths <- commandArgs(trailingOnly = TRUE)

satellite <- lapply(satellite_data(paths[1]), function(cells) {
  locs <- as.matrix(cells[c("Lon", "Lat")])
  list(y = cells$TrueTemp, locs = locs, X = cbind(1, locs))
})

# A random tenth of the wind speeds is held out. Time is in hours.
set.seed(1)
jason3 <- get(load(paths[2]))
winds <- lapply(split(jason3, runif(nrow(jason3)) < 0.1), function(rows) {
  list(y = rows$windspeed, locs = cbind(rows$lon, rows$lat, rows$time / 3600),
       X = matrix(1, nrow(rows)))
})

analyse <- function(package, old, new, covfun_name, st_scale) {
  set.seed(1)
  fit <- means <- NULL
  run <- function(name, ...) getExportedValue(package, name)(..., st_scale = st_scale)
  times <- c(
    fit = seconds(fit <- run("fit_model", old$y, old$locs, old$X, covfun_name, silent = TRUE), 1),
    predict = seconds(means <- run("predictions", fit, new$locs, new$X), 1)
  )
  cat(package, ": ", toString(paste(names(times), signif(times, 3), "s")), "; RMSE ",
      signif(sqrt(mean((means - new$y)^2)), 5), "; covparms ", toString(signif(fit$covparms, 4)),
      "\n", sep = "")
  cat("  log-likelihood", round(fit$loglik, 1), "\n")
  c(fit, seconds = sum(times))
}

compare <- function(data, covfun_name, st_scale = NULL) {
  cat("\n", covfun_name, if (!is.null(st_scale)) ", with st_scale", "\n", sep = "")
  ours <- analyse("graphgp", data[[1]], data[[2]], covfun_name, st_scale)
  if (!installed("GpGp")) {
    return(invisible())
  }
  theirs <- analyse("GpGp", data[[1]], data[[2]], covfun_name, st_scale)
  cat("Times faster:", signif(theirs$seconds / ours$seconds, 3),
      "\nDifferences in GpGp's standard errors: log covparms",
      round((ours$logparms - theirs$logparms) / sqrt(diag(solve(theirs$info))), 2), "; beta",
      round((ours$betahat - theirs$betahat) / theirs$sebeta, 2), "\n")
}

compare(satellite, "exponential_isotropic")
compare(winds, "matern_spheretime", st_scale = c(0.2, 14)) # GpGp's own starting ranges
compare(winds, "matern_spheretime")
