# Simple kriging of several columns at once. Each target is predicted from observations alone, so
# its result does not depend on the other targets.

# What is kriged from: `columns` of values at `points`, with the covariance `cov` plus `noise`. If
# `exact`, every point is used however many there are. Any further rows of the columns are the
# `effects`.
#
# Values that are themselves estimates have `errors`:
#   variances(predictors, weights, scale)  of their weighted sums, given the effects: as for
#                                          variances_of_sums(), beside a standard deviation `scale`
#   columns                                NULL, or those whose squares add what the effects do
#   data(rows, weights, joint)             as weights_of_data()
#   draw(count, rows)                      columns of the errors of some rows
#   small_variance                         for each field, one that few of its errors are below
#
# With `fields`, see R/op-kriging-fields.R.
new_known <- function(points, columns, noise, space, cov, exact, errors = NULL, fields = NULL) {
  with_columns(list(points = points, noise = noise, space = space, cov = cov, exact = exact,
                    metric = neighbor_metric(cov, space, nrow(points)),
                    rivals = rival_metrics(cov, space), errors = errors, fields = fields), columns)
}

with_columns <- function(known, columns) {
  own <- seq_len(nrow(known$points) * count_known_fields(known))
  known$effects <- if (nrow(columns) > length(own)) columns[-own, , drop = FALSE]
  known$columns <- if (is.null(known$effects)) columns else columns[own, , drop = FALSE]
  known
}

# Appends `columns` to those that `known` already has.
with_more_columns <- function(known, columns) {
  own <- if (is.null(known$effects)) known$columns else rbind(known$columns, known$effects)
  with_columns(known, cbind(own, columns))
}

kriges_densely <- function(n, k, exact, hurried = FALSE) {
  exact || n <= max(k, most_dense_observations / if (hurried) 4 else 1)
}

# How many targets to take at a time: few enough to bound the memory of their neighbours, and enough
# to be worth a new search tree.
kriging_piece <- function(known, k, machines = 1) {
  held <- min(k, most_surrounding) * max(1 + length(known$rivals), 2 * length(known$fields))
  ceiling(max(1e5 * machines, nrow(known$points) %/% 8) * min(100 / held, 1))
}

kriging_model <- function(known, targets, settings) {
  space <- joint_space(known$space, known$points, targets)
  model <- build_model(known$cov, space, settings)
  check_model_steps(model, t(known$points[1, , drop = FALSE]), t(targets))
  model
}

# list(values, variance) of the field without its nugget, at points that are the rows of `targets`.
# With `means_only` the values are those of the first column, and the variance is 0. `...` are the
# folds of find_surroundings().
#
# If the known points ask for `sums`, there is also `gather(weights, sum, count)`. Each target goes
# into one of `count` weighted sums, and it gives their `weights` for some `rows` of the points. If
# they are `weighted`, there are the `coefficients` of each entry's neighbours, or of every point.
krige <- function(known, targets, k, settings, model = kriging_model(known, targets, settings),
                  ..., means_only = FALSE) {
  if (means_only) {
    known$columns <- known$columns[, 1, drop = FALSE]
    known[c("errors", "weighted", "means_only")] <- list(NULL, FALSE, TRUE)
  }
  predictors <- known$predictors
  if (is.null(predictors)) predictors <- choose_predictors(known, targets, k, model, settings, ...)
  with_sound_noise(known, model, function(noise) {
    if (is.null(predictors)) krige_densely(known, targets, model, noise, settings) else
      krige_locally(known, targets, model, noise, predictors, settings)
  })
}

# The `rows` of what is known that some targets are kriged from, for kriging just those targets.
narrowed_known <- function(known, targets, k, settings) {
  predictors <- choose_predictors(known, targets, k, kriging_model(known, targets, settings),
                                  settings)
  if (is.null(predictors)) known else with_predictors(known, predictors)
}

with_predictors <- function(known, predictors) {
  used <- used_neighbors(predictors, nrow(known$points))
  predictors$neighbors[] <- used$slots - 1L
  replace(known, c("points", "noise", "columns", "rows", "predictors"), c(
    slice_columns(known[c("points", "noise")], used$rows),
    list(take_rows(known$columns, known_unknowns(known, used$rows)), used$rows, predictors)
  ))
}

# The value of `compute(noise)`, with the known points' noise raised as far as it needs.
with_sound_noise <- function(known, model, compute) {
  result <- with_jitter(function(jitter) {
    compute(known$noise + jitter * total_variance(model))
  })
  list(values = check_result(result$values), variance = check_result(pmax(result$variance, 0)),
       gather = result$gather, coefficients = result$coefficients)
}

# The upper factor of the known points' covariance, in the units of the model.
factor_known <- function(known, model, noise, settings) {
  need_memory(32 * nrow(known$points)^2, "Kriging from every observation", "Use a smaller `k`.")
  upper <- factor_covariance(model, t(known$points), noise, settings)
  if (is.matrix(upper)) upper else abort_singular_known()
}

krige_densely <- function(known, targets, model, noise, settings) {
  unit <- model$deviation^2
  points <- t(known$points)
  upper <- factor_known(known, model, noise, settings)
  solve_known <- function(x) dense_whiten(upper, dense_whiten(upper, x), transpose = TRUE)
  # The first column goes alone, so that its rounding does not depend on the others.
  columns <- seq_len(ncol(known$columns))
  duals <- lapply(split(columns, columns > 1),
                  function(own) solve_known(known$columns[, own, drop = FALSE]))
  values <- matrix(0, nrow(targets), length(columns))
  variance <- numeric(nrow(targets))
  coefficients <- if (isTRUE(known$weighted)) matrix(0, ncol(points), nrow(targets))
  with_known <- function(rows) {
    covariance_matrix(model, points, t(targets[rows, , drop = FALSE]), settings)
  }
  for (rows in tiles(nrow(targets), 1024)) {
    cross <- with_known(rows)
    values[rows, ] <- do.call(cbind, lapply(duals, function(dual) crossprod(cross, dual)))
    if (isTRUE(known$means_only)) next
    cross <- dense_whiten(upper, cross)
    variance[rows] <- unit *
      (signal_variances(model, t(targets[rows, , drop = FALSE])) - colSums(cross^2))
    if (is.null(known$errors) && is.null(coefficients)) next
    weights <- dense_whiten(upper, cross, transpose = TRUE)
    if (is.null(coefficients)) {
      variance[rows] <- variance[rows] + known$errors$variances(NULL, weights)
    } else {
      coefficients[, rows] <- weights
    }
  }
  gather <- function(weights, sum, count) {
    sums <- 0
    for (rows in tiles(nrow(targets), 1024)) {
      sums <- sums + group_sums(weights[rows] * t(with_known(rows)), sum[rows], count)
    }
    list(rows = seq_len(ncol(points)), weights = solve_known(t(sums)))
  }
  list(values = values, variance = variance, gather = if (isTRUE(known$sums)) gather,
       coefficients = coefficients)
}
