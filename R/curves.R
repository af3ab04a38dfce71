# Functions of the scaled squared distance q, as gp_curve_source in src/model/pack.h describes them.

# In the order of gp_curve_kind in src/kernel/model.h.
curve_kinds <- c("exponential", "damped", "gaussian", "octaves", "pieces", "linear")

new_curve <- function(kind, coefficients, edges = NULL) {
  list(kind = match(kind, curve_kinds) - 1L, coefficients = coefficients, edges = edges)
}

scale_curve <- function(curve, factor) {
  curve$coefficients <- curve$coefficients * factor
  curve
}

closed_curve <- function(kind, ...) {
  new_curve(kind, c(..., 0, 0, 0)[1:4])
}

chebyshev_terms <- 14
chebyshev_angles <- pi * (seq_len(chebyshev_terms) - 0.5) / chebyshev_terms

chebyshev_basis <- function(angles) {
  cos(outer(angles, seq_len(chebyshev_terms) - 1))
}

chebyshev_transform <- t(chebyshev_basis(chebyshev_angles)) *
  c(1, rep(2, chebyshev_terms - 1)) / chebyshev_terms

# Coefficients from a column of values at the nodes for each piece. Taking out a level first keeps
# rounding in proportion to the variation within the piece.
chebyshev_fit <- function(samples) {
  level <- samples[1, ]
  coefficients <- chebyshev_transform %*% (samples - rep(level, each = chebyshev_terms))
  coefficients[1, ] <- coefficients[1, ] + level
  coefficients
}

# Pieces between `edges`, with the constants `below` and `above` outside them.
polynomial_curve <- function(coefficients, edges, below, above) {
  constant <- function(value) c(value, numeric(chebyshev_terms - 1))
  whole_octaves <- all(edges[-1] == 2 * edges[-length(edges)])
  new_curve(if (whole_octaves) "octaves" else "pieces",
            c(constant(below), coefficients, constant(above)), c(0, edges))
}

linear_curve <- function(r, values) {
  last <- length(r)
  slopes <- diff(values) / diff(r)
  intercepts <- values[-last] - slopes * r[-last]
  new_curve("linear", rbind(c(values[1], intercepts, values[last]), c(0, slopes, 0)), c(0, r))
}

# The derivatives for the values of linear_curve(), from the two sums for each of its rows: of the
# pairs' weights, and of their weights times their distances.
bins_to_values <- function(r, sums) {
  last <- length(r)
  weights <- sums[c(TRUE, FALSE)]
  inner <- 2:last
  far <- (sums[2 * inner] - weights[inner] * r[-last]) / diff(r)
  c(weights[inner] - far, weights[last + 1]) + c(weights[1], far)
}

# The Matern correlation and its derivatives in log(range) and, if asked, the smoothness.
matern_curves <- function(smoothness, with_smoothness, settings) {
  closed <- switch(match(smoothness, c(0.5, 1.5, 2.5), nomatch = 4),
    list(value = closed_curve("exponential", 1), by_log_range = closed_curve("damped", 0, 1)),
    list(value = closed_curve("damped", 1, 1), by_log_range = closed_curve("damped", 0, 0, 1)),
    list(value = closed_curve("damped", 1, 1, 1 / 3),
         by_log_range = closed_curve("damped", 0, 0, 1 / 3, 1 / 3))
  )
  if (!is.null(closed) && !with_smoothness) {
    return(closed)
  }
  samples <- unwrap(.Call(C_matern, settings, smoothness))
  edges <- 2^(samples$first_octave + 0:ncol(samples$complement))
  value <- -chebyshev_fit(samples$complement)
  value[1, ] <- value[1, ] + 1
  curves <- list(
    value = polynomial_curve(value, edges, 1, 0),
    by_log_range = polynomial_curve(chebyshev_fit(samples$by_log_range), edges, 0, 0),
    by_smoothness = polynomial_curve(chebyshev_fit(samples$by_smoothness), edges, 0, 0)
  )
  curves[names(closed)] <- closed
  curves
}
