# A whole analysis of the satellite data, from the data frame to predictions with standard errors,
# beside GpGp's with its defaults if it is installed. GpGp's Matern takes about twenty minutes, so a
# PATTERN may say which models it is run for.
#
#   OMP_NUM_THREADS=2 OPENBLAS_NUM_THREADS=1 Rscript analysis.R AllSatelliteTemps.RData [PATTERN]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
stopifnot("Set OMP_NUM_THREADS=2, which GpGp reads." = Sys.getenv("OMP_NUM_THREADS") == threads)
describe_machine("GpGp")
data <- satellite_data(commandArgs(trailingOnly = TRUE)[1])

with_graphgp <- function(cov) {
  fit <- prediction <- NULL
  c(fit = seconds(fit <- gp_fit(MaskTemp ~ Lon + Lat, data$training, ~ Lon + Lat, cov), 5),
    predict = seconds(prediction <- predict(fit, data$test, se.fit = TRUE), 5),
    scores(prediction$fit, prediction$se.fit, data$test$TrueTemp))
}

# GpGp's standard errors come from 30 conditional draws.
with_gpgp <- function(covfun_name) {
  set.seed(1)
  old <- as.matrix(data$training[c("Lon", "Lat")])
  new <- as.matrix(data$test[c("Lon", "Lat")])
  fit <- means <- draws <- NULL
  times <- c(
    fit = seconds(most = 1, {
      fit <- GpGp::fit_model(data$training$MaskTemp, old, cbind(1, old), covfun_name, silent = TRUE)
    }),
    predict = seconds(most = 1, {
      means <- GpGp::predictions(fit, new, cbind(1, new))
      draws <- GpGp::cond_sim(fit, new, cbind(1, new), nsims = 30)
    })
  )
  c(times, scores(means, sqrt(rowMeans((draws - means)^2)), data$test$TrueTemp))
}

models <- list(exponential_isotropic = cov_exponential(), matern_isotropic = cov_matern())
for (covfun_name in names(models)) {
  cat("\n", covfun_name, ", graphgp\n", sep = "")
  ours <- print(with_graphgp(models[[covfun_name]]), digits = 4)
  if (!installed("GpGp") || !grepl(argument(2, ""), covfun_name)) next
  cat("GpGp, from", format(Sys.time(), "%X"), "\n")
  theirs <- print(with_gpgp(covfun_name), digits = 4)
  cat("Times faster:", signif(sum(theirs[1:2]) / sum(ours[1:2]), 3), "\n")
}
