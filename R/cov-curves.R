# Functions of the scaled squared distance q, as gp_curve_source in src/model/pack.h describes them.

# In the order of gp_curve_kind in src/kernel/model.h.
curve_kinds <- c("exponential", "damped", "gaussian", "octaves", "pieces", "linear", "periodic")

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

# The `values` at r = 0, 1, 2, ..., each of which holds for half a unit on either side.
staircase_curve <- function(values) {
  new_curve("linear", rbind(values, 0), c(0, seq_along(values)[-1] - 1.5))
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

sample_pieces <- function(f, low, high, angles = chebyshev_angles) {
  q <- outer((1 + cos(angles)) / 2, high - low) + rep(low, each = length(angles))
  matrix(f(q), length(angles))
}

# The polynomial_curve() that interpolates a function of q between `edges`.
curve_through <- function(f, edges, below, above) {
  polynomial_curve(chebyshev_fit(sample_pieces(f, edges[-length(edges)], edges[-1])), edges, below,
                   above)
}
