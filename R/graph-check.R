# The broken cases of gp_invariant in src/graph/graph.h, in order.
broken_invariants <- c(
  "its coordinates are not all finite",
  "its rows are not a permutation",
  "its order is not a permutation with the dense points first",
  "its batch offsets do not rise from 0 to the number of conditioned points",
  "its batches do not list each conditioned point once, in increasing order",
  "row %d has a neighbour that is not a point of the graph",
  "row %d has a neighbour that does not precede it",
  "row %d has a neighbour that is not in an earlier batch",
  "row %d has the same neighbour twice",
  "the neighbours of row %d are not sorted nearest first"
)

abort_damaged_graph <- function(finding) {
  abort("damaged", "`graph` is damaged: ", finding, ". Build it again with gp_graph().")
}

has_sound_stencils <- function(graph) {
  counts <- graph[["stencil_counts"]]
  is.null(graph[["stencils"]]) || (has_shape(graph$stencils, "integer", graph$n - graph$n0) &&
                                     is_nonnegative(counts, 2) && "shared" %in% names(counts))
}

# The name of the first field whose type or size is wrong, or NA.
misshapen_field <- function(graph) {
  n <- graph[["n"]]
  n0 <- graph[["n0"]]
  k <- graph[["k"]]
  if (!is_integer_within(n, 1, Inf)) return("n")
  if (!is_integer_within(n0, 1, n)) return("n0")
  if (!is_integer_within(k, min(1, n - 1), n0)) return("k")
  dimension <- max(NROW(graph[["points"]]), 1)
  sound <- c(
    points = has_shape(graph[["points"]], "double", c(dimension, n)),
    rows = has_shape(graph[["rows"]], "integer", n),
    ranks = has_shape(graph[["ranks"]], "integer", n),
    neighbors = has_shape(graph[["neighbors"]], "integer", c(k, n - n0)),
    schedule = has_shape(graph[["schedule"]], "integer", n - n0),
    offsets = has_shape(graph[["offsets"]], "integer", max(length(graph[["offsets"]]), 1)),
    stencils = has_sound_stencils(graph),
    checksum = is_nonnegative(graph[["checksum"]], 1),
    extent = is_nonnegative(graph[["extent"]], dimension) && is.finite(sum(graph[["extent"]])),
    requested = is_nonnegative(graph[["requested"]], 2) && "k" %in% names(graph[["requested"]]),
    order = has_shape(graph[["order"]], "character", 1),
    lonlat = isFALSE(graph[["lonlat"]]) || (isTRUE(graph[["lonlat"]]) && dimension == 3)
  )
  names(sound)[!sound][1]
}

# Checks types and sizes, and what R reads before a pass has verified the checksum.
check_graph <- function(graph) {
  check_supplied(graph, "graph")
  if (!inherits(graph, "gp_graph")) {
    abort_argument("graph", "must come from gp_graph(), not be ", describe_value(graph), ".")
  }
  check_format(graph, "graph", graph_format)
  field <- misshapen_field(graph)
  if (!is.na(field)) {
    abort_damaged_graph(paste0("its field `", field, "` has the wrong type, size or value"))
  }
  dense <- seq_len(graph$n0)
  rows <- graph$rows[dense]
  if (!all(is.finite(graph$points[, dense]))) abort_damaged_graph(broken_invariants[1])
  if (!isTRUE(all(rows >= 0 & rows < graph$n))) abort_damaged_graph(broken_invariants[2])
}

checksum_matches <- function(graph) {
  unwrap(.Call(C_checksum, make_settings(), graph)) == graph$checksum
}

check_intact <- function(graph) {
  check_graph(graph)
  if (!checksum_matches(graph)) gp_check(graph)
}

#' Check a graph
#'
#' Checks that the rows and the order are permutations, that each point's neighbours are distinct,
#' precede it, lie in earlier batches and come nearest first, and that nothing has changed since
#' the graph was built. An operator makes the last of these checks whenever it reads the graph.
#'
#' @inheritParams gp_neighbors
#' @return `TRUE`, or an error of class `graphgp_error_damaged` that names the broken invariant.
#' @examples
#' gp_check(gp_graph(quakes[, c("long", "lat")]))
#' @export
gp_check <- function(graph) {
  check_graph(graph)
  finding <- unwrap(.Call(C_check, make_settings(), graph))
  if (finding[1] > 0) {
    abort_damaged_graph(sub("%d", graph$rows[finding[2] + 1] + 1L, broken_invariants[finding[1]]))
  }
  if (!checksum_matches(graph)) {
    abort_damaged_graph("its contents do not match the checksum made when it was built")
  }
  TRUE
}
