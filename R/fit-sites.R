# Learns the variables of the coordinates and the time, and what each coordinate is.

# A recipe with only the variables of the sites.
learn_sites <- function(request, frame, geometry, scope, learn) {
  time <- list()
  if (!is.null(request$time)) {
    formula <- as_column_formula(request$time, "time", "~ date")
    time <- learn(list(single_expression(formula, "time", frame)), formula, "time")
  }
  coords <- if (is.null(request$coords) && is.null(geometry)) {
    if (length(time) > 0 || isTRUE(request$lonlat) || !is.na(request$thin) ||
          identical(request$spread, "local")) {
      abort_argument("coords", "is missing, but `time`, `lonlat`, `thin` and a local `spread` ",
                     "need it.", if (length(time) > 0) {
                       paste(" For a series at one place, give `coords` a constant column, and put",
                             "the covariance `on` time.")
                     })
    }
    list()
  } else if (is.null(request$coords)) {
    geometry_variables(geometry, scope, request$lonlat)
  } else {
    formula <- as_column_formula(request$coords, "coords", "~ x + y")
    others <- list(request$formula[[2]], request$time, request$noise)
    taken <- unlist(lapply(others, function(x) if (is.character(x)) x else all.vars(x)))
    learn(coordinate_expressions(formula, frame, taken), formula, "coords")
  }
  new_recipe(list(), coords, time, list(), lonlat = FALSE, axes = character())
}

# Settles what each coordinate is, from their `values` and from what the covariance takes them for.
with_site_roles <- function(recipe, values, lonlat, geometry, cov) {
  count <- sum(vapply(values, NCOL, 0))
  roles <- c(by_component(cov, "coordinates", count, length(recipe$time) > 0), list(NULL))[[1]]
  recipe[c("extra", "timed")] <- list(sum(roles$extra), isTRUE(roles$timed))
  recipe$lonlat <- if (is.null(lonlat)) {
    isTRUE(roles$lonlat) || (uses_geometry(recipe) && is_geographic(geometry$crs))
  } else {
    lonlat
  }
  if (recipe$lonlat && count != 2 + recipe$extra) {
    abort_argument("data", "has ", count, " coordinates, but needs ", 2 + recipe$extra,
                   ": longitude and latitude.")
  }
  if (recipe$lonlat && length(values) > 1 && names_north_first(names(values))) {
    warn("data", "`coords` names the latitude first. `", names(values)[2], "` is taken as the ",
         "longitude, and `", names(values)[1], "` as the latitude.")
    recipe$coords[1:2] <- recipe$coords[2:1]
    values <- values[c(2:1, seq_along(values)[-(1:2)])]
  }
  recipe$coords <- in_common_units(recipe$coords, values, recipe$lonlat)
  recipe$axes <- names(as.data.frame(lapply(values, function(x) {
    if (NCOL(x) > 1) slice_column(bare_values(x), 0) else numeric()
  }), check.names = FALSE))
  if (recipe$lonlat && !is.null(geometry) && !inherits(values[[1]], "units") &&
        same_values(c(values[[1]]), geometry$points[geometry$chosen, 1])) {
    recipe$degrees <- degrees_per_unit(geometry$crs)
  }
  recipe
}

# Coordinates that have units are put in those of the first, or in degrees.
in_common_units <- function(variables, values, lonlat) {
  measured <- which(vapply(values, inherits, logical(1), "units"))
  for (index in measured) {
    like <- if (lonlat && index < 3) units::as_units(1, "degree") else values[[measured[1]]]
    if (!is.null(in_units_of(values[[index]], like))) {
      variables[[index]]$code <- call("units<-", variables[[index]]$code, units(like))
    }
  }
  variables
}
