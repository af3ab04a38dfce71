# A worker's tasks in finding the neighbours of its region.
#
# There are three rounds. A worker searches its own points and the dense ones, which bounds each
# point's k-th distance. Points whose ball reaches another region go there as queries. A true
# neighbour is among the k nearest in any subset that holds it, so that region's own search finds
# it. A last search, of the worker's points and the answers, is therefore exact.

# Returns the region's box: a column of the least and greatest value for each axis.
keep_points <- function(share, records, layout, space) {
  share$records <- records
  share$layout <- layout
  share$space <- space
  vapply(layout$axes, function(axis) c(min(Inf, records[, axis]), max(-Inf, records[, axis])),
         c(0, 0))
}

# The `graph` of the points that are this worker's and not dense, then the dense ones, then
# `others`; and a function to `take` columns of their records.
search_records <- function(share, others = NULL) {
  plan <- share$plan
  take <- function(columns) {
    rbind(share$records[share$own, columns, drop = FALSE], plan$dense[, columns, drop = FALSE],
          others[, columns, drop = FALSE])
  }
  points <- in_metric(take(share$layout$axes), plan$metric, plan$origin)
  requested <- c(k = plan$k, n0 = plan$n0)
  need_graph_memory(nrow(points), 3 * ncol(points), requested)
  graph <- build_graph(points, requested, "given", order(take(1)), FALSE, share$settings)
  list(graph = graph, take = take)
}

# For each region, the records of the points that may have neighbours there.
raise_queries <- function(share, plan, ranks) {
  share$graph <- share$values <- NULL
  share$records[, 1] <- ranks
  share$plan <- plan
  share$own <- which(ranks > plan$n0)
  if (length(share$own) == 0 || length(plan$boxes) == 1) {
    return(vector("list", length(plan$boxes)))
  }
  balls <- neighbor_balls(share, search_records(share))
  reach <- metric_reach(plan$metric, length(share$layout$axes))
  # The balls that pass `test` along every axis, for a box.
  filter_balls <- function(among, box, test) {
    for (axis in which(is.finite(reach))) {
      x <- share$records[balls$rows[among], share$layout$axes[axis]]
      among <- among[test(box[1, axis] - x, x - box[2, axis], balls$radii[among] * reach[axis])]
    }
    among
  }
  near_edge <- rep(TRUE, length(balls$rows))
  near_edge[filter_balls(seq_along(near_edge), plan$boxes[[share$worker]],
                         function(below, above, width) pmax(below, above) < -width)] <- FALSE
  near_edge <- which(near_edge)
  lapply(seq_along(plan$boxes), function(region) {
    if (region == share$worker) {
      return(NULL)
    }
    reaching <- filter_balls(near_edge[balls$limits[near_edge] > plan$lowest[region]],
                             plan$boxes[[region]],
                             function(below, above, width) pmax(below, above) <= width)
    share$records[balls$rows[reaching], c(1, 2, share$layout$axes), drop = FALSE]
  })
}

# For the `rows` of the share's records: `radii` that hold their neighbours, with room for rounding,
# and the `limits` of those neighbours' ranks.
neighbor_balls <- function(share, search) {
  graph <- search$graph
  own <- seq.int(graph$n0 + 1, graph$n)
  last <- graph$neighbors[graph$k, ] + 1L
  squares <- 0
  for (axis in seq_len(nrow(graph$points))) {
    squares <- squares + (graph$points[axis, own] - graph$points[axis, last])^2
  }
  rounding <- if (is.null(share$plan$metric)) 0 else 1e-13 * sum(share$space$extent)
  # Among copies of one location only an earlier one can displace the last.
  limiting <- replace(own, squares == 0, last[squares == 0])
  list(rows = share$own[graph$rows[own] + 1L], radii = 1.001 * sqrt(squares) + rounding,
       limits = search$take(1)[graph$rows[limiting] + 1L])
}

# For each worker's queries, the records of this one's points that may be their neighbours.
answer_queries <- function(share, queries) {
  counts <- vapply(queries, NROW, 0L)
  if (length(share$own) == 0 || sum(counts) == 0) {
    return(vector("list", length(queries)))
  }
  graph <- search_records(share, do.call(rbind, queries))$graph
  slots <- integer(graph$n)
  slots[graph$rows + 1L] <- seq_len(graph$n) - graph$n0
  Map(function(count, end) {
    found <- graph$neighbors[, slots[graph$n - sum(counts) + end - count + seq_len(count)]]
    rows <- graph$rows[unique(c(found)) + 1L] + 1L
    share$records[share$own[rows[rows <= length(share$own)]], , drop = FALSE]
  }, counts, cumsum(counts))
}

# Keeps a conditional `graph`, whose given points are the dense ones and copies of other regions',
# with their `values` and `row_numbers`. Returns the number of those copies.
settle_graph <- function(share, answers) {
  count <- length(share$own)
  if (count == 0) {
    return(0)
  }
  search <- search_records(share, do.call(rbind, answers))
  found <- search$graph
  own <- which(found$rows < count)
  needed <- logical(found$n)
  needed[seq_len(found$n0)] <- TRUE
  pieces <- tiles(count, max(2^20 %/% found$k, 1))
  lists <- function(piece) found$neighbors[, own[piece] - found$n0] + 1L
  for (piece in pieces) needed[lists(piece)] <- TRUE
  needed[own] <- FALSE
  kept <- c(which(needed), own)
  positions <- replace(integer(found$n), kept, seq_along(kept) - 1L)
  neighbors <- matrix(0L, found$k, count)
  for (piece in pieces) neighbors[, piece] <- positions[lists(piece)]

  take <- function(columns) search$take(columns)[found$rows[kept] + 1L, , drop = FALSE]
  layout <- share$layout
  share$graph <- one_batch_graph(take(layout$axes), neighbors, share$space, share$settings)
  share$row_numbers <- as.integer(take(layout$row))
  share$values <- lapply(layout[!names(layout) %in% c("rank", "row", "axes")], take)
  sum(needed)
}
