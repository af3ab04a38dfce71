# A graph whose points have neighbours that the user chose, any number each. It lives within one
# call, and serves the likelihood and the weights on the CPU. Points are stored by their number of
# neighbours: `runs` has each `k` and its `count`.

# `lists` has, for some `rows`, the `sizes` neighbours in `indices` from `starts` (counted from 0)
# on, `step` apart. `place` sorts the rows within a run, for the sake of the cache.
ragged_graph <- function(lists, points, space, settings, place = NULL) {
  n <- nrow(points)
  total <- sum(as.double(lists$sizes))
  need_memory(4 * total + 60 * n, "The list of neighbours", "Use fewer neighbours.")
  by_size <- if (is.null(place)) order(lists$sizes) else order(lists$sizes, place[lists$rows])
  for (field in c("rows", "sizes", "starts")) lists[[field]] <- lists[[field]][by_size]
  rows <- c(if (length(by_size) < n) seq_len(n)[!seq_len(n) %in% lists$rows], lists$rows)
  positions <- replace(rows, rows, seq_len(n) - 1L)
  runs <- rle(lists$sizes)
  arrays <- list(points = t(points[rows, , drop = FALSE]), rows = rows - 1L, ranks = integer(),
                 neighbors = list_neighbors(lists, positions, settings), schedule = integer(),
                 offsets = 0L, checksum = 0, runs = list(k = runs$values, count = runs$lengths))
  new_graph(arrays, list(k = max(0L, lists$sizes), n0 = n - length(by_size)), space,
            c("ragged_graph", "conditional_graph"))
}

list_neighbors <- function(lists, positions, settings) {
  request <- c(lists, list(positions = positions, total = sum(as.double(lists$sizes))))
  listed <- unwrap(.Call(C_list_neighbors, settings, request))
  if (listed$bad_row > 0) {
    abort_argument(lists$argument, "gives row ", listed$bad_row, " a neighbour that is repeated, ",
                   "missing or not an earlier row. Make it with find_ordered_nn().",
                   rows = listed$bad_row)
  }
  listed$neighbors
}
