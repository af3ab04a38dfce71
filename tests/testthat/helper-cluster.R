# Socket workers that find the package where this process does, and end with the test.
local_cluster <- function(count, where = parent.frame()) {
  testthat::skip_on_cran()
  cluster <- parallel::makePSOCKcluster(count, methods = FALSE)
  withr::defer(for (worker in seq_len(count)) stop_worker(cluster, worker), where)
  parallel::clusterCall(cluster, eval, call(".libPaths", .libPaths()))
  cluster
}

stop_worker <- function(cluster, worker) {
  if (!graphgp:::is_connected(cluster[[worker]])) {
    return()
  }
  tryCatch(parallel::stopCluster(cluster[worker]),
           error = function(error) close(cluster[[worker]]$con))
}

on_workers <- function(cluster, code, ...) {
  parallel::clusterCall(cluster, eval, substitute(code), list(...), globalenv())
}

shares_held <- function(cluster) {
  unlist(on_workers(cluster, length(graphgp:::shares)))
}

# A worker runs `action` as it starts its sum number `step`.
sabotage <- function(worker, step, action) {
  on_workers(worker, step = step, action = substitute(action), {
    original <- graphgp:::sum_share
    count <- 0
    assignInNamespace("sum_share", ns = "graphgp", function(...) {
      if ((count <<- count + 1) == step) eval(action, globalenv())
      original(...)
    })
  })
  invisible()
}

# A cluster whose workers are this process, one after another. It counts the bytes exchanged.
mock_cluster <- function(count) {
  registerS3method("sendData", "mock_node", envir = asNamespace("parallel"), function(node, data) {
    value <- do.call(data$data$fun, data$data$args)
    node$bytes <- c(sent = length(serialize(data, NULL)), returned = length(serialize(value, NULL)))
    node$reply <- list(value = value)
  })
  registerS3method("recvData", "mock_node", envir = asNamespace("parallel"), function(node) {
    node$reply
  })
  structure(replicate(count, structure(new.env(), class = "mock_node")), class = "cluster")
}

# As mirai's clusters do, gives each request to the next process, whichever node it was sent to.
dealing_cluster <- function(cluster) {
  own <- asNamespace("parallel")
  turn <- 0
  registerS3method("sendData", "dealt_node", envir = own, function(node, data) {
    turn <<- turn + 1
    node$process <- cluster[[turn %% length(cluster) + 1]]
    own$sendData(node$process, data)
  })
  registerS3method("recvData", "dealt_node", function(node) own$recvData(node$process), envir = own)
  structure(lapply(cluster, function(node) structure(new.env(), class = "dealt_node")),
            class = "cluster")
}

expect_same_objective <- function(actual, expected, tolerance = 1e-10) {
  par <- expected$par + 0.01
  expect_close(actual$fn(par), expected$fn(par), tolerance)
  expect_close(actual$gr(par), expected$gr(par), tolerance)
  expect_close(actual$he(par), expected$he(par), tolerance)
}
