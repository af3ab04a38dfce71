# Universal kriging, from observations or from a field's posterior.

# A likelihood's posterior(), from the universal_columns() that are `known`. `kriger(known)` gives
# the function that kriges at some points, and `machines` is how many share its work.
kriging_posterior <- function(known, parameters, plan, k, settings,
                              kriger = local_kriger(k, settings), machines = 1) {
  delayedAssign("whole", with_more_columns(known, known$errors$columns))
  delayedAssign("krige_at", kriger(whole))
  how <- list(k = k, field_k = plan$k, piece = kriging_piece(known, k, machines),
              settings = settings)
  list(
    piece = how$piece, size = nrow(known$points),
    moments = function(targets, means_only = FALSE) {
      prediction <- predict_from(whole, parameters, targets, krige_at, means_only)
      lapply(prediction[moment_names], check_result)
    },
    draws = function(targets, count) draw_posterior(known, parameters, targets, count, how),
    sums = function(targets, request) {
      posterior_sums(if (request$marginal) whole else known, parameters, targets, c(request, how))
    },
    effects = function() rowSums(whole$effects[, -1, drop = FALSE]^2)
  )
}

# For judging a field that the latent engine's data are to see. They are noisier than the sites'
# posterior.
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
       groups = slice_groups(targets$groups, rows), log_spread = targets$log_spread[rows])
}

# A universal_prediction(), with the `values` of the known columns and any `gather` of krige().
predict_from <- function(known, parameters, targets, krige_at, means_only = FALSE) {
  kriged <- krige_at(targets$points, means_only = means_only)
  if (means_only) {
    known$effects <- known$effects[, 1, drop = FALSE]
    parameters$mean$root <- parameters$mean$root[, 0, drop = FALSE]
  }
  values <- kriged$values + at_levels(targets$groups, known$effects)
  variance <- kriged$variance
  if (!is.null(targets$groups)) {
    unseen <- targets$groups$indices > nrow(known$effects)
    variance <- variance + c((unseen * targets$groups$values^2) %*% parameters$groups)
  }
  c(universal_prediction(parameters, targets, values, variance),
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
  list(mean = c(targets$covariates %*% mean$coefficients) + targets$offset + values[, 1],
       variance = variance + rowSums(exposure^2) + rowSums(further^2), exposure = exposure)
}

# The design of the levels that the fit has not seen, numbered from 1, with the standard deviations
# of their effects in its `values`, and their `count`; or NULL if there are none.
unseen_levels <- function(groups, seen, variances) {
  unseen <- groups$indices > seen
  if (any(unseen)) {
    levels <- unique(groups$indices[unseen])
    list(indices = array(match(groups$indices, levels, 1L), dim(unseen)), count = length(levels),
         values = unseen * groups$values * rep(sqrt(variances), each = nrow(unseen)))
  }
}
