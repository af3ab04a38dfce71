# The lists of offsets by which a lattice's neighbours are found. They are described with
# gp_offset_lists in src/graph/graph.h.

# For fewer points than this, the tree is searched before a list could be made.
least_listed_points <- 5000

# The multiples of `strides` within the least distance that takes in `count` of them, nearest first,
# with their `squares`. None goes beyond the `last_cells`. NULL if too many would have to be tried.
nearest_offsets <- function(strides, scaled, last_cells, count) {
  reach <- metric_reach(scaled, length(strides))
  radius <- min(strides / reach)
  farthest <- sum(sqrt(colSums(scaled^2)) * last_cells)
  repeat {
    radius <- 1.4 * radius
    halves <- pmin(floor(1.001 * radius * reach / strides), last_cells %/% strides)
    if (prod(2 * halves + 1) > 100 * count) {
      return(NULL)
    }
    offsets <- as.matrix(expand.grid(Map(seq, -halves * strides, halves * strides, strides)))
    squares <- squared_distances_from(in_metric(offsets, scaled, 0 * strides), 0 * strides)
    within <- which(squares > 0 & squares <= radius^2)
    if (length(within) >= count || radius > farthest) {
      within <- within[order(squares[within])]
      return(list(offsets = t(offsets[within, , drop = FALSE]), squares = squares[within]))
    }
  }
}

# For the lattice_order() in a `metric`, and points at whole `counts` of steps. NULL unless the
# points fill a fair share of an even lattice of two to four dimensions.
offset_lists <- function(lattice, counts, metric, k) {
  last_cells <- vapply(lattice$axes, function(axis) if (axis$regular) max(axis$cells) else 0, 0)
  scaled <- metric_of_steps(lattice, metric)
  suits <- c(nrow(counts) >= least_listed_points, ncol(counts) %in% 2:4, k <= 200, !lattice$repeats,
             last_cells > 0, prod(last_cells + 1) <= 5 * nrow(counts), rcond(scaled) > 1e-9)
  if (!all(suits)) {
    return(NULL)
  }
  strides <- thinned_strides(lattice, metric)
  rounds <- do.call(pmin.int, thinnings(lattice, strides))
  # As few as one cell in 2^d may precede a point, and half of those may be beyond an edge.
  lists <- list()
  for (round in which(rev(cumsum(rev(tabulate(rounds)))) >= least_listed_points / 5)) {
    own <- nearest_offsets(strides[, round], scaled, last_cells, 2^(ncol(counts) + 1) * k)
    if (is.null(own)) break
    lists <- c(lists, list(own))
  }
  squares <- lapply(lists, `[[`, "squares")
  lapply(FUN = as.integer, list(
    sizes = last_cells + 1, cells = counts, lists = rounds - 1L,
    starts = cumsum(c(0, lengths(squares))), offsets = unlist(lapply(lists, `[[`, "offsets")),
    shells = unlist(lapply(squares, function(own) match(own, own)))
  ))
}
