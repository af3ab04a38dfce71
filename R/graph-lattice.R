# Graphs on a lattice: the order from coarse to fine, and the stencils that its points share.

# The length of a step along each of the lattice's axes, in a `metric`.
step_lengths <- function(lattice, metric) {
  steps <- vapply(lattice$axes, `[[`, 0, "step")
  if (is.null(metric)) {
    return(steps)
  }
  stretches <- sqrt(colSums(metric^2))
  steps * if (lattice$lonlat) stretches[-1] else stretches
}

# Thinning a lattice halves the cells along its finest axes, so that cells stay nearly square. For
# each axis, this gives the thinning that drops each of its levels, or one more than the last.
thinnings <- function(lattice, metric) {
  lengths <- signif(step_lengths(lattice, metric), 6)
  last_cells <- vapply(lattice$axes, function(axis) max(axis$cells), 0)
  strides <- rep(1, length(lengths))
  dropped <- lapply(lattice$axes, function(axis) rep(NA_integer_, length(axis$cells)))
  round <- 1L
  while (any(open <- strides <= last_cells)) {
    for (axis in which(open & lengths * strides <= sqrt(2) * min((lengths * strides)[open]))) {
      strides[axis] <- 2 * strides[axis]
      odd <- lattice$axes[[axis]]$cells %% strides[axis] == strides[axis] / 2
      dropped[[axis]][odd] <- round
    }
    round <- round + 1L
  }
  lapply(dropped, function(rounds) replace(rounds, is.na(rounds), round))
}

# The cells that last longest under thinning come first. Of those that one thinning drops, the ones
# that lie between the rest along the most axes come first: centres, and then each kind of edge. Each
# kind goes by rows. Repeated points go last, in their `canonical` order.
lattice_order <- function(lattice, metric = NULL, canonical = seq_along(lattice$keys)) {
  rounds <- Map(function(own, axis) own[axis$level], thinnings(lattice, metric), lattice$axes)
  first <- do.call(pmin.int, rounds)
  between <- kind <- 0L
  for (own in rounds) {
    odd <- own == first
    between <- between + odd
    kind <- (2L * kind + odd) %% 1048576L
  }
  keys <- c(list(-first, -between, -kind), rev(lapply(lattice$axes, `[[`, "level")))
  if (!lattice$repeats) {
    return(do.call(order, c(keys, method = "radix")))
  }
  keys <- c(list(duplicated(lattice$keys[canonical])), lapply(keys, `[`, canonical))
  canonical[do.call(order, c(keys, method = "radix"))]
}

# Coordinates in which equal offsets have exactly equal lengths, so that ties fall alike everywhere.
# They are whole numbers of steps, times a metric that is rounded to 16 bits.
exact_coordinates <- function(lattice, metric) {
  steps <- vapply(lattice$axes, `[[`, 0, "step")
  counts <- do.call(cbind, lapply(lattice$axes, function(axis) {
    (if (axis$regular) axis$cells else (axis$levels - axis$levels[1]) / axis$step)[axis$level]
  }))
  scaled <- if (is.null(metric)) diag(steps, length(steps)) else sweep(metric, 2, steps, "*")
  scaled[, vapply(lattice$axes, function(axis) length(axis$levels) == 1, NA)] <- 0
  scaled <- scaled / max(abs(scaled), .Machine$double.xmin)
  units <- 2^(floor(log2(pmax(abs(scaled), 1e-100))) - 16)
  scaled <- round(scaled / units) * units
  if (all(scaled == diag(length(steps)))) counts else in_metric(counts, scaled, 0 * steps)
}

# As build_graph(), where no coordinates make ties exact. It finds a few more neighbours than it
# keeps, so that it sees both sides of a tie for the last place.
settled_graph <- function(lattice, requested, metric, ordering, settings) {
  sizes <- graph_sizes(length(ordering), requested)
  most <- min(sizes$k + 2, sizes$n0, max(cuda_limits[["k"]], sizes$k))
  points <- in_metric(lattice$points, metric, lattice$points[ordering[1], ])
  graph <- build_graph(points, c(k = most, n0 = sizes$n0), "lattice", ordering, lattice$lonlat,
                       settings)
  graph$requested <- requested + 0
  with_neighbors(graph, unwrap(.Call(C_settle_ties, settings, graph, sizes$k)), settings)
}

# The graph of a lattice's points, in some `ordering`, whose neighbours are nearest in a `metric`. It
# keeps the `cells` of with_stencils().
lattice_graph <- function(lattice, requested, metric, ordering, settings) {
  graph <- if (lattice$lonlat || !is.null(attr(metric, "wrap"))) {
    settled_graph(lattice, requested, metric, ordering, settings)
  } else {
    build_graph(exact_coordinates(lattice, metric), requested, "lattice", ordering, FALSE, settings)
  }
  rows <- graph$rows + 1L
  graph$points <- t(lattice$points[rows, , drop = FALSE])
  graph$extent <- location_extent(lattice$points, settings = settings)
  graph$format <- graph_format
  with_stencils(graph, list(keys = lattice$keys[rows], modulus = lattice$modulus), settings)
}

# Gives a graph or a latent system the `stencils` of gp_find_stencils(), for the cell_keys() of its
# points in their stored order. A graph's checksum is then out of date.
with_stencils <- function(graph, cells, settings) {
  graph$cells <- cells
  graph$stencils <- unwrap(.Call(C_stencils, settings, graph, cells))
  graph
}

# `choose_at(slots, candidates)` for all the points of a graph whose neighbours are their candidates.
# On a lattice, one point chooses for all those that have their candidates at the same offsets.
shared_choices <- function(graph, choose_at, model, noise, settings) {
  candidates <- graph$neighbors
  if (!is.null(graph[["cells"]])) graph <- with_stencils(graph, graph$cells, settings)
  if (!has_same_blocks(graph, model, noise)) {
    return(choose_at(seq_len(ncol(candidates)), candidates))
  }
  choosers <- which(graph$stencils < 0 | !duplicated(graph$stencils))
  chosen <- choose_at(choosers, candidates[, choosers, drop = FALSE])
  in_column <- function(x) x + graph$n * (col(x) - 1)
  places <- match(in_column(chosen), in_column(candidates[, choosers, drop = FALSE]))
  places <- matrix((places - 1) %% nrow(candidates) + 1, nrow(chosen))
  chooser <- replace(match(graph$stencils, graph$stencils[choosers]), choosers, seq_along(choosers))
  starts <- nrow(candidates) * (seq_along(chooser) - 1)
  do.call(rbind, lapply(seq_len(nrow(chosen)), function(j) candidates[starts + places[j, chooser]]))
}

# Whether the points of one stencil have the same covariances. On the sphere those must not change
# with a turn about the poles.
has_same_blocks <- function(graph, model, noise = NULL) {
  if (length(graph[["stencils"]]) == 0 || !is.null(noise) || !is.null(model$loadings)) {
    return(FALSE)
  }
  !graph$lonlat || (all(model$scales[1, ] == model$scales[2, ]) &&
                      all(lengths(lapply(model$components, `[[`, "shear")) == 0))
}

# Whether a pass factors each stencil once. Their rows must fit in a moderate space, and the
# derivatives for a table's values need each point's own distances.
shares_blocks <- function(graph, model, noise = NULL) {
  has_same_blocks(graph, model, noise) && model$bin_count == 0 &&
    stencil_bytes(graph, model) <= max(1e8, 600 * graph$n)
}

stencil_bytes <- function(graph, model) {
  8 * (max(graph$stencils) + 1) * (graph$k + 1) * (1 + length(model$terms))
}

check_lattice <- function(points, lonlat, argument) {
  lattice <- find_lattice(points, lonlat)
  if (is.null(lattice)) {
    abort_argument(argument, "is \"lattice\", but the points are not the cells of a grid that lies ",
                   "along the axes. Use \"maxmin\".")
  }
  lattice
}

suitable_order <- function(points, space) {
  if (is_gridded(points, space)) "lattice" else "maxmin"
}
