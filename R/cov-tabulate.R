# Replaces a user's function of distance by polynomials in q = (r / unit)^2, for q up to 1.

# The error is checked at only a few points of each piece, so this is below the promised 1e-10.
tabulation_tolerance <- 2e-11
most_pieces <- 20000

abort_function <- function(...) {
  abort("covariance_function", "The covariance function ", ...)
}

# The component's function at the given parameters, as a function of q. Its result is checked.
function_of_q <- function(component, parameters, unit) {
  params <- if (component$takes_list) as.list(parameters) else parameters
  function(q, must_be_finite = TRUE) {
    r <- unit * sqrt(as.vector(q))
    values <- tryCatch(component$fun(r, params), error = function(error) {
      abort_function("failed: ", conditionMessage(error),
                     "\nIt is called as fun(r, params), with a vector `r`.")
    })
    if (!(is.numeric(values) || all(is.na(values))) || length(values) != length(r)) {
      abort_function("returned ", describe_value(values), " for ", length(r), " distances. It ",
                     "must return one number for each: use ifelse() or Vectorize().")
    }
    bad <- which(!is.finite(values))[1]
    if (must_be_finite && !is.na(bad)) {
      abort_function("returned ", values[bad], " at r = ", format(r[bad]),
                     ". It must be finite at every distance, 0 included.")
    }
    as.double(values)
  }
}

# The octave below which f equals f(0) to rounding. Going no lower spares formulas that overflow.
lowest_octave <- function(f, variance) {
  for (top in seq(-1, -1022, by = -32)) {
    octaves <- top - 0:35
    flat <- abs(f(2^octaves, must_be_finite = FALSE) - variance) <= 1e-14 * variance
    settled <- which(flat[1:32] & flat[2:33] & flat[3:34] & flat[4:35])
    if (length(settled) > 0) {
      return(max(octaves[settled[1]], -1022))
    }
  }
  -1022
}

# Halves each octave until its polynomials are accurate; returns the edges of the pieces.
choose_edges <- function(f, variance, single) {
  between_nodes <- pi * c(1e-4, seq_len(chebyshev_terms - 1), chebyshev_terms - 1e-4) /
    chebyshev_terms
  basis <- chebyshev_basis(between_nodes)
  low <- 2^(lowest_octave(f, variance):-1)
  high <- 2 * low
  edges <- 1
  while (length(low) > 0) {
    coefficients <- chebyshev_fit(sample_pieces(f, low, high))
    error <- abs(basis %*% coefficients - sample_pieces(f, low, high, between_nodes))
    accurate <- colSums(error > tabulation_tolerance * variance) == 0
    if (single) { # which keeps eight coefficients
      accurate <- accurate & colSums(abs(coefficients[-(1:8), , drop = FALSE])) < 4e-7 * variance
    }
    done <- accurate | high - low < 1e-13 * high
    edges <- c(edges, low[done])
    middle <- (low[!done] + high[!done]) / 2
    low <- c(low[!done], middle)
    high <- c(middle, high[!done])
    if (length(edges) + length(low) > most_pieces) {
      abort_function("could not be tabulated to 1e-10 in ", format_count(most_pieces), " pieces. ",
                     "It is noisy or oscillates too fast; use cov_table() for a coarser fit.")
    }
  }
  sort(edges)
}

# list(curve, size, at_zero): f is `size` times the curve, which is of order 1.
tabulate_on <- function(f, edges) {
  samples <- sample_pieces(f, edges[-length(edges)], edges[-1])
  ends <- f(c(0, 1))
  size <- max(abs(samples), abs(ends))
  if (size == 0) size <- 1
  curve <- polynomial_curve(chebyshev_fit(samples / size), edges, ends[1] / size, ends[2] / size)
  list(curve = curve, size = size, at_zero = ends[1] / size)
}

# The derivative of the component's function in one parameter, as a function of q.
derivative_of_q <- function(component, parameters, index, unit) {
  step <- 1e-4 * if (parameters[index] == 0) 1 else abs(parameters[[index]])
  function(q) {
    at <- function(steps) {
      parameters[index] <- parameters[index] + steps * step
      function_of_q(component, parameters, unit)(q)
    }
    (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step)
  }
}
