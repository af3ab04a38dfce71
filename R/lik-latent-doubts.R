# Checks of the latent engine's approximations at a mode.

# `excess` is how far Laplace's approximation overstates the log-likelihood; `skew` is the root mean
# square of the shift, in posterior standard deviations; `jitter` is its greatest share of a typical
# posterior variance; the factor may be `poor`; and `leverage` is the median share of a row's
# posterior precision that is its own. `torn` counts the torn_rows(), and `blur` is a typical row's
# posterior variance. `small_variance` is the engine's. NULL if there is no field.
mode_doubts <- function(engine, mode) {
  system <- mode$system
  if (system$size == 0) {
    return(NULL)
  }
  variances <- swept_variances(engine, mode$sweep)
  laplace <- !is_quadratic(engine$data$family) && !uses_stand_ins(engine$data)
  # Rounding calls for this much, however small the noise.
  needed <- least_jitter * vapply(field_models(system), total_variance, 0)
  list(excess = if (laplace) laplace_excess(engine, mode) else 0,
       skew = sqrt(max(colSums(matrix(mode$shift[seq_along(variances)]^2, system$n)) /
                         colSums(variances))),
       jitter = max(pmax(field_jitters(system) - needed, 0) / apply(variances, 2, stats::median)),
       small_variance = engine$small_variance,
       leverage = median_leverage(mode), torn = sum(laplace & torn_rows(mode)),
       noise = if (nugget_is_noise(engine$data$family)) 0 else
         1 / mean(abs(block_diagonal(mode$rows$curvature))),
       blur = max(apply(matrix(block_diagonal(mode$own_variance), length(engine$site)), 2,
                        stats::median)),
       poor = system$damping < 1 || is_overstated(system))
}

# Of the amount, in the rows that have one. Its share of a block of curvature is along the first
# column.
median_leverage <- function(mode) {
  curvature <- mode$rows$curvature
  side <- block_side(curvature)
  if (side > 1) {
    curvature <- outer_blocks(side, cbind(c(curvature[, seq_len(side)]))) / curvature[, 1]
  }
  stats::median(block_traces(mode$field_variance, curvature), na.rm = TRUE)
}

# For each site in turn, the normal posterior's own factor for the site's rows is replaced by their
# likelihood, and integrated by quadrature. The logarithms of the changes add up to about the error.
laplace_excess <- function(engine, mode) {
  sd <- sqrt(abs(block_diagonal(mode$field_variance)))
  by_site <- function(x) group_sums(x, rep_len(engine$site, length(x)), mode$system$n)
  slope <- by_site(sd * mode$rows$score)
  curvature <- by_site(sd * times_blocks(counted_rows(mode, mode$rows$curvature), sd))
  nodes <- seq(-3, 3, by = 0.3)
  normal <- exact <- 0
  for (node in nodes) {
    collect_garbage(mode$system)
    z <- 1.2 * sinh(node)
    rise <- by_site(mode$terms(mode$eta + z * sd)$value - mode$rows$value)
    gap <- pmax(rise - z * (slope - curvature * z / 2), -Inf, na.rm = TRUE)
    normal <- normal + cosh(node) * exp(-z^2 / 2)
    exact <- exact + cosh(node) * exp(gap - z^2 / 2)
  }
  -sum(log(pmin(exact / normal, 1e3)))
}

# Independent estimates of how far the determinant leaves the log-likelihood too low. Conjugate
# gradients can converge at once on a factor whose determinant is far off, so it is probed; and the
# effects' share, if that came from probes, is found again from others.
determinant_shortfalls <- function(engine, mode) {
  errors <- factor_logdet_errors(mode$system, determinant_probes)
  if (!is.null(mode$system$border) && !is.null(probe_count(engine, FALSE))) {
    logdets <- vapply(0:determinant_probes, function(set) {
      with_border_determinant(engine, mode, set = set)$border$logdet
    }, 0)
    errors <- errors + logdets[-1] - logdets[1]
  }
  -errors / 2
}

# Under a log link: the sums over the rows of the `observed` and the `fitted` response, and the `sd`
# that the family's noise gives the first. NULL if rows have effects of their own, or
# cannot be added up.
catch_totals <- function(engine, mode, response) {
  data <- engine$data
  if (data$family$link != "log" || response[["nugget"]] > 0 || is_joint(data$family) ||
        length(c(data$noise, data$bounds)) > 0) {
    return(NULL)
  }
  scale <- if (is.null(data$scale)) 1 else data$scale
  latent <- list(mean = unstacked(scale * (mode$eta + at_rows(engine, mode$shift)),
                                  data$design$predictors),
                 variance = scale^2 * positive_blocks(mode$own_variance))
  if (NROW(latent$variance) != length(data$y) || anyNA(latent$variance)) latent$variance <- 0
  predictive <- new_predictive(replace(data$family, "parameters", list(response[-1])), latent, 0,
                               data$trials, data$weights)
  expected <- predictive_moments(predictive, "mean")
  noise <- predictive_moments(predictive, "response")$variance - expected$variance
  counts <- if (length(weighted_powers(data$family)) > 0) 1 else row_weights(data)
  c(observed = sum(counts * data$y), fitted = sum(counts * expected$mean),
    sd = sqrt(max(sum(counts * noise), 0)))
}
