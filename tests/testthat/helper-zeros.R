# Families of two parts, from R's own distributions.

# For each amount: its parameters, and its density, distribution function and draws given `mu`.
amount_cases <- list(
  Gamma = list(p = 0.5, density = function(y, mu, p) dgamma(y, 1 / p, scale = p * mu, log = TRUE),
               cdf = function(y, mu, p) pgamma(y, 1 / p, scale = p * mu),
               draw = function(mu, p) rgamma(length(mu), 1 / p, scale = p * mu)),
  lognormal = list(p = 0.7, density = function(y, mu, p) dlnorm(y, log(mu) - p^2 / 2, p, TRUE),
                   cdf = function(y, mu, p) plnorm(y, log(mu) - p^2 / 2, p),
                   draw = function(mu, p) rlnorm(length(mu), log(mu) - p^2 / 2, p)),
  beta = list(p = 8, inverse = plogis,
              density = function(y, mu, p) dbeta(y, p * mu, p * (1 - mu), log = TRUE),
              cdf = function(y, mu, p) pbeta(y, p * mu, p * (1 - mu)),
              draw = function(mu, p) rbeta(length(mu), p * mu, p * (1 - mu))),
  poisson = list(density = function(y, mu, p) dpois(y, mu, log = TRUE),
                 cdf = function(y, mu, p) ppois(y, mu),
                 draw = function(mu, p) rpois(length(mu), mu)),
  negbin = list(p = 2, density = function(y, mu, p) dnbinom(y, p, mu = mu, log = TRUE),
                cdf = function(y, mu, p) pnbinom(y, p, mu = mu),
                draw = function(mu, p) rnbinom(length(mu), p, mu = mu)),
  nbinom1 = list(p = 1.5, density = function(y, mu, p) dnbinom(y, mu / p, 1 / (1 + p), log = TRUE),
                 cdf = function(y, mu, p) pnbinom(y, mu / p, 1 / (1 + p)),
                 draw = function(mu, p) rnbinom(length(mu), mu / p, mu = mu)),
  binomial = list(trials = 6, inverse = plogis,
                  density = function(y, mu, p) dbinom(round(6 * y), 6, mu, log = TRUE),
                  cdf = function(y, mu, p) pbinom(round(6 * y), 6, mu),
                  draw = function(mu, p) rbinom(length(mu), 6, mu) / 6),
  betabinomial = list(trials = 6, inverse = plogis, p = 4,
                      density = function(y, mu, p) oracle_betabinomial(round(6 * y), 6, mu, p),
                      cdf = function(y, mu, p) {
                        rowSums(exp(outer(mu, 0:round(6 * y), function(mu, k) {
                          oracle_betabinomial(k, 6, mu, p)
                        })))
                      },
                      draw = function(mu, p) {
                        rbinom(length(mu), 6, rbeta(length(mu), p * mu, p * (1 - mu))) / 6
                      })
)

amount_variance <- function(name, mu, p) {
  switch(name, Gamma = p * mu^2, lognormal = expm1(p^2) * mu^2, beta = mu * (1 - mu) / (1 + p),
         poisson = mu, negbin = mu + mu^2 / p, nbinom1 = mu * (1 + p), binomial = mu * (1 - mu) / 6,
         betabinomial = mu * (1 - mu) * (1 + 5 / (1 + p)) / 6)
}

# The `family`, with the log `density`, `cdf`, `mean`, mean `square` and a `draw`, given the
# predictors x and z.
two_part_case <- function(name, zeros) {
  own <- amount_cases[[name]]
  inverse <- if (is.null(own$inverse)) exp else own$inverse
  truncated <- zeros == "hurdle" && name %in% c("poisson", "negbin", "nbinom1")
  # The `chance` that y is the amount's, whose mean is `mu` and of which a share is `kept`.
  parts <- function(x, z, p) {
    chance <- switch(zeros, hurdle = plogis(z), poisson = -expm1(-exp(z)), inflated = plogis(-z))
    mu <- if (zeros == "poisson") exp(x + z) / chance else inverse(x)
    list(chance = chance, mu = mu, kept = if (truncated) -expm1(own$density(0, mu, p)) else 1)
  }
  list(
    family = gp_family(name, dispersion = own$p, zeros = zeros), p = own$p, trials = own$trials,
    density = function(y, x, z, p = own$p) {
      at <- parts(x, z, p)
      amount <- log(at$chance / at$kept) + own$density(y, at$mu, p)
      y <- rep_len(y, length(amount))
      ifelse(y > 0, amount, log(1 - at$chance + if (zeros == "inflated") exp(amount) else 0))
    },
    cdf = function(y, x, z) {
      at <- parts(x, z, own$p)
      if (y == 0 && zeros != "inflated") 1 - at$chance else
        1 - at$chance * pmin((1 - own$cdf(y, at$mu, own$p)) / at$kept, 1)
    },
    mean = function(x, z) {
      at <- parts(x, z, own$p)
      at$chance * at$mu / at$kept
    },
    square = function(x, z) {
      at <- parts(x, z, own$p)
      at$chance * (amount_variance(name, at$mu, own$p) + at$mu^2) / at$kept
    },
    draw = function(x, z) {
      at <- parts(x, z, own$p)
      y <- own$draw(at$mu, own$p)
      while (truncated && any(y == 0)) y[y == 0] <- own$draw(at$mu[y == 0], own$p)
      y * (runif(length(y)) < at$chance)
    }
  )
}

two_part_cases <- function() {
  pairs <- rbind(cbind(setdiff(names(amount_cases), c("binomial", "betabinomial")), "hurdle"),
                 cbind(c("Gamma", "lognormal"), "poisson"),
                 cbind(setdiff(names(amount_cases), c("Gamma", "lognormal", "beta")), "inflated"))
  setNames(Map(two_part_case, pairs[, 1], pairs[, 2]), paste(pairs[, 1], pairs[, 2]))
}
