# A covariance's parameters as one vector, with the nugget last.

# The end of a parameter's name, which in a sum says whose it is. Several fields' have `suffixes`.
component_suffix <- function(cov, index) {
  c(attr(cov, "suffixes")[index], if (length(cov$components) > 1) paste0(".", index) else "")[1]
}

parameter_vector <- function(cov) {
  parts <- lapply(seq_along(cov$components), function(index) {
    values <- component_values(cov$components[[index]])
    stats::setNames(values, sprintf("%s%s", names(values), component_suffix(cov, index)))
  })
  c(unlist(parts), nugget = cov$nugget)
}

# For each component, the indices of its parameters in the vector.
parameter_indices <- function(cov) {
  counts <- vapply(cov$components, function(part) sum(lengths(part$parameters)), numeric(1))
  Map(function(before, count) before + seq_len(count), cumsum(counts) - counts, counts)
}

# What each parameter is: its name in a built-in constructor, or else its kind.
parameter_roles <- function(cov) {
  c(unlist(by_component(cov, "roles")), "nugget")
}

rho_roles <- c("rho", "signed_rho")

# Those that say how long a field lasts.
time_roles <- c("time_range", rho_roles)

# One unit of range, in the units of the points.
range_unit <- function(cov) {
  c(by_component(cov, "range_unit"), 1)[[1]]
}

# Each component's shortest range, in the units of the points; 0 if it has no range. A factor on
# named coordinates has units of its own, and does not count.
shortest_ranges <- function(cov) {
  values <- parameter_vector(cov)
  roles <- parameter_roles(cov)
  named <- lapply(cov$components, by_parameter, function(factor) {
    rep(is_on_named(factor), length(component_values(factor)))
  })
  roles[which(as.logical(unlist(named)))] <- ""
  ranges <- ifelse(roles == "range", values * range_unit(cov),
                   ifelse(roles == "inverse_range", 1 / values, NA))
  vapply(parameter_indices(cov), function(own) {
    if (all(is.na(ranges[own]))) 0 else min(ranges[own], na.rm = TRUE)
  }, numeric(1))
}

with_parameters <- function(cov, values) {
  values <- unname(values)
  used <- 0
  for (index in seq_along(cov$components)) {
    for (name in names(cov$components[[index]]$parameters)) {
      count <- length(cov$components[[index]]$parameters[[name]])
      cov$components[[index]]$parameters[[name]] <- values[used + seq_len(count)]
      used <- used + count
    }
  }
  cov$nugget <- values[used + 1]
  cov
}

# A change in the parameters: one number for each, or some of them by name.
check_direction <- function(d_params, cov) {
  direction <- replace(parameter_vector(cov), TRUE, 0)
  if (is.null(d_params)) {
    return(direction)
  }
  labels <- names(d_params)
  d_params <- check_finite(check_numeric(d_params, "d_params"), "d_params")
  if (!is.null(labels) && all(labels %in% names(direction)) && !anyDuplicated(labels)) {
    direction[labels] <- d_params
  } else if (length(d_params) == length(direction)) {
    direction[] <- d_params
  } else {
    abort_argument("d_params", "must have one number for each of ", format_names(names(direction)),
                   ", or name some of them; it has ", length(d_params), ".")
  }
  direction
}
