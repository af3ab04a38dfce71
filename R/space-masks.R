# Which cells of a grid a mask keeps.

# A function that says which centres of the cells of `grid` a mask keeps. `source` is the grid's,
# and `lonlat` says whether coordinates that have no CRS are longitude and latitude.
mask_reader <- function(mask, grid, source, lonlat) {
  if (is.character(mask) && length(mask) == 1 && mask %in% names(grid)) {
    mask <- if (inherits(grid, c("SpatRaster", "BasicRaster"))) grid[[mask]] else grid[mask]
  }
  lonlat <- source$geographic || (lonlat && is.null(known_crs(source$crs)))
  if (is_grid(mask)) {
    layer <- open_layer(mask, "mask")
    at <- layer_reader(layer, source$crs, "mask", lonlat)
    switched <- is_switch(layer)
    return(function(centres) !at(centres) %in% c(NA, NaN, if (switched) 0))
  }
  box <- mask_box(mask)
  if (is.null(box)) mask <- mask_polygons(mask)
  own <- if (is.null(box) || inherits(mask, "bbox")) known_crs(sf::st_crs(mask))
  transform <- crs_transformer(if (!is.null(own)) known_crs(source$crs), own, "mask")
  if (!is.null(own)) lonlat <- is_geographic(own)
  keeps <- if (is.null(box)) in_polygons(mask, lonlat) else in_box(box, lonlat)
  function(centres) {
    centres <- centres[, 1:2, drop = FALSE]
    keeps(if (is.null(transform)) centres else transform(centres))
  }
}

# Whether a layer's 0 means FALSE, as it does once a logical layer has been through a file. One that
# is only 0 or NA is a footprint, and so is one that has other numbers.
is_switch <- function(layer) {
  if (layer$logical) {
    return(TRUE)
  }
  seen <- numeric()
  layer$scan(function(values) {
    seen <<- unique(c(seen, replace(values, is.na(values), NA)))
    if (layer$coded) !anyNA(seen) else all(seen %in% c(0, 1, NA))
  })
  if (layer$coded) {
    if (!anyNA(seen) && length(seen) > 1) {
      warn("data", "`mask` is a layer of classes with no NA, so it keeps them all. Say which to ",
           "keep by a logical layer, such as `layer == \"land\"`.")
    }
    return(FALSE)
  }
  if (setequal(seen, c(0, 1, NA))) {
    warn("data", "`mask` is a layer of 0, 1 and NA, whose 0 is taken as FALSE and left out. Say ",
         "which you mean by a logical layer, such as `layer == 1` or `!is.na(layer)`.")
  }
  all(seen %in% c(0, 1, NA)) && !setequal(seen, c(0, NA))
}

# For an extent of sf, terra or raster: its least and greatest of east and of north. Otherwise NULL.
mask_box <- function(mask) {
  if (inherits(mask, "bbox")) {
    box <- matrix(unclass(mask)[c("xmin", "xmax", "ymin", "ymax")], 2)
    if (is_north_first(sf::st_crs(mask))) box[, 2:1] else box
  } else if (inherits(mask, "SpatExtent")) {
    matrix(as.vector(mask), 2)
  } else if (inherits(mask, "Extent")) {
    matrix(c(mask@xmin, mask@xmax, mask@ymin, mask@ymax), 2)
  }
}

# In longitude a box runs east from its first side to its second, over the date line if need be.
in_box <- function(box, lonlat) {
  width <- diff(box[, 1])
  if (lonlat && isTRUE(width < 0)) width <- width + 360
  function(centres) {
    east <- centres[, 1] - box[1, 1]
    if (lonlat) east <- east %% 360
    (east >= 0 & east <= width & centres[, 2] >= box[1, 2] & centres[, 2] <= box[2, 2]) %in% TRUE
  }
}

mask_polygons <- function(mask) {
  if (inherits(mask, "sfg")) mask <- sf::st_sfc(mask)
  polygons <- if (!inherits(mask, "sfc")) as_sf_if_spatial(mask) else mask
  if (is_sf(polygons)) polygons <- straightened(sf::st_geometry(polygons))
  if (!is_sf(polygons) || !all(sf::st_dimension(polygons) %in% c(2, NA))) {
    abort_argument("mask", "must be polygons, an extent, a layer, or the name of a layer of ",
                   "`newdata`, not ", describe_value(mask), ".")
  }
  polygons
}

# Edges are straight in the polygons' own coordinates, and in longitude go the short way round, as
# they do for averages.
in_polygons <- function(polygons, lonlat) {
  areas <- polygon_areas(polygons)
  if (lonlat) {
    areas <- warning_once(Map(function(area, row) lapply(area, unwrapped_part, row, "mask"), areas,
                              seq_along(areas)))
  }
  parts <- unlist(areas, recursive = FALSE)
  if (length(parts) == 0) {
    return(function(centres) logical(nrow(centres)))
  }
  polygons <- sf::st_sfc(lapply(parts, structure, class = c("XY", "POLYGON", "sfg")))
  box <- matrix(sf::st_bbox(polygons), 2, byrow = TRUE)
  near <- in_box(box, FALSE)
  function(centres) {
    inside <- logical(nrow(centres))
    if (lonlat) centres[, 1] <- box[1, 1] + (centres[, 1] - box[1, 1]) %% 360
    for (turn in 0:(lonlat * (diff(box[, 1]) %/% 360))) {
      rows <- which(near(centres) & !inside)
      if (length(rows) > 0) {
        points <- sf_points(centres[rows, , drop = FALSE], NULL)
        inside[rows[unlist(sf::st_intersects(polygons, points))]] <- TRUE
      }
      centres[, 1] <- centres[, 1] + 360
    }
    inside
  }
}
