# Graphs whose neighbours are nearest in a covariance's own metric.

# How to find neighbours: `k` of them, nearest in `metric`, after `n0` dense points. `order` is a
# method of gp_order() or a permutation of the rows.
neighbor_plan <- function(k, order, metric = NULL, n0 = 64) {
  list(k = k, order = order, metric = metric, n0 = n0)
}

# The graph is found for the points in the plan's metric and in the order `canonical`, which settles
# ties and is that of the order "given". It then gets the points as they are, since each component
# of a covariance applies its own metric.
metric_graph <- function(points, space, plan, settings, canonical = seq_len(nrow(points))) {
  requested <- unlist(plan[c("k", "n0")])
  need_graph_memory(nrow(points), 3 * ncol(points), requested)
  searched <- in_metric(points[canonical, , drop = FALSE], plan$metric, points[canonical[1], ])
  graph <- build_graph(searched, requested, plan$order,
                       if (plan$order == "given") seq_along(canonical), space$lonlat, settings)
  graph$rows <- canonical[graph$rows + 1L] - 1L
  graph$points <- t(points[graph$rows + 1L, , drop = FALSE])
  graph$extent <- space$extent
  with_checksum(graph, settings)
}
