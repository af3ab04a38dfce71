# The grids of stars as sources and sinks. A block's cells are in terra's order: along each row,
# row by row, and then slice by slice of any further dimensions.

stars_source <- function(grid, wanted, time) {
  require_package("stars", "to read this grid")
  if (inherits(grid, "stars_proxy") && !is_plain_proxy(grid)) {
    need_memory(24 * length(grid) * prod(dim(grid)), "This proxy, which can be read only whole,",
                "Write it to a file with stars::write_stars(), and read that as a proxy.")
    grid <- stars::st_as_stars(grid)
  }
  dimensions <- stars::st_dimensions(grid)
  axes <- attr(dimensions, "raster")$dimensions
  if (anyNA(axes) || !all(axes %in% names(dimensions))) {
    abort_argument("newdata", "must be a raster. Convert it with sf::st_as_sf().")
  }
  if (names_north_first(axes)) axes <- rev(axes)
  values <- lapply(stats::setNames(nm = names(dimensions)), function(name) {
    stars::st_get_dimension_values(grid, name)
  })
  others <- setdiff(names(dimensions), axes)
  labels <- dimension_labels(values[others], wanted, time)
  band <- others[is_band(values[others]) & !labels %in% wanted][1]
  slices <- setdiff(others, band)
  layers <- stars_layers(grid, setdiff(wanted, labels), band, values)
  centres <- cell_centres(grid, axes, values)
  # The subscripts of some rows' cells, by dimension.
  subscripts <- function(rows) {
    c(stats::setNames(list(centres$columns, centres$rows[rows]), axes),
      lapply(dim(grid)[slices], seq_len))
  }
  read <- function(rows) {
    at <- subscripts(rows)
    columns <- read_stars_layers(grid, layers, at, band)
    for (name in slices[labels[match(slices, others)] %in% wanted]) {
      columns[[labels[others == name]]] <- values[[name]][expand_subscript(at, name)]
    }
    list(columns = columns, cells = array_index(at, dim(grid)[names(dimensions) %in% names(at)]),
         geometry = centres$at(expand_subscript(at, axes[1]), expand_subscript(at, axes[2])))
  }
  crs <- sf::st_crs(grid)
  kept <- if (is.na(band)) dimensions else dimensions[names(dimensions) != band]
  sink <- function(names, filename) {
    if (is.null(filename)) {
      return(array_sink(kept, names, subscripts))
    }
    stars_file_sink(centres, crs, values[slices], names, filename)
  }
  new_source(dim(grid)[[axes[2]]], read, prod(dim(grid)[c(axes[1], slices)]), centres$outline, crs,
             is_geographic(known_crs(crs)), TRUE, c(names(grid), others), sink)
}

# Whether a proxy's blocks can be read on their own, and have its dimensions.
is_plain_proxy <- function(grid) {
  identical(class(grid), c("stars_proxy", "stars")) && length(attr(grid, "call_list")) == 0 &&
    is.null(attr(grid, "resolutions"))
}

# The columns that further dimensions stand for: their own names, or the fit's `time` for the one
# that holds dates or is called so.
dimension_labels <- function(values, wanted, time) {
  labels <- as.character(names(values))
  found <- find_columns(wanted, labels, "newdata", TRUE)
  labels[found] <- names(found)
  dated <- !labels %in% wanted &
    (labels == "time" | vapply(values, inherits, logical(1), c("Date", "POSIXt")))
  if (length(time) == 1 && !time %in% labels && sum(dated) == 1) labels[dated] <- time
  labels
}

# Whether a dimension lists variables, and not places or times.
is_band <- function(values) {
  names(values) %in% c("band", "bands", "attributes", "lyr", "layer") |
    vapply(values, is.character, logical(1))
}

# For each of `wanted` that the grid has: list(attribute, band).
stars_layers <- function(grid, wanted, band, values) {
  attributes <- find_columns(wanted, names(grid), "newdata", TRUE)
  if (is.na(band) || dim(grid)[[band]] == 1) {
    layers <- lapply(attributes, function(place) list(attribute = place, band = 1))
    if (length(layers) > 0 || is.na(band)) {
      return(layers)
    }
  }
  bands <- find_columns(wanted, as.character(values[[band]]), "newdata", TRUE)
  if (length(setdiff(names(attributes), names(bands))) > 0 ||
    (length(bands) > 0 && length(grid) > 1)) {
    abort_argument("newdata", "has several values for each cell, along the dimension `", band,
                   "`. Make each an attribute with split(), and name them as the covariates.")
  }
  lapply(bands, function(place) list(attribute = 1, band = place))
}

# The subscript of one dimension at every cell of a block.
expand_subscript <- function(at, name) {
  before <- prod(lengths(at)[seq_len(match(name, names(at)) - 1)])
  rep_len(rep(at[[name]], each = before), prod(lengths(at)))
}

# The places of a block's cells in an array with the named `sizes`.
array_index <- function(at, sizes) {
  strides <- stats::setNames(cumprod(c(1, sizes))[seq_along(sizes)], names(sizes))
  Reduce(function(index, name) c(outer(index, (at[[name]] - 1) * strides[[name]], "+")), names(at),
         1)
}

read_stars_layers <- function(grid, layers, at, band) {
  if (length(layers) > 0 && inherits(grid, "stars_proxy")) {
    dimensions <- stars::st_dimensions(grid)
    y <- attr(dimensions, "raster")$dimensions[2]
    span <- range(at[[y]])
    # Not by `[`, which counts the rows of a cropped proxy from the top of its file.
    dimensions[[y]][c("from", "to")] <- as.list(dimensions[[y]]$from - 1 + span)
    grid <- stars::st_as_stars(structure(grid, dimensions = dimensions))
    at[[y]] <- at[[y]] - span[1] + 1
  }
  lapply(layers, function(layer) {
    if (!is.na(band)) at[[band]] <- layer$band
    values <- grid[[layer$attribute]][array_index(at, dim(grid))]
    if (length(dim(values)) > 0) dim(values) <- NULL
    values
  })
}

# The grid's `columns` from west to east and `rows` from north to south, a function `at(column,
# row)` for the centres of cells, their `outline`, and the `edges` of the grid if it is regular.
cell_centres <- function(grid, axes, values) {
  dimensions <- stars::st_dimensions(grid)
  raster <- attr(dimensions, "raster")
  sizes <- dim(grid)[axes]
  columns <- seq_len(sizes[1])
  rows <- seq_len(sizes[2])
  edges <- NULL
  if (isTRUE(raster$curvilinear) || any(raster$affine != 0)) {
    at <- function(column, row) {
      own <- stats::setNames(list(column, row), axes)[raster$dimensions]
      do.call(cbind, skewed_centres(dimensions, own[[1]], own[[2]])[axes])
    }
  } else {
    centres <- lapply(values[axes], as.double)
    columns <- order(centres[[1]])
    rows <- order(-centres[[2]])
    at <- function(column, row) {
      matrix(c(centres[[1]][column], centres[[2]][row]), ncol = 2, dimnames = list(NULL, axes))
    }
    deltas <- abs(vapply(axes, function(axis) as.double(dimensions[[axis]]$delta), 0))
    if (!anyNA(deltas)) edges <- sapply(centres, range) + outer(c(-0.5, 0.5), deltas)
  }
  corners <- at(columns[c(1, 1, sizes[1], sizes[1])], rows[c(1, sizes[2], 1, sizes[2])])
  list(columns = columns, rows = rows, at = at, outline = outline_of(corners), edges = edges)
}

# The centres of cells in a rotated or curvilinear grid, as a list by dimension.
skewed_centres <- function(dimensions, column, row) {
  raster <- attr(dimensions, "raster")
  own <- unclass(dimensions)[raster$dimensions]
  if (isTRUE(raster$curvilinear)) {
    return(lapply(own, function(axis) as.double(axis$values[cbind(column, row)])))
  }
  steps <- list(column + own[[1]]$from - 1.5, row + own[[2]]$from - 1.5)
  Map(function(axis, along, across, shear) axis$offset + axis$delta * along + shear * across, own,
      steps, rev(steps), raster$affine)
}

# A sink, as raster_sink(), with an attribute for each name.
array_sink <- function(dimensions, names, subscripts) {
  arrays <- NULL
  list(
    write = function(rows, values) {
      if (is.null(arrays)) arrays <<- lapply(names, function(name) array(NA_real_, dim(dimensions)))
      index <- array_index(subscripts(rows), dim(dimensions))
      for (layer in seq_along(names)) arrays[[layer]][index] <<- values[, layer]
    },
    finish = function() stars::st_as_stars(stats::setNames(arrays, names), dimensions = dimensions),
    close = function() NULL
  )
}

stars_file_sink <- function(centres, crs, slices, names, filename) {
  require_package("terra", "to write a file")
  if (is.null(centres$edges)) {
    abort_argument("filename", "needs a regular grid, and `newdata` is not one. Leave it out, or ",
                   "use stars::st_warp().")
  }
  like <- terra::rast(terra::ext(c(centres$edges)), nrows = length(centres$rows),
                      ncols = length(centres$columns), crs = if (is.na(crs)) "" else crs$wkt)
  labels <- if (length(slices) == 1) slices[[1]] else seq_len(prod(lengths(slices)))
  sink <- raster_sink(like, names, labels, filename)
  finish <- sink$finish
  sink$finish <- function() {
    finish()
    proxy <- stars::read_stars(filename, proxy = TRUE, quiet = TRUE)
    if (length(proxy) == 1) stats::setNames(proxy, paste(names, collapse = ".")) else proxy
  }
  sink
}
