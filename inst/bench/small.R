# How often 95% intervals hold with few rows, by maximum likelihood and by `method = "bayes"`. Each
# data set has its own smoothness, range and noise, a covariate that is smooth in space, and 100 new
# sites. The fit has the default Matern.
#
#   Rscript small.R [data sets] [pattern of the cases] [seed]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))

one_set <- function(family, n) {
  sites <- data.frame(x = runif(n + 100), y = runif(n + 100))
  draw <- function(cov) c(rnorm(n + 100) %*% chol(gp_covariance(cov, sites[1:2])))
  smoothness <- sample(c(0.5, 1, 1.5, 2.5), 1)
  reach <- exp(runif(1, log(0.15), log(0.9)))
  sites$a <- draw(cov_matern(1, 0.15, 1.5, 0.05))
  variance <- switch(family, gaussian = 1, poisson = runif(1, 0.2, 1), binomial = runif(1, 0.5, 3))
  eta <- (family == "poisson") * runif(1, 0, 2) + 0.5 * sites$a +
    draw(cov_matern(variance, reach / sqrt(8 * smoothness), smoothness, 1e-9))
  expected <- get(family)()$linkinv(eta)
  sites$z <- switch(family, gaussian = rnorm(n + 100, eta, sqrt(runif(1, 0.02, 0.8))),
                    poisson = rpois(n + 100, expected), binomial = rbinom(n + 100, 1, expected))
  new <- n + 1:100
  holds <- function(bounds, truth) mean(bounds[, "lwr"] <= truth & truth <= bounds[, "upr"])
  vapply(c("ml", "bayes"), function(method) {
    time <- system.time(gcFirst = FALSE, fit <- tryCatch(graphgp_error = function(error) NULL, {
      gp_fit(z ~ a, sites[1:n, ], ~ x + y, family = family, method = method)
    }))[["elapsed"]]
    if (is.null(fit)) {
      return(rep(NA_real_, 5))
    }
    slope <- confint(fit, "a")
    c(observation = holds(predict(fit, sites[new, ], interval = "prediction"), sites$z[new]),
      field = holds(predict(fit, sites[new, ], interval = "confidence", type = "link"), eta[new]),
      slope = slope[1] < 0.5 && 0.5 < slope[2],
      total = holds(gp_total(fit, sites[new, ]), sum(expected[new])), time = time)
  }, c(observation = 0, field = 0, slope = 0, total = 0, time = 0))
}

cases <- expand.grid(n = c(40, 150), family = c("gaussian", "poisson", "binomial"))
for (index in grep(argument(2, ""), paste(cases$family, cases$n))) {
  set.seed(as.numeric(argument(3, 1)) + index)
  results <- suppressWarnings(replicate(as.numeric(argument(1, 300)),
                                        one_set(as.character(cases$family[index]), cases$n[index])))
  cat(sprintf("\n%s, %d rows; %d fits refused\n", cases$family[index], cases$n[index],
              sum(is.na(results[1, , ]))))
  print(round(t(apply(results, 1:2, mean, na.rm = TRUE)), 3))
}
