# spread = "local" beside the default fit, with every tenth row held out. Fifths of those rows are
# by roughness: the mean square of the default fit's 30 nearest whitened residuals.
#
#   OPENBLAS_NUM_THREADS=1 Rscript spread.R path/to/BCEF.rda
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()

compare <- function(name, formula, data, ...) {
  held <- seq_len(nrow(data)) %% 10 == 0
  fit <- function(spread) gp_fit(formula, data[!held, ], ~ x + y, spread = spread, ...)
  fits <- list()
  times <- seconds_in_turn(fits$default <- fit(NULL), fits$local <- fit("local"), rounds = 3)
  squares <- residuals(fits$default, "whitened")^2
  points <- t(data[!held, c("x", "y")])
  roughness <- apply(data[held, c("x", "y")], 1, function(point) {
    distances <- colSums((points - point)^2)
    mean(squares[distances <= sort(distances, partial = 30)[30]])
  })
  fifth <- cut(rank(roughness, ties.method = "first"), 5, labels = FALSE)
  results <- vapply(fits, function(fit) {
    prediction <- predict(fit, data[held, ], se.fit = TRUE)
    within <- function(rows) {
      scores(prediction$fit[rows], prediction$se.fit[rows], data$z[held][rows])
    }
    c(within(TRUE)["crps"], within(fifth == 1)["coverage"], within(fifth == 5)["coverage"])
  }, numeric(3))
  cat(sprintf(paste("%s: CRPS %.3f and time %.2f of the default's; smoothest fifth",
                    "%.1f%% to %.1f%%, roughest %.1f%% to %.1f%%\n"),
              name, results[1, 2] / results[1, 1], times[2] / times[1], 100 * results[2, 1],
              100 * results[2, 2], 100 * results[3, 1], 100 * results[3, 2]))
}

if (installed("fields")) {
  rain <- get(data("NorthAmericanRainfall", package = "fields"))
  rain <- with(rain, data.frame(x = longitude, y = latitude, z = precip, elevation))
  compare("Rainfall", z ~ elevation, rain, lonlat = TRUE)
  compare("Rainfall, planar and with no covariate", z ~ 1, rain)
}
for (path in commandArgs(trailingOnly = TRUE)) {
  canopy <- transform(get(load(path)), z = FCH)
  compare("Canopy", z ~ PTC, canopy[canopy$holdout == 0, ])
}
set.seed(1)
for (smoothness in c(0.5, 1.5)) {
  even <- data.frame(x = runif(2e4), y = runif(2e4))
  even$z <- gp_generate(gp_graph(even, 40, order = "maxmin"), cov_matern(1, 0.05, smoothness, 0.01))
  compare(paste("Stationary, smoothness", smoothness), z ~ 1, even)
}
