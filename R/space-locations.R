earth_radius_km <- 6371

# `lonlat` as given or, where it was left out, as the CRS of sf points says.
resolve_lonlat <- function(locs, lonlat, left_out) {
  check_supplied(locs, "locs")
  if (!left_out || !is_sf(locs)) {
    return(check_flag(lonlat, "lonlat"))
  }
  require_package("sf", "to read sf points")
  isTRUE(sf::st_is_longlat(locs))
}

# The numbers in `locs`, not yet copied, so that their size can be checked first.
read_locations <- function(locs, name = "locs") {
  check_supplied(locs, name)
  locs <- if (is_sf(locs)) sf_locations(locs, name) else check_numeric(locs, name)
  if (NROW(locs) == 0 || NCOL(locs) == 0) {
    abort_argument(name, "has no ", if (NROW(locs) == 0) "rows" else "columns", ".")
  }
  if (NROW(locs) >= .Machine$integer.max) {
    abort_argument(name, "has ", format_count(NROW(locs)), " rows; the most is 2^31 - 2.")
  }
  locs
}

# The coordinates of sf points, with longitude and latitude converted to degrees.
sf_locations <- function(locs, name) {
  coordinates <- sf_coordinates(locs, name)
  coordinates[, 1:2] <- coordinates[, 1:2] * degrees_per_unit(known_crs(sf::st_crs(locs)))
  coordinates
}

# A finite double matrix with a row for each point, in the space where distances are Euclidean.
embed_locations <- function(locs, lonlat, name = "locs", settings = NULL) {
  locs <- check_finite(locs, name, settings)
  if (!is.matrix(locs)) locs <- matrix(locs)
  if (!lonlat) {
    return(locs)
  }
  if (ncol(locs) != 2) {
    abort_argument(name, "must have two columns, longitude and latitude, when `lonlat` is TRUE, ",
                   "not ", ncol(locs), ".")
  }
  beyond <- which(abs(locs[, 2]) > 90)
  if (length(beyond) > 0) abort_argument(name, beyond_the_poles(beyond), rows = beyond)
  on_the_sphere(locs)
}

beyond_the_poles <- function(rows, column = NULL) {
  paste0("has latitudes beyond 90 degrees in ", if (!is.null(column)) paste0("`", column, "`, "),
         format_rows(rows), ". Longitude comes first: are the columns swapped?")
}

# Cartesian coordinates in km, from longitude and latitude in degrees in the first two columns.
on_the_sphere <- function(locs) {
  longitude <- locs[, 1] %% 360 / 180
  latitude <- locs[, 2] / 180
  across <- earth_radius_km * cospi(latitude)
  cbind(across * cospi(longitude), across * sinpi(longitude), earth_radius_km * sinpi(latitude))
}

# The width of the points along each axis. Squared distances must fit in a double.
location_extent <- function(locs, name = "locs", settings = NULL) {
  axes <- summarise_numbers(locs, settings, NCOL(locs))
  extent <- axes$high - axes$low
  widest <- max(extent)
  if (widest > 1e150 || (widest > 0 && widest < 1e-140)) {
    abort_argument(name, "spans ", format(widest), " units, too ",
                   if (widest > 1) "many" else "few", " to square. Change the units.")
  }
  extent
}

# list(points, index): the distinct rows of `points`, and which of them each row is.
distinct_points <- function(points) {
  rows <- canonical_order(points)
  first <- c(TRUE, !repeats_previous(points, rows))
  list(points = points[rows[first], , drop = FALSE], index = replace(rows, rows, cumsum(first)))
}

# A canonical_order() of observations, in which rows at one site must not come in the order of their
# values: the earliest are the ones that others are conditioned on. So a hash scrambles them.
observation_order <- function(points, ...) {
  rows <- canonical_order(points)
  if (!any(repeats_previous(points, rows))) {
    return(rows)
  }
  rows <- canonical_order(points, ...)
  rows[canonical_order(points[rows, , drop = FALSE], scrambled_numbers(length(rows)))]
}

# For each of the sorted `rows` of the points but the first, whether it repeats the one before.
repeats_previous <- function(points, rows) {
  .Call(C_repeats, if (is.double(points)) points else points + 0, as.integer(rows))
}
