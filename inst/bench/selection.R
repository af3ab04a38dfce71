# gp_select() beside the default fit and lm(), from the training rows and the targets' locations.
#
#   OPENBLAS_NUM_THREADS=1 Rscript selection.R satellite path/to/AllSatelliteTemps.RData
#   OPENBLAS_NUM_THREADS=1 Rscript selection.R canopy path/to/BCEF.rda
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()
arguments <- commandArgs(trailingOnly = TRUE)

if (arguments[1] == "satellite") {
  data <- satellite_data(arguments[2])
  formula <- MaskTemp ~ Lon + Lat
  coords <- ~ Lon + Lat
  truth <- data$test$TrueTemp
} else {
  canopy <- get(load(arguments[2]))
  data <- stats::setNames(split(canopy, canopy$holdout), c("training", "test"))
  formula <- FCH ~ PTC
  coords <- ~ x + y
  truth <- data$test$FCH
}
targets <- data$test[union(all.vars(formula)[-1], all.vars(coords))]

chosen <- NULL
time <- seconds(chosen <- gp_select(formula, data$training, coords, targets), most = 1)
print(chosen$selection, digits = 4)
cat(sprintf("gp_select() took %.0f s\n", time))
default <- gp_fit(formula, data$training, coords)
print(gp_cv(default, newdata = targets), digits = 4)
fits <- list(chosen = chosen, default = default, lm = lm(formula, data$training))
print(round(t(vapply(fits, function(fit) {
  prediction <- predict(fit, targets, se.fit = TRUE)
  se <- sqrt(prediction$se.fit^2 + inherits(fit, "lm") * prediction$residual.scale^2)
  scores(prediction$fit, se, truth)
}, numeric(3))), 3))
