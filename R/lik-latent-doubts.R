# Checks of the latent engine's approximations at a mode.

# `excess` is how far Laplace's approximation overstates the log-likelihood; `skew` is the root mean
# square of the shift, in posterior standard deviations; `jitter` is its share of a typical
# posterior variance; and the factor may be `poor`.
mode_doubts <- function(engine, mode) {
  variances <- abs(mode$sweep$variances)
  model <- mode$system$model
  # Rounding calls for this much, however small the noise.
  excess_jitter <- max(model$jitter - least_jitter * total_variance(model), 0)
  list(excess = if (is_gaussian(engine$data$family)) 0 else laplace_excess(engine, mode),
       skew = sqrt(sum(mode$shift[seq_along(variances)]^2) / sum(variances)),
       jitter = excess_jitter / stats::median(variances),
       poor = mode$system$damping < 1 || is_overstated(mode$system))
}

# For each site in turn, the normal posterior's own factor for the site's rows is replaced by their
# likelihood, and integrated by quadrature. The logarithms of the changes add up to about the error.
laplace_excess <- function(engine, mode) {
  sd <- sqrt(abs(mode$sweep$variances))
  score <- site_sums(engine, mode$rows$score)
  curvature <- mode$system$curvature
  nodes <- seq(-3, 3, by = 0.3)
  normal <- exact <- 0
  for (node in nodes) {
    collect_garbage(mode$system)
    z <- 1.2 * sinh(node)
    change <- z * sd
    rise <- site_sums(engine, mode$terms(mode$eta + change[engine$site])$value - mode$rows$value)
    gap <- pmax(rise - change * (score - curvature * change / 2), -Inf, na.rm = TRUE)
    normal <- normal + cosh(node) * exp(-z^2 / 2)
    exact <- exact + cosh(node) * exp(gap - z^2 / 2)
  }
  -sum(log(pmin(exact / normal, 1e3)))
}
