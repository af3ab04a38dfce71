# A pass is one trip of the C kernels over the points of a job that are not dense.

# In the order of gp_operation in src/kernel/pass.h.
operations <- c("generate", "whiten", "likelihood", "generate_jvp", "whiten_jvp", "generate_vjp",
                "whiten_vjp", "logdet_grad", "weights")

# One of a pass's arrays: `all` in the user's row order (zeros if NULL), with the dense points'
# entries replaced by `dense` if that is given.
pass_array <- function(all = NULL, dense = NULL) {
  list(all = all, dense = dense)
}

pass_memory <- function(job, operation, columns, arrays, information, slopes) {
  graph <- job$graph
  size <- graph$k + 1
  terms <- length(job$model$terms)
  sums <- if (operation == "likelihood") columns^2 * (terms + 1) + information * terms^2 else 0
  stored <- if (operation == "weights") 8 * size * (graph$n - graph$n0) else 0
  scratch <- if (graph$n > graph$n0) 64 * size^2 + 64 * size * (terms + columns) + 160 * sums else 0
  8 * graph$n * columns * arrays + stored * (1 + slopes * terms) + job$settings$threads * scratch
}

# A pass over a graph or a latent system, as work to be placed: see new_work(). `request` is as in
# run_pass(). With no `model` it cannot be run.
pass_work <- function(graph, settings, operation, model = NULL, request = NULL, ...) {
  # A device factors every block, so "auto" does not offer it a pass that factors few on the CPU.
  shares <- settings$backend == "auto" && !is.null(model) &&
    isTRUE(block_sharing(graph, model, request[["noise"]])$share < 0.1)
  on_cpu <- shares || inherits(graph, "ragged_graph") || !is.null(request[["weights"]])
  new_work(
    operation, if (on_cpu) 0 else graph$n - graph$n0, graph$k, nrow(graph$points),
    batches = if (startsWith(operation, "generate")) length(graph$offsets) - 1 else 1,
    precision = if (settings$single) "single" else "double", kernel = pass_kernel(model, request),
    sample = function(count) sample_pass(graph, model, request, count, settings$threads),
    reuses_teams = TRUE, ...
  )
}

# All that decides which code of a back end a pass runs.
pass_kernel <- function(model, request) {
  c(vapply(model$curves, `[[`, 0, "kind"), "terms", vapply(model$terms, `[[`, 0, "kind"), "shears",
    lengths(lapply(model$components, `[[`, "shear")), model$bin_count, is.null(model$loadings),
    vapply(model$components, `[[`, 0, "later_factors"),
    request$columns, request$information, names(Filter(Negate(is.null), request)))
}

# The same pass over some of the graph's points, on made-up values. The model gets a large nugget
# and loses its units and loadings, so that only a fault can make two back ends differ.
sample_pass <- function(graph, model, request, count, threads) {
  n <- graph$k + count
  points <- t(graph$points[, graph$n - n + seq_len(n), drop = FALSE])
  graph <- build_graph(points, c(k = graph$k, n0 = 0), "tree", NULL, FALSE,
                       make_settings("cpu", threads))
  model[c("deviation", "nugget", "diagonal")] <-
    list(1, model$nugget + model$diagonal, 2 * model$diagonal)
  if (!is.null(model$loadings)) model$loadings[] <- 0
  for (name in intersect(c("values", "seed", "result"), names(Filter(Negate(is.null), request)))) {
    request[[name]] <- pass_array(sin(nchar(name) * seq_len(n * request$columns)))
  }
  if (!is.null(request$noise)) request$noise <- sin(seq_len(n))^2
  request[c("known", "values_key", "shares")] <- list(0, 0, NULL)
  function(settings) .Call(C_pass, settings, graph, model, request)
}

# `settings` with the device that an operation on this graph has been using, or would try.
pass_settings <- function(graph, settings, operation) {
  expected_placement(settings, pass_work(graph, settings, operation))
}

# `arrays` are the operation's, and the other arguments its fields, by the names in gp_pass.
pass_request <- function(operation, columns = 1, arrays = list(), information = FALSE, known = 0,
                         values_key = 0, ...) {
  c(arrays, list(operation = match(operation, operations) - 1L, columns = columns,
                 information = information, known = known, values_key = values_key, ...))
}

# The kernels take a column at a time, but known weights are applied to many at once. So a job is
# given its weights if they take no more memory than the columns do.
with_weights_for <- function(job, operation, columns) {
  wide <- columns >= max(16, job$graph$k) && operation %in% c("generate", "whiten") &&
    is.null(job$weights) && !job$settings$single && !inherits(job$graph, "ragged_graph")
  if (wide && is.null(block_sharing(job$graph, job$model, job$noise)) &&
        !may_use_device(job$settings, pass_work(job$graph, job$settings, operation))) {
    job$weights <- run_pass(job, "weights")$weights
  }
  job
}

# `...` are the `arrays` of pass_request(). Returns list(result, sums, weights, slopes); the last
# are the derivatives of the weights, if `slopes` is TRUE.
run_pass <- function(job, operation, columns = 1, ..., information = FALSE, known = 0,
                     values_key = 0, slopes = NULL) {
  arrays <- list(...)
  job <- with_weights_for(job, operation, columns)
  graph <- job$graph
  sharing <- if (is.null(job$weights)) block_sharing(graph, job$model, job$noise)
  need_memory(
    pass_memory(job, operation, columns, length(arrays) + !is.null(arrays$result), information,
                isTRUE(slopes)) + sum(sharing$bytes),
    paste("The pass over", describe_graph(graph)), "Use fewer columns, neighbours or threads."
  )
  if (is.null(job$weights)) need_pass_time(graph$n - graph$n0, graph$k, job$settings)
  request <- pass_request(operation, columns, arrays, information, known, values_key,
                          noise = job$noise, weights = job$weights, slopes = slopes,
                          shares = if (!is.null(sharing)) TRUE)
  work <- pass_work(graph, job$settings, operation, job$model, request)
  outcome <- run_work(job$settings, work, function(settings) {
    .Call(C_pass, settings, graph, job$model, request)
  })
  unwrap(outcome, damaged = function() gp_check(graph), singular = function(position) {
    abort_block(job, position, neighbor_positions(graph, position), job$settings$single)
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
