# The joint covariance of predictions at points.

# Each of `count` targets or areas has a weight for every point that any is predicted from.
need_joint_resources <- function(fit, count, k, how, cells = count) {
  count <- as.double(count)
  points <- cells + if (fit$engine == "latent") length(fit_parameters(fit)$mode) else
    min(nrow(fit$model), cells * min(k, most_surrounding))
  task <- paste("The joint covariance of", format_count(count), "predictions")
  remedy <- "Use gp_total() for sums, or simulate() for anything else."
  need_memory(8 * count * (4 * count + 5 * points), task, remedy)
  need_time(count^2 * points, 1, task, remedy)
}

# The `mean` and `covariance` of the `type` at some targets, which have these `moments` in a
# `family`. The diagonal is their own distributions', and the correlations are those of the field's
# Vecchia approximation, and of the noise in any `samples` of several outcomes.
joint_covariance <- function(posterior, targets, family, moments, type, samples) {
  outcome <- targets$design$outcome
  each <- function(use) {
    by_family(family, outcome, nrow(targets$points), function(own, rows) {
      use(outcome_predictive(family, moments, outcome[rows[1]], rows))
    })
  }
  own <- each(function(predictive) predictive_moments(predictive, type)[c("mean", "variance")])
  predictive <- if (!is_joint(family)) each(identity)
  if (is_paired(predictive) && is_lognormal_product(predictive)) {
    targets <- with_summed_predictors(targets, 1:2)
    family <- gp_family("poisson")
    moments <- list(mean = rowSums(predictive$mean), nugget = 0,
                    variance = pmax(rowSums(predictive$variance), 0))
    predictive <- NULL
  }
  correlation <- as_correlation(posterior$sums(with_flat_predictors(targets), list(
    sum = seq_len(nrow(targets$covariates)), marginal = FALSE, joint = TRUE,
    describe = function(moments, rows) cbind(1 + 0 * rows)
  ))$variance)
  noise <- if (type == "response" && !is.null(samples)) posterior$noise(targets, samples)
  if (!is.null(noise)) { # it becomes part of their predictors
    shared <- moments$nugget * (outcome %in% outcome[noise$places])
    noise <- noise_correlation(noise, length(shared)) * tcrossprod(sqrt(shared))
    correlation <- as_correlation(correlation * tcrossprod(sqrt(moments$variance)) + noise)
    moments[c("variance", "nugget")] <- list(moments$variance + shared, moments$nugget - shared)
  }
  covariance <- if (is_paired(predictive)) paired_covariance(predictive, correlation) else
    series_covariance(correlation, each(function(predictive) {
      own <- if (type == "latent" || predictive$link$linear) cbind(sqrt(predictive$variance)) else
        hermite_series(predictive, 1e-9)
      cbind(own, matrix(0, nrow(own), most_hermite_orders - ncol(own)))
    }))
  list(mean = own$mean, covariance = check_expected(`diag<-`(covariance, own$variance)))
}

# By Mehler's `series`, which may end in orders that no row has.
series_covariance <- function(correlation, series) {
  orders <- seq_len(max(which(colSums(series != 0) > 0), 1))
  correlation * sum_series(series[, orders, drop = FALSE], correlation)
}

# The matrix of a posterior's noise(), among `count` targets.
noise_correlation <- function(noise, count) {
  side <- ncol(noise$places)
  pairs <- cbind(rep(c(noise$places), side), c(noise$places[, rep(seq_len(side), each = side)]))
  own <- !is.na(rowSums(pairs))
  replace(diag(count), take_rows(pairs, own), noise$correlation[own])
}

# That of the expected responses, from the `correlation` of their stacked predictors.
paired_covariance <- function(predictive, correlation) {
  rows <- seq_len(nrow(predictive$mean))
  slopes <- c(predictive_moments(predictive, "mean")$slope) *
    sqrt(block_diagonal(predictive$variance))
  by_row <- function(x) group_sums(x, c(rows, rows))
  halves <- lapply(list(rows, length(rows) + rows), function(own) {
    rep(list(correlation[own, own, drop = FALSE]), 2)
  })
  by_row(t(by_row(correlation * tcrossprod(slopes)))) +
    sampled_remainders(predictive, list(rows, rows), halves)
}
