# How far the maps of predict() are from those from every observation, in and around a large gap.
# All is in per cent of the exact standard error: the greatest `excess` of the standard error, the
# root mean square `error` of the mean, and that error's greatest `jump` between adjacent cells.
#
#   Rscript gaps.R
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))

set.seed(1)
data <- data.frame(x = runif(4000), y = runif(4000))
data <- data[(data$x - 0.5)^2 + (data$y - 0.5)^2 > 0.3^2, ][1:2500, ]
new <- expand.grid(x = seq(0.1, 0.9, by = 0.0005), y = c(0.35, 0.5, 1.2))
models <- expand.grid(smoothness = c(0.5, 1.5), nugget = c(0.01, 0.3))
departures <- mapply(function(smoothness, nugget) {
  cov <- cov_matern(1, 0.25 / smoothness, smoothness, nugget)
  data$z <- c(crossprod(chol(gp_covariance(cov, data)), rnorm(2500)))
  fit <- gp_fit(z ~ 1, data, ~ x + y, cov, engine = "response")
  map <- predict(fit, new, se.fit = TRUE, type = "latent")
  exact <- predict(fit, new, se.fit = TRUE, type = "latent", k = Inf)
  error <- matrix((map$fit - exact$fit) / exact$se.fit, ncol = 3)
  c(excess = max(map$se.fit / exact$se.fit) - 1, error = sqrt(mean(error^2)),
    jump = max(abs(diff(error))))
}, models$smoothness, models$nugget)
print(cbind(models, round(100 * t(departures), 1)))
