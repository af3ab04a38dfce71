# The box in which par is searched for.

# A `linear` parameter has no natural size. `raised(par)` gives lower limits that are safer from
# rounding, and `roles` say which parameter is a nugget.
new_limits <- function(linear, lower = -Inf, upper = Inf, raised = NULL, roles = NULL) {
  lower <- rep_len(lower, length(linear))
  list(linear = linear, lower = lower, upper = rep_len(upper, length(linear)), roles = roles,
       raised = if (is.null(raised)) function(par) lower else raised)
}

# Raises the lower limits of the logged parameters whose roles name the `floors`.
with_floors <- function(limits, floors) {
  raise <- function(lower) pmax(lower, log(unname(floors[limits$roles])), na.rm = TRUE)
  raised <- limits$raised
  replace(limits, c("lower", "raised"), list(raise(limits$lower), function(par) raise(raised(par))))
}

is_linear <- function(origin) {
  (!origin$logged & !origin$roles %in% c("angle", "spread", "mean"))[origin$free]
}

# Those of a fit, which are far beyond what data can estimate. `others` are the family's.
parameter_limits <- function(origin, scale, space, variance, single, others = NULL) {
  roles <- origin$roles[origin$free]
  time <- space$extent[max(metric_axes(space))]
  width <- spatial_width(space)
  known <- rbind(variance = variance * c(1e-10, 1e12),
                 range = width / range_unit(origin$parameters$covariance) * c(1e-9, 100),
                 inverse_range = c(0.01, 1e9) / width,
                 time_range = time * c(1e-9, 1000), smoothness = c(0.05, 20),
                 do.call(rbind, as.list(others)))
  limits <- log(known[match(roles, rownames(known)), , drop = FALSE])
  limits[roles == "groups", ] <- log(outer(origin$values[origin$roles == "groups"], c(1e-9, 1e12)))
  limits[!is.finite(limits)] <- rep(c(-Inf, Inf), each = length(roles))[!is.finite(limits)]
  limits[roles == "nugget", 1] <- 0
  limits[roles == "spread", ] <- rep(c(-5, 5), each = sum(roles == "spread"))
  for (own in free_metrics(origin)) {
    shears <- own[roles[own] == "angle"]
    limits[shears, ] <- rep(c(-5, 5), each = length(shears))
  }
  lower <- unname(pmin(limits[, 1], scale$par))
  # The least nugget that rounding cannot cancel.
  raised <- function(par) {
    total <- max(sum(flat_values(scale$parameters(par))[origin$roles == "variance"]), variance)
    replace(lower, roles == "nugget", (if (single) 1e-5 else 1e-11) * total / variance)
  }
  new_limits(is_linear(origin), lower, unname(pmax(limits[, 2], scale$par)), raised, roles)
}
