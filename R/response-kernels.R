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
  .Call(C_logistic, as.double(successes), as.double(failures), x + 0)
}

# log(choose(a + y - 1, y)), and its first three derivatives in log(a). Differences of polygamma
# functions lose their digits for a large `a`, so there they come from the asymptotic series.
log_multisets <- function(y, a) {
  y <- rep_len(y, length(a))
  gaps <- matrix(0, length(a), 3)
  small <- which(y > 0 & a < 50)
  for (order in 1:3) {
    gaps[small, order] <- psigamma(a[small] + y[small], order - 1) - psigamma(a[small], order - 1)
  }
  large <- which(y > 0 & a >= 50)
  growth <- log1p(y[large] / a[large])
  fall <- function(power) expm1(-power * growth) / a[large]^power # of 1 / a^power, at a + y
  gaps[large, ] <- c(growth - fall(1) / 2 - fall(2) / 12 + fall(4) / 120 - fall(6) / 252,
                     fall(1) + fall(2) / 2 + fall(3) / 6 - fall(5) / 30 + fall(7) / 42,
                     (fall(6) - fall(8)) / 6 - fall(2) - fall(3) - fall(4) / 2)
  first <- a * gaps[, 1]
  second <- a^2 * gaps[, 2]
  list((y > 0) * (-lbeta(a, y + 1) - log(a + y)), first, first + second,
       first + 3 * second + a^3 * gaps[, 3])
}
