#' Build the graph of nearest preceding neighbours
#'
#' Orders the points and finds, exactly, the `k` nearest among those before each one. Equal
#' distances go to the earlier point. The first `n0` points are conditioned on all that precede
#' them, by a dense Cholesky factorisation. A graph depends only on the locations, so one serves
#' every covariance; it is plain R data and can be kept with [saveRDS()].
#'
#' @param locs Locations, one to a row: a numeric matrix or data frame, a vector for one dimension,
#'   or `sf` points.
#' @param k A whole number of neighbours. Accuracy rises with `k`, and time with its square or cube.
#'   It is lowered to `n - 1` if larger, which makes every result exact.
#' @param n0 A whole number of dense points. It is raised to `k` and lowered to `n` as needed.
#' @param order A method of [gp_order()], or a permutation of the rows. For a grid, `"lattice"`
#'   makes the operators several times faster.
#' @param lonlat `TRUE` if `locs` is longitude and latitude in degrees. Distance is then the chord
#'   of a sphere of radius 6371 km, and ranges are in km. If left out for `sf` points, their CRS
#'   decides.
#' @param backend A string: `"auto"`, `"cpu"` or `"cuda"`. See [gp_backends()].
#' @param threads A whole number of threads, or `NULL` for every core.
#' @param precision A string: `"double"` or `"single"`. See [gp_backends()].
#' @return An object of class `gp_graph`, which takes `4 * k + 8 * d + 12` bytes a point in `d`
#'   dimensions. Read it with [gp_neighbors()] and [gp_depth()]; its fields are internal.
#' @examples
#' graph <- gp_graph(quakes[, c("long", "lat")], k = 10, lonlat = TRUE)
#' graph
#' plot(graph)
#' @export
gp_graph <- function(locs, k = 16, n0 = 64, order = "tree", lonlat = FALSE,
                     backend = getOption("graphgp.backend", "auto"),
                     threads = getOption("graphgp.threads"),
                     precision = getOption("graphgp.precision", "double")) {
  settings <- make_settings(backend, threads, precision)
  outline <- read_outline(locs, k, n0, order, lonlat, missing(lonlat), settings, need_graph_memory)
  if (!is.null(outline$lattice)) {
    graph <- lattice_graph(outline$lattice, outline$requested, NULL, NULL, settings)
    graph$cell_keys <- NULL
    return(with_checksum(graph, settings))
  }
  build_graph(outline$points, outline$requested, outline$method, outline$ordering, outline$lonlat,
              settings)
}

# The arguments of gp_graph(), checked. `ordering` is NULL for the orders that C finds, and for
# that of a `lattice`.
read_outline <- function(locs, k, n0, order, lonlat, lonlat_left_out, settings, check_memory) {
  requested <- c(k = check_count(k, "k", 1), n0 = check_count(n0, "n0", 0))
  lonlat <- resolve_lonlat(locs, lonlat, lonlat_left_out)
  locs <- read_locations(locs)
  method <- if (is.character(order)) check_choice(order, "order", order_methods) else "given"
  check_memory(NROW(locs), NCOL(locs) + lonlat, requested,
               on_device = settings$backend == "cuda" && method == "tree")
  points <- embed_locations(locs, lonlat, settings = settings)
  lattice <- if (method == "lattice") check_lattice(points, lonlat, "order")
  if (!is.null(lattice)) points <- lattice$points
  ordering <- if (method == "given") {
    check_permutation(order, nrow(points))
  } else if (!method %in% c(native_orders, "lattice")) {
    order_points(points, locs, method, settings)
  }
  list(points = points, requested = requested, method = method, ordering = ordering,
       lonlat = lonlat, lattice = lattice)
}

# All that defines a graph, without its neighbours: from one, or from the arguments of gp_graph().
graph_outline <- function(locs, settings, k = 16, n0 = 64, order = "tree", lonlat = FALSE) {
  if (inherits(locs, "gp_graph")) {
    check_intact(locs)
    return(c(locs[c("requested", "lonlat", "extent")], list(
      points = graph_points(locs), ordering = replace(locs$rows, locs$ranks + 1L, locs$rows + 1L)
    )))
  }
  outline <- read_outline(locs, k, n0, order, lonlat, missing(lonlat), settings, need_order_memory)
  outline$extent <- location_extent(outline$points)
  if (is.null(outline$ordering)) {
    outline$ordering <- if (!is.null(outline$lattice)) lattice_order(outline$lattice) else
      order_points(outline$points, NULL, outline$method, settings)
  }
  outline
}

# A graph that is built `on_device` needs no workspace here.
need_graph_memory <- function(n, dimension, requested, on_device = FALSE) {
  sizes <- graph_sizes(n, requested)
  workspace <- if (on_device) 0 else (8 + 4 * (dimension > 4)) * dimension + 16
  need_memory(4 * (n - sizes$n0) * sizes$k + n * (8 * dimension + 12 + workspace),
              paste("A graph of", format_count(n), "points with k =", sizes$k),
              "Use a smaller `k` or fewer points.")
  need_pass_time(n - sizes$n0, sizes$k, make_settings())
}

# A lattice's `offset_lists` make the CPU's search quicker.
build_graph <- function(points, requested, method, permutation, lonlat, settings,
                        offset_lists = NULL) {
  space <- new_space(location_extent(points, settings = settings), lonlat)
  sizes <- graph_sizes(nrow(points), requested)
  native <- if (is.null(permutation)) method else "given"
  plan <- c(sizes, method = match(native, native_orders) - 1L)
  if (!is.null(permutation)) {
    plan$rank_of_row <- integer(nrow(points))
    plan$rank_of_row[permutation] <- seq_along(permutation) - 1L
  }
  work <- new_work("graph", nrow(points) - sizes$n0, sizes$k, ncol(points), kernel = native,
                   sample = function(count) sample_build(points, plan, count))
  arrays <- run_work(settings, work, function(settings) {
    .Call(C_build, settings, points, c(plan, list(offset_lists = offset_lists)))
  })
  new_graph(unwrap(arrays), sizes, space, "gp_graph", requested, method)
}

# A function of the settings that builds a graph on only `count` conditioned points, for trials of a
# device: the `sample` of new_work().
sample_build <- function(points, plan, count) {
  rows <- seq_len(plan$k + count)
  points <- points[rows, , drop = FALSE]
  plan$n0 <- plan$k
  if (!is.null(plan$rank_of_row)) plan$rank_of_row <- order(order(plan$rank_of_row[rows])) - 1L
  function(settings) .Call(C_build, settings, points, plan)
}
