# The distributions of a response. All that is particular to one is in its entry, which the function
# `response_<name>()` returns.

# `links` are those allowed, its own first; `support` names one of response_support(); and `limits`
# has the least and greatest estimate of each parameter, in a `unit` of "response" or "none".
#
# The functions take the response `y`, its mean `mu` or that on its own link's scale `x`, a list `p`
# of the parameters, and the number of `trials`, of which `y` is a share. The kernel and its slopes
# find the trials in `p`.
#
# kernel(y, x, p):
#   the log density, less what x does not enter, as `value`; its derivative in x,
#   `score`; minus the second, `curvature`; and the derivative of that, `skew`.
# slopes(y, x, p, kernel):
#   for each parameter, the derivatives of the kernel's `value`, `score` and `curvature`.
# constant(y, p, trials):
#   the rest of the log density as `value`, and its derivative for each parameter. A discrete
#   distribution's are 0 where y is, so its kernel there is the log probability of a zero.
# variance(moment, p, trials):
#   the mean of the variance given mu, where moment(a) is the mean of mu^a.
# cdf(y, mu, p, trials), draw(mu, p, trials)
# centre(y, p, trials):
#   a mean that suits y and is within the link's range. `p` is NULL before there are estimates.
# start(y, noise):
#   guesses of the parameters, if they add about the variance `noise` on the link's scale.
#
# expected(x, p):
#   the expected response, unless that is mu.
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
                         predictors = 1, weighted = numeric(), expected = NULL) {
  environment()
}

# A family's entry, or NULL if there is none of its name. A family that is never saved in a fit may
# carry its own `entry`.
response_of <- function(family) {
  if (is.environment(family[["entry"]])) {
    return(family$entry)
  }
  if (!is.null(family[["zeros"]])) {
    return(two_part_response(family))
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

# Each parameter is one number, or has one for each row.
slice_parameters <- function(p, rows) {
  lapply(p, function(x) if (length(x) > 1) x[rows] else x)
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

response_lognormal <- function() {
  gap <- function(y, x, p) log(y) - x + p$dispersion^2 / 2
  new_response(
    "lognormal", "log", "positive", limits = list(dispersion = c(1e-4, 30)),
    weighted = c(dispersion = -0.5),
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
