# Graphs on a lattice: the order from coarse to fine, and the search for neighbours.

# The length of a step along each of the lattice's axes, in a `metric`.
step_lengths <- function(lattice, metric) {
  steps <- vapply(lattice$axes, `[[`, 0, "step")
  if (is.null(metric)) {
    return(steps)
  }
  stretches <- sqrt(colSums(metric^2))
  steps * if (lattice$lonlat) stretches[-1] else stretches
}

# Thinning a lattice halves the cells along its finest axes, so that cells stay nearly square. The
# result has a column for the strides between the cells, before each thinning and after the last.
thinned_strides <- function(lattice, metric) {
  lengths <- signif(step_lengths(lattice, metric), 6)
  last_cells <- vapply(lattice$axes, function(axis) max(axis$cells), 0)
  all <- strides <- matrix(1, length(lengths))
  while (any(open <- strides <= last_cells)) {
    finest <- open & lengths * strides <= sqrt(2) * min((lengths * strides)[open])
    strides <- strides * (1 + finest)
    all <- cbind(all, strides)
  }
  all
}

# For each axis and each point, the first thinning that drops its cell along that axis.
thinnings <- function(lattice, strides) {
  Map(lattice$axes, split(strides, row(strides)), f = function(axis, own) {
    survived <- lapply(own, function(stride) axis$cells %% stride == 0)
    Reduce(`+`, survived, 0L)[axis$level]
  })
}

# The cells that last longest under thinning come first. Of those that one thinning drops, the ones
# that lie between the rest along the most axes come first: centres, and then each kind of edge.
# Each kind goes by rows. Repeated points go last, in their `canonical` order.
lattice_order <- function(lattice, metric = NULL, canonical = seq_along(lattice$keys)) {
  rounds <- thinnings(lattice, thinned_strides(lattice, metric))
  first <- do.call(pmin.int, rounds)
  between <- kind <- 0L
  for (own in rounds) {
    odd <- own == first
    between <- between + odd
    kind <- (2L * kind + odd) %% 1048576L # within an integer, however many axes there are
  }
  keys <- c(list(-first, -between, -kind), rev(lapply(lattice$axes, `[[`, "level")))
  if (!lattice$repeats) {
    return(do.call(order, c(keys, method = "radix")))
  }
  keys <- c(list(duplicated(lattice$keys[canonical])), lapply(keys, `[`, canonical))
  canonical[do.call(order, c(keys, method = "radix"))]
}

# The metric for whole numbers of steps. It is rounded to 16 bits, so that equal offsets have
# exactly equal lengths, and ties fall alike everywhere.
metric_of_steps <- function(lattice, metric) {
  steps <- vapply(lattice$axes, `[[`, 0, "step")
  scaled <- if (is.null(metric)) diag(steps, length(steps)) else sweep(metric, 2, steps, "*")
  scaled[, vapply(lattice$axes, function(axis) length(axis$levels) == 1, NA)] <- 0
  scaled <- scaled / max(abs(scaled), .Machine$double.xmin)
  scaled[abs(scaled) < 1e-12 * apply(abs(scaled), 1, max)] <- 0
  units <- 2^(floor(log2(pmax(abs(scaled), 1e-100))) - 16)
  round(scaled / units) * units
}

# As build_graph(), in whole numbers of steps.
stepped_graph <- function(lattice, requested, metric, ordering, settings) {
  counts <- do.call(cbind, lapply(lattice$axes, function(axis) {
    (if (axis$regular) axis$cells else (axis$levels - axis$levels[1]) / axis$step)[axis$level]
  }))
  scaled <- metric_of_steps(lattice, metric)
  lists <- if (is.null(ordering)) offset_lists(lattice, counts, metric, requested[["k"]])
  if (is.null(ordering)) ordering <- lattice_order(lattice, metric)
  if (any(scaled != diag(ncol(counts)))) counts <- in_metric(counts, scaled, 0 * counts[1, ])
  build_graph(counts, requested, "lattice", ordering, FALSE, settings, lists)
}

# As build_graph(), where no coordinates make ties exact. It finds a few more neighbours than it
# keeps, so that it sees both sides of a tie for the last place.
settled_graph <- function(lattice, requested, metric, ordering, settings) {
  if (is.null(ordering)) ordering <- lattice_order(lattice, metric)
  sizes <- graph_sizes(length(ordering), requested)
  most <- min(sizes$k + 2, sizes$n0, max(cuda_limits[["k"]], sizes$k))
  points <- in_metric(lattice$points, metric, lattice$points[ordering[1], ])
  graph <- build_graph(points, c(k = most, n0 = sizes$n0), "lattice", ordering, lattice$lonlat,
                       settings)
  graph$requested <- requested + 0
  with_neighbors(graph, unwrap(.Call(C_settle_ties, settings, graph, sizes$k)), settings)
}

# The graph of a lattice's points, whose neighbours are nearest in a `metric`. An `ordering` of NULL
# is the lattice_order(). It keeps the `cell_keys` of with_stencils().
lattice_graph <- function(lattice, requested, metric, ordering, settings) {
  graph <- if (lattice$lonlat || !is.null(attr(metric, "wrap"))) {
    settled_graph(lattice, requested, metric, ordering, settings)
  } else {
    stepped_graph(lattice, requested, metric, ordering, settings)
  }
  rows <- graph$rows + 1L
  graph$points <- t(lattice$points[rows, , drop = FALSE])
  graph$extent <- location_extent(lattice$points, settings = settings)
  graph$format <- graph_format
  with_stencils(graph, list(keys = lattice$keys[rows], modulus = lattice$modulus), settings)
}

check_lattice <- function(points, lonlat, argument) {
  lattice <- find_lattice(points, lonlat)
  if (is.null(lattice)) {
    abort_argument(argument, "is \"lattice\", but the points are not the cells of a grid that ",
                   "lies along the axes. Use \"maxmin\".")
  }
  lattice
}

# Fewer points than this gain little from sharing, so a plan's graph leaves their coordinates alone.
least_snapped_points <- 2e4

# Thinning along the axes spreads cells evenly only if those are far from parallel in the metric.
# This is the greatest cosine of the angle between two.
most_axis_cosine <- 0.5

# A neighbor_plan() in the lattice order gets the points' `lattice` if it lacks that, snapped unless
# the plan `keeps_places`. If they have none, as a sample of a grid may not, or if it does not suit
# the metric, the plan gets the max-min order.
with_lattice <- function(plan, points, space) {
  if (!identical(plan$order, "lattice")) {
    return(plan)
  }
  by_metric <- !is.null(plan$metric) && is.null(plan$chooser)
  products <- if (by_metric) crossprod(plan$metric) else diag(1)
  slanted <- products^2 > most_axis_cosine^2 * tcrossprod(diag(products)) & upper.tri(products)
  snaps <- nrow(points) >= least_snapped_points && !isTRUE(plan$keeps_places)
  plan$lattice <- if (!any(slanted)) {
    if (is.null(plan$lattice)) find_lattice(points, space$lonlat, snaps) else plan$lattice
  }
  if (is.null(plan$lattice)) plan$order <- "maxmin"
  plan
}
