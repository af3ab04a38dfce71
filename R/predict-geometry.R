# Fills the columns that a fit needs from the geometry of new data, by its links.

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

# Those of the `wanted` columns that a block has: its own, those among the `columns` that the fit
# made from its geometry, and its coordinates by their usual names.
extra_columns <- function(wanted, block, columns, source) {
  geometry <- if (length(wanted) > 0 && !is.null(block$geometry)) {
    list(points = block$geometry, aliases = colnames(source$outline),
         geographic = source$geographic)
  }
  Filter(Negate(is.null), lapply(stats::setNames(nm = wanted), function(name) {
    Find(Negate(is.null), list(block$columns[[name]], bare_values(columns[[name]]),
                               unname(geometry_column(geometry, name))))
  }))
}
