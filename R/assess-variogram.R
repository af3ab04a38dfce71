# The variograms of a fit's residuals, in space and in time, and their values under the model.

fit_variogram <- function(fit, max_distance) {
  observed <- observations(fit, all = TRUE)
  space <- observed$space
  pairs <- residual_pairs(fit, observed, if (space$time) max(metric_axes(space)))
  if (space$time) {
    apart <- pairs$distance > 0 | pairs$lag == 0
    pairs <- closest_pairs(pairs[apart | !any(apart), ], "lag")
  }
  if (is.na(max_distance)) max_distance <- stats::median(pairs$distance)
  pairs <- pairs[pairs$distance <= max_distance, ]
  if (nrow(pairs) == 0) abort_argument("max_distance", "is shorter than the distance of any pair.")
  means <- binned_means(pairs[c("direction", "distance", "pairs", "empirical", "fitted")],
                        pairs$distance / max(max_distance, 1e-300), pairs$direction)
  if (length(spatial_axes(space)) != 2) means$direction <- NA_real_
  means
}

time_variogram <- function(fit) {
  observed <- observations(fit, all = TRUE)
  if (!observed$space$time) abort_argument("which", "has \"time\", but the fit has none.")
  pairs <- residual_pairs(fit, observed, spatial_axes(observed$space))
  if (!any(pairs$lag > 0)) abort_argument("which", "has \"time\", but the fit has only one.")
  pairs <- closest_pairs(pairs[pairs$lag > 0, ], "distance")
  longest <- stats::quantile(pairs$lag, 0.7)
  pairs <- pairs[pairs$lag <= longest, ]
  binned_means(pairs[c("lag", "pairs", "empirical", "fitted")], pairs$lag / longest)
}

# Those that do not differ in the `column`, if there are enough; and otherwise the closest tenth.
closest_pairs <- function(pairs, column) {
  gaps <- pairs[[column]]
  pairs[gaps <= if (sum(gaps == 0) >= 100) 0 else stats::quantile(gaps, 0.1), ]
}

# Bins are narrower at short distances, which decide the predictions.
binned_means <- function(pairs, share, direction = 0) {
  sums <- rowsum(pairs, direction + ceiling(15 * sqrt(share)))
  means <- sums / sums$pairs
  means$pairs <- sums$pairs
  structure(means, row.names = seq_len(nrow(means)))
}

# Up to 2,000 rows spread through the data. With axes to keep `together`, they come in ten runs that
# are close along those.
variogram_rows <- function(fit, observed, together) {
  used <- row_weights(fit) > 0 & is_of_outcome(fit, fit[["shown_outcomes"]])
  rows <- observed$canonical[used[observed$canonical]]
  if (is.null(together) || length(rows) <= 2000) {
    return(rows[scattered_rows(length(rows), 2000)])
  }
  count <- length(rows) %/% 200
  scrambled <- rows[order(quasi_random(length(rows), 1))]
  runs <- if (length(together) == 1) {
    sorted <- scrambled[order(observed$points[scrambled, together])]
    split(sorted, sort(rep_len(seq_len(count), length(rows))))
  } else {
    split_regions(observed$points[, together], count, rep(1, length(together)), rows)
  }
  unlist(lapply(runs[scattered_rows(count, 10)], utils::head, 200), use.names = FALSE)
}

# A data frame of every pair of the variogram_rows().
residual_pairs <- function(fit, observed, together) {
  space <- observed$space
  rows <- variogram_rows(fit, observed, together)
  points <- observed$points[rows, , drop = FALSE]
  moments <- residual_moments(fit, rows, prior_covariance(fit, observed, rows))
  own <- diag(moments$covariance)
  pairs <- which(lower.tri(moments$covariance), arr.ind = TRUE)
  gaps <- function(x) x[pairs[, 1]] - x[pairs[, 2]]
  angles <- if (length(spatial_axes(space)) == 2) atan2(gaps(points[, 2]), gaps(points[, 1])) else 0
  data.frame(direction = 45 * (round(angles * 4 / pi) %% 4), pairs = 1,
             distance = c(stats::dist(points[, spatial_axes(space), drop = FALSE])),
             lag = if (space$time) abs(gaps(points[, max(metric_axes(space))])) else 0,
             empirical = gaps(unname(moments$residual))^2 / 2,
             fitted = (own[pairs[, 1]] + own[pairs[, 2]]) / 2 - moments$covariance[pairs])
}

# That which the field and the groups give the stacked predictors of some `rows`.
prior_covariance <- function(fit, observed, rows) {
  predictors <- observed$design$predictors
  design <- slice_design(observed$design, stacked_rows(rows, length(observed$y), predictors))
  covariance <- tcrossprod(rep(row_spread(fit)[rows], predictors)) *
    field_priors(fit, design, take_rows(observed$points, rows), joint = TRUE)
  variances <- variances_of_effects(fit$effects)[design$level_variances]
  for (term in seq_along(variances)) {
    covariance <- covariance + variances[[term]] * tcrossprod(design$values[, term]) *
      outer(design$indices[, term], design$indices[, term], "==")
  }
  covariance
}

# list(residual, covariance) at some `rows`, whose field has this `covariance`. Outside the Gaussian
# family residuals are on the link's scale, where no few values swamp the rest, and their second
# moments are those of data simulated from the fit.
residual_moments <- function(fit, rows, covariance) {
  y <- completed_response(fit)[rows]
  family <- outcome_families(fit$family)[[c(row_outcomes(fit)[rows], 1)[1]]]
  prior <- row_predictive(replace(fit, "family", list(family)),
                          slice_moments(prior_moments(fit), rows),
                          rows)
  if (prior$gaussian) {
    diag(covariance) <- diag(covariance) + prior$nugget
    return(list(residual = y - prior$mean, covariance = covariance))
  }
  centre <- prior$mean
  stand_in <- function(y) prior$entry$centre(y, prior$p, prior$trials)
  if (is_paired(prior)) { # zeros stand for a small share of the mean
    small <- mean(y) / 10
    stand_in <- function(y) (y + small) / (1 + 2 * small / prior$support$greatest)
    centre <- prior$link$link(stand_in(prior$link$expected(prior$mean, 0)))
  }
  residual <- function(y) {
    linked <- prior$link$link(stand_in(y))
    ifelse(is.finite(linked), linked, 40 * sign(linked)) - centre
  }
  upper <- chol.default(covariance + diag(1e-6 * diag(covariance) + 1e-300, nrow(covariance)))
  simulated <- with_seed(1, {
    fields <- crossprod(upper, matrix(stats::rnorm(200 * nrow(upper)), nrow(upper)))
    apply(fields, 2, function(field) {
      residual(predictive_draws(replace(prior, c("mean", "variance"),
                                        list(prior$mean + field, 0 * prior$variance))))
    })
  })
  list(residual = residual(y), covariance = tcrossprod(simulated) / 200)
}
