# Simple kriging of several columns at once. Each target is predicted from observations alone, so
# its result does not depend on the other targets.

# With this many observations or fewer, all of them are used.
most_dense_observations <- 1000
most_surrounding <- 4096

# What is kriged from: `columns` of values at `points`, with the covariance `cov` plus `noise`. If
# `exact`, every point is used however many there are. Any further rows of the columns are the
# `effects` of groups.
#
# Values that are themselves estimates have `errors`:
#   variances(points, weights, scale)  of their weighted sums, given the effects: as for
#                                      variances_of_sums(), beside a standard deviation `scale`
#   columns                            NULL, or those whose squares add what the effects do
#   data(rows, weights, joint)         as weights_of_data()
#   draw(count)                        columns of errors
new_known <- function(points, columns, noise, space, cov, exact, errors = NULL) {
  with_columns(list(points = points, noise = noise, space = space, cov = cov, exact = exact,
                    metric = neighbor_metric(cov, space, nrow(points)),
                    rivals = rival_metrics(cov, space), errors = errors), columns)
}

with_columns <- function(known, columns) {
  own <- seq_len(nrow(known$points))
  known$effects <- if (nrow(columns) > length(own)) columns[-own, , drop = FALSE]
  known$columns <- if (is.null(known$effects)) columns else columns[own, , drop = FALSE]
  known
}

# Those that `known` has, and then these.
with_more_columns <- function(known, columns) {
  with_columns(known, cbind(rbind(known$columns, known$effects), columns))
}

kriges_densely <- function(n, k, exact, hurried = FALSE) {
  exact || n <= max(k, most_dense_observations / if (hurried) 4 else 1)
}

# How many targets to take at a time: few enough to bound the memory of their neighbours, and enough
# to be worth a new search tree.
kriging_piece <- function(known, k, machines = 1) {
  held <- min(k, most_surrounding) * (1 + length(known$rivals))
  ceiling(max(1e5 * machines, nrow(known$points) %/% 8) * min(100 / held, 1))
}

kriging_model <- function(known, targets, settings) {
  build_model(known$cov, joint_space(known$space, known$points, targets), settings)
}

# list(values, variance) of the field without its nugget, at points that are the rows of `targets`.
# `...` is for find_surroundings().
#
# If the known points ask for `sums`, there is also `gather(weights, sum, count)`. Each target goes
# into one of `count` weighted sums, and it gives their `weights` for some `rows` of the points.
krige <- function(known, targets, k, settings, model = kriging_model(known, targets, settings),
                  ...) {
  if (kriges_densely(nrow(known$points), k, known$exact, isTRUE(known$hurried))) {
    return(with_sound_noise(known, model, function(noise) {
      krige_densely(known, targets, model, noise, settings)
    }))
  }
  neighbors <- find_predictors(known, targets, min(k, most_surrounding), model, settings, ...)
  with_sound_noise(known, model, function(noise) {
    krige_locally(known, targets, model, noise, neighbors, settings)
  })
}

# Evaluates `compute(jitter)` with the least jitter, as a share of the variance, that lets it.
# Without a nugget, points that are close together can make a block singular.
with_jitter <- function(compute) {
  for (jitter in c(0, 1e-13, 1e-11, 1e-9)) {
    result <- tryCatch(compute(jitter), graphgp_error_not_positive_definite = function(error) NULL)
    if (!is.null(result)) {
      return(result)
    }
  }
  compute(1e-7)
}

# The value of `compute(noise)`, with the known points' noise raised as far as it needs.
with_sound_noise <- function(known, model, compute) {
  result <- with_jitter(function(jitter) {
    compute(known$noise + jitter * model$diagonal * model$deviation^2)
  })
  list(values = check_result(result$values), variance = check_result(pmax(result$variance, 0)),
       gather = result$gather)
}

# gather() of krige(), from each target's `neighbors` and their `coefficients`.
gather_locally <- function(neighbors, coefficients, n) {
  function(weights, sum, count) {
    k <- nrow(neighbors)
    used <- tabulate(neighbors + 1L, n) > 0
    entries <- cumsum(used)[neighbors + 1L] + rep(sum(used) * (sum - 1L), each = k)
    sums <- group_sums(c(coefficients) * rep(weights, each = k), entries, sum(used) * count)
    list(rows = which(used), weights = matrix(sums, ncol = count))
  }
}

# The upper factor of the known points' covariance, in the units of the model.
factor_known <- function(known, model, noise, settings) {
  need_memory(32 * nrow(known$points)^2, "Kriging from every observation", "Use a smaller `k`.")
  upper <- factor_covariance(model, t(known$points), noise, settings)
  if (!is.matrix(upper)) {
    abort("not_positive_definite", "The covariance of the observations is not positive definite. ",
          "Fit with a `nugget`.")
  }
  upper
}

krige_densely <- function(known, targets, model, noise, settings) {
  unit <- model$deviation^2
  points <- t(known$points)
  upper <- factor_known(known, model, noise, settings)
  whitened <- dense_whiten(upper, known$columns)
  values <- matrix(0, nrow(targets), ncol(whitened))
  explained <- numeric(nrow(targets))
  with_known <- function(rows) {
    covariance_matrix(model, points, t(targets[rows, , drop = FALSE]), settings)
  }
  for (rows in tiles(nrow(targets), 1024)) {
    cross <- dense_whiten(upper, with_known(rows))
    values[rows, ] <- crossprod(cross, whitened)
    explained[rows] <- colSums(cross^2)
    if (is.null(known$errors)) next
    weights <- dense_whiten(upper, cross, transpose = TRUE)
    explained[rows] <- explained[rows] - known$errors$variances(NULL, weights) / unit
  }
  gather <- function(weights, sum, count) {
    sums <- 0
    for (rows in tiles(nrow(targets), 1024)) {
      sums <- sums + group_sums(weights[rows] * t(with_known(rows)), sum[rows], count)
    }
    list(rows = seq_len(ncol(points)),
         weights = dense_whiten(upper, dense_whiten(upper, t(sums)), transpose = TRUE))
  }
  list(values = values, variance = (signal_variances(model, t(targets)) - explained) * unit,
       gather = if (isTRUE(known$sums)) gather)
}

# See src/graph/surround.c. The aperture divides the directions into about k / 2. `...` may be the
# `folds` of the known points and the `target_folds`.
find_surroundings <- function(known, targets, k, settings, metric, ...) {
  dimension <- max(sum(known$space$extent[metric_axes(known$space)] > 0) - known$space$lonlat, 1)
  sphere_area <- 2 * pi^(dimension / 2) / gamma(dimension / 2)
  plan <- list(k = k, aperture = min((2 * sphere_area / k)^(1 / max(dimension - 1, 1)), 1), ...)
  searched <- function(points) t(in_metric(points, metric, known$points[1, ]))
  unwrap(.Call(C_surround, settings, searched(known$points), searched(targets), plan))
}

# The surroundings in the known points' metric, or the best of those in rival ones.
find_predictors <- function(known, targets, k, model, settings, ...) {
  around <- function(metric) find_surroundings(known, targets, k, settings, metric, ...)
  if (is.null(known$rivals)) {
    return(around(known$metric))
  }
  candidates <- lapply(c(known$rivals, list(blended_metric(known$rivals, known$space))), around)
  choose_neighbors(model, t(known$points), t(targets), do.call(rbind, candidates), k, known$noise,
                   settings)
}

# Generating the targets from no noise gives the kriged values, and from unit noise and no data the
# standard deviation. A target gets noise of its own, taken off afterwards, so that one at an
# observed site still has a positive variance.
krige_locally <- function(known, targets, model, noise, neighbors, settings) {
  n <- nrow(known$points)
  count <- nrow(targets)
  graph <- one_batch_graph(rbind(known$points, targets), neighbors, known$space, settings)
  variance <- model$diagonal * model$deviation^2
  job <- new_job(graph, model, settings, c(noise, rep(variance, count)))
  if (!is.null(known$errors) || isTRUE(known$sums)) job$weights <- run_pass(job, "weights")$weights
  width <- ncol(known$columns) + 1
  input <- matrix(0, n + count, width)
  input[seq_len(n), -width] <- known$columns
  input[-seq_len(n), width] <- 1
  result <- matrix(run_pass(job, "generate", width, result = pass_array(input))$result,
                   ncol = width)
  deviation <- result[-seq_len(n), width]
  variance <- deviation^2 - variance - model$nugget * model$deviation^2
  coefficients <- if (!is.null(job$weights)) {
    matrix(job$weights, ncol = count)[-(graph$k + 1), , drop = FALSE] *
      rep(-deviation, each = graph$k)
  }
  if (!is.null(known$errors)) {
    variance <- variance + known$errors$variances(neighbors, coefficients, sqrt(abs(variance)),
                                                  isTRUE(known$hurried))
  }
  list(values = result[-seq_len(n), -width, drop = FALSE], variance = variance,
       gather = if (isTRUE(known$sums)) gather_locally(neighbors, coefficients, n))
}
