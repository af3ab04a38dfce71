# How a fit's columns follow from the geometry of points or of a grid's cells.

# The columns that hold the geometry itself, when `coords` is left out.
geometry_names <- c(X = "(X)", Y = "(Y)", Z = "(Z)")

# A link says that a `column` is shift + scale * the geometry's `axis`, to within `tolerance`.
new_link <- function(column, axis, scale = 1, shift = 0, tolerance = 0) {
  list(column = column, axis = axis, scale = scale, shift = shift, tolerance = tolerance)
}

linked_columns <- function(links) {
  vapply(links, `[[`, "", "column")
}

uses_geometry <- function(recipe) {
  length(recipe$coords) > 0 && identical(recipe$coords[[1]]$code, as.name(geometry_names[["X"]]))
}

# NULL, or a list of the `points` of a grid or of sf data, which are known in the `chosen` rows;
# their `crs`; and any `aliases` of their axes. Other shapes than points matter only if `needed`.
fitted_geometry <- function(data, chosen, aliases, needed) {
  cells <- if (is.data.frame(data)) attr(data, "cells", exact = TRUE)
  if (inherits(cells, "grid_cells")) {
    return(c(unclass(cells), list(chosen = chosen, spare_axes = c("x", "y"))))
  }
  if (!is_sf(data)) {
    if (needed) {
      abort_argument("coords", "is missing. Name the coordinates, as in `coords = ~ x + y`.")
    }
    return(NULL)
  }
  require_package("sf", "to read sf points")
  shapes <- sf::st_geometry(data)
  if (!identical(chosen, seq_along(shapes))) shapes <- shapes[chosen]
  points <- if (needed) sf_coordinates(shapes, "data", chosen) else
    quietly(sf_coordinates(shapes, "data"))
  if (is.null(points)) {
    return(NULL)
  }
  list(points = points[match(seq_len(nrow(data)), chosen), , drop = FALSE], chosen = chosen,
       crs = known_crs(sf::st_crs(data)), aliases = aliases)
}

slice_geometry <- function(geometry, rows) {
  if (!is.null(geometry)) replace(geometry, "points", list(geometry$points[rows, , drop = FALSE]))
}

# The axis of a geometry that a name such as `x` or `lat` stands for, or NULL.
geometry_column <- function(geometry, name) {
  axes <- axis_names(isTRUE(geometry$geographic) || is_geographic(geometry$crs))
  axis <- stats::na.omit(c(match(name, geometry$aliases), axes[tolower(name)]))
  if (!is.null(geometry) && length(axis) > 0) geometry$points[, axis[1]]
}

# A Z that is the same everywhere says nothing, and on the sphere there is no place for one.
geometry_variables <- function(geometry, scope, lonlat) {
  points <- geometry$points
  heights <- if (ncol(points) == 3) unique(stats::na.omit(points[, 3]))
  on_sphere <- if (is.null(lonlat)) is_geographic(geometry$crs) else lonlat
  if (length(heights) > 1 && on_sphere) {
    warn("data", "The points have a Z coordinate, which distance on the sphere leaves out. To use ",
         "it, project them with sf::st_transform(). To say that it does not matter, drop it with ",
         "sf::st_zm().")
  }
  lapply(seq_len(2 + (length(heights) > 1 && !on_sphere)), function(axis) {
    new_variable(names(geometry_names)[axis],
                 take_column(scope, geometry_names[[axis]], points[, axis]))
  })
}

# The links of those `columns` that repeat an axis of the `points`: exactly or, if the name agrees,
# rounded or in other units.
find_links <- function(columns, points) {
  links <- list()
  for (column in if (!is.null(points)) names(columns)) {
    x <- bare_values(columns[[column]])
    if (!is.numeric(x) || NCOL(x) != 1) next
    named <- c(match(column, geometry_names), named_axis(column))
    found <- lapply(unique(c(named[!is.na(named)], seq_len(ncol(points)))), function(axis) {
      link_to_axis(column, c(x), points[, axis], axis, axis %in% named)
    })
    links <- c(links, utils::head(Filter(Negate(is.null), found), 1))
  }
  links
}

link_to_axis <- function(column, x, along, axis, named) {
  known <- is.finite(x + along)
  x <- as.double(x[known])
  along <- along[known]
  width <- if (length(x) > 1) diff(range(along)) else 0
  error <- max(abs(x - along), 0)
  if ((error == 0 && (named || width > 0)) || (named && error < 1e-3 * width)) {
    return(new_link(column, axis, tolerance = 2 * error + 1e-6 * width))
  }
  scale <- if (named && width > 0) stats::cov(x, along) / stats::var(along) else 0
  shift <- mean(x) - scale * mean(along)
  if (scale != 0 && max(abs(x - shift - scale * along)) < 1e-9 * abs(scale) * width) {
    new_link(column, axis, scale, shift, 1e-6 * abs(scale) * width)
  }
}

# The columns that are longitudes, to be read as the fitted data's turn of the circle.
longitude_columns <- function(recipe, geographic = FALSE) {
  first <- if (has_coordinates(recipe)) recipe$coords[[1]]$code
  unscaled <- Filter(function(link) link$axis == 1 && link$scale == 1, recipe$links)
  on_globe <- geographic || recipe$lonlat || is_geographic(recipe$crs)
  named <- Filter(function(column) {
    is_longitude_name(column) && all(abs(recipe$ranges[[column]]) <= 360)
  }, if (on_globe) names(recipe$ranges))
  plain <- names(Filter(function(like) !is.object(like) && NCOL(like) == 1, recipe$columns))
  Reduce(intersect, list(names(recipe$ranges), plain, c(
    named, if (recipe$lonlat && is.name(first)) as.character(first),
    if (is_geographic(recipe$crs)) linked_columns(unscaled)
  )))
}

full_turn <- function(recipe, column) {
  360 / if (column %in% linked_columns(recipe$links)) degrees_per_unit(recipe$crs) else 1
}

# The field knows that -170 and 190 are one meridian, but a trend in the longitude does not.
warn_of_longitudes <- function(recipe, columns) {
  for (column in intersect(longitude_columns(recipe), input_columns(recipe$mean, columns))) {
    x <- sort(columns[[column]])
    turn <- full_turn(recipe, column)
    if (max(diff(x)) <= turn / 2 && diff(range(x)) <= turn) next
    at <- function(columns) quietly(evaluate_variables(recipe$mean, columns, length(x), "formula"))
    turned <- at(replace(columns, column, list(columns[[column]] + turn)))
    if (!all(mapply(same_values, at(columns), turned))) {
      warn("data", "The mean uses the longitude `", column, "`, which jumps by 360 between places ",
           "that may be close. Put it in one unbroken range, as with `", column, " %% 360`.",
           column = column)
    }
  }
}

# The data of a fit again, with all their columns, and any axes that are `wanted`.
fitted_table <- function(fit, data, wanted = character()) {
  time <- as.character(unlist(lapply(fit$recipe$time, function(own) all.vars(own$code))))
  code <- attr(fit$terms, "predvars")
  as_fitted_table(data, c(if (length(time) == 0) ".", all.vars(code), time, wanted), time,
                  all.vars(code[[2]]))
}
