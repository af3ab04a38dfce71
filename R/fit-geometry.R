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
  identical(recipe$coords[[1]]$code, as.name(geometry_names[["X"]]))
}

# NULL, or a list of the `points` of sf data, which are NA but in the `chosen` rows, their `crs`,
# and any `aliases` of their axes. Other shapes than points matter only if they are `needed`.
fitted_geometry <- function(data, chosen, aliases, needed) {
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
  axes <- c(x = 1, y = 2)
  if (is_geographic(geometry$crs)) {
    axes <- c(axes, lon = 1, long = 1, longitude = 1, lat = 2, latitude = 2)
  }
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

# Links for the columns of the coordinates that are `absent` from a source, where the fitted data
# had no geometry to learn them from. Names decide which is east, and failing that the extents.
guess_links <- function(recipe, absent, source) {
  inputs <- input_columns(recipe$coords, recipe$columns)
  if (length(inputs) == 1 && length(recipe$axes) == ncol(source$outline)) { # a matrix
    axes <- seq_along(recipe$axes)
    if (names_north_first(c(colnames(recipe$columns[[absent]]), "", ""))) axes[1:2] <- 2:1
    return(list(new_link(absent, axes)))
  }
  axes <- match(absent, colnames(source$outline))
  axes[is.na(axes)] <- named_axis(absent[is.na(axes)])
  if (recipe$lonlat) axes <- match(absent, vapply(recipe$coords[1:2], function(variable) {
    c(columns_in(variable$code, recipe$columns), "")[1]
  }, ""))
  axes[axes %in% axes[duplicated(axes)]] <- NA
  open <- setdiff(seq_len(ncol(source$outline)), axes)
  unnamed <- which(is.na(axes))
  if (length(absent) > 1 && length(unnamed) <= length(open)) {
    if (all(1:2 %in% open) && is_transposed(absent[unnamed[1:2]], recipe, source)) open[1:2] <- 2:1
    axes[unnamed] <- open[seq_along(unnamed)]
  }
  unit <- function(column) {
    like <- recipe$columns[[column]]
    own <- if (inherits(like, "units") && !source$geographic) known_crs(source$crs)$ud_unit
    c(as.double(if (!is.null(own)) in_units_of(own, like)), 1)[1]
  }
  unname(Map(new_link, absent, axes, lapply(absent, unit))[!is.na(axes)])
}

is_transposed <- function(columns, recipe, source) {
  overlaps <- function(axes) {
    all(vapply(1:2, function(index) {
      own <- c(recipe$ranges[[columns[index]]], -Inf, Inf)
      own[1] <= source$outline[2, axes[index]] && source$outline[1, axes[index]] <= own[2]
    }, logical(1)))
  }
  numbered <- identical(sub(".*[^0-9]", "", columns), c("1", "2"))
  if (overlaps(1:2) && overlaps(2:1) && !numbered) {
    warn("data", "The names `", columns[1], "` and `", columns[2], "` do not say which is east, ",
         "so the first is taken as the x of `newdata`. To be sure, name them `x` and `y`.")
  }
  !overlaps(1:2) && overlaps(2:1)
}

# The columns that are longitudes, to be read as the fitted data's turn of the circle.
longitude_columns <- function(recipe, geographic = FALSE) {
  first <- recipe$coords[[1]]$code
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

# A function that gives the columns of a source's block, with those that follow from its geometry.
# The source has the columns `present`.
geometry_reader <- function(recipe, source, present, response) {
  links <- Filter(function(link) link$column %in% names(recipe$columns), recipe$links)
  if (is.null(source$outline)) {
    return(if (uses_geometry(recipe)) columns_as_geometry(recipe, links, present) else
      function(block) block$columns)
  }
  absent <- setdiff(input_columns(recipe$coords, recipe$columns), c(present, linked_columns(links)))
  guessed <- if (length(absent) > 0) guess_links(recipe, absent, source)
  to <- function(crs) {
    if (!is.null(crs)) crs_transformer(known_crs(source$crs), known_crs(crs), "newdata")
  }
  transform <- to(recipe$crs)
  to_degrees <- to(if (length(guessed) > 0 && recipe$lonlat && length(known_crs(source$crs))) 4326)
  heights <- c(linked_columns(Filter(function(link) link$axis == 3, recipe$links)),
               if (source$raster) setdiff(height_names, response))
  height <- if (ncol(source$outline) == 2) intersect(heights, present)[1]
  if (geometry_names[["Z"]] %in% names(recipe$columns) && isTRUE(is.na(height))) {
    abort_argument("newdata", "has no Z coordinate, but the fitted points had one. Give it one (a ",
                   "grid, as a layer or dimension named Z), or fit again after sf::st_zm().")
  }
  function(block) {
    geometry <- block$geometry
    if (isTRUE(!is.na(height))) geometry <- cbind(geometry, as.double(block$columns[[height]]))
    columns <- fill_links(block, links, transformed(geometry, transform, block$cells),
                          override = !is.null(transform))
    fill_links(replace(block, "columns", list(columns)), guessed,
               transformed(geometry, to_degrees, block$cells), override = TRUE)
  }
}

height_names <- c("Z", "z", "depth", "height")

transformed <- function(geometry, transform, rows) {
  if (is.null(transform)) {
    return(geometry)
  }
  result <- transform(geometry)
  lost <- rows[is.na(result[, 1]) & !is.na(geometry[, 1])]
  if (length(lost) > 0) {
    warn("missing", "`newdata` cannot be transformed to the fit's CRS in ", format_rows(lost),
         ", whose results are NA.", rows = lost)
  }
  result
}

# After a transformation, a column that the block has already may be in either system, and so the
# geometry must `override` it.
fill_links <- function(block, links, geometry, override) {
  columns <- block$columns
  for (link in Filter(function(link) all(link$axis <= ncol(geometry)), links)) {
    value <- link$shift + link$scale * unname(geometry[, link$axis, drop = length(link$axis) == 1])
    own <- columns[[link$column]]
    if (is.null(own) || override) {
      columns[[link$column]] <- value
    } else if (is.numeric(own)) {
      gap <- abs(c(bare_values(own)) - value)
      apart <- block$cells[which(pmin(gap, abs(gap - 360)) > link$tolerance)]
      if (length(apart) == 0) next
      warn("data", "`newdata` has a column `", link$column,
           "` that disagrees with its geometry in ",
           format_rows(apart),
           ". They agreed in the fitted data. The column is used: drop it to use ",
           "the geometry.", column = link$column, rows = apart)
    }
  }
  columns
}

# A plain data frame serves a fit to sf points if it has the columns that repeated their geometry,
# or those of sf::st_coordinates().
columns_as_geometry <- function(recipe, links, present) {
  axes <- seq_along(recipe$coords)
  known <- c(recipe$links, Map(new_link, names(geometry_names), 1:3))
  carriers <- lapply(axes, function(axis) {
    Find(function(link) link$axis == axis && link$column %in% present, known)
  })
  if (any(lengths(carriers) == 0)) {
    abort_argument("newdata", "must be sf points, as the fitted data were, or have their ",
                   "coordinates as the columns ", format_names(names(geometry_names)[axes]), ".")
  }
  function(block) {
    geometry <- do.call(cbind, lapply(carriers, function(link) {
      x <- check_numbers(block$columns[[link$column]], link$column, "coordinate", "newdata")
      (x - link$shift) / link$scale
    }))
    fill_links(block, links, geometry, override = FALSE)
  }
}
