# The Gaussian likelihood with its points split among a cluster's workers, and their tasks. The
# coordinator keeps the dense points. Residuals and cross-validation are one machine's.

# As gaussian_likelihood(). The workers are sent their points when those are first needed, and again
# if they have been released. An error carries the best parameters so far, or else `start`.
cluster_likelihood <- function(observed, how, cluster, restricted = FALSE, start = NULL) {
  workers <- new_workers(cluster, how, start)
  own_how <- replace(how, "backend", "cpu")
  settings <- function() do.call(make_settings, own_how)
  delayedAssign("data", prepare_data(observed))
  alone <- gaussian_likelihood(observed, own_how, restricted, data = data)
  plan <- split <- dense <- NULL
  best <- -Inf
  dense_part <- function() {
    if (!has_shares(workers)) split <<- dense <<- NULL
    if (!is.null(dense)) {
      return(dense)
    }
    on.exit(if (is.null(dense)) close_shares(workers))
    if (is.null(split)) {
      split <<- split_points(workers, observed$points, observed$space, data[c("columns", "noise")],
                             observed$row_numbers, plan$metric)
    }
    found <- split_graph(split, plan, settings(), observed$canonical)
    best <<- -Inf
    dense <<- c(found, device = max(unlist(run_task(workers, "prepare_share"))))
  }
  new_likelihood(
    n = alone$n, space = alone$space,
    set_neighbors = function(new_plan) {
      if (!identical(new_plan, plan)) dense <<- NULL
      plan <<- new_plan
      alone$set_neighbors(plan)
    },
    neighbors = function() list(k = dense_part()$graph$k, device = dense$device),
    evaluate = function(parameters, ...) {
      held <- held_dense_points(dense_part(), observed, data, workers, settings())
      result <- evaluate_gaussian(held, restricted, parameters, ...)
      if (result$loglik >= best) workers$start <- observation_covariance(parameters)
      best <<- max(best, result$loglik)
      result
    },
    posterior = function(parameters, k, without = NULL) {
      kriging_posterior(known_observations(observed, parameters, plan, without), parameters, plan,
                        k, settings(), cluster_kriger(workers, k, settings()), length(cluster))
    },
    leave_out = alone$leave_out, whiten = alone$whiten, variance = alone$variance,
    needs_nugget = alone$needs_nugget, release = function() close_shares(workers)
  )
}

# `dense` is from split_graph().
held_dense_points <- function(dense, observed, data, workers, settings) {
  rows <- dense$rows
  data[c("columns", "noise")] <- list(take_rows(data$columns, rows), data$noise[rows])
  elsewhere <- function(task, job, request, ...) {
    # A user's function may need what only this process has, so its table goes in its place.
    model <- if (job$model$user_defined) job$model
    Reduce(`+`, run_task(workers, "sum_share", sum = task, model = model,
                         request = if (is.null(model)) request, arguments = list(...)))
  }
  held_points(dense$graph, data, if (is.null(observed$row_numbers)) rows else
                observed$row_numbers[rows], settings, NROW(observed$y), elsewhere)
}

# Every worker is sent all that is known, and kriges a region of the targets.
cluster_kriger <- function(workers, k, settings) {
  function(known) {
    if (!has_shares(workers)) open_shares(workers)
    run_task(workers, "keep_known", known = known[names(known) != "cov"])
    function(points, ...) {
      regions <- split_regions(points, length(workers$nodes),
                               metric_reach(known$metric, ncol(points)))
      parts <- run_task(workers, "krige_share", k = k, ...,
                        model = kriging_model(known, points, settings),
                        each = function(worker) {
                          list(targets = points[regions[[worker]], , drop = FALSE])
                        })
      back <- order(unlist(regions))
      list(values = do.call(rbind, lapply(parts, `[[`, "values"))[back, , drop = FALSE],
           variance = unlist(lapply(parts, `[[`, "variance"))[back])
    }
  }
}

# Returns the device that the worker's sums will run on.
prepare_share <- function(share) {
  if (is.null(share$graph)) {
    return(-1)
  }
  share$values <- with_key(share$values)
  pass_settings(share$graph, share$settings, "likelihood")$device
}

sum_share <- function(share, sum, model, request, arguments) {
  if (is.null(share$graph)) {
    return(0)
  }
  held <- held_points(share$graph, share$values, share$row_numbers, share$settings)
  do.call(sum, c(list(held_job(held, request, model), held$data), arguments))
}

keep_known <- function(share, known) {
  share$known <- known
  NULL
}

krige_share <- function(share, targets, k, model, ...) {
  if (nrow(targets) > 0) krige(share$known, targets, k, share$settings, model, ...)
}
