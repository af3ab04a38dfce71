#' Print or plot a graph
#'
#' The plot shows the first two coordinates, coloured from dark for the first batch to light for
#' the last. One-dimensional points are drawn against their batch.
#'
#' @param x A graph from [gp_graph()].
#' @param edges `TRUE` to join each point to its neighbours, or `NULL` to do so in small graphs.
#' @param max_points A whole number: a larger graph is shown by this many of its first points.
#' @param ... For `plot()`, arguments of [graphics::plot.default()].
#' @return `x`, invisibly.
#' @examples
#' graph <- gp_graph(expand.grid(1:12, 1:12), k = 3, n0 = 3)
#' print(graph)
#' plot(graph)
#' @export
plot.gp_graph <- function(x, edges = NULL, max_points = 20000, ...) {
  depth <- gp_depth(x)[x$rows + 1L]
  shown <- which(x$ranks < check_count(max_points, "max_points", 1))
  if (is.null(edges)) edges <- length(shown) * x$k <= 3000
  view <- graph_view(x, shown, depth)
  colours <- grDevices::hcl.colors(max(depth[shown]) + 1)[depth[shown] + 1]
  style <- list(pch = 16, col = colours, cex = min(1, max(0.2, 25 / sqrt(length(shown)))))
  draw_edges <- function() {
    from <- which(shown > x$n0)
    to <- match(x$neighbors[, shown[from] - x$n0] + 1L, shown)
    from <- rep(from, each = x$k)
    graphics::segments(view$x[from], view$y[from], view$x[to], view$y[to], col = "grey85")
  }
  if (check_flag(edges, "edges")) style$panel.first <- as.call(list(draw_edges))
  do.call(graphics::plot.default, utils::modifyList(c(view, style), list(...)))
  invisible(x)
}

graph_view <- function(graph, shown, depth) {
  points <- graph$points[, shown, drop = FALSE]
  if (graph$lonlat) {
    list(x = atan2(points[2, ], points[1, ]) * 180 / pi,
         y = atan2(points[3, ], sqrt(points[1, ]^2 + points[2, ]^2)) * 180 / pi,
         xlab = "longitude", ylab = "latitude")
  } else if (nrow(points) == 1) {
    list(x = points[1, ], y = depth[shown], xlab = "location", ylab = "batch")
  } else {
    list(x = points[1, ], y = points[2, ], xlab = "coordinate 1", ylab = "coordinate 2", asp = 1)
  }
}

#' @rdname plot.gp_graph
#' @export
print.gp_graph <- function(x, ...) {
  check_graph(x)
  cat("<gp_graph> ", describe_graph(x), "\n",
      "  order: ", x$order, "; dense points: ", format_count(x$n0),
      "; batches: ", format_count(length(x$offsets) - 1),
      "; size: ", format_bytes(as.numeric(utils::object.size(x))), "\n", sep = "")
  invisible(x)
}

#' Read a graph
#'
#' @param graph A graph from [gp_graph()].
#' @return `gp_neighbors()`: an integer matrix with a row for each point and `k` columns, holding
#'   the rows of its neighbours, nearest first. The dense points have `NA`.
#'
#'   `gp_depth()`: an integer vector of each point's batch. It is 0 for the dense points and
#'   otherwise one more than the deepest neighbour's, so the points of a batch can be generated at
#'   the same time.
#' @examples
#' graph <- gp_graph(c(5, 1, 4, 2, 3, 6), k = 2, n0 = 2)
#' cbind(depth = gp_depth(graph), gp_neighbors(graph))
#' @export
gp_neighbors <- function(graph) {
  check_intact(graph)
  need_memory(4 * graph$n * (graph$k + 4), "The matrix of neighbours", "Use a smaller graph.")
  rows <- graph$rows + 1L
  conditioned <- rows[-seq_len(graph$n0)]
  neighbors <- matrix(NA_integer_, graph$n, graph$k)
  for (j in seq_len(graph$k)) {
    neighbors[conditioned, j] <- rows[graph$neighbors[j, ] + 1L]
  }
  neighbors
}

#' @rdname gp_neighbors
#' @export
gp_depth <- function(graph) {
  check_intact(graph)
  sizes <- diff(graph$offsets)
  depth <- integer(graph$n)
  depth[graph$rows[graph$schedule + 1L] + 1L] <- rep.int(seq_along(sizes), sizes)
  depth
}
