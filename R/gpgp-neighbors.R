#' GpGp's orders
#'
#' `order_maxmin()` is the exact max-min order of [gp_order()]. The others sort by a sum of
#' coordinates, by the distance to a point, and by the distance to the mean location.
#'
#' @param locs A numeric matrix with a row for each point.
#' @param lonlat `TRUE` if the first two columns are longitude and latitude in degrees. They become
#'   a point on a sphere of radius 1.
#' @param space_time `TRUE` if the last column is time.
#' @param st_scale `NULL`, or two positive numbers that divide space and time. By default
#'   `order_maxmin()` gives them equal variance, and `find_ordered_nn()` leaves them as they are.
#' @param coordinate The numbers of the columns to add up.
#' @param loc0 A numeric vector: one location. With `lonlat` it may also be `c(x, y, z)` on the
#'   unit sphere, where `z` points south.
#' @return An integer permutation of the rows.
#' @seealso [gpgp-interface]
#' @examples
#' locs <- as.matrix(expand.grid(1:5, 1:5))
#' locs[order_maxmin(locs)[1:5], ]
#' order_coordinate(locs, 1:2)
#' order_dist_to_point(locs, c(5, 1))
#' order_middleout(locs)
#' @export
order_maxmin <- function(locs, lonlat = FALSE, space_time = FALSE, st_scale = NULL) {
  points <- scaled_points(locs, lonlat, if (check_flag(space_time, "space_time")) st_scale)
  if (space_time && is.null(st_scale)) {
    deviations <- colMeans(sweep(points, 2, colMeans(points))^2)
    deviations <- sqrt(c(sum(deviations[-ncol(points)]), deviations[ncol(points)]))
    points <- scaled_points(locs, lonlat, replace(deviations, deviations == 0, 1))
  }
  gp_order(points, "maxmin", backend = "cpu")
}

scaled_points <- function(locs, lonlat, st_scale) {
  points <- embed_gpgp_locations(read_gpgp_locations(locs), check_flag(lonlat, "lonlat"))
  if (lonlat) points[, 1:3] <- points[, 1:3] / earth_radius_km
  if (is.null(st_scale)) {
    return(points)
  }
  if (ncol(points) == 1 + 2 * lonlat) {
    abort_argument("locs", "needs a last column for time, to go with `st_scale` or `space_time`.")
  }
  check_result(points * rep(scales_for(st_scale, ncol(points), FALSE), each = nrow(points)))
}

#' @rdname order_maxmin
#' @export
order_coordinate <- function(locs, coordinate) {
  locs <- read_gpgp_locations(locs)
  coordinate <- check_numeric(coordinate, "coordinate")
  if (length(coordinate) == 0 || !all(coordinate %in% seq_len(ncol(locs)))) {
    abort_argument("coordinate", "must be numbers of columns, from 1 to ", ncol(locs), ".")
  }
  order(rowSums(locs[, coordinate, drop = FALSE]))
}

#' @rdname order_maxmin
#' @export
order_dist_to_point <- function(locs, loc0, lonlat = FALSE) {
  points <- spatial_points(locs, lonlat)
  loc0 <- c(check_finite(check_numeric(loc0, "loc0"), "loc0"))
  if (lonlat && length(loc0) == 2) loc0 <- c(spatial_points(t(loc0), TRUE, "loc0"))
  if (length(loc0) != ncol(points)) {
    abort_argument("loc0", "has ", length(loc0), " coordinates, but needs ", if (lonlat) "2 or ",
                   ncol(points), ".")
  }
  order(colSums((t(points) - loc0)^2))
}

#' @rdname order_maxmin
#' @export
order_middleout <- function(locs, lonlat = FALSE) {
  order_dist_to_point(locs, colMeans(spatial_points(locs, lonlat)), lonlat)
}

# With `lonlat`, on GpGp's sphere and without any time.
spatial_points <- function(locs, lonlat, argument = "locs") {
  points <- embed_gpgp_locations(read_gpgp_locations(locs, argument), check_flag(lonlat, "lonlat"),
                                 argument)
  if (lonlat) points[, 1:3, drop = FALSE] %*% to_gpgp_sphere() else points
}

#' GpGp's arrays of neighbours and their groups
#'
#' `find_ordered_nn()` finds, exactly, the nearest among the rows before each row.
#' `find_ordered_nn_brute()` gives the same by measuring every distance. Equal distances go to the
#' earlier row.
#'
#' `group_obs()` puts rows that share neighbours into groups, by the algorithm of Guinness (2018).
#' Each row is then conditioned on every earlier row among its group and their neighbours, which is
#' more accurate.
#'
#' @inheritParams order_maxmin
#' @param m A whole number of neighbours. It is lowered to `n - 1` if larger.
#' @param NNarray An integer matrix. Row `i` holds `i`, then earlier rows, then any `NA`.
#' @param exponent A positive number. Two groups are joined if the size of the result, neighbours
#'   included, to this power is less than the sum of theirs, and the size is at most 9 / 4 of
#'   `ncol(NNarray)`.
#' @return The `find_` functions: an `NNarray` of `m + 1` columns, nearest first. `group_obs()`: a
#'   list of
#' * `all_inds`: each group's rows and neighbours in increasing order, one group after another;
#' * `last_ind_of_block`: where each group ends in `all_inds`;
#' * `global_resp_inds`: each group's own rows;
#' * `local_resp_inds`: their places within their group's part of `all_inds`;
#' * `last_resp_of_block`: where each group ends in those two.
#' @references Guinness, J. (2018). Permutation and grouping methods for sharpening Gaussian process
#'   approximations. *Technometrics*. \doi{10.1080/00401706.2018.1437476}
#' @seealso [gpgp-interface]
#' @examples
#' locs <- cbind(c(0, 9, 5, 2, 7, 1), c(0, 1, 8, 3, 4, 6))
#' neighbors <- find_ordered_nn(locs, 2)
#' identical(neighbors, find_ordered_nn_brute(locs, 2))
#' group_obs(neighbors)
#' @export
find_ordered_nn <- function(locs, m, lonlat = FALSE, st_scale = NULL) {
  points <- scaled_points(locs, lonlat, st_scale)
  check_supplied(m, "m")
  if (check_count(m, "m", 0) == 0) {
    return(matrix(seq_len(nrow(points))))
  }
  array_by_rank(gp_graph(points, m, 0, seq_len(nrow(points)), backend = "cpu"))
}

#' @rdname find_ordered_nn
#' @export
find_ordered_nn_brute <- function(locs, m) {
  points <- t(read_gpgp_locations(locs))
  location_extent(t(points))
  check_supplied(m, "m")
  width <- min(check_count(m, "m", 0) + 1, ncol(points))
  need_memory(8 * width * ncol(points), "The array of neighbours", "Use a smaller `m`.")
  rows <- vapply(seq_len(ncol(points)), function(row) nearest_first(points, row)[seq_len(width)],
                 integer(width))
  matrix(rows, ncol = width, byrow = TRUE)
}

#' @rdname find_ordered_nn
#' @export
group_obs <- function(NNarray, exponent = 2) { # nolint: object_name_linter.
  settings <- make_settings()
  if (!is_number(exponent) || exponent <= 0 || exponent > 30) {
    abort_argument("exponent", "must be a number above 0 and at most 30, not ",
                   describe_value(exponent), ".")
  }
  group_rows(check_neighbor_array(NNarray, settings), exponent, settings)
}

group_rows <- function(array, exponent, settings) {
  need_memory(30 * length(array), "The groups", "Use fewer neighbours.")
  groups <- unwrap(.Call(C_group, settings, array, exponent))
  group <- rep(seq_along(groups$sizes) - 1L, groups$sizes)
  members <- groups$members[order(group, groups$members)] + 1L
  sizes <- groups$sizes[groups$sizes > 0]
  is_response <- groups$group_of_row[members] == group
  ends <- cumsum(as.double(sizes))
  list(all_inds = members, last_ind_of_block = ends, global_resp_inds = members[is_response],
       local_resp_inds = sequence(sizes)[is_response],
       last_resp_of_block = as.double(cumsum(is_response)[ends]))
}
