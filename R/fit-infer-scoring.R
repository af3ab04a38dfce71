# Infers the covariance's parameters, a step for each round of gp_infer().

# The linearised model's xi for the data, and then for data simulated from it. Those get the
# samples' departures from linearity, which the real data have too: without them, the variance
# would grow to explain what the transform's curvature does.
scored_columns <- function(at, deviations) {
  if (ncol(at$misfits) == 1) {
    return(cbind(at$xi, deviations$correction))
  }
  pairs <- seq_len(ncol(at$misfits) / 2)
  mean <- rowMeans(at$misfits)
  departures <- (at$misfits[, pairs] + at$misfits[, -pairs]) / 2 - mean
  solved <- at$metric$solve(cbind(at$metric$apply(at$xi) - mean, matrix(departures, length(mean))),
                            c(1e-4, rep(0.01, length(pairs))))
  at$metric$adjoint(solved$x) + cbind(0, deviations$correction)
}

# One step of scoring on the marginal likelihood, which keeps the field as it is. Its gradient is
# the score of the first of the scored_columns() less the mean score of the others.
score_covariance <- function(at, prior, columns) {
  scores <- prior$scores(at$par, at$root, columns)
  gradient <- scores[, 1] - rowMeans(scores[, -1,
                                            drop = FALSE]) - (at$par - prior$par) / prior$sd^2
  # The average information, from each parameter's change in the covariance K times `pull`, which is
  # solve(K, field) for the current field.
  pull <- at$root$whiten(at$xi, transpose = TRUE)
  field <- at$root$apply(at$xi)
  changes <- at$metric$of_field(vapply(seq_along(at$par), function(index) {
    moved <- prior$root(replace(at$par, index, at$par[index] + prior$step), at$root, tried = FALSE)
    c(moved$apply(moved$adjoint(pull)) - field) / prior$step
  }, c(field)))
  information <- positive_part(average_information(at$metric, changes)) +
    diag(1 / prior$sd^2, length(at$par))
  step <- minimise_in_box(information, -gradient, pmax(prior$limits$lower - at$par, -at$radius),
                          pmin(prior$limits$upper - at$par, at$radius))
  gain <- sum(step * (gradient - information %*% step / 2))
  if (gain < 0.5 / ncol(scores) || (at$settled && max(abs(step)) < 0.02)) {
    return(at)
  }
  turned <- sum(step * (information %*% c(at$step, 0 * step)[seq_along(step)])) < 0
  if (turned) step <- step / 2
  at$radius <- min(max(abs(step)) * if (turned) 1 else 2, 1)
  root <- or_null(prior$root(at$par + step, at$root))
  if (is.null(root)) {
    return(replace(at, c("radius", "settled"), list(max(abs(step)) / 4, FALSE)))
  }
  replace(at, c("par", "step", "root", "xi", "settled"),
          list(at$par + step, step, root, root$whiten(field), FALSE))
}

# t(h) solve(I + J t(J), h) / 2, for the columns h of `changes`. They are nearly parallel, so an
# orthogonal basis is solved for, until the residuals are small beside the result.
average_information <- function(metric, changes) {
  parts <- svd(changes)
  solved <- metric$solve(parts$u, function(solved) {
    0.1 * pmax(colSums(parts$u * solved), 0) / nrow(changes)
  })$x
  scaled <- t(parts$v) * parts$d
  products <- crossprod(parts$u, solved)
  crossprod(scaled, (products + t(products)) %*% scaled) / 4
}
