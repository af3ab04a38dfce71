# A worker's side of a cluster. The tasks that it runs live beside the code that asks for them.

# The shares that this process holds as a worker, by key.
shares <- new.env(parent = emptyenv())

serve <- function(request) {
  key <- paste(request$key, request$worker)
  if (request$task == "report_host") {
    drop_shares(names(shares)[sub(" [0-9]+$", "", names(shares)) %in% request$arguments$abandoned])
    return(c(host = Sys.info()[["nodename"]], allotment = allotment_name()))
  }
  if (request$task == "open_share") shares[[key]] <- list2env(request["worker"])
  if (is.null(shares[[key]])) abort("no_share", "it no longer has its points.")
  if (request$task == "close_share") {
    return(drop_shares(key))
  }
  do.call(request$task, c(list(shares[[key]]), request$arguments))
}

drop_shares <- function(keys) {
  if (length(keys) > 0) {
    sizes <- vapply(mget(keys, shares), function(share) utils::object.size(as.list(share)), 0)
    rm(list = keys, envir = shares)
    gp_free_device()
    if (sum(sizes) > 1e7) gc()
  }
  NULL
}

# By default the `sharers` on this host divide its cores, and the `partners` among them, who have
# the same allotment_name(), divide what that allows.
open_share <- function(share, how, sharers, partners = sharers) {
  threads <- c(how$threads, getOption("graphgp.threads"))[1]
  share$settings <- make_settings(how$backend, threads, how$precision)
  if (is.null(threads)) {
    allotted <- min(.Call(C_machine)$threads, allotted_cores())
    own <- max(min(host_cores() %/% sharers, allotted %/% partners), 1)
    share$settings$threads <- as.integer(min(own, share$settings$threads))
  }
  NULL
}
