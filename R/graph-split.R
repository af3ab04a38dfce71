# Splits points among a cluster's workers, who then find their own neighbours. The coordinator keeps
# only the order and the dense points; R/graph-split-worker.R says how the search stays exact.

# As metric_graph(). Each worker keeps the graph of its region; see settle_graph(). Returns the
# `graph` of the dense points alone, their `rows`, and how many `copies` of points the workers keep.
split_graph <- function(split, plan, settings, canonical = seq_len(nrow(split$points))) {
  workers <- split$workers
  origin <- split$points[canonical[1], ]
  plan <- with_lattice(plan, split$points, split$space)
  ordering <- plan$order
  if (!is.null(plan$lattice)) {
    ordering <- lattice_order(plan$lattice, plan$metric, canonical)
    plan$lattice <- NULL
  } else if (is.character(ordering)) {
    searched <- in_metric(split$points[canonical, , drop = FALSE], plan$metric, origin)
    ordering <- canonical[order_points(searched, searched, plan$order, settings)]
    rm(searched)
  }
  sizes <- graph_sizes(length(ordering), unlist(plan[c("k", "n0")]))
  dense <- ordering[seq_len(sizes$n0)]
  ranks <- replace(ordering, ordering, seq_along(ordering))
  search <- c(sizes, list(
    metric = plan$metric, origin = origin, dense = records_of(split, dense, seq_along(dense)),
    boxes = split$boxes,
    lowest = vapply(split$regions, function(rows) min(Inf, ranks[rows]), numeric(1))
  ))
  queries <- run_task(workers, "raise_queries", plan = search,
                      each = function(worker) list(ranks = ranks[split$regions[[worker]]]))
  answers <- run_task(workers, "answer_queries",
                      each = function(worker) list(queries = lapply(queries, `[[`, worker)))
  copies <- run_task(workers, "settle_graph",
                     each = function(worker) list(answers = lapply(answers, `[[`, worker)))
  list(graph = one_batch_graph(split$points[dense, , drop = FALSE], matrix(0L, sizes$k, 0),
                               split$space, settings, "gp_graph"),
       rows = dense, copies = sum(unlist(copies)))
}

# Points travel as records: a matrix with a row for each point, of its rank, its row number in
# messages, its coordinates, and the values that go with it.
records_of <- function(split, rows, ranks) {
  values <- lapply(Filter(Negate(is.null), split$values), take_rows, rows)
  unname(do.call(cbind, c(list(
    rep_len(ranks, length(rows)), if (is.null(split$row_numbers)) rows else split$row_numbers[rows],
    split$points[rows, , drop = FALSE]
  ), values)))
}

# Sends each worker a region of the `points` that is compact in `metric`. `values` is a named list
# of vectors and matrices with a row for each point. Returns what split_graph() needs.
split_points <- function(workers, points, space, values, row_numbers, metric) {
  open_shares(workers)
  split <- list(workers = workers, points = points, space = space, values = values,
                row_numbers = row_numbers)
  split$regions <- split_regions(points, length(workers$nodes), metric_reach(metric, ncol(points)))
  widths <- c(rank = 1, row = 1, axes = ncol(points),
              vapply(Filter(Negate(is.null), values), NCOL, 0))
  layout <- Map(function(width, end) end - width + seq_len(width), widths, cumsum(widths))
  split$boxes <- run_task(workers, "keep_points", layout = layout, space = space,
                          each = function(worker) {
                            list(records = records_of(split, split$regions[[worker]], 0))
                          })
  split
}
