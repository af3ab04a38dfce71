# The workers of a cluster of the parallel package, while they serve one fit, objective or
# prediction. Each keeps a `share` of the work: an environment that its tasks read and write.

# How many sets of workers this process has made, and the keys of those that were collected as
# garbage while they held shares.
coordinator <- list2env(list(count = 0, abandoned = character()), parent = emptyenv())

# `how` is list(backend, threads, precision), for each worker. An error carries `start`, the
# parameters to resume from.
new_workers <- function(cluster, how, start = NULL) {
  if (!inherits(cluster, "cluster") || !is.list(cluster) || length(cluster) == 0 ||
        !all(vapply(cluster, typeof, "") %in% c("list", "environment"))) {
    abort_argument("cluster", "must be a cluster with at least one worker, as from ",
                   "parallel::makeCluster(), not ", describe_value(cluster), ".")
  }
  coordinator$count <- coordinator$count + 1
  workers <- list2env(parent = emptyenv(), list(
    nodes = cluster, how = how, start = start, open = FALSE, round = 0, owner = process_name(),
    key = paste(process_name(), coordinator$count, unclass(Sys.time())),
    hosts = vapply(cluster, function(node) paste(c(node[["host"]], "")[1]), ""),
    lost = logical(length(cluster))
  ))
  reg.finalizer(workers, abandon_shares)
  workers
}

# Records the key of workers that were garbage-collected with open shares. The collector may run in
# the middle of another exchange, so freeing the shares is left to the next open_shares().
abandon_shares <- function(workers) {
  if (workers$open) coordinator$abandoned <- utils::tail(c(coordinator$abandoned, workers$key), 100)
}

has_shares <- function(workers) {
  workers$open && workers$owner == process_name()
}

open_shares <- function(workers) {
  if (workers$owner != process_name()) {
    abort("cluster", "The cluster belongs to another R process. Make the objective again in this ",
          "one.", start = workers$start)
  }
  workers$open <- TRUE
  places <- run_task(workers, "report_host", abandoned = coordinator$abandoned)
  workers$hosts <- vapply(places, `[[`, "", "host")
  run_task(workers, "open_share", how = workers$how, each = function(worker) {
    list(sharers = sum(workers$hosts == workers$hosts[worker]),
         partners = sum(vapply(places, identical, NA, places[[worker]])))
  })
}

# Frees the workers' memory, and leaves the cluster ready for other work. Never fails.
close_shares <- function(workers) {
  if (has_shares(workers)) {
    workers$open <- FALSE
    exchange(workers, "close_share", function(worker) list())
  }
  invisible()
}

# Calls the package's function `task` on every worker, with its share and then the arguments `...`
# and those of `each(worker)`. Returns a list of the results.
run_task <- function(workers, task, ..., each = function(worker) list()) {
  common <- list(...)
  usable <- FALSE
  on.exit(if (!usable) close_shares(workers))
  replies <- exchange(workers, task, function(worker) c(common, each(worker)))
  failed <- which(vapply(replies, function(reply) !is.null(reply$failure), logical(1)))
  recoverable <- vapply(replies[failed], function(reply) reply$classes[1], "") %in%
    recoverable_errors
  usable <- all(recoverable)
  if (length(failed) > 0) {
    worker <- failed[which.min(recoverable)]
    abort_worker(workers, worker, replies[[worker]])
  }
  lapply(replies, `[[`, "value")
}

abort_worker <- function(workers, worker, reply) {
  host <- workers$hosts[worker]
  error <- new_error(
    "cluster", "Worker ", worker, if (nzchar(host)) paste0(" (", host, ")"), " ", reply$failure,
    if (!is.null(workers$start)) "\nTo resume, pass this error's field `start` as `start`.",
    worker = worker, host = host, start = workers$start, rows = reply$rows
  )
  class(error) <- union(grep("^graphgp_error_", reply$classes, value = TRUE), class(error))
  stop(error)
}
