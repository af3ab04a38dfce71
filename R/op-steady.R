# Chooses the jitter for a very smooth field. Too little lets its errors multiply, and too much is
# noise in the result, so each amount is tried on the contrasts of R/op-contrasts.R.

# A field passes if no contrast has this many times the variance that it should.
passing_excess <- 1.15

# list(fields, jitter, excess) for the first of the rising `jitters` at which `fields_with(jitter)`
# pass on the `contrasts`, or else the best. More jitter must do clearly better to be preferred, and
# is not tried once it alone would add a third of the excess.
steadiest_fields <- function(fields_with, contrasts, jitters) {
  best <- NULL
  for (jitter in jitters) {
    if (!is.null(best) && 1 + 3 * jitter * max(contrasts$gain) > best$excess) break
    tried <- tryCatch({
      fields <- fields_with(jitter)
      list(fields = fields, jitter = jitter, excess = variance_excess(fields, contrasts))
    }, graphgp_error_not_positive_definite = function(error) {
      if (is.null(best) && jitter == max(jitters)) stop(error)
    })
    if (is.null(tried)) next
    if (is.null(best) || 1.05 * tried$excess < best$excess) best <- tried
    if (best$excess < passing_excess) break
  }
  best
}

graph_jitters <- c(0, 1e-13, 1e-11, 1e-9, 10^(-7:log10(most_jitter)))

# list(job, jitter) that generates `cov` soundly at a graph's points, with at `least` so much
# jitter. `prepare(job)` may store its weights. An order that extrapolates, as "coordinate" does, is
# poor for a smooth field even with jitter, and gives way to the tree order.
steady_job <- function(graph, cov, settings, least = 0, prepare = identity) {
  model <- build_model(cov, graph_space(graph), settings)
  job_on <- function(graph, jitter) prepare(jittered_job(graph, cov, jitter, settings))
  if (graph$n == graph$n0) {
    return(with_jitter(function(jitter) {
      list(job = job_on(graph, max(jitter, least)), jitter = max(jitter, least))
    }))
  }
  check_intact(graph)
  steadiest_on <- function(graph) {
    fields_with <- function(jitter) {
      list(list(job = job_on(graph, jitter), index = seq_len(graph$n)))
    }
    steadiest_fields(fields_with, graph_contrasts(graph, model, settings),
                     graph_jitters[graph_jitters >= least])
  }
  best <- steadiest_on(graph)
  troubled <- best$jitter > most_jitter_for_rounding || best$excess > blown_up_ratio
  if (troubled && !graph$order %in% c("tree", "maxmin")) {
    best <- steadiest_on(build_graph(graph_points(graph), graph$requested, "tree", NULL,
                                     graph$lonlat, settings))
  }
  if (best$excess == Inf) abort_unstable()
  list(job = best$fields[[1]]$job, jitter = best$jitter)
}

# The jitter for refining a graph whose first points are `known`. It can only add to the true
# variance of the others, so where it lessens that of the probes it has damped an error.
refining_jitter <- function(graph, cov, known, settings) {
  signs <- probe_signs(graph$n - known)
  model <- build_model(cov, graph_space(graph), settings)
  jitters <- c(0, graph_jitters[graph_jitters > model$nugget / model$diagonal])
  squares <- vapply(jitters, function(jitter) {
    or_else({
      job <- jittered_job(graph, cov, jitter, settings)
      probes <- refine(job, matrix(0, known, probe_fields), signs)
      if (stays_bounded(job, probes)) sum((probes / model$deviation)^2) else Inf
    }, function(error) Inf)
  }, 0)
  if (min(squares) == Inf) abort_unstable()
  jitters[which(squares <= 1.05 * min(squares))[1]]
}

abort_unstable <- function() {
  abort("unstable", "The field blows up when it is generated. Give `cov` a larger `nugget`.")
}
