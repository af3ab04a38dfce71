# A pass is one trip of the C kernels over the points of a job that are not dense.

# In the order of gp_operation in src/kernel/pass.h.
operations <- c("generate", "whiten", "likelihood", "generate_jvp", "whiten_jvp", "generate_vjp",
                "whiten_vjp", "logdet_grad", "weights")

# One of a pass's arrays: `all` in the user's row order (zeros if NULL), with the dense points'
# entries replaced by `dense` if that is given.
pass_array <- function(all = NULL, dense = NULL) {
  list(all = all, dense = dense)
}

pass_memory <- function(job, operation, columns, arrays, information) {
  graph <- job$graph
  size <- graph$k + 1
  terms <- length(job$model$terms)
  sums <- if (operation == "likelihood") columns^2 * (terms + 1) + information * terms^2 else 0
  stored <- if (operation == "weights") 8 * size * (graph$n - graph$n0) else 0
  scratch <- if (graph$n > graph$n0) 64 * size^2 + 64 * size * (terms + columns) + 160 * sums else 0
  8 * graph$n * columns * arrays + stored + job$settings$threads * scratch
}

# `settings` with the device that an operation on this graph would use.
pass_settings <- function(graph, settings, operation) {
  place_work(settings, graph$n - graph$n0, graph$k, nrow(graph$points),
             if (startsWith(operation, "generate")) length(graph$offsets) - 1 else 1)
}

# `...` are the operation's arrays, and the other arguments its fields, by the names in gp_pass.
# Returns list(result, sums, weights).
run_pass <- function(job, operation, columns = 1, ..., information = FALSE, known = 0,
                     values_key = 0) {
  arrays <- list(...)
  graph <- job$graph
  need_memory(
    pass_memory(job, operation, columns, length(arrays) + !is.null(arrays$result), information),
    paste("The pass over", describe_graph(graph)), "Use fewer columns, neighbours or threads."
  )
  if (is.null(job$weights)) need_pass_time(graph$n - graph$n0, graph$k, job$settings)
  request <- c(arrays, list(operation = match(operation, operations) - 1L, columns = columns,
                            information = information, known = known, values_key = values_key,
                            noise = job$noise, weights = job$weights))
  settings <- job$settings
  if (is.null(job$weights)) settings <- pass_settings(graph, settings, operation)
  unwrap(.Call(C_pass, settings, graph, job$model, request), damaged = function() gp_check(graph),
         singular = function(position) {
           abort_block(job, position, neighbor_positions(graph, position), settings$single)
         })
}

# The block of the point at `position` and its `neighbors`, nearest first, did not factor.
abort_block <- function(job, position, neighbors, single = FALSE) {
  members <- c(position, neighbors)
  rows <- job$graph$rows[members] + 1L
  if (!is.null(job$row_numbers)) rows <- job$row_numbers[rows]
  points <- job$graph$points[, members, drop = FALSE]
  repeated <- anyDuplicated(points, MARGIN = 2)
  cause <- if (repeated > 0) {
    twins <- sort(rows[colSums(points != points[, repeated]) == 0])
    paste0("there is one location for ", format_rows(twins))
  } else if (job$model$user_defined) {
    "the table or function may not be a valid covariance in this many dimensions"
  } else {
    "the points are too close together for so smooth a covariance"
  }
  abort(
    "not_positive_definite", "The covariance of row ", rows[1], " and its neighbours (",
    format_rows(rows[-1]), ") is not positive definite", if (single) " in single precision", ": ",
    cause, ". ", if (single) "Use `precision = \"double\"`, or give" else "Give", " `cov` a ",
    if (job$model$nugget > 0) "larger ", "`nugget`.", rows = rows
  )
}
