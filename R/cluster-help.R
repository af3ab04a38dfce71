#' Working on a cluster
#'
#' [gp_fit()], [gp_objective()] and [predict.gp_fit()] take as `cluster` an object from
#' [parallel::makeCluster()], or from a package that extends it. The likelihood is a sum over
#' points, so splitting it adds no approximation: results are one machine's, to rounding. But one
#' machine goes on with the latent engine for noisy data, and chooses the neighbours of a sum, which
#' a cluster cannot; [summary()] has a note where that made a difference. On a grid, a cluster
#' shares no stencils, and may take other neighbours among those that are equally near. Socket and
#' MPI clusters have been run, on one host; mirai's have not.
#'
#' The points are split along the k-d tree into a compact region for each worker. A worker is sent
#' its points once, finds their neighbours itself, and keeps copies of the few that lie outside its
#' region. A step sends the parameters and returns sums, a few kilobytes whatever the number of
#' points. A [cov_table()] or [cov_function()] is sent as its table.
#'
#' Every worker needs the same version of graphgp. `backend`, `precision` and `threads` are for each
#' worker. By default a worker uses its own `options(graphgp.threads)`, or else its share of the
#' cores that its host, control group, affinity mask and Slurm allow. Regions are of equal size, so
#' the slowest worker sets the pace.
#'
#' @section Several hosts:
#' ```
#' cluster <- parallel::makeCluster(c("node1", "node2", "node3")) # over ssh, a worker on each
#' fit <- gp_fit(temp ~ 1, data, ~ x + y, cluster = cluster)
#' map <- predict(fit, grid, se.fit = TRUE, cluster = cluster)
#' parallel::stopCluster(cluster)
#' ```
#' Under a scheduler with MPI, use `parallel::makeCluster(3, type = "MPI")`, which needs the Rmpi
#' and snow packages.
#'
#' @section A GPU to each worker:
#' For two hosts with four each. **It has not been run with several GPUs.**
#' ```
#' cluster <- parallel::makeCluster(rep(c("node1", "node2"), each = 4))
#' parallel::clusterApply(cluster, rep(0:3, 2), function(gpu) options(graphgp.device = gpu))
#' fit <- gp_fit(temp ~ 1, data, ~ x + y, cluster = cluster, backend = "cuda")
#' ```
#'
#' @section Failures:
#' A worker that dies, fails, or lacks this version of the package gives an error of class
#' `graphgp_error_cluster`. Its fields `worker` and `host` say which, and `start` holds the best
#' parameters so far: pass it as `start`, with the surviving workers or new ones, to resume. A host
#' that stops answering without closing its socket is noticed only at the cluster's `timeout`.
#'
#' Workers free their memory when the call ends, by an error or an interrupt too. For an objective
#' they keep it until its `release()`, or an error or interrupt, and are sent the points again if it
#' is used after that. An objective needs its cluster; a fit does not.
#'
#' @section What still grows with the data:
#' A cluster does not let the data outgrow the coordinator, which is the R process that makes the
#' call. It never holds the neighbours, but it does hold all the data and find their order. In two
#' dimensions, with an intercept, that takes about these bytes a point at the peak, besides your
#' inputs: 100 for `gp_objective()` and 240 for `gp_fit()`. It also relays the points near the
#' regions' edges, which in many dimensions are most of them. For `k = 30` a worker keeps 220 bytes
#' for each of its points, and peaks at 610 while it searches.
#'
#' `predict()` splits the new points, but sends each worker all the observations, since the search
#' for those around a gap may go any distance.
#'
#' @section A billion points:
#' **This is an estimate**, scaled linearly from two million points on two local workers; nothing so
#' large has been run. Take a Matern in two dimensions with `k = 30`, on 32 hosts of 32 cores like
#' those of an AMD EPYC (Zen 3). A step, with its gradient and information, would take about 3
#' seconds. Each host would need 20 GB, and up to 4 minutes for each graph. The coordinator would
#' need 130 GB for an objective or 270 GB for a fit, inputs included, and would send 40 GB once.
#'
#' @examples
#' cluster <- parallel::makeCluster(2)
#' invisible(parallel::clusterCall(cluster, eval, call(".libPaths", .libPaths()))) # finds graphgp
#' objective <- gp_objective(quakes[c("long", "lat")], cov_exponential(), quakes$depth,
#'                           X = rep(1, 1000), k = 20, cluster = cluster, threads = 1)
#' objective$cov(nlminb(objective$par, objective$fn, objective$gr, objective$he)$par)
#' objective$release()
#' parallel::stopCluster(cluster)
#' @name graphgp-clusters
NULL
