# Sending a call to one node of a cluster, and receiving its value, by the parallel package's
# exported functions alone.

# Whether parallel exports sendData() and recvData(), as it does from R 4.4.
has_node_functions <- function() {
  all(c("sendData", "recvData") %in% getNamespaceExports("parallel"))
}

send_call <- function(node, fun, argument) {
  if (!has_node_functions()) {
    return(parallel::clusterCall(half_cluster(senders = list(node)), fun, argument))
  }
  job <- list(fun = fun, args = list(argument), return = TRUE, tag = NULL)
  getExportedValue("parallel", "sendData")(node, list(type = "EXEC", data = job, tag = NULL))
}

# Stops only if the connection fails. A call that failed on the node may give NULL.
receive_value <- function(node) {
  if (has_node_functions()) {
    return(getExportedValue("parallel", "recvData")(node)$value)
  }
  tryCatch(parallel::clusterCall(half_cluster(receivers = list(node)), NULL)[[1]],
           error = function(error) {
             if (!startsWith(conditionMessage(error), "one node produced an error")) stop(error)
           })
}

# Before R 4.4, clusterCall() has to serve for sending alone and for receiving alone. It sends to a
# cluster's elements and then receives from those of as.list(), which this class keeps separate.
half_cluster <- function(senders = list(), receivers = list()) {
  structure(senders, receivers = receivers, class = c("graphgp_half_cluster", "cluster"))
}

#' @export
as.list.graphgp_half_cluster <- function(x, ...) {
  attr(x, "receivers")
}
