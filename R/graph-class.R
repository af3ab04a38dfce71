# Every graph has the fields of new_graph(); src/graph/graph.h explains the arrays. Its class says
# what becomes of its first n0 points:
#
#   gp_graph           they are dense: conditioned on one another exactly. Users hold only these.
#   conditional_graph  their values are given, and they are only neighbours of the rest.
#   ragged_graph       a conditional graph with several numbers of neighbours: see R/graph-ragged.R.

# Format 2 adds the `stencils` of a lattice. A graph that has none is still saved as 1.
graph_format <- 2L

new_graph <- function(arrays, sizes, space, class = "gp_graph", requested = unlist(sizes),
                      order = "given") {
  structure(
    c(list(format = 1L, n = ncol(arrays$points)), sizes[c("k", "n0")],
      list(requested = requested + 0, order = order), space[c("lonlat", "extent")], arrays),
    class = class
  )
}

# A graph of `points`, one to a row, in which the last have the given `neighbors` and make one
# batch.
one_batch_graph <- function(points, neighbors, space, settings, class = "conditional_graph") {
  n0 <- nrow(points) - ncol(neighbors)
  all <- seq_len(nrow(points)) - 1L
  arrays <- list(points = t(points), rows = all, ranks = all, neighbors = neighbors,
                 schedule = all[-seq_len(n0)], offsets = unique(c(0L, ncol(neighbors))),
                 checksum = 0)
  with_checksum(new_graph(arrays, list(k = nrow(neighbors), n0 = n0), space, class), settings)
}

has_dense_points <- function(graph) {
  inherits(graph, "gp_graph")
}

graph_space <- function(graph) {
  new_space(graph$extent, graph$lonlat)
}

with_checksum <- function(graph, settings) {
  graph$checksum <- unwrap(.Call(C_checksum, settings, graph))
  graph
}

# The graph with other neighbours, and their batches. Its checksum is then out of date.
with_neighbors <- function(graph, neighbors, settings) {
  graph[c("neighbors", "k")] <- list(neighbors, nrow(neighbors))
  replace(graph, c("schedule", "offsets"), unwrap(.Call(C_schedule, settings, graph)))
}

graph_sizes <- function(n, requested) {
  list(k = as.integer(min(requested[["k"]], n - 1)), n0 = as.integer(min(max(requested), n)))
}

dense_rows <- function(graph) {
  graph$rows[seq_len(graph$n0)] + 1L
}

dense_points <- function(graph) {
  graph$points[, seq_len(graph$n0), drop = FALSE]
}

# The points as a matrix in the user's row order.
graph_points <- function(graph) {
  points <- matrix(0, graph$n, nrow(graph$points))
  points[graph$rows + 1L, ] <- t(graph$points)
  points
}

# The positions of the neighbours of the point at `position`, all counted from 1.
neighbor_positions <- function(graph, position) {
  slot <- position - graph$n0
  if (!inherits(graph, "ragged_graph")) {
    return(graph$neighbors[, slot] + 1)
  }
  sizes <- rep(as.double(graph$runs$k), graph$runs$count)
  graph$neighbors[sum(sizes[seq_len(slot - 1)]) + seq_len(sizes[slot])] + 1
}

describe_graph <- function(graph) {
  paste0(
    format_count(graph$n), if (graph$n == 1) " point " else " points ",
    if (graph$lonlat) "on the sphere" else paste0("in ", nrow(graph$points), "-d"),
    ", k = ", graph$k
  )
}
