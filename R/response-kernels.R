# Kernels, which are log densities with their derivatives, and the rules that combine them.

# An entry's kernel, and with `with_slopes` its slopes, in the scale of the family's link and times
# `weights`. With a `scale`, eta is in units of that.
linked_kernel <- function(entry, link, y, eta, p, weights = 1, with_slopes = FALSE, scale = NULL) {
  if (!is.null(scale)) eta <- scale * eta
  map <- if (!is.null(link$to_own)) link$to_own(eta)
  x <- if (is.null(map)) eta else map[[1]]
  own <- entry$kernel(y, x, p)
  convert <- function(terms) {
    terms <- terms[names(terms) %in% c("value", "score", "curvature", "skew")]
    if (!is.null(map)) terms <- through_map(terms, map)
    if (!is.null(scale)) terms <- through_map(terms, list(eta, scale, 0, 0))
    if (identical(weights, 1)) terms else lapply(terms, `*`, weights)
  }
  c(convert(own), if (with_slopes) list(slopes = lapply(entry$slopes(y, x, p, own), convert)))
}

# Converts a kernel's derivatives from x to eta by the chain rule. `map` is x and its first three
# derivatives in eta.
through_map <- function(terms, map) {
  if (!is.null(terms$skew)) {
    terms$skew <- terms$skew * map[[2]]^3 + 3 * terms$curvature * map[[2]] * map[[3]] -
      terms$score * map[[4]]
  }
  terms$curvature <- terms$curvature * map[[2]]^2 - terms$score * map[[3]]
  terms$score <- terms$score * map[[2]]
  terms
}

# The kernel of f(l), with its slopes, where `inner` is a linked_kernel() whose value is l and
# `outer` is the kernel of f there.
through_kernel <- function(outer, inner) {
  terms <- through_map(outer, list(inner$value, inner$score, -inner$curvature, -inner$skew))
  terms$slopes <- lapply(inner$slopes, function(own) {
    bend <- outer$curvature * own$value
    list(value = outer$score * own$value, score = outer$score * own$score - bend * inner$score,
         curvature = (outer$skew * own$value * inner$score + 2 * outer$curvature * own$score) *
           inner$score - bend * inner$curvature + outer$score * own$curvature)
  })
  terms
}

# The kernel, with its slopes, of the sum of two log densities of the same parameters.
sum_kernels <- function(a, b) {
  Map(function(x, y) if (is.list(x)) sum_kernels(x, y) else x + y, a, b[names(a)])
}

# Each parameter is one number, or has one for each row.
slice_parameters <- function(p, rows) {
  lapply(p, function(x) if (length(x) > 1) x[rows] else x)
}

scaled_kernel <- function(kernel, factor) {
  lapply(kernel[c("value", "score", "curvature")], `*`, factor)
}

# The kernel for `successes` and `failures` at the log odds x, with `log_failure`, the log
# probability of one failure.
logistic_kernel <- function(successes, failures, x) {
  size <- abs(x)
  odds <- exp(-size)
  shared <- log1p(odds)
  share <- 1 / (1 + odds)
  tilt <- sign(x) * (1 - odds) * share # twice the probability, less 1
  log_failure <- -(size + x) / 2 - shared
  total <- successes + failures
  curvature <- total * odds * share * share
  list(value = successes * ((x - size) / 2 - shared) + failures * log_failure,
       score = successes * (1 - sign(x)) / 2 - failures * (1 + sign(x)) / 2 +
         sign(x) * total * odds * share,
       curvature = curvature, skew = -curvature * tilt, log_failure = log_failure)
}
