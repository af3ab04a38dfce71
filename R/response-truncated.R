# Counts that are above 0. Their linear predictor is the log of the mean before truncation.

# The truncated form of each family of counts.
truncated_names <- c(poisson = "truncated_poisson", negbin = "truncated_nbinom2",
                     nbinom1 = "truncated_nbinom1")

response_truncated_poisson <- function() {
  truncated_response(response_poisson(), function(mu, p) mu, function(y, mu, p) {
    stats::ppois(y, mu, lower.tail = FALSE)
  }, function(chance, mu, p) stats::qpois(chance, mu, lower.tail = FALSE))
}

response_truncated_nbinom2 <- function() {
  truncated_negbin(response_negbin(), function(mu, p) p$dispersion)
}

response_truncated_nbinom1 <- function() {
  truncated_negbin(response_nbinom1(), function(mu, p) mu / p$dispersion)
}

truncated_negbin <- function(whole, size) {
  truncated_response(
    whole, function(mu, p) size(mu, p) * log1p(mu / size(mu, p)),
    function(y, mu, p) stats::pnbinom(y, size(mu, p), mu = mu, lower.tail = FALSE),
    function(chance, mu, p) stats::qnbinom(chance, size(mu, p), mu = mu, lower.tail = FALSE)
  )
}

# From the entry of the `whole` counts, which are 0 with the probability exp(-rate(mu, p)), and the
# functions of their upper tail, which keep their digits where nearly all are 0.
truncated_response <- function(whole, rate, upper_tail, upper_quantile) {
  link <- named_link("log")
  bounded <- function(mu) pmin(pmax(mu, exp(-100)), 1e290)
  present <- function(mu, p) -expm1(-rate(mu, p))
  terms <- function(y, x, p, with_slopes) {
    x <- pmax(x, -100)
    zero <- linked_kernel(whole, link, 0, x, p, with_slopes = with_slopes)
    odds <- 1 / expm1(-zero$value)
    scaling <- list(value = -log(-expm1(zero$value)), score = odds, curvature = -odds * (1 + odds),
                    skew = -odds * (1 + odds) * (1 + 2 * odds))
    sum_kernels(linked_kernel(whole, link, y, x, p, with_slopes = with_slopes),
                through_kernel(scaling, zero))
  }
  new_response(
    paste("truncated", whole$label), "log", "positive_count", limits = whole$limits,
    kernel = function(y, x, p) terms(y, x, p, FALSE),
    slopes = function(y, x, p, kernel) terms(y, x, p, TRUE)$slopes,
    constant = whole$constant,
    # The mean square is that of the whole counts, over the chance that they are above 0.
    variance = function(moment, p, trials) {
      moment(function(x) {
        mu <- bounded(exp(x))
        above <- present(mu, p)
        pmax(whole$variance(function(a) mu^a, p, 1) - mu * (mu / expm1(rate(mu, p))), 0) / above
      })
    },
    cdf = function(y, mu, p, trials) {
      mu <- bounded(mu)
      pmax(1 - upper_tail(y, mu, p) / present(mu, p), 0)
    },
    draw = function(mu, p, trials) {
      y <- whole$draw(mu, p, trials)
      zeros <- which(y == 0)
      mu <- bounded(mu[zeros])
      replace(y, zeros, pmax(upper_quantile(stats::runif(length(mu)) * present(mu, p), mu, p), 1))
    },
    centre = function(y, p, trials) pmax(y - 0.5, 0.5), start = whole$start,
    expected = function(x, p) {
      mu <- exp(x)
      pmax(pmax(mu, exp(-100)) / present(bounded(mu), p), 1)
    }
  )
}
