# Links. Each distribution is written in its own link's scale, and the others are mapped onto that.

# `link` takes a mean to the linear predictor, and `inverse` back. Unless NULL, `to_own(eta)` is the
# distribution's own linear predictor with its first three derivatives.
#
# For a normal linear predictor, `moments(mean, variance, nugget)` describes the expected response:
# its `mean`, its `variance`, its mean `slope`, and `moment(a)`, the mean of its power `a`. Each
# expectation is itself over a further normal term of variance `nugget`, and `expected(eta, nugget)`
# gives that alone. An exponential inverse is its `floor` plus a multiple of exp(rate * eta).
# `predictor` undoes expected(eta, 0), which for most families is the inverse.
new_link_function <- function(link, inverse, to_own = NULL, expected = bounded_expectation(inverse),
                              moments = bounded_moments(expected), rate = NULL, floor = NULL,
                              predictor = link) {
  list(link = link, inverse = inverse, to_own = to_own, expected = expected, moments = moments,
       linear = identical(link, identity), rate = rate, floor = floor, predictor = predictor,
       rising = inverse(Inf) > inverse(-Inf))
}

# That of a `family` of one predictor, which has this entry.
entry_link <- function(entry, family) {
  link <- named_link(family$link)
  if (is.null(entry$expected)) link else
    with_expected(link, function(eta) entry$expected(eta, as.list(family$parameters)))
}

named_link <- function(name) {
  switch(name,
    identity = new_link_function(identity, identity, expected = function(eta, nugget) eta,
                                 moments = function(mean, variance, nugget) {
                                   list(mean = mean, variance = variance, slope = 1)
                                 }),
    log = new_link_function(log, exp, expected = function(eta, nugget) exp(eta + nugget / 2),
                            moments = lognormal_moments, rate = 1, floor = 0),
    logit = new_link_function(stats::qlogis, function(eta) 1 / (1 + exp(-eta))),
    probit = new_link_function(stats::qnorm, stats::pnorm, probit_to_logit),
    cloglog = new_link_function(function(mu) log(-log1p(-mu)), function(eta) -expm1(-exp(eta)),
                                cloglog_to_logit)
  )
}

# For a Gaussian response eta, the link to y = floor + scale * exp(rate * eta + shift).
original_link <- function(logarithm) {
  rate <- logarithm$rate
  floor <- logarithm$floor
  sign <- sign(logarithm$scale)
  shift <- logarithm$shift + log(abs(logarithm$scale))
  new_link_function(
    function(y) (log(pmax(sign * (y - floor), 0)) - shift) / rate,
    function(eta) floor + sign * exp(rate * eta + shift), rate = rate, floor = floor,
    expected = function(eta, nugget) floor + sign * exp(rate * eta + shift + rate^2 * nugget / 2),
    moments = function(mean, variance, nugget) {
      moments <- lognormal_moments(rate * mean + shift, rate^2 * variance, rate^2 * nugget)
      list(mean = floor + sign * moments$mean, variance = moments$variance,
           slope = sign * rate * moments$slope)
    }
  )
}

probit_to_logit <- function(eta) {
  lower <- stats::pnorm(eta, log.p = TRUE)
  upper <- stats::pnorm(-eta, log.p = TRUE)
  density <- stats::dnorm(eta, log = TRUE)
  a <- exp(density - lower)
  b <- exp(density - upper)
  da <- -a * (eta + a)
  db <- b * (b - eta)
  list(lower - upper, a + b, da + db, b * (db - 1) + db * (b - eta) - a * (1 + da) - da * (eta + a))
}

cloglog_to_logit <- function(eta) {
  rate <- exp(pmin(pmax(eta, -700), 200))
  mu <- -expm1(-rate)
  first <- rate / mu
  second <- first * (rate - first + 1)
  list(rate + log(mu), first, second, second * (rate - first + 1) + first * (rate - second))
}

lognormal_moments <- function(mean, variance, nugget) {
  moment <- function(a) exp(a * (mean + nugget / 2) + a^2 * variance / 2)
  list(mean = moment(1), variance = -moment(2) * expm1(-variance), slope = moment(1),
       moment = moment)
}

bounded_expectation <- function(inverse) {
  function(eta, nugget) if (all(nugget == 0)) inverse(eta) else normal_means(inverse, eta, nugget)
}

bounded_moments <- function(expected) {
  function(mean, variance, nugget) {
    median <- expected(mean, nugget)
    means <- matrix(ncol = 3, normal_means(mean = mean, variance = variance, f = function(eta) {
      gap <- expected(eta, nugget) - median
      cbind(gap, gap^2, gap * replace(eta - mean, is.infinite(mean), 0))
    }))
    first <- median + means[, 1]
    excess <- pmax(means[, 2] - means[, 1]^2, 0)
    list(mean = first, variance = excess, slope = means[, 3] / pmax(variance, 1e-20),
         moment = function(a) list(first, first^2 + excess)[[a]])
  }
}

# The link of a family whose expected response is not the inverse but `response(eta)`, which rises
# no faster than that. Its moment(f) is the mean of a function of eta.
with_expected <- function(link, response) {
  # `summary(eta, rows, nodes, weights)` gets a matrix. A square tilts the normal by twice the rate.
  over_eta <- function(mean, variance, summary) {
    sd <- sqrt(rep_len(variance, length(mean)))
    by_normal_rule((sd > 0) * sqrt(1 + (sd / 0.7)^2), 6 + 2 * sum(link$rate) * sd,
                   function(rows, nodes, weights) {
                     summary(mean[rows] + outer(sd[rows], nodes), rows, nodes, weights)
                   })
  }
  average <- function(f, mean, variance) {
    c(over_eta(mean, variance, function(eta, rows, nodes, weights) {
      matrix(f(c(eta)), nrow(eta)) %*% weights
    }))
  }
  expected <- function(eta, nugget) {
    if (all(nugget == 0)) response(eta) else average(response, eta, nugget)
  }
  moments <- function(mean, variance, nugget) {
    nugget <- rep_len(nugget, length(mean))
    means <- over_eta(mean, variance, function(eta, rows, nodes, weights) {
      values <- matrix(expected(c(eta), nugget[rows]), nrow(eta))
      median <- values[, nodes == 0]
      gaps <- values - median
      cbind(median, gaps %*% cbind(weights, weights * nodes), gaps^2 %*% weights)
    })
    means[is.nan(means)] <- Inf
    list(mean = means[, 1] + means[, 2],
         variance = ifelse(means[, 4] < Inf, pmax(means[, 4] - means[, 2]^2, 0), Inf),
         slope = means[, 3] / sqrt(pmax(variance, 1e-300)),
         moment = function(f) average(f, mean, variance))
  }
  predictor <- function(mu) {
    root <- rising_roots(function(eta, own) response(eta) - mu[own], link$link(mu), mu,
                         c(-700, 700), function(gap, step, moved) abs(step) + abs(moved) < 1e-9)
    ifelse(mu <= response(-Inf), -Inf, ifelse(mu >= response(Inf), Inf, root$root))
  }
  new_link_function(link$link, link$inverse, link$to_own, expected, moments, predictor = predictor)
}

# The least and the greatest expected response.
link_ends <- function(link) {
  range(link$expected(c(-Inf, Inf), 0))
}

# The linear predictors of some expected responses. Those that the link cannot give are infinite.
onto_link <- function(link, mu) {
  ends <- link_ends(link)
  link$predictor(pmin(pmax(mu, ends[1]), ends[2]))
}
