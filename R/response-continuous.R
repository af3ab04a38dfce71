# Distributions on the whole line, or above 0.

# Its variance is the nugget, which is not among its own parameters.
response_gaussian <- function() {
  new_response(
    "Gaussian", "identity", "real", quadratic = TRUE, nugget_is_noise = TRUE,
    weighted = c(nugget = -1), width = function(p) sqrt(p$nugget), normal = TRUE,
    boundary = function(y, x, p) {
      normal_boundary(y - x, p$nugget + if (is.null(p$blur)) 0 else p$blur)
    },
    kernel = function(y, x, p) {
      score <- (y - x) / p$nugget
      list(value = (x - y) * score / 2, score = score, curvature = rep_len(1 / p$nugget, length(x)),
           skew = 0)
    },
    slopes = function(y, x, p, kernel) list(nugget = scaled_kernel(kernel, -1 / p$nugget)),
    constant = function(y, p, trials) {
      list(value = -log(2 * pi * p$nugget) / 2, nugget = -0.5 / p$nugget)
    },
    variance = function(moment, p, trials) p$nugget,
    cdf = function(y, mu, p, trials) stats::pnorm(y, mu, sqrt(p$nugget)),
    draw = function(mu, p, trials) stats::rnorm(length(mu), mu, sqrt(p$nugget))
  )
}

response_gamma <- function() {
  new_response(
    "Gamma", "log", "positive", limits = list(dispersion = c(1e-8, 1e4)),
    weighted = c(dispersion = -1),
    boundary = function(y, x, p) {
      shape <- 1 / p$dispersion
      gap <- pmin(log(pmax(y, 0)) - x, 600)
      ratio <- shape * exp(gap)
      list(below = stats::pgamma(ratio, shape, log.p = TRUE),
           above = stats::pgamma(ratio, shape, lower.tail = FALSE, log.p = TRUE),
           density = stats::dgamma(1, shape, shape, log = TRUE) + shape * (gap - expm1(gap)),
           score = ratio - shape, curvature = ratio, skew = -ratio)
    },
    kernel = function(y, x, p) {
      gap <- log(y) - x
      score <- expm1(gap) / p$dispersion
      curvature <- exp(gap) / p$dispersion
      list(value = gap / p$dispersion - score, score = score, curvature = curvature,
           skew = -curvature)
    },
    slopes = function(y, x, p, kernel) list(dispersion = scaled_kernel(kernel, -1 / p$dispersion)),
    constant = function(y, p, trials) {
      shape <- 1 / p$dispersion
      list(value = stats::dgamma(1, shape, shape, log = TRUE) - log(y),
           dispersion = shape^2 * (digamma(shape) - log(shape)))
    },
    variance = function(moment, p, trials) p$dispersion * moment(2),
    cdf = function(y, mu, p, trials) stats::pgamma(y / (mu * p$dispersion), 1 / p$dispersion),
    draw = function(mu, p, trials) mu * p$dispersion * stats::rgamma(length(mu), 1 / p$dispersion),
    start = function(y, noise) c(dispersion = noise / sqrt(1 + noise))
  )
}

response_lognormal <- function() {
  gap <- function(y, x, p) log(y) - x + p$dispersion^2 / 2
  new_response(
    "lognormal", "log", "positive", limits = list(dispersion = c(1e-4, 30)),
    weighted = c(dispersion = -0.5), normal = TRUE,
    boundary = function(y, x, p) {
      normal_boundary(gap(pmax(y, 0), x, p), p$dispersion^2 + if (is.null(p$blur)) 0 else p$blur)
    },
    kernel = function(y, x, p) {
      score <- gap(y, x, p) / p$dispersion^2
      list(value = -(score * p$dispersion)^2 / 2, score = score,
           curvature = rep_len(1 / p$dispersion^2, length(x)), skew = 0)
    },
    slopes = function(y, x, p, kernel) {
      sd <- p$dispersion
      list(dispersion = list(value = sd * kernel$score * (kernel$score - 1),
                             score = (1 - 2 * kernel$score) / sd,
                             curvature = -2 * kernel$curvature / sd))
    },
    constant = function(y, p, trials) {
      list(value = -log(sqrt(2 * pi) * p$dispersion) - log(y), dispersion = -1 / p$dispersion)
    },
    variance = function(moment, p, trials) expm1(p$dispersion^2) * moment(2),
    cdf = function(y, mu, p, trials) {
      stats::plnorm(y, pmin(pmax(log(mu), -1e3), 1e3) - p$dispersion^2 / 2, p$dispersion)
    },
    draw = function(mu, p, trials) {
      mu * stats::rlnorm(length(mu), -p$dispersion^2 / 2, p$dispersion)
    },
    start = function(y, noise) c(dispersion = sqrt(noise))
  )
}

response_student <- function() {
  new_response(
    "Student's t", "identity", "real", unit = "response", weighted = c(dispersion = -0.5),
    limits = list(dispersion = c(1e-5, 1e3), df = c(2.01, 1000)),
    width = function(p) p$dispersion * pmin(0.35 * sqrt(p$df), 1), biased = "always",
    kernel = function(y, x, p) {
      r <- y - x
      width <- p$df * p$dispersion^2
      weight <- (p$df + 1) / (width + r^2)
      list(value = -(p$df + 1) / 2 * log1p(r^2 / width), score = weight * r,
           curvature = weight * (width - r^2) / (width + r^2),
           skew = 2 * weight * r * (3 * width - r^2) / (width + r^2)^2)
    },
    slopes = function(y, x, p, kernel) {
      r <- y - x
      width <- p$df * p$dispersion^2
      by_width <- list(value = kernel$score * r / (2 * width),
                       score = -kernel$score / (width + r^2),
                       curvature = (p$df + 1) * (3 * r^2 - width) / (width + r^2)^3)
      list(dispersion = scaled_kernel(by_width, 2 * p$df * p$dispersion),
           df = Map(`+`, scaled_kernel(kernel, 1 / (p$df + 1)),
                    scaled_kernel(by_width, p$dispersion^2)))
    },
    constant = function(y, p, trials) {
      list(value = stats::dt(0, p$df, log = TRUE) - log(p$dispersion),
           dispersion = -1 / p$dispersion,
           df = (digamma((p$df + 1) / 2) - digamma(p$df / 2) - 1 / p$df) / 2)
    },
    variance = function(moment, p, trials) p$dispersion^2 * p$df / max(p$df - 2, 0),
    cdf = function(y, mu, p, trials) stats::pt((y - mu) / p$dispersion, p$df),
    draw = function(mu, p, trials) mu + p$dispersion * stats::rt(length(mu), p$df),
    start = function(y, noise) c(dispersion = sqrt(noise), df = 6)
  )
}

# An entry's boundary() where the link of y is normal, and this `gap` above its mean.
normal_boundary <- function(gap, variance) {
  z <- gap / sqrt(variance)
  list(below = stats::pnorm(z, log.p = TRUE), above = stats::pnorm(-z, log.p = TRUE),
       density = -(z^2 + log(2 * pi * variance)) / 2, score = gap / variance,
       curvature = rep_len(1 / variance, length(z)), skew = numeric(length(z)))
}
