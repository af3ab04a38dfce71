# A recipe turns any rows, fitted or new, into sites and the variables of the mean.

# `mean`, `coords`, `effects`, `spread` and any `zero` are lists of variables, and `time` is a list
# of one or none. The rest is what they drew from the fitted data:
#   columns    a column_prototype() of each column that they name, or NULL if that is not known
#   ranges     the least and greatest of the numeric ones
#   values     the distinct values of those that factors are made from, if they are not factors
#   crs, links how columns follow from a geometry: see R/fit-geometry.R
#   lonlat, degrees  whether the first two coordinates are angles, and the degrees in their unit
#   axes       the names of the coordinates. The last `extra` are not space, and `timed` says that
#              the first of those is time
#   clock      whether the times are dates
#   verified   whether its variables are known to be made row by row
new_recipe <- function(mean, coords, time, columns, lonlat, axes, ranges = list(), crs = NULL,
                       links = list(), degrees = 1, extra = 0, timed = FALSE, clock = FALSE,
                       verified = TRUE, effects = list(), spread = list()) {
  mget(names(formals(new_recipe)))
}

has_coordinates <- function(recipe) {
  length(recipe$coords) > 0
}

need_coordinates <- function(fit, argument, ...) {
  if (!has_coordinates(fit$recipe)) abort_argument(argument, ..., " needs a fit that has `coords`.")
}

recipe_variables <- function(recipe) {
  c(recipe$coords, recipe$time, recipe$mean, recipe[["zero"]], recipe$effects, recipe$spread)
}

# Without those of a `part` that are `dropped`, or the columns that only they need.
without_variables <- function(recipe, part, dropped = TRUE) {
  theirs <- input_columns(recipe[[part]], recipe$columns)
  recipe[[part]] <- recipe[[part]][!rep_len(dropped, length(recipe[[part]]))]
  recipe$columns[setdiff(theirs, input_columns(recipe_variables(recipe), recipe$columns))] <- NULL
  recipe
}

# A list of the variables' values at n rows, by their labels.
evaluate_variables <- function(variables, columns, n, argument) {
  stats::setNames(lapply(variables, function(variable) {
    in_argument(argument, evaluate_code(variable$code, columns, n))
  }), variable_labels(variables))
}

# A matrix of the coordinates and then any time, from their values. Messages call the rows `rows`.
# Where no coordinates are read, every row is at the origin.
site_matrix <- function(recipe, coords, time, name, rows) {
  if (!has_coordinates(recipe)) {
    return(matrix(0, length(rows), max(length(recipe$axes), 1)))
  }
  numbers <- Map(check_numbers, coords, names(coords), "coordinate", name, list(rows))
  sites <- do.call(cbind, unname(numbers))
  if (ncol(sites) != length(recipe$axes)) {
    abort_argument(name, "has ", ncol(sites), " coordinates, but needs ", length(recipe$axes), ".")
  }
  if (recipe$degrees != 1) sites[, 1:2] <- sites[, 1:2] * recipe$degrees
  if (length(time) > 0) {
    sites <- cbind(sites, time_in_days(recipe, time[[1]], names(time), name, rows))
  }
  `dimnames<-`(sites, list(NULL, c(recipe$axes, names(time))))
}

# Numbers stay as they are.
time_in_days <- function(recipe, time, column, name, rows) {
  if (NCOL(time) != 1) abort_argument("time", "must be one column.")
  if (is.character(time) || is.factor(time)) {
    abort_argument(name, "has the time `", column, "` as text or a factor. Read dates with ",
                   "as.Date() or as.POSIXct() and a `format`, and numbers with ",
                   "as.numeric(as.character()).", column = column)
  }
  if (is_clock(time) != recipe$clock && !all(is.na(time))) {
    abort_argument(name, "must have the time `", column, "` as ",
                   if (recipe$clock) "a Date or POSIXct" else "numbers",
                   ", as the fitted data did.", column = column)
  }
  if (inherits(time, c("yearmon", "yearqtr"))) time <- zoo::as.Date(time)
  if (inherits(time, "difftime")) time <- as.double(time, units = "days")
  if (is_clock(time)) time <- as.double(time) / if (inherits(time, "Date")) 1 else 86400
  c(check_numbers(time, column, "time", name, rows))
}

# For complete rows.
check_sites <- function(recipe, sites, name, rows) {
  for (axis in if (!.Call(C_all_finite, sites)) seq_len(ncol(sites))) {
    check_not_infinite(sites[, axis], colnames(sites)[axis],
                       if (axis > length(recipe$axes)) "time" else "coordinate", name, rows)
  }
  beyond <- if (recipe$lonlat) rows[abs(sites[, 2]) > 90]
  if (length(beyond) > 0) {
    abort_argument(name, beyond_the_poles(beyond, recipe$axes[2]), column = recipe$axes[2],
                   rows = beyond)
  }
}

# Complete sites, in the space where distances are Euclidean.
embed_sites <- function(sites, recipe) {
  unname(if (recipe$lonlat) cbind(on_the_sphere(sites), sites[, -(1:2), drop = FALSE]) else sites)
}

site_space <- function(points, recipe) {
  new_space(location_extent(points, "coords"), recipe$lonlat,
            length(recipe$time) > 0 || recipe$timed, recipe$extra - recipe$timed)
}

as_model_frame <- function(values, terms, row_names) {
  structure(values, class = "data.frame", row.names = row_names, terms = terms)
}
