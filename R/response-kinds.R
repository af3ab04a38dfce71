# The distributions of a response. All that is particular to one is in its entry, which the function
# `response_<name>()` returns.

# `links` are those allowed, its own first; `support` names one of response_support(); and `limits`
# has the least and greatest estimate of each parameter, in a `unit` of "response" or "none".
#
# The functions take the response `y`, its mean `mu` or that on its own link's scale `x`, a list `p`
# of the parameters, and the number of `trials`, of which `y` is a share.
#
# kernel(y, x, p):
#   the log density of a trial, less what x does not enter, as `value`; its derivative in x,
#   `score`; minus the second, `curvature`; and the derivative of that, `skew`.
# slopes(y, x, p, kernel):
#   for each parameter, the derivatives of the kernel's `value`, `score` and `curvature`.
# constant(y, p, trials):
#   the rest of the log density as `value`, and its derivative for each parameter.
# variance(moment, p, trials):
#   the mean of the variance given mu, where moment(a) is the mean of mu^a.
# cdf(y, mu, p, trials), draw(mu, p, trials)
# centre(y, p, trials):
#   a mean that suits y and is within the link's range. `p` is NULL before there are estimates.
# start(y, noise):
#   guesses of the parameters, if they add about the variance `noise` on the link's scale.
#
# A row's weight multiplies the parameter named in `weighted` by that power of itself, which scales
# the precision. Where none is named, it multiplies the log density.
#
# The rest says what it can do. If the log density is `quadratic` in x, Laplace's approximation is
# exact and the mean has a closed form, so the response engine and REML can serve. If the
# `nugget_is_noise`, that is the response's own variance; otherwise it is a normal term of each
# row's linear predictor. With several `predictors`, x is a matrix, and so is the score; the
# curvature is blocks, and the skew as for slope_traces().
new_response <- function(label, links, support, kernel, constant, variance, cdf, draw,
                         limits = list(), slopes = function(...) list(),
                         centre = function(y, p, trials) y, start = function(y, noise) numeric(),
                         unit = "none", quadratic = FALSE, nugget_is_noise = FALSE,
                         predictors = 1, weighted = numeric()) {
  environment()
}

# A family's entry, or NULL if there is none of its name. A family that is never saved in a fit may
# carry its own `entry`.
response_of <- function(family) {
  if (is.environment(family[["entry"]])) {
    return(family$entry)
  }
  entry <- get0(paste0("response_", tolower(family$name)), environment(response_of),
                inherits = FALSE)
  if (is.function(entry) && is.null(formals(entry))) entry()
}

is_quadratic <- function(family) {
  response_of(family)$quadratic
}

nugget_is_noise <- function(family) {
  response_of(family)$nugget_is_noise
}

# An entry's `weighted`. A fit that was saved when all weights but the Gaussian's multiplied the log
# density has a family that says it `repeats` its rows.
weighted_powers <- function(family) {
  if (isTRUE(family[["repeats"]])) numeric() else response_of(family)$weighted
}

# What each row's weight multiplies each such parameter by. A weight of 0 counts as 1.
weight_gains <- function(family, weights) {
  if (is.null(weights)) list() else
    lapply(as.list(weighted_powers(family)), function(power) (weights + (weights == 0))^power)
}

weighted_parameters <- function(family, p, weights) {
  gains <- weight_gains(family, weights)
  replace(p, names(gains), Map(`*`, p[names(gains)], gains))
}

scaled_kernel <- function(kernel, factor) {
  lapply(kernel[c("value", "score", "curvature")], `*`, factor)
}

# Its variance is the nugget, which is not among its own parameters.
response_gaussian <- function() {
  new_response(
    "Gaussian", "identity", "real", quadratic = TRUE, nugget_is_noise = TRUE,
    weighted = c(nugget = -1),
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

# The kernel for `successes` and `failures` at the log odds x, with `log_failure`, the log
# probability of one failure.
logistic_kernel <- function(successes, failures, x) {
  size <- abs(x)
  odds <- exp(-size)
  shared <- log1p(odds)
  share <- 1 / (1 + odds)
  tilt <- sign(x) * (1 - odds) * share # twice the probability, less 1
  log_failure <- -(size + x) / 2 - shared
  total <- successes + failures
  curvature <- total * odds * share * share
  list(value = successes * ((x - size) / 2 - shared) + failures * log_failure,
       score = successes * (1 - sign(x)) / 2 - failures * (1 + sign(x)) / 2 +
         sign(x) * total * odds * share,
       curvature = curvature, skew = -curvature * tilt, log_failure = log_failure)
}

response_binomial <- function() {
  new_response(
    "binomial", c("logit", "probit", "cloglog"), "trials",
    kernel = function(y, x, p) logistic_kernel(y, 1 - y, x)[1:4],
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

response_gamma <- function() {
  new_response(
    "Gamma", "log", "positive", limits = list(dispersion = c(1e-8, 1e4)),
    weighted = c(dispersion = -1),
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

response_beta <- function() {
  new_response(
    "beta", "logit", "unit", limits = list(dispersion = c(1e-3, 1e8)), weighted = c(dispersion = 1),
    kernel = beta_kernel, slopes = function(y, x, p, kernel) list(dispersion = kernel$slopes()),
    constant = function(y, p, trials) list(value = -log(y) - log1p(-y), dispersion = 0),
    variance = function(moment, p, trials) pmax(moment(1) - moment(2), 0) / (1 + p$dispersion),
    cdf = function(y, mu, p, trials) stats::pbeta(y, mu * p$dispersion, (1 - mu) * p$dispersion),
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

response_student <- function() {
  new_response(
    "Student's t", "identity", "real", unit = "response", weighted = c(dispersion = -0.5),
    limits = list(dispersion = c(1e-5, 1e3), df = c(2.01, 1000)),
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
