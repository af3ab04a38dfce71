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

is_linear <- function(table) {
  (!table$logged & !table$role %in% c("angle", "mixing", "spread", "mean"))[table$free]
}

# Those of a fit: the table's, or for a covariance those of its roles, which are far beyond what
# data can estimate.
parameter_limits <- function(table, scale, space, variance, single) {
  free <- table[table$free, ]
  roles <- free$role
  width <- spatial_width(space)
  units <- c(variance = variance, range = width / range_unit(table_covariance(table)),
             inverse_range = 1 / width, time_range = space$extent[max(metric_axes(space))],
             smoothness = 1)
  limits <- units[roles] * role_limits[match(roles, rownames(role_limits)), , drop = FALSE]
  own <- !is.na(free$lower)
  limits[own, ] <- cbind(free$lower, free$upper)[own, ]
  limits[free$logged, ] <- log(limits[free$logged, ])
  limits[!is.finite(limits)] <- rep(c(-Inf, Inf), each = length(roles))[!is.finite(limits)]
  limits[roles == "nugget", 1] <- 0
  for (own in free_metrics(table)) {
    shears <- own[roles[own] == "angle"]
    limits[shears, ] <- rep(c(-1, 1) * most_log_shear, each = length(shears))
  }
  lower <- unname(pmin(limits[, 1], scale$par))
  # The least nugget that rounding cannot cancel.
  raised <- function(par) {
    total <- max(sum(flat_values(scale$parameters(par))[table$role == "variance"]), variance)
    replace(lower, roles == "nugget", (if (single) 1e-5 else 1e-11) * total / variance)
  }
  new_limits(is_linear(table), lower, unname(pmax(limits[, 2], scale$par)), raised, roles)
}
