# Kriging from the predictors of R/op-kriging-neighbors.R.

# Kriges each entry of the `predictors`, and blends a target's entries by their shares. The result
# is as for krige().
krige_locally <- function(known, targets, model, noise, predictors, settings) {
  weighted <- !is.null(known$errors) || isTRUE(known$sums) || isTRUE(known$weighted)
  krige_entries <- if (is.null(predictors$ends)) krige_separately else krige_tiles
  entries <- krige_entries(known, targets, model, noise, predictors, weighted, settings)
  variance <- c(entries$variance)
  if (!is.null(known$errors)) {
    variance <- variance + known$errors$variances(predictors, entries$coefficients,
                                                  sqrt(abs(variance)), isTRUE(known$hurried))
  }
  blend <- function(x) group_sums(predictors$shares * x, predictors$targets, nrow(targets))
  list(values = blend(entries$values),
       variance = if (is.null(variance)) numeric(nrow(targets)) else blend(variance),
       coefficients = if (isTRUE(known$weighted)) entries$coefficients,
       gather = if (isTRUE(known$sums)) {
         gather_locally(predictors, entries$coefficients, nrow(known$points))
       })
}

# The entries' `values` and `variance`, and if they are `weighted` their neighbours' `coefficients`.
krige_tiles <- function(known, targets, model, noise, predictors, weighted, settings) {
  request <- list(points = t(known$points), targets = t(targets), noise = noise,
                  values = known$columns, variances = !isTRUE(known$means_only),
                  coefficients = weighted)
  unwrap(.Call(C_krige, settings, model, predictors, request), singular = function(position) {
    abort_singular_known()
  })
}

# As krige_tiles(), where each target has its own neighbours. It uses a generating pass, which gives
# the kriged values from the data with no noise, and the standard deviation from unit noise with no
# data. A target gets noise of its own, taken off afterwards, so that one at an observed site still
# has a positive variance.
krige_separately <- function(known, targets, model, noise, predictors, weighted, settings) {
  n <- nrow(known$points)
  count <- nrow(targets)
  graph <- one_batch_graph(rbind(known$points, targets), predictors$neighbors, known$space,
                           settings)
  variance <- total_variance(model)
  job <- new_job(graph, model, settings, c(noise, rep(variance, count)))
  if (weighted) job$weights <- run_pass(job, "weights")$weights
  width <- ncol(known$columns) + 1
  input <- matrix(0, n + count, width)
  input[seq_len(n), -width] <- known$columns
  input[-seq_len(n), width] <- 1
  result <- matrix(run_pass(job, "generate", width, result = pass_array(input))$result,
                   ncol = width)
  deviation <- result[-seq_len(n), width]
  list(values = result[-seq_len(n), -width, drop = FALSE],
       variance = deviation^2 - variance - model$nugget * model$deviation^2,
       coefficients = if (weighted) {
         matrix(job$weights, ncol = count)[-(graph$k + 1), , drop = FALSE] *
           rep(-deviation, each = graph$k)
       })
}

# gather() of krige(), from the entries' `coefficients`.
gather_locally <- function(predictors, coefficients, n) {
  function(weights, sum, count) {
    used <- used_neighbors(predictors, n)
    list(rows = used$rows, weights = .Call(C_gather, list(
      coefficients = coefficients, slots = used$slots,
      sets = predictors$sets, weights = predictors$shares * as.double(weights)[predictors$targets],
      sums = as.integer(sum)[predictors$targets], rows = length(used$rows), count = count
    )))
  }
}

abort_singular_known <- function() {
  abort("not_positive_definite", "The covariance of the observations is not positive definite. ",
        "Fit with a `nugget`.")
}
