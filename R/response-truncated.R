# Counts that are above 0. Their linear predictor is the log of the mean before truncation.

# The truncated form of each family of counts.
truncated_names <- c(poisson = "truncated_poisson", negbin = "truncated_nbinom2",
                     nbinom1 = "truncated_nbinom1")

response_truncated_poisson <- function() {
  truncated_response(response_poisson(), function(mu, p) mu, function(chance, mu, p) {
    stats::qpois(chance, mu, lower.tail = FALSE)
  })
}

response_truncated_nbinom2 <- function() {
  truncated_response(
    response_negbin(), function(mu, p) p$dispersion * log1p(mu / p$dispersion),
    function(chance, mu, p) stats::qnbinom(chance, p$dispersion, mu = mu, lower.tail = FALSE)
  )
}

response_truncated_nbinom1 <- function() {
  truncated_response(
    response_nbinom1(), function(mu, p) mu * log1p(p$dispersion) / p$dispersion,
    function(chance, mu, p) stats::qnbinom(chance, mu / p$dispersion, mu = mu, lower.tail = FALSE)
  )
}

# From the entry of the `whole` counts, which are 0 with the probability exp(-rate(mu, p)).
truncated_response <- function(whole, rate, upper_quantile) {
  link <- named_link("log")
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
    constant = whole$constant, variance = NULL, cdf = NULL, draw = NULL,
    centre = function(y, p, trials) pmax(y - 0.5, 0.5), start = whole$start,
    expected = function(x, p) {
      mu <- exp(pmax(x, -100))
      mu / present(mu, p)
    }
  )
}
