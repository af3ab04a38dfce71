# The variogram of a fit's residuals, and its value under the fitted model.

fit_variogram <- function(fit, max_distance) {
  observed <- observations(fit)
  rows <- observed$canonical[rep_len(row_weights(fit) > 0, length(observed$y))[observed$canonical]]
  rows <- rows[spread_rows(length(rows), 2000)]
  points <- observed$points[rows, , drop = FALSE]
  model <- build_model(replace(fit$cov, "nugget", 0), observed$space, make_settings())
  moments <- residual_moments(fit, rows, covariance_matrix(model, t(points), NULL, make_settings(),
                                                           model$deviation^2))
  covariance <- moments$covariance
  own <- diag(covariance)
  pairs <- which(lower.tri(covariance), arr.ind = TRUE)
  lags <- function(axis) points[pairs[, 1], axis] - points[pairs[, 2], axis]
  distance <- c(stats::dist(points[, spatial_axes(observed$space), drop = FALSE]))
  if (is.na(max_distance)) max_distance <- stats::median(distance)
  kept <- distance <= max_distance
  if (observed$space$time) {
    apart <- abs(lags(max(metric_axes(observed$space))))
    kept <- kept & apart <= stats::quantile(apart[kept], 0.1)
  }
  if (!any(kept)) abort_argument("max_distance", "is shorter than the distance of any pair.")
  pairs <- pairs[kept, , drop = FALSE]
  distance <- distance[kept]
  planar <- length(spatial_axes(observed$space)) == 2
  direction <- if (planar) 45 * (round(atan2(lags(2), lags(1)) * 4 / pi) %% 4) else 0 * distance
  residual <- moments$residual
  parts <- cbind(direction, distance, pairs = 1,
                 empirical = (residual[pairs[, 1]] - residual[pairs[, 2]])^2 / 2,
                 fitted = (own[pairs[, 1]] + own[pairs[, 2]]) / 2 - covariance[pairs])
  # Bins are narrower at short distances, which decide the predictions.
  bin <- ceiling(15 * sqrt(distance / max(max_distance, 1e-300)))
  sums <- as.data.frame(rowsum(parts, direction + bin))
  means <- sums / sums$pairs
  means$pairs <- sums$pairs
  if (!planar) means$direction <- NA_real_
  structure(means, row.names = seq_len(nrow(means)))
}

draw_variogram <- function(variogram, recipe, open) {
  open(c(0, variogram$distance), c(0, variogram$empirical, variogram$fitted), ylab = "semivariance",
       xlab = if (recipe$lonlat) "distance (km)" else "distance", main = "Variogram")
  directions <- unique(variogram$direction)
  colours <- grDevices::palette.colors(8)[c(1, 2, 6, 4)][seq_along(directions)]
  for (index in seq_along(directions)) {
    part <- variogram[variogram$direction %in% directions[index], ]
    graphics::points(part$distance, part$empirical, col = colours[index], pch = 16)
    graphics::lines(part$distance, part$fitted, col = colours[index])
  }
  if (!anyNA(directions)) {
    graphics::legend("bottomright", paste(directions, "degrees"), col = colours, pch = 16, lty = 1,
                     bty = "n")
  }
}

# list(residual, covariance) at some `rows`, whose field has this `covariance`. Outside the Gaussian
# family, residuals are divided by their standard deviations.
residual_moments <- function(fit, rows, covariance) {
  prior <- slice_predictive(prior_predictive(fit), rows)
  prior$variance <- diag(covariance)
  if (is_gaussian(fit$family)) {
    weights <- rep_len(row_weights(fit), nrow(fit$model))[rows]
    diag(covariance) <- diag(covariance) + fit$cov$nugget / weights +
      if (is.null(fit$noise)) 0 else fit$noise[rows]
    return(list(residual = fit$model[[1]][rows] - prior$mean, covariance = covariance))
  }
  moments <- predictive_moments(prior, "response")
  sd <- sqrt(moments$variance)
  if (any(sd == Inf)) abort_argument("x", "has a response of infinite variance, and no variogram.")
  list(residual = (fit$model[[1]][rows] - moments$mean) / sd,
       covariance = `diag<-`(expected_covariance(prior, covariance) / outer(sd, sd), 1))
}

# That of the expected responses. Through a bounded link it is Mehler's series: the sum over k of the
# correlation to the power k, times the two rows' coefficients on the k-th Hermite polynomial.
expected_covariance <- function(prior, covariance) {
  if (prior$entry$links[1] != "logit") {
    mean <- predictive_moments(prior, "mean")$mean
    return(if (prior$entry$links[1] == "log") outer(mean, mean) * expm1(covariance) else covariance)
  }
  sd <- sqrt(prior$variance)
  coefficients <- normal_means(mean = prior$mean, variance = prior$variance, f = function(eta) {
    z <- (eta - prior$mean) / sd
    terms <- cbind(1, z)
    for (k in 2:9) terms <- cbind(terms, (z * terms[, k] - sqrt(k - 1) * terms[, k - 1]) / sqrt(k))
    terms[, -1] * prior$link$expected(eta, prior$nugget)
  })
  correlation <- covariance / outer(sd, sd)
  total <- 0
  for (k in 9:1) total <- (total + tcrossprod(coefficients[, k])) * correlation
  total
}
