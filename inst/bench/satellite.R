# Fits an exponential covariance with optim() to the satellite data.
#
#   OPENBLAS_NUM_THREADS=1 Rscript satellite.R path/to/AllSatelliteTemps.RData
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()

training <- satellite_data(commandArgs(trailingOnly = TRUE)[1])$training
covariates <- cbind(1, training$Lon, training$Lat)

starts <- list(default = NULL, crude = c(variance = 10, range = 0.5, nugget = 1))
for (start in names(starts)) {
  for (method in c("BFGS", "L-BFGS-B")) {
    elapsed <- seconds(most = 1, {
      graph <- gp_graph(training[c("Lon", "Lat")], k = 30)
      objective <- gp_objective(graph, cov_exponential(), training$MaskTemp, covariates,
                                starts[[start]])
      fit <- optim(objective$par, objective$fn, objective$gr, method = method)
    })
    cat(sprintf("%s start, %s: %.1f s, convergence %d, %d evaluations, log-likelihood %.2f\n",
                start, method, elapsed, fit$convergence, fit$counts[[1]], -fit$value))
    print(signif(coef(objective$cov(fit$par)), 4))
  }
}

objective <- gp_objective(graph, cov_exponential(), training$MaskTemp, covariates)
fit <- optim(objective$par, objective$fn, objective$gr, method = "L-BFGS-B",
             control = list(factr = 1e3))
cat(sprintf("To a tight tolerance: log-likelihood %.2f\n", -fit$value))
print(signif(coef(objective$cov(fit$par)), 4))
