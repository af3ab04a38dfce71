# Curved geometries and surfaces, which GEOS cannot read, as plain ones.

surface_types <- c("CURVEPOLYGON", "MULTISURFACE", "TRIANGLE", "TIN", "POLYHEDRALSURFACE")
curve_types <- c("CIRCULARSTRING", "COMPOUNDCURVE", "MULTICURVE")

# An sfc, in which those are multipolygons and multilinestrings.
straightened <- function(geometry) {
  if (!inherits(geometry, paste0("sfc_", c(surface_types, curve_types, "GEOMETRY",
                                           "GEOMETRYCOLLECTION")))) {
    return(geometry)
  }
  sf::st_sfc(lapply(geometry, straight_shape), crs = sf::st_crs(geometry))
}

straight_shape <- function(shape) {
  as_type <- function(parts, type) structure(parts, class = c("XY", type, "sfg"))
  if (inherits(shape, "GEOMETRYCOLLECTION")) {
    `attributes<-`(lapply(shape, straight_shape), attributes(shape))
  } else if (inherits(shape, surface_types)) {
    parts <- if (inherits(shape, c("CURVEPOLYGON", "TRIANGLE"))) list(shape) else unclass(shape)
    as_type(lapply(Filter(length, parts), lapply, curve_vertices), "MULTIPOLYGON")
  } else if (inherits(shape, curve_types)) {
    parts <- if (inherits(shape, "MULTICURVE")) unclass(shape) else list(shape)
    as_type(lapply(Filter(length, parts), curve_vertices), "MULTILINESTRING")
  } else {
    shape
  }
}

# A matrix of points along a line, a string of arcs, or several of those in turn.
curve_vertices <- function(curve) {
  if (is.list(curve)) {
    return(do.call(rbind, lapply(curve, curve_vertices)))
  }
  points <- unclass(curve)[, 1:2, drop = FALSE] + 0
  if (!inherits(curve, "CIRCULARSTRING")) {
    return(points)
  }
  corners <- complex(real = points[, 1], imaginary = points[, 2])
  firsts <- 2 * seq_len((length(corners) - 1) %/% 2) - 1
  along <- unlist(lapply(firsts, function(first) arc_points(corners[first + 0:2])))
  rbind(cbind(Re(along), Im(along)), points[nrow(points), ])
}

# As complex numbers, a point for each degree of the arc through three, without the last. If that is
# the first, the arc is a whole circle and the second is opposite.
arc_points <- function(corners) {
  middle <- corners[2] - corners[1]
  end <- corners[3] - corners[1]
  bend <- Im(Conj(middle) * end)
  if (end != 0 && abs(bend) <= 1e-9 * Mod(middle) * Mod(end)) {
    return(corners[1:2])
  }
  centre <- if (end == 0) middle / 2 else (Mod(middle)^2 * end - Mod(end)^2 * middle) / (2i * bend)
  sweep <- if (end == 0) 2 * pi else Arg(1 - end / centre) %% (2 * pi) - 2 * pi * (bend < 0)
  steps <- max(ceiling(abs(sweep) * 180 / pi), 2)
  corners[1] + centre * (1 - exp(1i * sweep * (seq_len(steps) - 1) / steps))
}
