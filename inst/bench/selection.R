# Which model of the satellite data AIC and cross-validation on blocks pick, from the training rows
# alone, and how each then scores on the test rows.
#
#   OPENBLAS_NUM_THREADS=1 Rscript selection.R path/to/AllSatelliteTemps.RData
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()
data <- satellite_data(commandArgs(trailingOnly = TRUE)[1])

models <- expression(
  cov_exponential(anisotropy = TRUE),
  cov_matern(anisotropy = TRUE),
  cov_matern() + cov_exponential(),
  cov_matern(anisotropy = TRUE) + cov_exponential(),
  cov_matern(anisotropy = TRUE) + cov_exponential(anisotropy = TRUE),
  cov_matern(anisotropy = TRUE) + cov_matern(anisotropy = TRUE)
)
results <- t(vapply(models, function(model) {
  fit <- NULL
  elapsed <- seconds(most = 1, {
    fit <- gp_fit(MaskTemp ~ Lon + Lat, data$training, ~ Lon + Lat, eval(model))
  })
  print(fit$cov, digits = 3)
  prediction <- predict(fit, data$test, se.fit = TRUE)
  c(seconds = elapsed, steps = fit$steps, AIC = AIC(fit), block_crps = gp_cv(fit, "block")$crps,
    scores(prediction$fit, prediction$se.fit, data$test$TrueTemp))
}, numeric(7)))
rownames(results) <- as.character(models)
print(round(results, 4))
cat("AIC picks", names(which.min(results[, "AIC"])), "\nBlocks pick",
    names(which.min(results[, "block_crps"])), "\n")
