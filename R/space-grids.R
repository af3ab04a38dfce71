# Grids of any package as sources, and masks for them.

is_grid <- function(x) {
  inherits(x, c("SpatRaster", "stars", "BasicRaster", "SpatialPixels", "SpatialGrid"))
}

# A source of new data with those of the `wanted` columns that they have, of which one may be
# `time`.
open_source <- function(data, wanted, time) {
  if (inherits(data, "BasicRaster")) {
    require_package("terra", "to read this grid")
    data <- terra::rast(data)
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
  } else if (inherits(grid, "stars_proxy")) {
    unlist(Filter(is.character, unclass(grid)))
  }
  as.character(files[nzchar(files)])
}

# A function that says which centres of the cells of `grid`, whose source has `crs`, a mask keeps.
mask_reader <- function(mask, grid, crs) {
  if (is.character(mask) && length(mask) == 1 && mask %in% names(grid)) {
    mask <- if (inherits(grid, "SpatRaster")) grid[[mask]] else grid[mask]
  }
  layer <- inherits(mask, c("SpatRaster", "stars"))
  if (!layer) mask <- mask_polygons(mask)
  own <- if (inherits(mask, "SpatRaster")) terra::crs(mask) else sf::st_crs(mask)
  transform <- if (!identical(own, crs)) crs_transformer(known_crs(crs), known_crs(own), "mask")
  keeps <- if (!layer) {
    in_polygons(mask)
  } else if (inherits(mask, "SpatRaster")) {
    in_terra_layer(mask)
  } else {
    in_stars_layer(mask)
  }
  function(centres) {
    centres <- centres[, 1:2, drop = FALSE]
    keeps(if (is.null(transform)) centres else transform(centres))
  }
}

mask_polygons <- function(mask) {
  if (inherits(mask, "bbox")) mask <- sf::st_as_sfc(mask)
  mask <- as_sf_if_spatial(mask)
  if (!is_sf(mask) || !all(sf::st_dimension(mask) %in% c(2, NA))) {
    abort_argument("mask", "must be polygons, a layer, or the name of a layer of `newdata`, not ",
                   describe_value(mask), ".")
  }
  sf::st_geometry(mask)
}

# Edges are straight in the polygons' own coordinates, as they are drawn.
in_polygons <- function(polygons) {
  axes <- if (is_north_first(sf::st_crs(polygons))) 2:1 else 1:2
  polygons <- sf::st_set_crs(polygons, NA)
  box <- sf::st_bbox(polygons)
  function(centres) {
    centres <- centres[, axes, drop = FALSE]
    near <- which(centres[, 1] >= box[[1]] & centres[, 1] <= box[[3]] & centres[, 2] >= box[[2]] &
                    centres[, 2] <= box[[4]])
    inside <- if (length(near) > 0) {
      unlist(sf::st_intersects(polygons, sf_points(centres[near, , drop = FALSE], NULL)))
    }
    replace(logical(nrow(centres)), near[inside], TRUE)
  }
}

check_one_layer <- function(count) {
  if (count != 1) abort_argument("mask", "must have one layer of values, not ", count, ".")
}

in_terra_layer <- function(layer) {
  check_one_layer(terra::nlyr(layer) * terra::hasValues(layer))
  function(centres) {
    cells <- terra::cellFromXY(layer, centres)
    if (all(is.na(cells))) {
      return(logical(length(cells)))
    }
    rows <- range(terra::rowFromCell(layer, cells), na.rm = TRUE)
    values <- terra::values(layer, mat = FALSE, row = rows[1], nrows = diff(rows) + 1)
    values <- values[cells - (rows[1] - 1) * terra::ncol(layer)]
    !is.na(values) & (values != 0 | !terra::is.bool(layer))
  }
}

in_stars_layer <- function(layer) {
  check_one_layer(length(layer) * prod(dim(layer)[-(1:2)]))
  logical <- !inherits(layer, "stars_proxy") && is.logical(layer[[1]])
  function(centres) {
    centres[is.na(centres)] <- Inf
    values <- unlist(in_argument("mask", stars::st_extract(layer, centres)), use.names = FALSE)
    if (logical) values %in% TRUE else !is.na(values)
  }
}
