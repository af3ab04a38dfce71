# The distribution of weighted sums of expected responses.
#
# Each expected response is its mean, plus a slope times the error of its linear predictor, plus a
# remainder that is uncorrelated with every such error. The means and the linear part are computed
# for every target. Draws at a sample of them give the remainders' correlations, and the skew.

# `cells` are targets with the `sum` that each is in, from 1 and with none empty, and its `weight`.
# Returns a list of the sums' `estimate` and `se`; their `quantile(probability)` and
# `exceedance(threshold)`; and if `joint`, their `correlation`.
sum_predictions <- function(fit, cells, outcome, k, how, joint = FALSE) {
  predictor <- fit_predictor(fit, how)
  # Very many cells are kriged from fewer neighbours, since their errors average out in the sum.
  chosen <- !is.null(rival_metrics(fit$cov, predictor$space))
  hurried <- is.null(k) && length(cells$sum) > if (chosen) 2e4 else 2e5
  posterior <- predictor$posterior(c(k, if (hurried) 40 else 100)[1])
  predictive <- function(moments) {
    if (outcome$type == "latent") new_predictive(new_family(), moments) else
      new_predictive(outcome$family, moments, moments$nugget)
  }
  link <- predictive(list(mean = 0, variance = 0, nugget = 0))$link
  sums <- posterior$sums(cells, list(
    sum = cells$sum, marginal = !link$linear, joint = joint, hurried = hurried,
    describe = function(moments, rows) {
      expected <- predictive_moments(predictive(moments), "mean")
      weight <- cells$weight[rows]
      cbind(linear = weight * expected$slope, value = weight * check_expected(expected$mean),
            if (!link$linear) {
              left <- pmax(expected$variance - expected$slope^2 * moments$variance, 0)
              cbind(remainder = weight^2 * check_expected(left), do.call(cbind, moments))
            })
    }
  ))
  estimate <- group_sums(sums$cells[, "value"], cells$sum)
  linear <- pmax(if (joint) diag(sums$variance) else sums$variance, 0)
  shape <- normal_shapes(estimate, linear)
  if (!link$linear) {
    shape <- with_seed(1, drawn_shapes(shape, posterior, cells, sums$cells, predictive))
  }
  se <- sqrt(check_expected(shape$variance))
  warn_of_filling(filling_errors(cells, sums$cells[, "value"], function(targets) {
    predictive_moments(predictive(moments_in_pieces(posterior, targets)), "mean")$mean
  }), estimate, se)
  c(list(estimate = estimate, se = se, correlation = if (joint) as_correlation(sums$variance)),
    shape_functions(shape, link))
}

# About how far each sum of the cells' weighted `values` is from the integral over its polygons.
# The midpoint rule's error is four times as large with a quarter of the points, so it is a third of
# the change. `expected(targets)` gives unweighted values.
filling_errors <- function(cells, values, expected) {
  coarse <- if (!is.null(cells$coarser)) cells$coarser()
  if (is.null(coarse)) {
    return(0)
  }
  coarse_values <- expected(coarse$targets) * coarse$ratio * cells$weight[coarse$anchor]
  abs(group_sums(c(values * coarse$compared, -coarse_values),
                 c(cells$sum, cells$sum[coarse$anchor]))) / 3
}

warn_of_filling <- function(errors, estimate, se) {
  large <- which(errors > pmax(se / 2, 1e-10 * abs(estimate)))
  if (length(large) > 0) {
    worst <- large[which.max(errors[large] / se[large])]
    warn("approximation", "The points that fill the polygons are too few for so precise a fit: ",
         format_count(length(large)), " of the results may be off, the worst by roughly ",
         signif(errors[worst] / se[worst], 2), " standard errors (", signif(errors[worst], 2),
         "). Use gp_total() on a finer grid.")
  }
}

# Every cell is held, with its neighbours in one graph.
need_sum_resources <- function(fit, cells, k, how) {
  need_memory((700 + 16 * ncol(fit$beta_root)) * cells,
              paste("A sum over", format_count(cells), "points"),
              "Use a coarser grid, or sum a part at a time.")
  need_kriging_time(fit, list(rows = cells, width = 1), c(k, 40)[1], how, 1)
}
