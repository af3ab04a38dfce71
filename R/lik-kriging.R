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
              settings = settings, normals = normal_matrix,
              kept_errors = kept_draws(known$errors$draw), kept_sketch = last_value_keeper())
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

# A known_field(), with a small posterior variance as their noise. A very smooth field's joint
# errors are then tried against data as precise as the latent engine's, and not against exact ones.
as_noisy_as_data <- function(known, errors, field) {
  replace(known, "noise", list(known$noise + errors$small_variance[field]))
}

# Known `fields` need the `design` of the points.
local_kriger <- function(k, settings) {
  function(known) {
    function(points, ..., design = NULL) {
      if (is.null(design)) krige(known, points, k, settings, ...) else
        krige_fields(known, points, design, k, settings, ...)
    }
  }
}

slice_targets <- function(targets, rows) {
  n <- nrow(targets$points)
  if (is.logical(rows)) rows <- seq_len(n)[rows]
  stacked <- stacked_rows(rows, n, targets$design$predictors)
  list(points = targets$points[rows, , drop = FALSE],
       covariates = targets$covariates[stacked, , drop = FALSE],
       offset = if (length(targets$offset) > 1) targets$offset[stacked] else targets$offset,
       design = slice_design(targets$design, stacked),
       spread = slice_column(targets[["spread"]], rows),
       inputs = lapply(targets$inputs, slice_columns, rows), level = targets[["level"]][stacked])
}

# Targets of one predictor, which is the sum of some `predictors` of theirs.
with_summed_predictors <- function(targets, predictors) {
  side <- targets$design$predictors
  total <- function(x, own = predictors) {
    if (!is.null(x)) Reduce(`+`, lapply(own, stacked_part, x = x, parts = side))
  }
  targets$offset <- rep_len(targets$offset, nrow(targets$covariates))
  summed <- setdiff(design_columns, "indices")
  # An effect belongs to one predictor, and has its indices in all.
  targets$design[c(summed, "indices", "predictors")] <-
    c(lapply(targets$design[summed], total), list(total(targets$design$indices, 1), 1L))
  targets$level <- total(targets[["level"]], predictors[1])
  replace(targets, c("covariates", "offset"), lapply(targets[c("covariates", "offset")], total))
}

# Each predictor of each target as a target of its own.
with_flat_predictors <- function(targets) {
  if (targets$design$predictors == 1) {
    return(targets)
  }
  targets$points <- take_rows(targets$points,
                              rep(seq_len(nrow(targets$points)), targets$design$predictors))
  targets$design$predictors <- 1L
  targets[names(targets) != "inputs"]
}

# A universal_prediction(), with the `values` of the known columns and any `gather` of krige().
predict_from <- function(known, parameters, targets, krige_at, means_only = FALSE) {
  kriged <- if (is.null(known[["fields"]])) krige_at(targets$points, means_only = means_only) else
    krige_at(targets$points, means_only = means_only, design = targets$design)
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
  side <- targets$design$predictors
  list(mean = unstacked(c(targets$covariates %*% mean$coefficients) + targets$offset + values[, 1],
                        side),
       variance = variance + diagonal_as_blocks(rep_len(unseen, nrow(values)), side) +
         outer_blocks(side, exposure) + outer_blocks(side, further), exposure = exposure)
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
