# By how many per cent the standard errors of predict() exceed those from every observation, at
# worst, in and around a large gap.
#
#   Rscript gaps.R
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))

set.seed(1)
data <- data.frame(x = runif(4000), y = runif(4000), z = rnorm(4000))
data <- data[(data$x - 0.5)^2 + (data$y - 0.5)^2 > 0.3^2, ][1:2500, ]
new <- expand.grid(x = seq(0.1, 0.9, by = 0.05), y = c(0.35, 0.5, 1.2))
models <- expand.grid(smoothness = c(0.5, 1.5), nugget = c(0.01, 0.3))
models$excess <- mapply(function(smoothness, nugget) {
  fit <- gp_fit(z ~ 1, data, ~ x + y, cov_matern(1, 0.25 / smoothness, smoothness, nugget),
                engine = "response")
  errors <- function(...) predict(fit, new, se.fit = TRUE, type = "latent", ...)$se.fit
  round(100 * (max(errors() / errors(k = Inf)) - 1), 1)
}, models$smoothness, models$nugget)
print(models)
