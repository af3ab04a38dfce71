# Plots with a covariate `a`, a group `g`, a year, an exposure `e`, trials `m`, weights `w` and
# several responses.
plot_data <- function(seed = 1, n = 90) {
  withr::local_seed(seed)
  data <- data.frame(x = runif(n, 0, 100), y = runif(n, 0, 60), a = rnorm(n), g = rep_len(1:9, n),
                     year = sort(rep_len(2011:2013, n)), e = runif(n, 0.5, 3),
                     m = sample(8:30, n, TRUE), w = rep_len(c(1, 3, 2, 1), n))
  eta <- 0.3 * data$a + 0.6 * sin(data$x / 15) + 0.5 * cos(data$y / 9)
  cbind(data, eta = eta, z = eta + rnorm(9, 0, 0.8)[data$g] + rnorm(n, 0, 0.3),
        count = rpois(n, data$e * exp(1 + eta)), k = rbinom(n, data$m, plogis(eta)),
        mass = exp(eta + rnorm(n, 0, 0.3)), catch = rpois(n, 2 * exp(eta)) * rgamma(n, 8, 8))
}

plot_field <- cov_exponential(0.4, 20)
plot_noisy <- cov_exponential(0.4, 20, 0.09)

fit_plots <- function(formula, data = plot_data(), cov = plot_noisy, ...) {
  gp_fit(formula, data, ~ x + y, cov, ...)
}

# The plots about the date line, on the sphere.
fit_pacific <- function(formula = z ~ 1) {
  data <- plot_data()
  data[c("lon", "lat")] <- list(data$x / 5 + 170, data$y / 5 + 40)
  gp_fit(formula, data, ~ lon + lat, cov_exponential(0.4, 300, 0.09), lonlat = TRUE)
}

rectangle <- function(west, east, south, north, crs = NA_integer_) {
  testthat::skip_if_not_installed("sf")
  corners <- cbind(c(west, east, east, west, west), c(south, south, north, north, south))
  sf::st_sfc(sf::st_polygon(list(corners)), crs = crs)
}

# The call comes first, since S4 dispatch would hide the class of its conditions.
map_values <- function(map) {
  force(map)
  if (inherits(map, "SpatRaster")) terra::values(map) else if (isS4(map)) map@data else map[[1]]
}

count_filled <- function(map) sum(!is.na(map_values(map)))
