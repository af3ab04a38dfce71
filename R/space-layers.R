# One layer of a grid of any package, read at points.

# A list of its `crs`; `at(points)`, the values there, which are NA outside it; `scan(visit)`, which
# shows all its values a block at a time until `visit` gives FALSE; whether they are `logical`, or
# `coded` classes; and its `outline`. Messages call it `name`.
open_layer <- function(layer, name) {
  if (inherits(layer, "BasicRaster")) {
    require_package("terra", "to read this grid")
    layer <- terra::rast(layer)
  }
  own <- if (inherits(layer, "SpatRaster")) terra_layer else
    if (inherits(layer, "stars")) stars_layer else sp_layer
  own(layer, function(count) {
    if (count != 1) abort_argument(name, "must have one layer of values, not ", count, ".")
  }, name)
}

terra_layer <- function(layer, check_count, name) {
  check_count(terra::nlyr(layer) * terra::hasValues(layer))
  rows <- function(rows) terra::values(layer, mat = FALSE, row = rows[1], nrows = length(rows))
  height <- max(1e6 %/% terra::ncol(layer), 1)
  list(
    crs = terra::crs(layer), outline = terra_outline(layer), logical = terra::is.bool(layer),
    coded = terra::is.factor(layer) && !labels_are_codes(terra::cats(layer)[[1]]),
    at = function(points) {
      source <- new_source(terra::nrow(layer), width = terra::ncol(layer),
                           function(own) list(columns = list(value = rows(own))))
      as.double(terra_at(layer, source, points)$value)
    },
    scan = function(visit) Find(function(own) !visit(rows(own)), tiles(terra::nrow(layer), height))
  )
}

# As they are after as.factor().
labels_are_codes <- function(classes) {
  identical(as.character(classes[[1]]), as.character(classes[[min(2, length(classes))]]))
}

stars_layer <- function(layer, check_count, name) {
  require_package("stars", "to read this grid")
  axes <- attr(stars::st_dimensions(layer), "raster")$dimensions
  check_count(length(layer) * prod(dim(layer)[!names(dim(layer)) %in% axes]))
  source <- stars_source(layer, names(layer), character())
  own <- if (!inherits(layer, "stars_proxy")) layer[[1]]
  list(
    crs = sf::st_crs(layer), coded = is.factor(own), outline = source$outline,
    logical = is.logical(own),
    at = function(points) {
      points[is.na(points)] <- Inf
      if (names_north_first(axes)) points <- points[, 2:1, drop = FALSE]
      values <- in_argument(name, stars::st_extract(layer, points))
      as.double(unclass(unlist(values, use.names = FALSE)))
    },
    scan = function(visit) {
      Find(function(rows) !visit(as.double(unclass(source$read(rows)$columns[[1]]))),
           tiles(source$rows, max(1e6 %/% source$width, 1)))
    }
  )
}

# A grid of sp that has no data is 1 in each of its cells.
sp_layer <- function(layer, check_count, name) {
  require_package("sp", "to read this grid")
  centres <- sp::coordinates(layer)[, 1:2, drop = FALSE]
  values <- rep(1, nrow(centres))
  if (inherits(layer, c("SpatialPixelsDataFrame", "SpatialGridDataFrame"))) {
    check_count(ncol(layer@data))
    values <- layer@data[[1]]
  }
  lattice <- grid_lattice(layer)
  key <- function(points) {
    steps <- round(sweep(sweep(points, 2, lattice$origin), 2, lattice$step, "/"))
    complex(real = steps[, 1], imaginary = steps[, 2])
  }
  keys <- key(centres)
  coded <- is.factor(values) || is.character(values)
  numbers <- as.double(if (coded) factor(values) else values)
  list(crs = sf::st_crs(layer), coded = coded, logical = is.logical(values),
       outline = outline_of(centres), at = function(points) numbers[match(key(points), keys)],
       scan = function(visit) visit(numbers))
}

# A layer's at(), for points in `crs`. Longitudes are moved by whole turns to lie nearest to it.
layer_reader <- function(layer, crs, name, lonlat = FALSE) {
  own <- if (!identical(layer$crs, crs)) known_crs(layer$crs)
  transform <- if (!is.null(own)) crs_transformer(known_crs(crs), own, name)
  wraps <- if (is.null(own)) lonlat else is_geographic(own)
  function(points) {
    points <- points[, 1:2, drop = FALSE]
    if (!is.null(transform)) points <- transform(points)
    if (wraps) points[, 1] <- wrap_longitudes(points[, 1], layer$outline[, 1])
    layer$at(points)
  }
}

# list(origin, step): the centre of one of a grid's cells, and their sides. NULL if it is irregular.
grid_lattice <- function(grid) {
  if (inherits(grid, "BasicRaster")) grid <- terra::rast(grid)
  if (inherits(grid, "SpatRaster")) {
    return(list(origin = c(terra::xyFromCell(grid, 1)), step = terra::res(grid)))
  }
  if (!inherits(grid, "stars")) {
    parameters <- sp::gridparameters(grid)
    return(list(origin = parameters$cellcentre.offset[1:2], step = parameters$cellsize[1:2]))
  }
  dimensions <- stars::st_dimensions(grid)
  axes <- attr(dimensions, "raster")$dimensions
  if (names_north_first(axes)) axes <- rev(axes)
  part <- function(name) vapply(axes, function(axis) as.double(dimensions[[axis]][[name]]), 0)
  if (!anyNA(part("delta"))) {
    list(origin = unname(part("offset") + part("delta") / 2), step = unname(abs(part("delta"))))
  }
}

# The layer_reader() of a layer of amounts, such as areas, which mean something only for its own
# cells. So those must be the cells of `grid`, which has this `source`.
aligned_layer <- function(layer, grid, source, name) {
  opened <- open_layer(layer, name)
  own <- grid_lattice(layer)
  wanted <- grid_lattice(grid)
  steps <- (own$origin - wanted$origin) / wanted$step
  aligned <- if (length(steps) == 0) identical(dim(layer)[1:2], dim(grid)[1:2]) else
    all(abs(own$step / wanted$step - 1) < 1e-6 & abs(steps - round(steps)) < 1e-2)
  moved <- !identical(opened$crs, source$crs) &&
    !is.null(crs_transformer(known_crs(source$crs), known_crs(opened$crs), name))
  if (!aligned || moved || opened$coded) {
    abort_argument(name, if (opened$coded) "is a raster of classes, not of numbers." else
                     paste("is a raster whose cells are not those of `newdata`. Bring it to them,",
                           "as by terra::resample(), with `method = \"sum\"` for counts."))
  }
  layer_reader(opened, source$crs, name, source$geographic)
}

count_cells <- function(grid) {
  if (inherits(grid, c("SpatRaster", "BasicRaster"))) prod(dim(grid)[1:2]) else
    if (inherits(grid, "stars")) prod(dim(grid)) else nrow(sp::coordinates(grid))
}
