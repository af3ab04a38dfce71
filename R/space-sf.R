# Points of the sf package, and reference systems. Coordinates are always east and then north here.

is_sf <- function(x) {
  inherits(x, c("sf", "sfc"))
}

# The points of sp and terra as sf's; anything else as it is.
as_sf_if_spatial <- function(x) {
  if (!inherits(x, c("sfc", "SpatVector", "Spatial"))) {
    return(x)
  }
  require_package("sf", "to read these points")
  if (inherits(x, "Spatial")) {
    require_package("sp", "to read these points")
    if (sp::gridded(x)) sp::gridded(x) <- FALSE
  }
  sf::st_as_sf(x)
}

# Under st_axis_order(TRUE), sf keeps coordinates in the order of the system's authority.
is_north_first <- function(crs) {
  sf::st_axis_order() && !is.na(crs) && isTRUE(crs$yx)
}

# A matrix of X, Y and any Z, with NA for an empty point. Messages call the points `rows`.
sf_coordinates <- function(locs, name, rows = seq_len(NROW(locs))) {
  require_package("sf", "to read sf points")
  geometry <- sf::st_geometry(locs)
  if (length(geometry) == 0) {
    return(matrix(0, 0, 2, dimnames = list(NULL, c("X", "Y"))))
  }
  coordinates <- matrix(NA_real_, length(geometry), 2, dimnames = list(NULL, c("X", "Y")))
  points <- TRUE
  if (!inherits(geometry, "sfc_POINT")) {
    points <- sf::st_geometry_type(geometry) == "POINT"
    others <- rows[!points & !sf::st_is_empty(straightened(geometry))]
    if (length(others) > 0) {
      abort_argument(name, "must hold only points, but has other geometries in ",
                     format_rows(others), ". Use sf::st_centroid() or sf::st_cast().",
                     rows = others)
    }
    if (!any(points)) {
      return(coordinates)
    }
    geometry <- sf::st_cast(geometry[points], "POINT")
  }
  found <- point_matrix(geometry)
  if (ncol(found) == 3) coordinates <- cbind(coordinates, Z = NA)
  coordinates[points, ] <- found
  if (is_north_first(sf::st_crs(geometry))) coordinates[, 1:2] <- coordinates[, 2:1]
  coordinates
}

# sf::st_coordinates() misreads points of which only some have a Z, as when one is empty.
point_matrix <- function(geometry) {
  sizes <- lengths(geometry)
  values <- unlist(geometry, use.names = FALSE)
  before <- cumsum(sizes) - sizes
  has_z <- sizes > 2
  has_z[has_z] <- !vapply(unclass(geometry)[has_z], inherits, logical(1), "XYM")
  cbind(values[before + 1], values[before + 2],
        if (any(has_z)) ifelse(has_z, values[before + 3], NA))
}

# An sf crs, or NULL for one that is missing or empty.
known_crs <- function(crs) {
  # Until sf is loaded, is.na() has no method for a crs and sees the list that it is.
  if (all(is.na(unclass(crs))) || identical(crs, "")) {
    return(NULL)
  }
  require_package("sf", "to compare reference systems")
  sf::st_crs(crs)
}

# Whether a crs is of longitude and latitude. `IsGeographic` can be read only once sf is loaded.
is_geographic <- function(crs) {
  !is.null(crs) && requireNamespace("sf", quietly = TRUE) && isTRUE(crs$IsGeographic)
}

# The degrees in one unit of a system's coordinates, such as a grad; 1 if they are not angles.
degrees_per_unit <- function(crs) {
  if (!is_geographic(crs)) {
    return(1)
  }
  radians <- regmatches(crs$wkt, regexec("CS\\[ellipsoidal.*?UNIT\\[\"[^\"]*\",([^],]+)", crs$wkt))
  degrees <- as.double(radians[[1]][2]) * 180 / pi
  if (is.na(degrees)) 1 else signif(degrees, 12)
}

# A function that takes coordinates between two known_crs(), and gives NA where it cannot; or NULL
# if they are the same or either is unknown.
crs_transformer <- function(from, to, name) {
  if (is.null(from) || is.null(to) || from == to) {
    return(NULL)
  }
  # sf_project() crashes where there is no transformation, so st_transform() is asked first.
  origin <- sf::st_sfc(sf::st_point(c(0, 0)), crs = from)
  if (is.null(quietly(sf::st_transform(origin, to)))) {
    abort_argument(name, "has the CRS \"", from$Name, "\", which cannot be transformed to \"",
                   to$Name, "\". If the coordinates are in that already, give both one CRS.")
  }
  function(points) {
    rows <- which(is.finite(points[, 1] + points[, 2]))
    if (length(rows) > 0) {
      points[rows, 1:2] <- sf::sf_project(from, to, points[rows, 1:2, drop = FALSE], keep = TRUE,
                                          warn = FALSE, authority_compliant = FALSE)
    }
    points[!is.finite(points)] <- NA
    points
  }
}

sf_points <- function(coordinates, crs) {
  require_package("sf", "to make sf points")
  if (is.null(crs)) crs <- sf::NA_crs_
  if (is_north_first(crs)) coordinates[, 1:2] <- coordinates[, 2:1]
  sf::st_geometry(sf::st_as_sf(as.data.frame(coordinates), coords = seq_len(ncol(coordinates)),
                               crs = crs))
}
