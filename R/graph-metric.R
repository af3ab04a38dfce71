# Graphs whose neighbours suit a covariance: nearest in its metric, or as in R/graph-chosen.R.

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
                         noise = NULL, find_candidates = candidate_graph) {
  plan <- with_lattice(plan, points, space)
  if (!is.null(plan$chooser) && nrow(points) > max(plan$n0, candidate_count(plan$k))) {
    # A device that is asked for may be able to condition on k points, but not to find so many.
    choosing <- replace(settings, "backend", sub("cuda", "auto", settings$backend))
    graph <- if_possible(chosen_graph(find_candidates(points, space, plan, choosing, canonical),
                                      space, plan, choosing, noise))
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
# will be used `later`. Where the metric cannot change, one graph then serves both. No user sees
# these graphs, so passes do not check them for damage.
graph_keeper <- function() {
  keepers <- list(last_value_keeper(), last_value_keeper())
  candidates_for <- candidate_keeper()
  function(points, space, plan, settings, ...) {
    wanted <- plan[!names(plan) %in% c("later", "rough")]
    shared <- isTRUE(plan$later$k <= plan$n0) && is.null(plan$metric) && is.null(plan$chooser)
    if (shared) wanted[names(plan$later)] <- plan$later
    # Trying other starts with few neighbours does not cost a small problem its own graph.
    aside <- wanted$k <= early_neighbors && nrow(points) <= explored_rows[["few"]]
    graph <- keepers[[1 + aside]](wanted, function() {
      graph <- metric_graph(points, space, wanted, settings, ..., find_candidates = candidates_for)
      replace(graph, "unseen", TRUE)
    })
    if (!shared || graph$k <= plan$k) {
      return(graph)
    }
    graph$neighbors <- graph$neighbors[seq_len(plan$k), , drop = FALSE]
    with_checksum(replace(graph, "k", as.integer(plan$k)), settings)
  }
}
