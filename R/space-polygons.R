# Polygons, and points that fill them evenly. An area is a list of parts, a part is a list of rings
# of which the first is its outline, and a ring is a closed matrix of east and north.

has_polygons <- function(x) {
  if (inherits(x, "SpatVector")) {
    return(terra::geomtype(x) == "polygons")
  }
  if (!is_sf(x)) {
    return(inherits(x, "SpatialPolygons"))
  }
  require_package("sf", "to read sf geometries")
  geometry <- straightened(sf::st_geometry(x))
  !inherits(geometry, "sfc_POINT") && any(sf::st_dimension(geometry) == 2, na.rm = TRUE)
}

# An area for each geometry, which has no parts if that is empty.
polygon_areas <- function(geometry) {
  geometry <- straightened(geometry)
  axes <- if (is_north_first(sf::st_crs(geometry))) 2:1 else 1:2
  parts_of <- function(shape, row) {
    if (inherits(shape, "GEOMETRYCOLLECTION")) { # such as the edges that an intersection leaves
      flat <- Filter(function(part) isTRUE(sf::st_dimension(part) == 2), unclass(shape))
      return(do.call(c, lapply(flat, parts_of, row)))
    }
    if (!inherits(shape, c("POLYGON", "MULTIPOLYGON")) && !sf::st_is_empty(shape)) {
      abort_argument("newdata", "has polygons, but a ", class(shape)[2], " in ", format_rows(row),
                     ". Predict each kind apart, or convert with sf::st_cast().", rows = row)
    }
    parts <- if (inherits(shape, "POLYGON")) list(shape) else if (is.list(shape)) shape
    lapply(Filter(length, unclass(parts)), function(part) {
      lapply(unclass(part), function(ring) ring[, axes, drop = FALSE] + 0)
    })
  }
  Map(parts_of, geometry, seq_along(geometry))
}

map_rings <- function(area, f, ...) {
  lapply(area, lapply, f, ...)
}

# Adds vertices until no edge is over a fiftieth of the ring's extent, so that the ring keeps its
# shape in another CRS.
densified_ring <- function(ring) {
  lengths <- sqrt(rowSums(diff(ring)^2))
  counts <- pmax(ceiling(50 * lengths / max(diff(outline_of(ring)), 1e-300)), 1)
  from <- rep(seq_along(counts), counts)
  rbind(ring[from, ] + (sequence(counts) - 1) / counts[from] * diff(ring)[from, ], ring[1, ])
}

# Removes the jumps of 360 degrees from a ring's longitudes. An edge goes the short way round, as in
# sf, unless it spans the whole turn. A ring that then circles the globe holds the nearer pole.
unwrapped_ring <- function(ring, row, name) {
  steps <- diff(ring[, 1])
  turns <- ifelse(abs(steps) < 360 - 1e-6, round(steps / (360 + 1e-6)), 0)
  if (any(turns != 0 & abs(steps) < 270 & abs(ring[-1, 2]) < 90)) {
    warn("data", "`", name, "` has an edge of over 180 degrees of longitude in ", format_rows(row),
         ", which is taken the short way round. For the long way, add a vertex along it.",
         rows = row)
  }
  ring[, 1] <- ring[, 1] - 360 * cumsum(c(0, turns))
  if (sum(turns) == 0) {
    return(ring)
  }
  pole <- if (sum(ring[-1, 2] * abs(diff(ring[, 1]))) < 0) -90 else 90
  rbind(ring, c(ring[nrow(ring), 1], pole), c(ring[1, 1], pole), ring[1, ])
}

# Unwraps each ring of a part, and moves its holes by whole turns to lie with its outline.
unwrapped_part <- function(part, row, name = "newdata") {
  part <- lapply(part, unwrapped_ring, row, name)
  middle <- mean(range(part[[1]][, 1]))
  lapply(part, function(ring) {
    cbind(ring[, 1] - 360 * round((mean(range(ring[, 1])) - middle) / 360), ring[, 2])
  })
}

part_size <- function(part) {
  sizes <- vapply(part, function(ring) {
    abs(sum(diff(ring[, 1]) * (ring[-1, 2] + ring[-nrow(ring), 2] - 2 * ring[1, 2]))) / 2
  }, 0)
  max(2 * sizes[1] - sum(sizes), 0)
}

# A matrix of east, north and weight for about `count` points. The weights add up to 1, and on the
# `sphere` follow the true area.
fill_area <- function(area, count, sphere) {
  sizes <- vapply(area, part_size, 0)
  points <- do.call(rbind, c(list(matrix(0, 0, 3)), Map(
    fill_part, area[sizes > 0], sizes[sizes > 0], count * sizes[sizes > 0] / sum(sizes), sphere
  )))
  if (sphere) points[, 3] <- points[, 3] * cospi(pmin(abs(points[, 2]), 90) / 180)
  points[, 3] <- points[, 3] / sum(points[, 3])
  points
}

# Lines of equal spacing cross the edges, and are inside between every other pair of crossings.
# Each such stretch is cut into equal pieces.
fill_part <- function(part, size, count, sphere) {
  box <- outline_of(part[[1]])
  stretch <- if (sphere) 1 / max(cospi(mean(box[, 2]) / 180), 0.2) else 1
  lines <- ceiling(min(diff(box[, 2]) / sqrt(size / count / stretch), 2 * count))
  gap <- diff(box[, 2]) / lines
  edges <- do.call(rbind, lapply(part, function(ring) cbind(ring[-nrow(ring), ], ring[-1, ])))
  ends <- (edges[, c(2, 4), drop = FALSE] - box[1, 2]) / gap - 0.5 # in which line j is at j
  first <- ceiling(pmin(ends[, 1], ends[, 2]))
  crossed <- ceiling(pmax(ends[, 1], ends[, 2])) - first
  edge <- rep(seq_along(first), crossed)
  line <- first[edge] + sequence(crossed) - 1
  x <- edges[edge, 1] + (edges[edge, 3] - edges[edge, 1]) *
    (line - ends[edge, 1]) / (ends[edge, 2] - ends[edge, 1])
  crossings <- matrix(order(line, x), 2)
  lengths <- x[crossings[2, ]] - x[crossings[1, ]]
  if (!(sum(lengths) > 0)) {
    return(cbind(t(part[[1]][1, ]), size))
  }
  pieces <- ceiling(count * lengths / sum(lengths))
  own <- rep(seq_along(pieces), pieces)
  step <- (lengths / pieces)[own]
  cbind(x[crossings[1, own]] + (sequence(pieces) - 0.5) * step,
        box[1, 2] + (line[crossings[1, own]] + 0.5) * gap, size * step / sum(lengths))
}
