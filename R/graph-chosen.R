# Graphs whose neighbours are chosen for what they explain, where no one metric suits a covariance.

# How many nearest points in each metric are candidates when k neighbours are chosen.
candidate_count <- function(k) {
  k + min(2 * k, 80)
}

# A graph whose neighbours are the nearest points in each component's metric and in their
# blended_metric(). Points are ordered and stored by the blended metric, unless
# series_order() gives the order.
candidate_graph <- function(points, space, plan, settings, canonical) {
  metrics <- rival_metrics(plan$chooser, space)
  count <- candidate_count(plan$k)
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
  graph$neighbors <- do.call(rbind, c(nearest, list(graph$neighbors)))
  replace(graph, "k", nrow(graph$neighbors))
}

# A function like candidate_graph() for one set of points. A small result is kept, since ranges
# often change without changing the shapes of the metrics.
candidate_keeper <- function() {
  keeper <- last_value_keeper()
  function(points, space, plan, settings, canonical) {
    find <- function() candidate_graph(points, space, plan, settings, canonical)
    if (nrow(points) * candidate_count(plan$k) > 5e6) {
      return(find())
    }
    metrics <- rival_metrics(plan$chooser, space)
    keeper(list(plan[c("k", "order", "n0")], isTRUE(plan$keeps_order),
                lapply(c(metrics, list(blended_metric(metrics, space))), metric_shape),
                is_autoregressive(placed_covariance(plan$chooser, space))), find)
  }
}

# The graph with the plan's k of each point's candidates.
chosen_graph <- function(graph, space, plan, settings, noise) {
  double <- replace(settings, "single", FALSE)
  model <- build_model(plan$chooser, space, double)
  choose_at <- function(slots, candidates) {
    choose_neighbors(model, graph$points, graph$points[, graph$n0 + slots], candidates, plan$k,
                     noise[graph$rows + 1L], double)
  }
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

# For each target, or each run of so many `members`, the k `candidates` that explain most: see
# gp_choice in src/cpu/cpu.h.
choose_neighbors <- function(model, points, targets, candidates, k, noise, settings, members = 1) {
  need_time(as.double(length(candidates)) * k * (k / 2 + 20), settings$threads,
            "Choosing neighbours", "Use a smaller `k`.")
  request <- list(points = points, targets = targets, candidates = candidates, k = k, noise = noise,
                  members = members)
  unwrap(.Call(C_choose, settings, model, request))
}
