# The metrics in which the neighbours of a placed product are sought.

# The squared distance is the sum of those in each factor's ranges, each times the square of its
# `stretch`. Axes that no factor sees count for next to nothing, but keep the metric invertible.
product_metric <- function(component, stretch = 1) {
  rows <- do.call(rbind, Map(function(factor, stretch) {
    own <- kind_of(factor)$range_metric(factor, sum(factor$along))
    stretch * own %*% diag(length(factor$along))[factor$along, , drop = FALSE]
  }, factors_of(component), stretch))
  size <- max(abs(rows))
  metric <- qr.R(qr(rbind(rows / size, diag(1e-100, ncol(rows))), tol = 0))
  metric * sign(diag(metric))
}

# A product screens along each factor's own axes: the same place at other times, and other places
# at the same time, tell more than their distance suggests. So candidates come from the
# product_metric(), and from that with each factor stretched in turn. NULL if one metric will do.
product_rivals <- function(component) {
  factors <- factors_of(component)
  along <- lapply(factors, `[[`, "along")
  stretched <- if (length(unique(along)) > 1) lapply(seq_along(factors), function(index) {
    product_metric(component, ifelse(seq_along(factors) == index, factor_stretch, 1))
  })
  periodic <- Filter(function(factor) !is.null(factor$parameters[["period"]]), factors)
  wrapped <- lapply(periodic, function(factor) {
    # Far enough along the axis to meet the same phase in many periods.
    metric <- product_metric(component, ifelse(vapply(along, identical, NA, factor$along),
                                               1 / factor_stretch^2, 1))
    axis <- which(factor$along)
    wrapped_metric(metric, axis, factor$parameters$period, factor_stretch^2 * metric[axis, axis])
  })
  if (length(c(stretched, wrapped)) > 0 || ignores_axes(component)) {
    c(list(product_metric(component)), stretched, wrapped)
  }
}

# Whether every component has factors on time, and all those are exponential.
is_autoregressive <- function(cov) {
  all(vapply(cov$components, function(component) {
    factors <- Filter(is_on_time, factors_of(component))
    length(factors) > 0 &&
      all(vapply(factors, function(factor) kind_of(factor)$smoothness(factor) == 0.5, NA))
  }, NA))
}
