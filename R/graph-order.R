order_methods <- c("tree", "maxmin", "random", "coordinate", "level", "lattice")

# Those in which every first few points are spread evenly.
coarse_orders <- c("maxmin", "lattice")

coarse_order <- function(order) {
  if (identical(order, "lattice")) order else "maxmin"
}

# In the order of gp_order_method in src/graph/graph.h.
native_orders <- c("tree", "level", "maxmin", "given")

#' Order points for Vecchia's approximation
#'
#' * `"tree"` is the bit-reversed k-d tree order. A node splits its points along their widest
#'   coordinate and is the point of rank `size %/% 2`, counting from 0; node `i` of level `l` has
#'   the children `i + 2^l` and `i + 2^(l + 1)`. It is the fastest to search and gives the fewest
#'   batches.
#' * `"level"` is the same tree, each level from left to right.
#' * `"maxmin"` starts nearest the centroid and always takes the point farthest from those before
#'   it. It is exact, and usually the most accurate for a given `k`.
#' * `"lattice"` is for the cells of a grid, and goes from coarse to fine. It is about as accurate
#'   as `"maxmin"`, and makes every operator several times faster: see below.
#' * `"random"` is a permutation from R's generator.
#' * `"coordinate"` sorts by the first coordinate.
#'
#' Ties are broken by the coordinates in turn and then by row, so that, `"random"` apart, shuffling
#' distinct points does not change their order.
#'
#' @section Lattices:
#' The grid must lie along the axes, or along meridians and parallels. Cells may be missing or
#' repeated, and each axis has its own steps, which need not be equal. Coordinates that were rounded
#' are moved back onto equal steps, by at most a twentieth of one.
#'
#' Thinning the grid drops every other cell along its finest axes. The cells that last longest come
#' first; of those that one thinning drops, the centres come before the edges, and each kind goes by
#' rows. Most cells then have their neighbours at the same offsets as many others, and an operator
#' factors each such *stencil* once.
#'
#' Cells near a hole seldom share. On the sphere only those of one parallel do, and likewise along
#' an axis of unequal steps. Nothing is shared under known noise, a spread or a variance that
#' varies, in the derivatives for the values of a [cov_table()], or on a GPU.
#'
#' @inheritParams gp_graph
#' @param method A string: `"tree"`, `"maxmin"`, `"lattice"`, `"random"`, `"coordinate"` or
#'   `"level"`.
#' @return An integer permutation of the rows: the first point's row, then the second's, and so on.
#' @examples
#' locs <- as.matrix(expand.grid(1:15, 1:15))
#' first <- gp_order(locs, "maxmin")[1:20]
#' plot(locs, col = "grey")
#' text(locs[first, ], labels = 1:20)
#' @export
gp_order <- function(locs, method = "tree", lonlat = FALSE,
                     backend = getOption("graphgp.backend", "auto"),
                     threads = getOption("graphgp.threads"),
                     precision = getOption("graphgp.precision", "double")) {
  settings <- make_settings(backend, threads, precision)
  check_choice(method, "method", order_methods)
  lonlat <- resolve_lonlat(locs, lonlat, missing(lonlat))
  locs <- read_locations(locs)
  need_order_memory(NROW(locs), NCOL(locs))
  points <- embed_locations(locs, lonlat)
  location_extent(points)
  if (method == "lattice") {
    return(lattice_order(check_lattice(points, lonlat, "method")))
  }
  order_points(points, locs, method, settings)
}

order_points <- function(points, locs, method, settings) {
  switch(method,
    random = sample.int(nrow(points)),
    coordinate = do.call(order, unname(as.list(as.data.frame(locs)))),
    order_natively(points, method, settings)
  )
}

order_natively <- function(points, method, settings) {
  ordering <- function(points) {
    force(points)
    function(settings) .Call(C_order, settings, points, match(method, native_orders) - 1L)
  }
  work <- new_work("order", nrow(points), 0, ncol(points), kernel = method,
                   sample = function(count) ordering(points[seq_len(count), , drop = FALSE]))
  unwrap(run_work(settings, work, ordering(points)))
}

check_permutation <- function(order, n) {
  if (!is.numeric(order) || length(order) != n) {
    abort_argument("order", "must be the name of a method or a permutation of the ",
                   format_count(n), " rows, not ", describe_value(order), ".")
  }
  absent <- which(is.na(match(seq_len(n), order)))
  if (length(absent) > 0) {
    abort_argument("order", "is not a permutation: it leaves out ", format_rows(absent), ".",
                   rows = absent)
  }
  as.integer(order)
}

need_order_memory <- function(n, dimension, ...) {
  need_memory(n * (16 * dimension + 32), "The order", "Use fewer points.")
}
