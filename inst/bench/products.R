# Separable covariances on data that gstat ships, beside the log-likelihoods of exact algebra: the
# Irish wind of 1961, and German air quality (PM10) in 2005.
#
#   OPENBLAS_NUM_THREADS=1 Rscript products.R
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()

data(wind, package = "gstat")
degrees <- function(text) rep(as.numeric(sp::char2dms(as.character(text))), each = 365)
irish <- data.frame(speed = unlist(wind[1:365, as.character(wind.loc$Code)]), day = 1:365,
                    station = rep(wind.loc$Code, each = 365), lon = degrees(wind.loc$Longitude),
                    lat = degrees(wind.loc$Latitude))
german <- german_pm10()

report <- function(label, exact, fitting) {
  times <- system.time(fit <- fitting)
  cat(sprintf("\n%s: %.1f s (%.1f s of processor), k = %d\n", label, times[["elapsed"]],
              times[["user.self"]] + times[["sys.self"]], fit$k),
      sprintf("log-likelihood %.2f (exact %.2f), leave-one-out RMSE %.3f\n", fit$loglik, exact,
              gp_cv(fit)$rmse), sep = "")
  print(signif(coef(fit, "covariance"), 4))
}

separable <- cov_exponential() * cov_exponential(on = "time")
report("Wind, separable", -1606.648, {
  gp_fit(sqrt(speed) ~ station + sinpi(day / 182.625) + cospi(day / 182.625), irish, ~ lon + lat,
         separable, time = ~ day, lonlat = TRUE)
})

fit_pm10 <- function(cov, last_day) {
  gp_fit(pm10 ~ 1, german[german$day <= last_day, ], ~ x + y, cov, time = ~ day)
}
report("PM10, 14 days, time as a metric", -2729.54, fit_pm10(cov_exponential(), 14))
report("PM10, 14 days, separable", -2535.81, fit_pm10(separable, 14))
report("PM10, all 23,230 rows, separable and lasting", NA,
       fit_pm10(separable + cov_exponential(on = "space"), 365))
