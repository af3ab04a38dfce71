# The Tweedie distribution with a power between 1 and 2: the sum of a Poisson number of gamma terms.
# Its series are those of Dunn and Smyth (2005), Statistics and Computing 15, 267-280.

response_tweedie <- function() {
  new_response(
    "Tweedie", "log", "nonnegative",
    limits = list(dispersion = c(1e-12, 1e12), power = c(1.01, 1.99)),
    weighted = c(dispersion = -1),
    kernel = function(y, x, p) {
      low <- p$power - 1
      high <- 2 - p$power
      a <- y * exp(-low * x) / p$dispersion
      b <- exp(high * x) / p$dispersion
      list(value = -a / low - b / high, score = a - b, curvature = low * a + high * b,
           skew = high^2 * b - low^2 * a, by_power = a / low^2 - b / high^2)
    },
    slopes = function(y, x, p, kernel) {
      list(dispersion = scaled_kernel(kernel, -1 / p$dispersion),
           power = Map(`+`, scaled_kernel(kernel, -x), list(kernel$by_power, 0, kernel$score)))
    },
    constant = function(y, p, trials) {
      if (length(p$dispersion) > 1) p$dispersion <- p$dispersion[y > 0]
      lapply(tweedie_series(y[y > 0], p), function(x) replace(0 * y, y > 0, x))
    },
    variance = function(moment, p, trials) p$dispersion * moment(p$power),
    cdf = function(y, mu, p, trials) {
      .Call(C_tweedie_cdf, as.double(y), as.double(mu), as.double(p$dispersion), p$power)
    },
    draw = function(mu, p, trials) {
      parts <- tweedie_parts(mu, p)
      parts$scale * stats::rgamma(length(mu), parts$shape * stats::rpois(length(mu), parts$rate))
    },
    # The mean at which half a term is expected.
    centre = function(y, p, trials) {
      y + if (is.null(p)) mean(y) / 10 else
        pmax((p$dispersion * (2 - p$power) / 2)^(1 / (2 - p$power)), 1e-300)
    },
    start = function(y, noise) {
      c(dispersion = mean(sqrt(y)) * max(noise, -2 / log(mean(y == 0))), power = 1.5)
    }
  )
}

tweedie_parts <- function(mu, p) {
  list(rate = mu^(2 - p$power) / (p$dispersion * (2 - p$power)),
       shape = (2 - p$power) / (p$power - 1),
       scale = p$dispersion * (p$power - 1) * mu^(p$power - 1))
}

# The step between the terms to be summed of a series that is a smooth bump of this `width`. Those
# terms, times the step, give the whole sum to rounding.
series_stride <- function(width) {
  pmax(floor(width / 1.5), 1)
}

# The part of the log density of y > 0 that the mean does not enter, and its derivatives.
tweedie_series <- function(y, p) {
  parts <- tweedie_parts(y, p)
  shape <- parts$shape
  ratio <- log(y / (p$dispersion * (p$power - 1)))
  z <- shape * ratio - log(p$dispersion * (2 - p$power))
  peak <- pmax(round(parts$rate), 1)
  sums <- .Call(C_tweedie, c(z), c(peak), c(series_stride(sqrt(peak / (1 + shape)))), shape)
  count <- sums[, 2]
  list(value = sums[, 1] - log(y), dispersion = -(1 + shape) * count / p$dispersion,
       power = count * (1 / (2 - p$power) - shape / (p$power - 1)) +
         (sums[, 3] - count * ratio) / (p$power - 1)^2)
}
