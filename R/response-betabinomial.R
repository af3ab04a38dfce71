# The beta-binomial distribution: binomial, with a probability that is beta with the mean mu and the
# shapes a and b, whose sum is the dispersion.

response_betabinomial <- function() {
  new_response(
    "beta-binomial", c("logit", "probit", "cloglog"), "trials",
    limits = list(dispersion = c(1e-3, 1e8)),
    kernel = betabinomial_kernel, biased = "always",
    value = function(y, x, p) {
      x <- pmin(pmax(x, -100), 100)
      ways <- function(count, shape) (count > 0) * (-lbeta(shape, count + 1) - log(shape + count))
      ways(y * p$trials, p$dispersion / (1 + exp(-x))) - ways(p$trials, p$dispersion) +
        ways((1 - y) * p$trials, p$dispersion / (1 + exp(x)))
    },
    slopes = function(y, x, p, kernel) list(dispersion = kernel$slopes()),
    constant = function(y, p, trials) list(value = 0, dispersion = 0),
    variance = function(moment, p, trials) {
      pmax(moment(1) - moment(2), 0) * (trials + p$dispersion) / (trials * (1 + p$dispersion))
    },
    cdf = function(y, mu, p, trials) {
      n <- length(mu)
      betabinomial_cdf(rep_len(round(y * trials), n), rep_len(trials, n),
                       p$dispersion * pmax(mu, 1e-100), p$dispersion * pmax(1 - mu, 1e-100))
    },
    draw = function(mu, p, trials) {
      chance <- stats::rbeta(length(mu), mu * p$dispersion, (1 - mu) * p$dispersion)
      stats::rbinom(length(mu), trials, chance) / trials
    },
    centre = response_binomial()$centre,
    start = function(y, noise) c(dispersion = 1 + 4 / noise)
  )
}

# The probability is the product of the log_multisets() of the successes, in a, and of the failures,
# in b, over that of the trials, in their sum.
betabinomial_kernel <- function(y, x, p) {
  size <- p$dispersion
  x <- pmin(pmax(x, -100), 100)
  mu <- stats::plogis(x)
  rest <- stats::plogis(-x)
  bend <- mu * rest
  # `map` is the logarithm of the shape, with its derivatives in x.
  side <- function(count, share, slope) {
    ways <- log_multisets(count, size * share)
    map <- list(NULL, slope, -bend, bend * (mu - rest))
    list(kernel = through_map(list(value = ways[[1]], score = ways[[2]], curvature = -ways[[3]],
                                   skew = -ways[[4]]), map),
         by_size = through_map(list(value = ways[[2]], score = ways[[3]], curvature = -ways[[4]]),
                               map))
  }
  both <- sum_kernels(side(y * p$trials, mu, rest), side((1 - y) * p$trials, rest, -mu))
  whole <- log_multisets(p$trials, rep_len(size, length(p$trials)))
  both$kernel$value <- both$kernel$value - whole[[1]]
  both$by_size$value <- both$by_size$value - whole[[2]]
  c(both$kernel, slopes = function() scaled_kernel(both$by_size, 1 / size))
}

# The probability of at most k successes in n trials. The shorter tail is summed if it is short.
betabinomial_cdf <- function(k, n, a, b) {
  cdf <- as.double(k >= n)
  terms <- pmin(k + 1, n - k)
  low <- which(terms > 0 & terms <= 100 & terms == k + 1)
  high <- which(terms > 0 & terms <= 100 & terms < k + 1)
  long <- which(terms > 100)
  cdf[low] <- betabinomial_head(terms[low], n[low], a[low], b[low])
  cdf[high] <- 1 - betabinomial_head(terms[high], n[high], b[high], a[high])
  # There are at most k successes if the probability is below the trials' next order statistic.
  cdf[long] <- beta_below_beta(cbind(a, b)[long, , drop = FALSE],
                               cbind(k + 1, n - k)[long, , drop = FALSE])
  pmin(pmax(cdf, 0), 1)
}

# The sum of the probabilities of the first `terms` counts, each from the one before.
betabinomial_head <- function(terms, n, a, b) {
  logged <- lbeta(a + b, n) - lbeta(b, n)
  total <- exp(logged)
  rows <- seq_along(terms)
  for (j in seq_len(max(terms, 1) - 1)) {
    rows <- rows[terms[rows] > j]
    left <- n[rows] - j
    logged[rows] <- logged[rows] + log((left + 1) * (a[rows] + (j - 1)) / (j * (b[rows] + left)))
    total[rows] <- total[rows] + exp(logged[rows])
  }
  total
}

# The probability that one beta variable is below another, given matrices of their shapes. It is
# integrated over the logit of the narrower, whose shapes must be large, so that it is near normal.
beta_below_beta <- function(first, second) {
  swap <- rowSums(1 / first) < rowSums(1 / second)
  wide <- first
  wide[swap, ] <- second[swap, ]
  second[swap, ] <- first[swap, ]
  centre <- log(second[, 1] / second[, 2])
  sd <- sqrt(rowSums(1 / second))
  sums <- 0
  for (node in seq(-6.4, 6.4, by = 0.8)) {
    share <- stats::plogis(centre + sd * node)
    density <- stats::dbeta(share, second[, 1] + 1, second[, 2] + 1)
    sums <- sums + density * cbind(stats::pbeta(share, wide[, 1], wide[, 2]), 1 + 0 * share)
  }
  abs(swap - sums[, 1] / sums[, 2])
}
