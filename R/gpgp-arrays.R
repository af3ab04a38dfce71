# Reads GpGp's locations, neighbour arrays and lists of groups.

# list(name, layout, labels, points, space) for a covariance and its locations.
gpgp_setting <- function(covfun_name, locs, argument = "locs") {
  name <- check_gpgp_name(covfun_name)
  layout <- gpgp_layout(name)
  locs <- read_gpgp_locations(locs, argument)
  check_gpgp_columns(name, ncol(locs), argument)
  points <- embed_gpgp_locations(locs, layout$sphere, argument)
  dimension <- ncol(points)
  list(name = name, layout = layout, labels = gpgp_labels_for(layout, ncol(locs)), points = points,
       space = new_space(location_extent(points, argument), layout$sphere, layout$time,
                         dimension - gpgp_axes(layout, dimension)))
}

read_gpgp_locations <- function(locs, argument = "locs") {
  unname(embed_locations(read_locations(locs, argument), FALSE, argument))
}

# In km, if the first two columns are longitude and latitude. As in GpGp, a latitude beyond 90
# degrees goes on over the pole.
embed_gpgp_locations <- function(locs, lonlat, argument = "locs") {
  if (!lonlat) {
    return(locs)
  }
  if (ncol(locs) < 2) abort_argument(argument, "must have columns of longitude and latitude.")
  beyond <- which(abs(locs[, 2]) > 90)
  if (length(beyond) > 0) {
    warn("data", "`", argument, "` ", beyond_the_poles(beyond), rows = beyond)
  }
  cbind(on_the_sphere(locs), locs[, -(1:2), drop = FALSE])
}

setting_covariance <- function(setting, covparms) {
  new_gpgp_covariance(setting$name, check_covparms(covparms, setting$labels, setting$name))
}

# The derivatives of the covariance's parameters, a row each, in GpGp's.
covparms_jacobian <- function(labels, covparms) {
  nugget <- which(labels == "nugget")
  jacobian <- diag(length(labels))
  jacobian[nugget, c(1, nugget)] <- covparms[c(nugget, 1)]
  jacobian[c(seq_along(labels)[-nugget], nugget), , drop = FALSE]
}

# The metric in which neighbours are nearest: as `st_scale` says, or else the covariance's own.
gpgp_metric <- function(setting, cov, st_scale) {
  space <- setting$space
  if (is.null(st_scale) || !space$time) {
    return(neighbor_metric(cov, space, nrow(setting$points)))
  }
  scales <- scales_for(st_scale, length(metric_axes(space)), space$lonlat)
  diag(c(scales, numeric(space$ignored)))
}

# What each of the embedded coordinates is multiplied by, where the last is time.
scales_for <- function(st_scale, dimension, lonlat) {
  if (!is.numeric(st_scale) || length(st_scale) != 2 || !all(is.finite(st_scale) & st_scale > 0)) {
    abort_argument("st_scale", "must be two positive numbers, for space and for time, not ",
                   describe_value(st_scale), ".")
  }
  1 / c(rep(st_scale[1] * if (lonlat) earth_radius_km else 1, dimension - 1), st_scale[2])
}

whole_numbers <- function(x, name) {
  x <- check_numeric(x, name)
  if (!is.integer(x) && any(x != round(x) | abs(x) > .Machine$integer.max, na.rm = TRUE)) {
    abort_argument(name, "must hold row numbers, which are whole.")
  }
  storage.mode(x) <- "integer"
  x
}

# An integer matrix whose rows start with their own number. A row's neighbours end at its first NA.
read_neighbor_array <- function(array, n = NROW(array)) {
  array <- as.matrix(whole_numbers(array, "NNarray"))
  if (nrow(array) != n || length(array) == 0) {
    abort_argument("NNarray", "has ", nrow(array), " rows and ", ncol(array), " columns, but ",
                   "needs a row for each of ", if (n > 0) format_count(n) else "the", " points.")
  }
  wrong <- which(is.na(array[, 1]) | array[, 1] != seq_len(n))
  if (length(wrong) > 0) {
    abort_argument("NNarray", "must start each row with its own number, but does not in ",
                   format_rows(wrong), ". Make it with find_ordered_nn().", rows = wrong)
  }
  array
}

# A neighbour array's rows from `first` on, as the `lists` of ragged_graph().
array_lists <- function(array, first = 1) {
  n <- nrow(array)
  sizes <- pmin(seq_len(n), ncol(array)) - 1L
  # Only the first rows are short in GpGp's own arrays, and it ignores what pads them.
  last <- array[cbind(seq_len(n), sizes + 1L)]
  for (row in which(is.na(last))) sizes[row] <- sum(!is.na(array[row, seq_len(sizes[row]) + 1]))
  rows <- seq_len(n)[seq_len(n) >= first]
  list(argument = "NNarray", indices = array, rows = rows, sizes = sizes[rows],
       starts = rows - 1 + n, step = n)
}

# Checks every neighbour in an array, which C code will then use directly, and returns the array.
check_neighbor_array <- function(array, settings) {
  array <- read_neighbor_array(array)
  list_neighbors(array_lists(array), integer(nrow(array)), settings)
  array
}

# Each response is conditioned on the members of its group that come before it.
group_lists <- function(groups, n) {
  check_supplied(groups, "NNlist")
  fields <- c("all_inds", "last_ind_of_block", "global_resp_inds", "local_resp_inds",
              "last_resp_of_block")
  fault <- function(...) abort_argument("NNlist", ..., ". Make it with group_obs().")
  if (!is.list(groups) || !all(fields %in% names(groups))) {
    fault("must be a list of ", format_names(fields))
  }
  groups <- lapply(groups[fields], function(field) c(whole_numbers(field, "NNlist")))
  sizes <- diff(c(0, groups$last_ind_of_block))
  counts <- diff(c(0, groups$last_resp_of_block))
  rows <- groups$global_resp_inds
  local <- groups$local_resp_inds
  consistent <- c(length(sizes) == length(counts), sizes >= 0, counts >= 0,
                  sum(sizes) == length(groups$all_inds),
                  sum(counts) == c(length(rows), length(local)))
  if (!isTRUE(all(consistent))) fault("has parts whose lengths disagree")
  if (length(rows) != n || anyNA(match(seq_len(n), rows))) {
    fault("must have each of the ", format_count(n), " rows as a response once")
  }
  group <- rep(seq_along(counts), counts)
  own <- groups$last_ind_of_block[group] - sizes[group] + local
  if (!isTRUE(all(local >= 1 & local <= sizes[group])) || !identical(groups$all_inds[own], rows)) {
    fault("has responses that are not at their places in their groups")
  }
  list(argument = "NNlist", indices = groups$all_inds, rows = rows, sizes = local - 1L,
       starts = own - 2, step = -1L)
}

# A graph's neighbours as GpGp's array, with the points numbered by their place in its order. The
# graph has no more dense points than neighbours.
array_by_rank <- function(graph) {
  need_memory(4 * graph$n * (graph$k + 5), "The array of neighbours", "Use a smaller `m`.")
  ranks <- graph$ranks + 1L
  conditioned <- ranks[-seq_len(graph$n0)]
  array <- matrix(NA_integer_, graph$n, graph$k + 1)
  for (j in seq_len(graph$k)) array[conditioned, j + 1] <- ranks[graph$neighbors[j, ] + 1L]
  for (row in seq_len(graph$n0)) array[row, seq_len(row)] <- nearest_first(graph$points, row)
  array[, 1] <- seq_len(graph$n)
  array
}

# The column number `own`, followed by those of the earlier points, nearest first.
nearest_first <- function(points, own) {
  c(own, order(colSums((points[, seq_len(own - 1), drop = FALSE] - points[, own])^2)))
}
