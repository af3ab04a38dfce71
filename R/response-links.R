# Links. Each distribution is written in its own link's scale, and the others are mapped onto that.

# `link` takes a mean to the linear predictor, and `inverse` back. Unless NULL, `to_own(eta)` is the
# distribution's own linear predictor with its first three derivatives.
#
# For a normal linear predictor, `moments(mean, variance, nugget)` describes the expected response:
# its `mean`, its `variance`, its mean `slope`, and `moment(a)`, the mean of its power `a`. Each
# expectation is itself over a further normal term of variance `nugget`, and `expected(eta, nugget)`
# gives that alone. An exponential inverse is its `floor` plus a multiple of exp(rate * eta).
new_link_function <- function(link, inverse, to_own = NULL, expected = bounded_expectation(inverse),
                              moments = bounded_moments(expected), rate = NULL, floor = NULL) {
  list(link = link, inverse = inverse, to_own = to_own, expected = expected, moments = moments,
       linear = identical(link, identity), rate = rate, floor = floor,
       rising = inverse(Inf) > inverse(-Inf))
}

link_of <- function(family) {
  if (!is.null(family[["logarithm"]])) {
    return(original_link(family$logarithm))
  }
  if (!is.null(family[["zeros"]])) {
    return(two_part_link(family))
  }
  link <- named_link(family$link)
  expected <- response_of(family)$expected
  if (is.null(expected)) link else
    with_expected(link, function(eta) expected(eta, as.list(family$parameters)))
}

# The link of a family whose expected response is `response(eta)`, which rises, and not the inverse.
with_expected <- function(link, response) {
  new_link_function(link$link, link$inverse, expected = bounded_expectation(response))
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

# Folds `add(total, eta, log_weight)` over the nodes of a rule for each normal eta. The function to
# integrate may change quickly within `width` of `centre`. Nodes are equally spaced in the inverse
# hyperbolic sine of the distance from where that and the density overlap, so both are resolved.
fold_nodes <- function(mean, variance, centre, width, total, add, count = 36) {
  sd <- sqrt(pmax(variance, 1e-24 * width^2))
  scale <- 1 / sqrt(1 + (sd / width)^2)
  middle <- pmin(pmax((centre - mean) * sd / (sd^2 + width^2), -8), 8)
  from <- asinh(pmin((-6.5 - middle) / scale, -6.5))
  step <- (asinh(pmax((6.5 - middle) / scale, 6.5)) - from) / (count - 1)
  for (node in seq_len(count) - 1) {
    growth <- exp(from + node * step)
    z <- middle + scale * (growth - 1 / growth) / 2
    total <- add(total, mean + sd * z,
                 log(step * scale * (growth + 1 / growth) / sqrt(8 * pi)) - z^2 / 2)
  }
  total
}

# The means of the columns of `f(eta)`, which are bounded. Further arguments are for fold_nodes().
normal_means <- function(f, mean, variance, centre = 0, width = 1.5) {
  sums <- fold_nodes(mean, variance, centre, width, 0, function(total, eta, log_weight) {
    total + cbind(1, f(eta)) * exp(log_weight)
  })
  sums[, -1] / sums[, 1]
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

# Values beyond those that a link can give are infinite.
onto_link <- function(link, mu) {
  ends <- range(link$inverse(c(-Inf, Inf)))
  link$link(pmin(pmax(mu, ends[1]), ends[2]))
}
