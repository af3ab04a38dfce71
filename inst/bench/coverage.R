# How often 95% intervals hold the truth, with every parameter estimated by gp_fit()'s defaults.
# Each data set is an exact draw at 1,500 sites outside a central gap and 300 new sites anywhere.
#
#   Rscript coverage.R [data sets]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))

set.seed(1)
count <- as.numeric(c(commandArgs(trailingOnly = TRUE), 100)[1])
sites <- data.frame(x = runif(2200), y = runif(2200), covariate = rnorm(2200))
in_gap <- (sites$x - 0.5)^2 + (sites$y - 0.5)^2 < 0.25^2
observed <- setdiff(which(!in_gap), 1:300)[1:1500]
lower <- t(chol(gp_covariance(cov_matern(1, 0.08, 0.8), sites[1:2])))

rates <- replicate(count, {
  latent <- 2 + sites$covariate + c(lower %*% rnorm(2200))
  sites$z <- latent + rnorm(2200, 0, 0.3)
  fit <- gp_fit(z ~ covariate, sites[observed, ], ~ x + y)
  holds <- function(bounds, truth) {
    bounds[, ncol(bounds) - 1] < truth & truth < bounds[, ncol(bounds)]
  }
  response <- holds(predict(fit, sites[1:300, ], interval = "prediction"), sites$z[1:300])
  field <- holds(predict(fit, sites[1:300, ], interval = "confidence"), latent[1:300])
  c(response = mean(response), `response in the gap` = mean(response[in_gap[1:300]]),
    latent = mean(field), `latent in the gap` = mean(field[in_gap[1:300]]),
    holds(confint(fit), c(2, 1)), converged = fit$converged)
})
print(round(cbind(rate = rowMeans(rates), error = apply(rates, 1, sd) / sqrt(count)), 4))
