# Distributions of shares: of trials, or of a whole.

response_binomial <- function() {
  new_response(
    "binomial", c("logit", "probit", "cloglog"), "trials", logistic = TRUE, biased = "sparse",
    kernel = function(y, x, p) logistic_kernel(y * p$trials, (1 - y) * p$trials, x)[1:4],
    # The binomial coefficient, which this extends to effective numbers of trials.
    constant = function(y, p, trials) {
      list(value = -log1p(trials) - lbeta(trials * (1 - y) + 1, trials * y + 1))
    },
    variance = function(moment, p, trials) pmax(moment(1) - moment(2), 0) / trials,
    cdf = function(y, mu, p, trials) stats::pbinom(round(y * trials), trials, mu),
    draw = function(mu, p, trials) stats::rbinom(length(mu), trials, mu) / trials,
    centre = function(y, p, trials) (y * trials + 0.5) / (trials + 1)
  )
}

response_beta <- function() {
  new_response(
    "beta", "logit", "unit", limits = list(dispersion = c(1e-3, 1e8)), weighted = c(dispersion = 1),
    biased = "always", value = function(y, x, p) {
      x <- pmin(pmax(x, -100), 100)
      a <- p$dispersion / (1 + exp(-x))
      b <- p$dispersion / (1 + exp(x))
      a * log(y) + b * log1p(-y) - lbeta(a, b)
    },
    kernel = beta_kernel, slopes = function(y, x, p, kernel) list(dispersion = kernel$slopes()),
    constant = function(y, p, trials) list(value = -log(y) - log1p(-y), dispersion = 0),
    variance = function(moment, p, trials) pmax(moment(1) - moment(2), 0) / (1 + p$dispersion),
    cdf = function(y, mu, p, trials) { # pbeta() warns of underflow at the least doubles
      stats::pbeta((y > 0) * pmax(y, 1e-250), mu * p$dispersion, (1 - mu) * p$dispersion)
    },
    draw = function(mu, p, trials) {
      stats::rbeta(length(mu), mu * p$dispersion, (1 - mu) * p$dispersion)
    },
    start = function(y, noise) c(dispersion = 1 + 1 / (noise * mean(y * (1 - y))))
  )
}

# The beta distribution's kernel. a and b are its shapes, and g is the derivative of a in x.
beta_kernel <- function(y, x, p) {
  size <- p$dispersion
  x <- pmin(pmax(x, -100), 100)
  a <- size * stats::plogis(x)
  b <- size * stats::plogis(-x)
  g <- a * b / size
  dg <- g * (b - a) / size
  left <- log(y) - digamma(a)
  right <- log1p(-y) - digamma(b)
  gap <- left - right
  second <- cbind(trigamma(a), trigamma(b))
  third <- cbind(psigamma(a, 2), psigamma(b, 2))
  firmness <- rowSums(second)
  list(
    value = a * log(y) + b * log1p(-y) - lbeta(a, b), score = g * gap,
    curvature = g^2 * firmness - dg * gap,
    skew = 3 * g * dg * firmness + g^3 * (third[, 1] - third[, 2]) - g * (1 - 6 * g / size) * gap,
    slopes = function() {
      growth <- gap - a * second[, 1] + b * second[, 2]
      bend <- 2 * firmness + a * third[, 1] + b * third[, 2]
      list(value = digamma(size) + (a * left + b * right) / size, score = g * growth / size,
           curvature = (g^2 * bend - dg * growth) / size)
    }
  )
}
