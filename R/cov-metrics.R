# The metrics in which a covariance's neighbours are sought.

# The metric of the component that varies most between neighbours among n points.
neighbor_metric <- function(cov, space, n) {
  if (length(cov$components) == 0) {
    return(NULL)
  }
  cov <- placed_covariance(cov, space)
  spacing <- site_spacing(space, n)
  component <- cov$components[[which.max(unlist(by_component(cov, "variation", spacing)))]]
  kind_of(component)$metric(component, length(space$extent))
}

# The metrics of the components, if no single metric suits them all; otherwise NULL. That is so if
# one differs from the first by a factor of more than 2; if a field is constant in time, so that
# the nearest points in its metric are copies of one another; or if one has `rivals` of its own.
rival_metrics <- function(cov, space) {
  cov <- placed_covariance(cov, space)
  own <- by_component(cov, "rivals")
  if (any(lengths(own) > 0)) {
    plain <- lengths(own) == 0
    return(distinct_metrics(c(by_component(cov, "metric", length(space$extent))[plain],
                              do.call(c, own))))
  }
  lasting <- Inf %in% parameter_vector(cov)
  if (length(cov$components) < 2 && !lasting) {
    return(NULL)
  }
  metrics <- by_component(cov, "metric", length(space$extent))
  changes <- vapply(metrics, metric_change, 0, old = metrics[[1]])
  if (lasting || max(changes) > 2) metrics
}

# Without those that would find much the same neighbours as an earlier one.
distinct_metrics <- function(metrics) {
  Reduce(init = list(), x = metrics, function(kept, metric) {
    is_like <- function(other) {
      identical(attributes(other), attributes(metric)) && isTRUE(metric_change(other, metric) < 2)
    }
    if (any(vapply(kept, is_like, NA))) kept else c(kept, list(metric))
  })
}

# A compromise between `metrics`: along each axis, the geometric mean of their metric_reach() as a
# share of the region. Each share is first kept within a factor of 1,000 of that on the first axis.
blended_metric <- function(metrics, space) {
  widths <- nonzero_width(space$extent)
  widths[spatial_axes(space)] <- nonzero_width(spatial_width(space))
  shares <- vapply(metrics, function(metric) {
    share <- log(metric_reach(metric, length(widths)) / widths)
    pmin(pmax(share - share[1], -log(1000)), log(1000))
  }, widths)
  diag(1 / (widths * exp(rowMeans(matrix(shares, length(widths))))), length(widths))
}

# The greatest metric_change() of any component from `old` to `new`. Ranges are capped at three
# times the size of the region, which can hardly tell longer ones apart. Which neighbours explain
# most depends also on the variances, whose shares count by their square roots.
covariance_change <- function(old, new, space) {
  metrics <- lapply(list(old, new), function(cov) {
    values <- parameter_vector(cov)
    roles <- parameter_roles(cov)
    most <- parameter_widths(cov, space)
    ranged <- roles %in% c("range", "time_range") & most > 0
    by_component(with_parameters(cov, ifelse(ranged, pmin(values, 3 * most), values)), "metric",
                 length(space$extent))
  })
  moved <- variance_shares(new) / variance_shares(old)
  max(unlist(Map(metric_change, metrics[[1]], metrics[[2]])), sqrt(moved), sqrt(1 / moved))
}

# Those of the components and the nugget. Below a fiftieth, one hardly matters.
variance_shares <- function(cov) {
  variances <- parameter_vector(cov)[parameter_roles(cov) %in% c("variance", "nugget")]
  pmax(variances / max(sum(variances), .Machine$double.xmin), 0.02)
}
