# The grids of terra and stars as new data, and results back on them.

is_grid <- function(x) {
  inherits(x, c("SpatRaster", "stars"))
}

as_sf <- function(x) {
  require_package("sf", "to read these points")
  sf::st_as_sf(x)
}

# list(centres, layers, crs), with a row for each cell.
grid_cells <- function(grid) {
  if (inherits(grid, "SpatRaster")) {
    require_package("terra", "to read this grid")
    cells <- seq_len(terra::ncell(grid))
    layers <- if (terra::hasValues(grid)) terra::values(grid, dataframe = TRUE)
    return(list(centres = terra::xyFromCell(grid, cells), crs = terra::crs(grid),
                layers = if (is.null(layers)) data.frame(row.names = cells) else layers))
  }
  require_package("stars", "to read this grid")
  axes <- attr(stars::st_dimensions(grid), "raster")$dimensions
  if (anyNA(axes)) abort_argument("newdata", "must be a raster. Convert it with sf::st_as_sf().")
  layers <- as.data.frame(stars::st_as_stars(grid))
  list(centres = as.matrix(layers[axes]), layers = layers[!names(layers) %in% axes],
       crs = sf::st_crs(grid)$wkt)
}

values_on_grid <- function(grid, values) {
  if (inherits(grid, "SpatRaster")) {
    return(terra::rast(grid, nlyrs = ncol(values), names = colnames(values), vals = unname(values),
                       keeptime = FALSE))
  }
  layers <- lapply(as.data.frame(unname(values)), array, dim(grid))
  stars::st_as_stars(stats::setNames(layers, colnames(values)),
                     dimensions = stars::st_dimensions(grid))
}
