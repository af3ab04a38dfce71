# A source is any container of located data, read a few rows at a time.

# It has `rows` rows of `width` cells each: a data frame's rows have one, and a grid's many.
# `read(rows)` gives a list of their
#   columns   a named list
#   geometry  NULL, or a matrix of east, north and any height, in `crs`
#   cells     their numbers, for messages
# `outline` is NULL, or a matrix of the least and greatest of each column of the geometry. Layers
# of a `raster` hold only numbers, whatever the class of the data that they were made from.
new_source <- function(rows, read, width = 1, outline = NULL, crs = NULL, geographic = FALSE,
                       raster = FALSE, names = NULL, sink = NULL) {
  list(rows = rows, width = as.double(width), read = read, outline = outline, crs = crs,
       geographic = geographic, raster = raster, names = names, sink = sink)
}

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

# For each of `wanted` that is there, its place among `names`. A raster's `mangled` names need
# agree only after make.names().
find_columns <- function(wanted, names, name, mangled = FALSE) {
  places <- vapply(wanted, function(column) {
    found <- which(names == column)
    if (length(found) == 0 && mangled) {
      found <- which(make.names(names) == make.names(column) & !names %in% wanted)
    }
    if (length(found) > 1) {
      abort_argument(name, "has ", length(found), " columns or layers named `", column,
                     "`. Keep one.", column = column)
    }
    c(found, NA)[1]
  }, integer(1))
  places[!is.na(places)]
}

# A data frame or points, with the columns that are `wanted`.
table_source <- function(data, wanted) {
  axes <- if (inherits(data, "Spatial")) sp::coordnames(data)
  data <- as_sf_if_spatial(data)
  frame <- plain_frame(data, "newdata")
  columns <- as.list(frame)
  geometry <- crs <- NULL
  grid <- if (!is_sf(data)) interpolated_grid(names(frame))
  if (is_sf(data)) {
    geometry <- sf_coordinates(data, "newdata")
    if (length(axes) == ncol(geometry)) colnames(geometry) <- axes
    crs <- sf::st_crs(data)
  } else if (!is.null(grid)) {
    geometry <- as.matrix(frame[1:2], rownames.force = FALSE)
    columns <- columns[-(1:2)]
    crs <- terra::crs(grid)
  }
  places <- find_columns(wanted, names(columns), "newdata", !is.null(grid))
  read <- function(rows) {
    list(columns = stats::setNames(slice_columns(columns[places], rows), names(places)),
         geometry = geometry[rows, , drop = FALSE], cells = rows)
  }
  outline <- if (!is.null(grid)) terra_outline(grid) else if (is_sf(data)) outline_of(geometry)
  if (!is.null(outline)) colnames(outline) <- colnames(geometry)
  geographic <- if (is.null(grid)) is_geographic(known_crs(crs)) else is_lonlat_raster(grid)
  new_source(nrow(frame), read, outline = outline, crs = crs, geographic = geographic,
             raster = !is.null(grid), names = names(columns))
}

# terra::interpolate() passes on the centres of a raster's cells as the first two columns of a data
# frame, without their CRS. Returns that raster, if it is the caller.
interpolated_grid <- function(names) {
  for (frame in if (isNamespaceLoaded("terra")) rev(sys.frames())) {
    if (identical(topenv(frame), asNamespace("terra")) &&
          all(c("object", "xyNames") %in% names(frame)) && inherits(frame$object, "SpatRaster")) {
      return(if (identical(names[1:2], frame$xyNames)) frame$object)
    }
  }
}
