# terra's rasters as sources, and files of rasters as sinks.

terra_outline <- function(grid) {
  matrix(as.vector(terra::ext(grid)), 2, dimnames = list(NULL, c("X", "Y")))
}

is_lonlat_raster <- function(grid) {
  nzchar(terra::crs(grid)) && isTRUE(terra::is.lonlat(grid, warn = FALSE))
}

# If the fit's `time` is not a layer, the raster's own times stand for it. Each distinct one is a
# slice, with its own layers.
terra_source <- function(grid, wanted, time) {
  require_package("terra", "to read this grid")
  layers <- if (terra::hasValues(grid)) names(grid) else character()
  own_times <- terra::time(grid)
  timed <- length(time) == 1 && !anyNA(own_times) &&
    length(find_columns(time, layers, "newdata", TRUE)) == 0
  times <- if (timed) unique(own_times)
  places <- lapply(seq_len(max(length(times), 1)), function(slice) {
    own <- if (timed && length(layers) > 0) which(own_times == times[slice]) else seq_along(layers)
    # The layers of a series are numbered, as in `rain_1` and `rain_2`.
    labels <- layers[own]
    if (length(times) > 1) {
      labels <- ifelse(labels %in% wanted, labels, sub("[._]?[0-9]+$", "", labels))
    }
    found <- find_columns(wanted, labels, "newdata", TRUE)
    stats::setNames(own[found], names(found))
  })
  shared <- Reduce(intersect, lapply(places, names))
  places <- lapply(places, `[`, shared)
  used <- if (length(shared) > 0) grid[[unname(unlist(places))]]
  read <- function(rows) {
    cells <- (rows[1] - 1) * terra::ncol(grid) + seq_len(length(rows) * terra::ncol(grid))
    values <- if (is.null(used)) list() else terra_rows(used, rows)
    columns <- lapply(split(values, factor(rep(shared, length(places)), shared)), join_layers)
    if (timed) columns[[time]] <- rep(times, each = length(cells))
    cells <- rep(cells, length(places))
    list(columns = columns, geometry = terra::xyFromCell(grid, cells), cells = cells)
  }
  new_source(terra::nrow(grid), read, terra::ncol(grid) * length(places), terra_outline(grid),
             terra::crs(grid), is_lonlat_raster(grid), TRUE, layers,
             function(names, filename) raster_sink(grid, names, times, filename))
}

# A list of each layer's values in consecutive rows, with any `unit`. A categorical one is a factor
# with its `codes`.
terra_rows <- function(grid, rows) {
  read <- function(...) terra::values(grid, row = rows[1], nrows = length(rows), ...)
  codes <- read(mat = TRUE)
  labels <- if (any(terra::is.factor(grid))) read(dataframe = TRUE)
  units <- terra::units(grid)
  lapply(seq_len(ncol(codes)), function(layer) {
    if (is.factor(labels[[layer]])) {
      return(structure(labels[[layer]], codes = codes[, layer]))
    }
    structure(codes[, layer], unit = if (isTRUE(nzchar(units[layer]))) units[layer])
  })
}

# One layer from those of several slices.
join_layers <- function(slices) {
  if (length(slices) == 1) {
    return(slices[[1]])
  }
  structure(do.call(c, unname(slices)), codes = unlist(lapply(unname(slices), attr, "codes")),
            unit = attr(slices[[1]], "unit"))
}

# GDAL's cache would otherwise grow to a twentieth of the machine's memory.
gdal_cache_megabytes <- 32

# A sink takes the results for a source's rows by `write(rows, values)`, with a column for each
# name. `finish()` returns the grid, and `close()` frees what is held whether or not it finished.
# This one is a raster like `grid`, with a layer for each name in each of any `slices`.
raster_sink <- function(grid, names, slices, filename) {
  several <- length(slices) > 1
  layers <- if (several) paste(rep(names, each = length(slices)), format(slices),
                               sep = "_") else names
  result <- terra::rast(grid, nlyrs = length(layers), names = layers, keeptime = FALSE)
  if (inherits(slices, c("Date", "POSIXct"))) terra::time(result) <- rep(slices, length(names))
  file <- if (!is.null(filename)) staged_file(filename)
  path <- if (is.null(file)) "" else staged_raster_path(file, length(layers))
  cache <- terra::gdalCache()
  open <- FALSE
  list(
    write = function(rows, values) {
      if (!open) {
        terra::gdalCache(min(cache, gdal_cache_megabytes))
        in_argument("filename", terra::writeStart(result, path, wopt = list(
          datatype = "FLT8S", names = layers, progress = 0,
          gdal = if (grepl("[.]tiff?$", path,
                           ignore.case = TRUE)) "BIGTIFF=IF_SAFER" else character()
        )))
        open <<- TRUE
      }
      checked_write(terra::writeValues(result, c(values), rows[1], length(rows)))
    },
    finish = function() {
      open <<- FALSE
      written <- checked_write(terra::writeStop(result))
      if (is.null(file)) {
        return(written)
      }
      variables <- if (path != file$path()) name_netcdf_layers(path, file$path(), layers)
      written <- terra::rast(file$publish())
      # terra sorts the variables of a NetCDF file.
      if (length(variables) > 1) written <- written[[match(variables, names(written))]]
      names(written) <- layers
      if (!anyNA(terra::time(result))) terra::time(written) <- terra::time(result)
      written
    },
    close = function() {
      if (open) quietly(terra::writeStop(result))
      terra::gdalCache(cache)
      if (!is.null(file)) file$discard()
    }
  )
}

# The columns of a raster's `source` at some points, which are NA outside it.
terra_at <- function(grid, source, points) {
  cells <- terra::cellFromXY(grid, points)
  rows <- terra::rowFromCell(grid, cells)
  height <- max(1e6 %/% source$width, 1)
  bands <- unname(split(seq_along(cells), addNA(factor(rows %/% height), ifany = TRUE)))
  parts <- lapply(if (length(bands) > 0) bands else list(integer()), function(own) {
    ends <- if (all(is.na(rows[own]))) c(1, 1) else range(rows[own])
    lapply(source$read(ends[1]:ends[2])$columns, slice_layer,
           as.integer(cells[own] - (ends[1] - 1) * source$width))
  })
  lapply(stats::setNames(nm = names(parts[[1]])), function(name) {
    slice_layer(join_layers(lapply(parts, `[[`, name)), order(as.integer(unlist(bands))))
  })
}

slice_layer <- function(x, rows) {
  structure(slice_column(x, rows), codes = attr(x, "codes")[rows], unit = attr(x, "unit", TRUE))
}
