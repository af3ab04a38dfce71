# The stencils of a graph on a lattice, and when its points can share them.

# Gives a graph or a latent system the `stencils` of gp_find_stencils(), for the cell_keys() of its
# points in their stored order, and counts them. A graph's checksum is then out of date.
with_stencils <- function(graph, cells, settings) {
  graph$cell_keys <- cells
  graph$stencils <- unwrap(.Call(C_stencils, settings, graph, cells))
  graph$stencil_counts <- c(shared = max(graph$stencils, -1) + 1, lone = sum(graph$stencils < 0))
  graph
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

# If a pass factors each stencil once: the `bytes` of their rows, and the `share` of the blocks that
# are still factored. Otherwise NULL. The rows must fit in a moderate space, and the derivatives for
# a table's values need each point's own distances.
block_sharing <- function(graph, model, noise = NULL) {
  if (!has_same_blocks(graph, model, noise) || model$bin_count > 0) {
    return(NULL)
  }
  counts <- graph$stencil_counts
  bytes <- 16 * counts[["shared"]] * (graph$k + 1) * (1 + length(model$terms))
  if (bytes <= max(2e8, 1000 * graph$n)) {
    list(bytes = bytes, share = sum(counts) / length(graph$stencils))
  }
}

# `choose_at(slots, candidates)` for all the points of a graph whose neighbours are their
# candidates. On a lattice, one point chooses for all that have their candidates at its offsets.
shared_choices <- function(graph, choose_at, model, noise, settings) {
  candidates <- graph$neighbors
  if (!is.null(graph[["cell_keys"]])) graph <- with_stencils(graph, graph$cell_keys, settings)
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
