# From a weighted sample of the parameters: their marginals, and the few members that stand for it.

# The quantiles that a fit keeps of each parameter, as normal scores.
kept_scores <- seq(-3.5, 3.5, by = 0.125)

# list(scores, quantile(scores)) for a weighted sample of one parameter.
sample_marginal <- function(values, weights) {
  sorted <- order(values)
  shares <- cumsum(weights[sorted]) - weights[sorted] / 2
  scores <- stats::qnorm(pmin(pmax(shares, 1e-9), 1 - 1e-9))
  list(scores = scores[order(sorted)], quantile = function(at) {
    stats::approx(scores, values[sorted], at, rule = 2, ties = "ordered")$y
  })
}

# Rows of `par` and their `weights`, with the `median` of each parameter, and the normal `scores` of
# the members and of the sample. The members have about the sample's correlations on that scale, so
# none lies beyond a limit or a steep wall.
#
# The errors of the mean, of totals and of far predictions rest on one long tail of the posterior.
# So the first axis follows `leading`, a number for each point that rises along that tail.
posterior_members <- function(sample, leading) {
  weights <- sample$weights
  marginals <- lapply(asplit(sample$par, 2), sample_marginal, weights)
  scores <- vapply(marginals, `[[`, weights, "scores")
  count <- ncol(scores)
  rule <- normal_cubature(count)
  curve <- function(x) cbind(x, x^2 - 1)
  along <- stats::.lm.fit(sqrt(weights) * curve(sample_marginal(leading, weights)$scores),
                          sqrt(weights) * scores)
  # The first parameter is then all but known from the others.
  turned <- c(seq_len(count)[-1], 1)
  across <- lower_root(matrix(along$residuals, ncol = count)[, turned, drop = FALSE])
  own <- curve(rule$nodes[, 1]) %*% matrix(along$coefficients, 2) +
    tcrossprod(rule$nodes[, -1, drop = FALSE], across[order(turned), -count, drop = FALSE])
  own <- own / rep(sqrt(colSums(rule$weights * own^2)), each = nrow(own))
  quantiles <- function(scores) {
    do.call(cbind, lapply(seq_along(marginals), function(index) {
      marginals[[index]]$quantile(scores[, index])
    }))
  }
  list(par = quantiles(own), weights = rule$weights, median = c(quantiles(0 * own)[1, ]),
       scores = own, sample_scores = scores)
}

# `nodes` and `weights` for a standard normal in `count` dimensions. Each node costs a map, so there
# are at most eight. The first four dimensions have a pair on each axis, which is exact for cubics
# and reaches into their tails. The next three are contrasts of those pairs, so that quadratics are
# exact. Any further ones repeat those, which keeps their variances.
normal_cubature <- function(count) {
  if (count <= 3) {
    return(list(nodes = rbind(if (count < 3) 0, sqrt(3) * rbind(diag(count), -diag(count))),
                weights = c(if (count < 3) 1 - count / 3, rep(1 / 6, 2 * count))))
  }
  contrasts <- cbind(c(1, -1, 1, -1), c(1, 1, -1, -1), c(1, -1, -1, 1))
  nodes <- rbind(cbind(2 * diag(4), contrasts), cbind(-2 * diag(4), contrasts))
  list(nodes = nodes[, rep_len(c(1:7, 7:1), count)], weights = rep(1 / 8, 8))
}
