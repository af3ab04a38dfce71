# Universal kriging, from observations or from a field's posterior.

# A likelihood's posterior(), from the universal_columns() that are `known`. `kriger(known)` gives
# the function that kriges at some points, and `machines` is how many share its work. Targets that
# see no field go to the `fieldless` posterior.
kriging_posterior <- function(known, parameters, plan, k, settings,
                              kriger = local_kriger(k, settings), machines = 1,
                              fieldless = fieldless_posterior(parameters)) {
  delayedAssign("whole", with_more_columns(known, known$errors$columns))
  delayedAssign("krige_at", kriger(whole))
  how <- list(k = k, field_k = plan$k, piece = kriging_piece(known, k, machines),
              settings = settings, kept_errors = kept_draws(known$errors$draw))
  kriging <- list(
    moments = function(targets, means_only = FALSE) {
      prediction <- predict_from(whole, parameters, targets, krige_at, means_only)
      lapply(prediction[moment_names], check_result)
    },
    draws = function(targets, count, ...) {
      draw_posterior(known, parameters, targets, count, how, ...)
    },
    sums = function(targets, request) {
      posterior_sums(if (request$marginal) whole else known, parameters, targets, c(request, how))
    }
  )
  either <- lapply(stats::setNames(nm = names(kriging)), function(name) {
    function(targets, ...) {
      (if (sees_field(targets$design)) kriging else fieldless)[[name]](targets, ...)
    }
  })
  c(either, list(piece = how$piece, size = nrow(known$points), effects = fieldless$effects))
}

# The `known` sites, with a small posterior variance as their noise. A very smooth field's joint
# errors are then tried against data as precise as the latent engine's, and not against exact ones.
as_noisy_as_data <- function(known, errors) {
  replace(known, "noise", list(known$noise + errors$small_variance))
}

moment_names <- c("mean", "variance", "nugget")

local_kriger <- function(k, settings) {
  function(known) function(points, ...) krige(known, points, k, settings, ...)
}

slice_targets <- function(targets, rows) {
  list(points = targets$points[rows, , drop = FALSE],
       covariates = targets$covariates[rows, , drop = FALSE],
       offset = if (length(targets$offset) > 1) targets$offset[rows] else targets$offset,
       design = slice_design(targets$design, rows), log_spread = targets$log_spread[rows],
       inputs = lapply(targets$inputs, slice_columns, rows), level = targets[["level"]][rows])
}

# A universal_prediction(), with the `values` of the known columns and any `gather` of krige().
predict_from <- function(known, parameters, targets, krige_at, means_only = FALSE) {
  kriged <- krige_at(targets$points, means_only = means_only)
  if (means_only) {
    known$effects <- known$effects[, 1, drop = FALSE]
    parameters$mean$root <- parameters$mean$root[, 0, drop = FALSE]
  }
  values <- kriged$values + at_effects(targets$design, known$effects)
  c(universal_prediction(parameters, targets, values, kriged$variance),
    list(nugget = parameters$response[["nugget"]], values = values, gather = kriged$gather))
}

# list(mean, variance, exposure) of the mean plus the field, from the kriged `values` of the
# universal_columns() and of any further errors. `exposure` times standard normal numbers is the
# error that comes from estimating the mean.
universal_prediction <- function(parameters, targets, values, variance) {
  mean <- parameters$mean
  own <- seq_len(ncol(mean$root))
  exposure <- targets$covariates %*% mean$root - values[, 1 + own, drop = FALSE]
  further <- values[, -c(1, 1 + own), drop = FALSE]
  unseen <- row_level_variances(targets$design, parameters$effects,
                                targets$design$indices > count_effects(targets$design))
  list(mean = c(targets$covariates %*% mean$coefficients) + targets$offset + values[, 1],
       variance = variance + unseen + rowSums(exposure^2) + rowSums(further^2), exposure = exposure)
}

# `count` draws of what the levels that the fit has not seen add to the rows of a design.
unseen_errors <- function(design, parameters, count) {
  unseen <- unseen_levels(design, parameters$effects)
  if (is.null(unseen)) 0 else at_effects(unseen, normal_matrix(unseen$count, count))
}

# For each weighted sum of those rows, a column whose squares add up to the variance that they add.
unseen_sums <- function(design, parameters, weights, sum) {
  unseen <- unseen_levels(design, parameters$effects)
  summed_effects(unseen, weights, sum, sum(unseen$count))
}
