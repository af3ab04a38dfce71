# Jitter is a little independent variance that the package adds to a field of its own making, as a
# share of the field's.

# A block that needs more jitter than this to factor has an invalid covariance.
most_jitter_for_rounding <- 1e-7

# Evaluates `compute(jitter)` with the least jitter that lets its blocks factor. Without a nugget,
# points that are close together can make one singular.
with_jitter <- function(compute) {
  for (jitter in c(0, 1e-13, 1e-11, 1e-9)) {
    result <- tryCatch(compute(jitter), graphgp_error_not_positive_definite = function(error) NULL)
    if (!is.null(result)) {
      return(result)
    }
  }
  compute(most_jitter_for_rounding)
}

# Further arguments go to build_model().
jittered_job <- function(graph, cov, jitter, settings, ...) {
  if (jitter > 0) {
    model <- build_model(cov, graph_space(graph), settings)
    cov$nugget <- cov$nugget + jitter * total_variance(model)
  }
  covariance_job(graph, cov, settings, ...)
}
