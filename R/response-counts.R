# Distributions of counts.

response_poisson <- function() {
  new_response(
    "Poisson", "log", "count",
    kernel = function(y, x, p) {
      mu <- exp(x)
      # Relative to its maximum, which keeps its digits for large counts.
      list(value = y * (x - log(y + (y == 0))) + (y - mu), score = y - mu, curvature = mu,
           skew = mu)
    },
    constant = function(y, p, trials) list(value = stats::dpois(y, y, log = TRUE)),
    variance = function(moment, p, trials) moment(1),
    cdf = function(y, mu, p, trials) stats::ppois(y, mu),
    draw = function(mu, p, trials) stats::rpois(length(mu), mu),
    centre = function(y, p, trials) y + 0.5
  )
}

response_negbin <- function() {
  new_response(
    "negative binomial", "log", "count", limits = list(dispersion = c(1e-4, 1e7)),
    biased = "always",
    kernel = function(y, x, p) logistic_kernel(y, p$dispersion, x - log(p$dispersion)),
    slopes = function(y, x, p, kernel) {
      size <- p$dispersion
      list(dispersion = list(value = kernel$log_failure - kernel$score / size,
                             score = expm1(kernel$log_failure) + kernel$curvature / size,
                             curvature = kernel$curvature / (y + size) - kernel$skew / size))
    },
    constant = function(y, p, trials) {
      list(value = -lbeta(p$dispersion, y + 1) - log(y + p$dispersion),
           dispersion = digamma(y + p$dispersion) - digamma(p$dispersion))
    },
    variance = function(moment, p, trials) moment(1) + moment(2) / p$dispersion,
    cdf = function(y, mu, p, trials) stats::pnbinom(y, p$dispersion, mu = mu),
    draw = function(mu, p, trials) stats::rnbinom(length(mu), p$dispersion, mu = mu),
    centre = function(y, p, trials) y + 0.5,
    start = function(y, noise) c(dispersion = 1 / noise)
  )
}

# The negative binomial whose variance is a multiple of its mean. Its size is mu / dispersion.
response_nbinom1 <- function() {
  new_response(
    "linear negative binomial", "log", "count", limits = list(dispersion = c(1e-7, 1e7)),
    biased = "always",
    kernel = function(y, x, p) {
      size <- exp(pmin(pmax(x, -100), 100)) / p$dispersion
      ways <- log_multisets(y, size)
      rate <- size * log1p(p$dispersion)
      list(value = ways[[1]] - rate - y * log1p(1 / p$dispersion), score = ways[[2]] - rate,
           curvature = rate - ways[[3]], skew = rate - ways[[4]], size = size)
    },
    slopes = function(y, x, p, kernel) {
      phi <- p$dispersion
      growth <- kernel$size / (1 + phi)
      list(dispersion = list(value = (y / (1 + phi) - kernel$score) / phi - growth,
                             score = kernel$curvature / phi - growth,
                             curvature = growth - kernel$skew / phi))
    },
    constant = function(y, p, trials) list(value = 0, dispersion = 0),
    variance = function(moment, p, trials) moment(1) * (1 + p$dispersion),
    cdf = function(y, mu, p, trials) {
      stats::pnbinom(y, pmin(pmax(mu / p$dispersion, 1e-300), 1e300), 1 / (1 + p$dispersion))
    },
    draw = function(mu, p, trials) {
      stats::rpois(length(mu), p$dispersion * stats::rgamma(length(mu), mu / p$dispersion))
    },
    centre = function(y, p, trials) y + 0.5,
    start = function(y, noise) c(dispersion = noise * mean(y))
  )
}
