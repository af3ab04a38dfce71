# Graphs whose neighbours suit a covariance: nearest in its metric, or chosen for what they explain.

# How to find neighbours: `k` of them, nearest in `metric`, after `n0` dense points. `order` is a
# method of gp_order() or a permutation of the rows. With a covariance that has rival_metrics() as
# `chooser`, they are instead chosen among the nearest in each, and points in time may get a
# series_order() unless the plan `keeps_order`.
neighbor_plan <- function(k, order, metric = NULL, n0 = 64, chooser = NULL) {
  list(k = k, order = order, metric = metric, n0 = n0, chooser = chooser)
}

covariance_plan <- function(k, order, cov, space, metric, n0 = 64) {
  neighbor_plan(k, order, metric, n0, if (!is.null(rival_metrics(cov, space))) cov)
}

# The graph is found for the points in the plan's metric and in the order `canonical`, which settles
# ties and is that of the order "given". It then gets the points as they are, since each component
# of a covariance applies its own metric. `noise` is NULL or a further variance for each row.
metric_graph <- function(points, space, plan, settings, canonical = seq_len(nrow(points)),
                         noise = NULL) {
  plan <- with_lattice(plan, points, space)
  if (!is.null(plan$chooser) && nrow(points) > max(plan$n0, candidate_count(plan$k))) {
    graph <- if_possible(chosen_graph(points, space, plan, settings, canonical, noise))
    if (!is.null(graph)) {
      return(graph)
    }
    warn("approximation", "There is too little memory or time to choose neighbours for this ",
         "covariance. They are the nearest in one metric, so the likelihood may be far too low.")
  } else if (!is.null(plan$chooser)) {
    plan$n0 <- Inf
  }
  nearest_graph(points, space, plan, settings, canonical)
}

# The graph of the nearest neighbours. The plan may have the points' `lattice`.
nearest_graph <- function(points, space, plan, settings, canonical) {
  requested <- unlist(plan[c("k", "n0")])
  need_graph_memory(nrow(points), 3 * ncol(points), requested)
  if (!is.null(plan$lattice)) {
    ordering <- if (plan$order == "given") canonical else if (plan$lattice$repeats) {
      lattice_order(plan$lattice, plan$metric, canonical)
    }
    graph <- lattice_graph(plan$lattice, requested, plan$metric, ordering, settings)
    return(with_checksum(replace(graph, "extent", list(space$extent)), settings))
  }
  searched <- in_metric(points[canonical, , drop = FALSE], plan$metric, points[canonical[1], ])
  graph <- build_graph(searched, requested, plan$order,
                       if (plan$order == "given") seq_along(canonical), space$lonlat, settings)
  graph$rows <- canonical[graph$rows + 1L] - 1L
  graph$points <- t(points[graph$rows + 1L, , drop = FALSE])
  graph$extent <- space$extent
  with_checksum(graph, settings)
}

# A function like metric_graph() that keeps its last graph. A plan may give the `k` and `order` that
# will be used `later`. Where the metric cannot change, one graph then serves both.
graph_keeper <- function() {
  kept <- NULL
  function(points, space, plan, settings, ...) {
    wanted <- plan[!names(plan) %in% c("later", "rough")]
    shared <- isTRUE(plan$later$k <= plan$n0) && is.null(plan$metric) && is.null(plan$chooser)
    if (shared) wanted[names(plan$later)] <- plan$later
    if (!identical(wanted, kept$plan)) {
      kept <<- NULL
      kept <<- list(plan = wanted, graph = metric_graph(points, space, wanted, settings, ...))
    }
    graph <- kept$graph
    if (!shared || graph$k <= plan$k) {
      return(graph)
    }
    graph$neighbors <- graph$neighbors[seq_len(plan$k), , drop = FALSE]
    with_checksum(replace(graph, "k", as.integer(plan$k)), settings)
  }
}

# How many nearest points in each metric are candidates when k neighbours are chosen.
candidate_count <- function(k) {
  k + min(2 * k, 80)
}

# A graph whose neighbours are chosen from the nearest points in each component's metric and in
# their blended_metric(). Points are ordered and stored by the blended metric, unless
# series_order() gives the order.
chosen_graph <- function(points, space, plan, settings, canonical, noise) {
  metrics <- rival_metrics(plan$chooser, space)
  count <- candidate_count(plan$k)
  # A device that is asked for may be able to condition on k points, but not to find so many.
  if (identical(settings$backend, "cuda")) settings$backend <- "auto"
  n0 <- max(plan$n0, count)
  need_memory(8 * nrow(points) * count * (length(metrics) + 2),
              paste("Choosing neighbours for", format_count(nrow(points)), "points"),
              "Use a smaller `k`.")
  candidates_in <- function(metric, order, canonical) {
    own <- c(neighbor_plan(count, order, metric, n0), list(lattice = plan$lattice))
    nearest_graph(points, space, own, settings, canonical)
  }
  series <- if (!isTRUE(plan$keeps_order)) series_order(points, space, plan, settings, canonical)
  blended <- blended_metric(metrics, space)
  graph <- if (is.null(series)) candidates_in(blended, plan$order, canonical) else
    candidates_in(blended, "given", series)
  by_rank <- replace(graph$rows, graph$ranks + 1L, graph$rows) + 1L
  position_of_row <- order(graph$rows) - 1L
  nearest <- lapply(metrics, function(metric) {
    own <- candidates_in(metric, "given", by_rank)
    positions <- position_of_row[own$rows + 1L]
    matrix(positions[own$neighbors + 1L], count)[, order(positions[-seq_len(n0)]), drop = FALSE]
  })
  double <- replace(settings, "single", FALSE)
  model <- build_model(plan$chooser, space, double)
  choose_at <- function(slots, candidates) {
    choose_neighbors(model, graph$points, graph$points[, n0 + slots], candidates, plan$k,
                     noise[graph$rows + 1L], double)
  }
  graph$neighbors <- do.call(rbind, c(nearest, list(graph$neighbors)))
  graph$k <- nrow(graph$neighbors)
  graph <- with_neighbors(graph, shared_choices(graph, choose_at, model, noise, settings), settings)
  if (!is.null(graph[["cell_keys"]])) graph <- with_stencils(graph, graph$cell_keys, settings)
  with_checksum(graph, settings)
}

# Where few stations report at many times: an order in which the stations go from coarse to fine.
# Otherwise NULL; scattered places lose the large scales in any order but the max-min.
#
# Each station's whole series goes in turn, so that a row has its own past and all of its
# neighbours' series to choose from. But if the plan's chooser is_autoregressive(), the last time
# screens off all before it, so the times go in turn. Either cuts the error by a third or more.
series_order <- function(points, space, plan, settings, canonical) {
  if (!space$time) {
    return(NULL)
  }
  stations <- distinct_points(points[, spatial_axes(space), drop = FALSE])
  if (4 * nrow(stations$points) <= nrow(points)) {
    by_time <- is_autoregressive(placed_covariance(plan$chooser, space))
    grid <- if (!is.null(plan$lattice)) find_lattice(stations$points, space$lonlat)
    ranks <- order(if (is.null(grid)) order_points(stations$points, NULL, "maxmin", settings) else
      lattice_order(grid))
    canonical[order(by_time * points[canonical, max(metric_axes(space))],
                    ranks[stations$index[canonical]])]
  }
}

# For each target, the k `candidates` that explain most of it: see gp_choice in src/cpu/cpu.h.
choose_neighbors <- function(model, points, targets, candidates, k, noise, settings) {
  need_time(as.double(length(candidates)) * k * (k / 2 + 20), settings$threads,
            "Choosing neighbours", "Use a smaller `k`.")
  request <- list(points = points, targets = targets, candidates = candidates, k = k, noise = noise)
  unwrap(.Call(C_choose, settings, model, request))
}
