# Grids of any package as sources.

is_grid <- function(x) {
  inherits(x, c("SpatRaster", "stars", "BasicRaster", "SpatialPixels", "SpatialGrid"))
}

# Whether it is a grid that keeps no table of its cells, as sp's do.
is_layered <- function(x) {
  is_grid(x) && !inherits(x, "Spatial")
}

# A source of new data with those of the `wanted` columns that they have, of which one may be
# `time`.
open_source <- function(data, wanted, time) {
  if (inherits(data, "BasicRaster")) {
    require_package("terra", "to read this grid")
    data <- in_argument("newdata", terra::rast(data))
  }
  if (inherits(data, "area_source")) {
    data$open(wanted)
  } else if (inherits(data, "SpatRaster")) {
    terra_source(data, wanted, time)
  } else if (inherits(data, "stars")) {
    stars_source(data, wanted, time)
  } else if (is_grid(data)) {
    sp_grid_source(data, wanted)
  } else {
    table_source(data, wanted)
  }
}

# sp's grids are in memory, a cell to a row.
sp_grid_source <- function(grid, wanted) {
  require_package("sp", "to read this grid")
  cells <- sp::SpatialPoints(sp::coordinates(grid), grid@proj4string)
  if (inherits(grid, c("SpatialPixelsDataFrame", "SpatialGridDataFrame"))) {
    cells <- sp::addAttrToGeom(cells, grid@data, match.ID = FALSE)
  }
  source <- table_source(cells, wanted)
  source$raster <- TRUE
  source$sink <- function(names, filename) {
    if (!is.null(filename)) {
      abort_argument("filename", "needs a grid of terra or stars. Convert with terra::rast().")
    }
    sink <- matrix_sink(source$rows, names)
    finish <- sink$finish
    sink$finish <- function() {
      sp::addAttrToGeom(sp::geometry(grid), as.data.frame(finish()), match.ID = FALSE)
    }
    sink
  }
  source
}

# A sink, as raster_sink(), for a source of one cell to a row.
matrix_sink <- function(count, names) {
  result <- matrix(NA_real_, count, length(names), dimnames = list(NULL, names))
  list(write = function(rows, values) result[rows, ] <<- values, finish = function() result,
       close = function() NULL)
}

grid_files <- function(grid) {
  files <- if (inherits(grid, "SpatRaster")) {
    terra::sources(grid)
  } else if (inherits(grid, "BasicRaster")) {
    terra::sources(terra::rast(grid))
  } else if (inherits(grid, "stars_proxy")) {
    unlist(Filter(is.character, unclass(grid)))
  }
  as.character(files[nzchar(files)])
}

# The axes that a geometry's users call by these names.
axis_names <- function(geographic) {
  c(x = 1, y = 2, if (geographic) c(lon = 1, long = 1, longitude = 1, lat = 2, latitude = 2))
}

# Points as sf, and the cells of a terra, raster or stars grid as a data frame with a row for each.
# That has the `wanted` columns, of which one may be `time`, and all the layers if "." is wanted.
# The axes are columns too, but never the `response`. Its attribute `cells` has their `points` and
# `crs`.
as_fitted_table <- function(data, wanted = ".", time = character(), response = character()) {
  if (!is_layered(data)) {
    return(as_sf_if_spatial(data))
  }
  as_data <- function(error) {
    error$message <- gsub("`newdata`", "`data`", conditionMessage(error), fixed = TRUE)
    if (identical(error$argument, "newdata")) error$argument <- "data"
    stop(error)
  }
  count <- prod(as.double(dim(data)))
  need_memory(8 * count * (if (inherits(data, "stars")) length(data) + 12 else 4),
              paste("A grid of", format_count(count), "values"), "Crop or aggregate it.")
  if (inherits(data, "stars_proxy")) data <- in_argument("data", stars::st_as_stars(data))
  source <- tryCatch(graphgp_error = as_data, open_source(
    data, unique(c(setdiff(wanted, "."), if ("." %in% wanted) layer_names(data))), time
  ))
  block <- source$read(seq_len(source$rows))
  columns <- lapply(block$columns, `attr<-`, "codes", NULL)
  points <- matrix(block$geometry, ncol = 2, dimnames = list(NULL, c("X", "Y")))
  cells <- structure(list(points = points, crs = known_crs(source$crs)), class = "grid_cells")
  axes <- axis_names(source$geographic || is_geographic(cells$crs))
  for (name in setdiff(wanted[tolower(wanted) %in% names(axes)], c(names(columns), response))) {
    columns[[name]] <- points[, axes[[tolower(name)]]]
  }
  structure(lapply(columns, `attr<-`, "unit", NULL), class = "data.frame",
            row.names = .set_row_names(nrow(points)), cells = cells)
}

layer_names <- function(grid) {
  bands <- if (inherits(grid, "stars")) {
    values <- lapply(stats::setNames(nm = names(dim(grid))), stars::st_get_dimension_values,
                     .x = grid)
    unlist(Filter(is.character, values), use.names = FALSE)
  }
  if (length(bands) > 1) bands else names(grid)
}
