# Reads where and when each row of a data frame was observed.
#
# A `reader` says how, for the fitted data and for new data alike: `coords` and `time` are
# formulas or NULL, `crs` is that of sf data whose geometry holds the coordinates, and `clock` is
# TRUE if times are dates. For GpGp's covariances, the last `extra` of the coordinates are not space,
# and `timed` says that the first of those is time.

# A plain data frame with the same row names; sf's geometry is left out.
plain_frame <- function(data, name) {
  if (!is.data.frame(data)) {
    if (!is.list(data) && !(is.matrix(data) && !is.null(colnames(data)))) {
      abort_argument(name, "must be a data frame or sf points, not ", describe_value(data), ".")
    }
    data <- in_argument(name, as.data.frame(data, optional = TRUE))
  }
  columns <- unclass(data)[!names(data) %in% attr(data, "sf_column")]
  structure(columns, class = "data.frame", row.names = .row_names_info(data, 0))
}

# A one-sided formula, from one or from the names of columns.
as_column_formula <- function(x, name, example) {
  if (is.character(x) && length(x) > 0 && !anyNA(x) && all(nzchar(x))) {
    sum <- Reduce(function(a, b) call("+", a, b), lapply(x, as.name))
    return(stats::as.formula(call("~", sum), env = baseenv()))
  }
  if (!inherits(x, "formula") || length(x) != 2 || length(all.vars(x)) == 0) {
    abort_argument(name, "must be a formula such as ", example, " or name columns, not ",
                   describe_value(x), ".")
  }
  x
}

check_has_columns <- function(data, columns, name) {
  absent <- setdiff(columns, names(data))
  if (length(absent) > 0) {
    abort_argument(name, "has no column ", format_names(absent), ". It has ",
                   format_names(names(data)), ".", column = absent)
  }
}

check_has_variables <- function(formula, data) {
  is_elsewhere <- function(variable) {
    value <- get0(variable, environment(formula))
    variable == "." || !(is.null(value) || is.function(value))
  }
  named <- vapply(as.list(attr(stats::terms(formula, allowDotAsName = TRUE), "variables"))[-1],
                  function(variable) if (is.name(variable)) as.character(variable) else ".", "")
  check_has_columns(data, Filter(Negate(is_elsewhere), named), "data")
}

# The formula's variables, as a named list.
evaluate_columns <- function(formula, data, name) {
  in_argument(name, {
    check_has_variables(formula, data)
    as.list(stats::model.frame(formula, data, na.action = stats::na.pass))
  })
}

has_decimal_commas <- function(x) {
  text <- stats::na.omit(as.character(utils::head(x, 1000)))
  any(grepl(",", text, fixed = TRUE)) && all(grepl("^ *[-+]?[0-9]*,?[0-9]* *$", text))
}

# A double vector or matrix that may hold NA, but nothing infinite.
numeric_column <- function(x, column, role, name) {
  if (is.logical(x) && all(is.na(x))) x <- x + 0
  if (!is.numeric(x)) {
    remedy <- if (has_decimal_commas(x)) {
      "It seems to have decimal commas: read it with `dec = \",\"`."
    } else if (inherits(x, c("Date", "POSIXt"))) {
      "Give a date as `time`."
    } else {
      "Convert it with as.numeric(as.character())."
    }
    abort_argument(name, "has the ", role, " `", column, "` as ",
                   if (is.character(x)) "text" else paste("a", class(x)[1]), ", not numbers. ",
                   remedy, column = column)
  }
  x <- if (is.matrix(x)) matrix(as.double(x), nrow(x), ncol(x)) else as.double(x)
  rows <- unique((which(is.infinite(x)) - 1) %% NROW(x) + 1)
  if (length(rows) > 0) {
    abort_argument(name, "has infinite values of the ", role, " `", column, "` in ",
                   format_rows(rows), ". Make them NA to drop them.", column = column, rows = rows)
  }
  x
}

is_clock <- function(x) {
  inherits(x, c("Date", "POSIXt"))
}

# Dates and times are counted in days.
read_time <- function(reader, data, name) {
  time <- evaluate_columns(reader$time, data, "time")
  if (length(time) != 1 || NCOL(time[[1]]) != 1) abort_argument("time", "must be one column.")
  column <- names(time)
  time <- time[[1]]
  if (!is.null(reader$clock) && is_clock(time) != reader$clock && !all(is.na(time))) {
    abort_argument(name, "must have the time `", column, "` as ",
                   if (reader$clock) "a Date or POSIXct" else "numbers",
                   ", as the fitted data did.", column = column)
  }
  if (inherits(time, "difftime")) time <- as.double(time, units = "days")
  if (is_clock(time)) time <- as.double(time) / if (inherits(time, "Date")) 1 else 86400
  if (is.character(time) || is.factor(time)) {
    abort_argument(name, "has the time `", column, "` as text or a factor. Convert it with ",
                   "as.Date(), as.POSIXct() or as.numeric().", column = column)
  }
  matrix(numeric_column(time, column, "time", name), dimnames = list(NULL, column))
}

# The CRS that new locations are transformed to, or NULL.
target_crs <- function(reader) {
  if (is.null(reader$crs) && !reader$lonlat) {
    return(NULL)
  }
  require_package("sf", "to transform coordinates")
  crs <- if (is.null(reader$crs)) sf::st_crs(4326) else reader$crs
  if (!is.na(crs)) crs
}

# In the fitted CRS, where both have one.
read_geometry <- function(reader, data, name) {
  require_package("sf", "to read sf points")
  geometry <- sf::st_geometry(data)
  crs <- target_crs(reader)
  if (!is.null(crs) && !is.na(sf::st_crs(geometry)) && sf::st_crs(geometry) != crs) {
    geometry <- sf::st_transform(geometry, crs)
  }
  if (length(geometry) == 0) {
    return(matrix(0, 0, length(reader$axes)))
  }
  coordinates <- as.data.frame(sf_coordinates(geometry, name))
  if (reader$lonlat) coordinates <- coordinates[1:2]
  do.call(cbind, Map(numeric_column, coordinates, names(coordinates), "coordinate", name))
}

read_coordinates <- function(reader, data, columns, name) {
  if (!is.null(attr(data, "centres"))) {
    return(attr(data, "centres"))
  }
  if (is_sf(data) && (is.null(reader$coords) || !all(reader$coordinate_columns %in% names(data)))) {
    return(read_geometry(reader, data, name))
  }
  if (is.null(reader$coords)) {
    abort_argument(name, "must be sf points, as the fitted data were.")
  }
  check_has_columns(columns, reader$coordinate_columns, name)
  values <- evaluate_columns(reader$coords, columns, "coords")
  as.matrix(as.data.frame(Map(numeric_column, values, names(values), "coordinate", name),
                          check.names = FALSE))
}

# A matrix of the coordinates and then any time, with NA where they are missing. `columns` is
# plain_frame(data).
read_sites <- function(reader, data, columns, name) {
  sites <- read_coordinates(reader, data, columns, name)
  storage.mode(sites) <- "double"
  expected <- if (reader$lonlat) 2 + sum(reader$extra) else length(reader$axes)
  if (expected > 0 && ncol(sites) != expected) {
    abort_argument(name, "has ", ncol(sites), " coordinates, but needs ", expected,
                   if (reader$lonlat) ": longitude and latitude", ".")
  }
  beyond <- if (reader$lonlat) which(abs(sites[, 2]) > 90)
  if (length(beyond) > 0) {
    abort_argument(name, "has latitudes beyond 90 degrees in `", colnames(sites)[2], "`, ",
                   format_rows(beyond), ". Longitude comes first: are the columns swapped?",
                   column = colnames(sites)[2], rows = beyond)
  }
  if (is.null(reader$time)) {
    return(sites)
  }
  check_has_columns(columns, reader$time_columns, name)
  cbind(sites, read_time(reader, columns, name))
}

# Complete sites, in the space where distances are Euclidean.
embed_sites <- function(sites, reader) {
  if (!reader$lonlat) {
    return(unname(sites))
  }
  unname(cbind(embed_locations(sites[, 1:2, drop = FALSE], TRUE), sites[, -(1:2), drop = FALSE]))
}

site_space <- function(points, reader) {
  new_space(location_extent(points, "coords"), reader$lonlat,
            !is.null(reader$time) || isTRUE(reader$timed), sum(reader$extra) - isTRUE(reader$timed))
}

# A data frame of the cells that carries their coordinates in the fit's CRS. sf points would take
# ten times the memory.
grid_as_points <- function(grid, reader) {
  if (length(reader$axes) != 2) {
    abort_argument("newdata", "is a grid, but the fit has ", length(reader$axes), " coordinates.")
  }
  cells <- grid_cells(grid)
  centres <- unname(cells$centres)
  has_crs <- isTRUE(nzchar(cells$crs, keepNA = TRUE))
  crs <- if (has_crs) target_crs(reader)
  if (!is.null(crs) && sf::st_crs(cells$crs) != crs) {
    centres <- sf::sf_project(sf::st_crs(cells$crs), crs, centres, keep = TRUE, warn = FALSE)
    centres[!is.finite(centres)] <- NA
  }
  structure(cells$layers, centres = centres)
}
