# The posterior of targets that see no field. It has only the mean's coefficients and any effects.

# As a likelihood's posterior(). `effects` is NULL, or a list of
#   columns      their posterior mean; what they absorb of the columns of the mean's root; and
#                columns whose squares add up to their covariance given the mean
#   draw(count)  columns with that covariance
#   solve(x)     that covariance times x
fieldless_posterior <- function(parameters, effects = NULL) {
  own <- seq_len(ncol(parameters$mean$root))
  width <- max(1 + length(own), ncol(effects$columns))
  piece <- 1e7 %/% (64 + width) + 1
  predict_at <- function(targets) {
    values <- matrix(0, nrow(targets$covariates), width) +
      at_effects(targets$design, effects$columns)
    prediction <- universal_prediction(parameters, targets, values, 0)
    lapply(c(prediction, nugget = parameters$response[["nugget"]]), check_result)
  }
  list(
    piece = piece, size = sum(nrow(effects$columns)),
    moments = function(targets, ...) predict_at(targets)[moment_names],
    draws = function(targets, count, ...) {
      prediction <- predict_at(targets)
      errors <- prediction$exposure %*% normal_matrix(length(own), count)
      if (!is.null(effects)) errors <- errors + at_effects(targets$design, effects$draw(count))
      c(prediction[c("mean", "nugget")],
        list(errors = errors + unseen_errors(targets$design, parameters, count)))
    },
    sums = function(targets, request) {
      fieldless_sums(targets, request, predict_at, piece, parameters, effects)
    },
    effects = function() {
      columns <- rbind(matrix(0, 0, width), effects$columns)
      root <- cbind(parameters$mean$root, matrix(0, length(own), width - 1 - length(own)))
      columns[, 1 + own] <- -columns[, 1 + own]
      list(mean = c(parameters$mean$coefficients, columns[, 1]),
           root = rbind(root, columns[, -1, drop = FALSE]))
    }
  )
}

# As posterior_sums().
fieldless_sums <- function(targets, request, predict_at, piece, parameters, effects) {
  sum <- request$sum
  side <- targets$design$predictors
  parts <- lapply(tiles(length(sum), piece), function(rows) {
    prediction <- predict_at(slice_targets(targets, rows))
    cells <- request$describe(prediction[moment_names], rows)
    list(cells = cells, exposure = group_sums(c(cells[, seq_len(side)]) * prediction$exposure,
                                              rep(sum[rows], side), max(sum)))
  })
  cells <- do.call(rbind, lapply(parts, `[[`, "cells"))
  exposure <- Reduce(`+`, lapply(parts, `[[`, "exposure"))
  members <- split(seq_along(sum), sum)
  joint <- request$joint || isTRUE(request$correlated)
  batches <- if (joint) list(seq_along(members)) else tiles(length(members), 64)
  products <- if (joint) crossprod else function(x, y = x) colSums(x * y)
  variances <- lapply(batches, function(batch) {
    rows <- unlist(members[batch], use.names = FALSE)
    design <- slice_design(targets$design, stacked_rows(rows, length(sum), side))
    own <- rep(sum[rows] - batch[1] + 1, side)
    slopes <- c(cells[rows, seq_len(side)])
    weights <- summed_effects(design, slopes, own)
    products(t(take_rows(exposure, batch))) +
      products(unseen_sums(design, parameters, slopes, own)) +
      if (is.null(effects)) 0 else products(weights, effects$solve(weights))
  })
  variance <- check_result(stack_parts(variances))
  list(cells = cells, variance = if (joint && !request$joint) diag(variance) else variance,
       covariance = if (joint) variance)
}
