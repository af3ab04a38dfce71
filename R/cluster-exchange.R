# Requests to workers, and their replies.

# What a worker runs. It must work without the package, and it replies even to an interrupt, which
# a terminal sends to local workers too.
handle_request <- function(request) {
  reply <- tryCatch({
    own <- loadNamespace("graphgp")
    if (getNamespaceVersion(own) != request$version) {
      stop("it has graphgp ", getNamespaceVersion(own), ", but needs ", request$version, ".")
    }
    list(value = own$serve(request))
  }, error = function(e) {
    list(failure = paste("failed:", conditionMessage(e)), classes = class(e), rows = e[["rows"]])
  }, interrupt = function(e) list(failure = "was interrupted.", classes = ""))
  c(reply, tag = paste(request$key, request$round, request$worker))
}

# clusterApply() stops at the first dead worker, does not say which, and leaves the others' replies
# to be mistaken for those of the next call. So this sends and receives node by node, and tags
# each request.
exchange <- function(workers, task, arguments_of) {
  workers$round <- workers$round + 1
  request_for <- function(worker) {
    list(version = getNamespaceVersion("graphgp")[[1]], key = workers$key, worker = worker,
         round = workers$round, task = task, arguments = arguments_of(worker))
  }
  all <- seq_along(workers$nodes)
  for (worker in all) send_request(workers, request_for(worker))
  replies <- lapply(all, await_reply, workers = workers)
  # mirai deals requests to its processes in turn, so one may reach a process without its share.
  for (worker in rep(all, each = length(all))) {
    if (!"graphgp_error_no_share" %in% replies[[worker]]$classes) next
    send_request(workers, request_for(worker))
    replies[[worker]] <- await_reply(worker, workers)
  }
  replies
}

send_request <- function(workers, request) {
  worker <- request$worker
  if (workers$lost[worker]) {
    return()
  }
  remote <- as.function(c(formals(handle_request), body(utils::removeSource(handle_request))),
                        baseenv())
  workers$lost[worker] <- TRUE # and stays so if this is interrupted half way
  workers$lost[worker] <- !is_connected(workers$nodes[[worker]]) ||
    is_failure(send_call(workers$nodes[[worker]], remote, request))
}

await_reply <- function(worker, workers) {
  while (!workers$lost[worker]) {
    reply <- NULL
    workers$lost[worker] <- is_failure(reply <- receive_value(workers$nodes[[worker]])) ||
      inherits(reply, "errorValue") # mirai's word for a dead worker
    if (is.list(reply) && identical(reply[["tag"]], paste(workers$key, workers$round, worker))) {
      return(reply)
    }
  }
  list(failure = "has died or been stopped. Make a new cluster.", classes = "")
}

is_failure <- function(code) {
  tryCatch({
    force(code)
    FALSE
  }, error = function(error) TRUE)
}

# R gives a closed connection's number to the next one opened, which may be a file.
is_connected <- function(node) {
  connection <- node[["con"]]
  !inherits(connection, "connection") || (connection %in% getAllConnections() &&
    identical(attr(getConnection(connection), "conn_id"), attr(connection, "conn_id")))
}
