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
  sized <- c("angle", "mixing", "spread", "mean", sill_roles, rho_roles)
  (!table$logged & !table$role %in% sized)[table$free]
}

# For each free parameter that is searched for as the logarithm of a range, those of the `gap`
# between the values on its axes and of their `extent`. The others have NA.
range_spans <- function(table, space) {
  cov <- table_covariance(table)
  gaps <- if (is.null(space$gaps)) 0 * space$extent else space$gaps
  units <- do.call(c, lapply(cov$components, by_parameter, function(factor) {
    ifelse(kind_of(factor)$roles(factor) == "time_range", 1, kind_of(factor)$range_unit(factor))
  }))
  axes <- parameter_axes(cov, space, apart = TRUE)
  spans <- matrix(NA_real_, length(table$role), 2)
  for (own in which(table$role %in% c("range", time_roles))) {
    along <- axes[[own]]
    spans[own, ] <- c(min(gaps[along]), sqrt(sum(space$extent[along]^2))) / units[own]
  }
  spans <- log(spans[table$free, , drop = FALSE])
  list(gap = spans[, 1], extent = spans[, 2])
}

# As a share of the variance, the least nugget that rounding cannot cancel.
nugget_floor <- function(single) {
  if (single) 1e-5 else 1e-11
}

# Those of a fit: the table's, or for a covariance those of its roles, which are far beyond what
# data can estimate.
parameter_limits <- function(table, scale, space, variance, least_nugget) {
  free <- table[table$free, ]
  roles <- free$role
  extents <- range_spans(table, space)$extent
  units <- c(variance = variance, inverse_range = 1 / spatial_width(space), smoothness = 1,
             periodic_range = 1)[roles]
  cov <- table_covariance(table)
  widths <- c(parameter_widths(cov, space), numeric(nrow(table)))[which(table$free)]
  units[roles == "range"] <- widths[roles == "range"] / range_unit(cov)
  units[roles == "time_range"] <- widths[roles == "time_range"]
  limits <- units * role_limits[match(roles, rownames(role_limits)), , drop = FALSE]
  own <- !is.na(free$lower)
  limits[own, ] <- cbind(free$lower, free$upper)[own, ]
  limits[free$logged, ] <- log(limits[free$logged, ])
  limits[!is.finite(limits)] <- rep(c(-Inf, Inf), each = length(roles))[!is.finite(limits)]
  bounded <- roles == "nugget" & !free$logged
  limits[roles == "nugget", 1] <- log(least_nugget * free$unit[roles == "nugget"])
  limits[bounded, 1] <- 0
  longest <- pmin(log(role_limits["time_range", 2]) + pmax(extents, 0), log(decay_limits[2]))
  limits[roles == "rho", ] <- cbind(log(decay_limits[1]), longest)[roles == "rho", ]
  limits[roles == "signed_rho", ] <- cbind(-longest, longest)[roles == "signed_rho", ]
  for (own in free_metrics(table)) {
    shears <- own[roles[own] == "angle"]
    limits[shears, ] <- rep(c(-1, 1) * most_log_shear, each = length(shears))
  }
  lower <- unname(pmin(limits[, 1], scale$par))
  raised <- function(par) {
    total <- max(sum(flat_values(scale$parameters(par))[table$role == "variance"]), variance)
    replace(lower, bounded, least_nugget * total / variance)
  }
  new_limits(is_linear(table), lower, unname(pmax(limits[, 2], scale$par)), raised, roles)
}
