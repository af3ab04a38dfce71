# Joint draws from a posterior, at a cost that follows the targets.

# The draws() of kriging_posterior(), which says `how`. A column of the targets' covariance costs
# less than a draw of the fields, or with the latent engine's solve about three.
draw_posterior <- function(known, parameters, targets, count, how) {
  size <- nrow(targets$points)
  latent <- !is.null(known$errors)
  held <- min(nrow(known$points) + NROW(known$effects), if (!latent) 3 * size * how$k)
  few <- (1 + 2 * latent) * size <= count && (held + size) * size <= 2e7 && size <= 1000
  draw <- if (few) draw_by_covariance else draw_by_fields
  draws <- draw(known, parameters, targets, count, how)
  c(lapply(draws, check_result), list(nugget = parameters$response[["nugget"]]))
}

# Pivots keep the draws of a repeated target equal.
draw_by_covariance <- function(known, parameters, targets, count, how) {
  size <- nrow(targets$points)
  sums <- posterior_sums(known, parameters, targets, c(how, list(
    sum = seq_len(size), marginal = FALSE, joint = TRUE,
    describe = function(moments, rows) cbind(1, moments$mean)
  )))
  upper <- suppressWarnings(chol.default(as_correlation(sums$variance), pivot = TRUE, tol = 1e-14))
  root <- upper[seq_len(attr(upper, "rank")), order(attr(upper, "pivot")), drop = FALSE]
  list(mean = sums$cells[, 2],
       errors = sqrt(pmax(diag(sums$variance), 0)) *
         crossprod(root, normal_matrix(nrow(root), count)))
}

# Kriging a very smooth field from sites with no noise takes huge weights, which magnify any fault
# of a draw. So the sites get noise that their `errors` hide. It counts twice: in what is kriged
# from, and in how well that is known.
blurring_variance <- function(known, errors) {
  if (is.null(errors) || !is_very_smooth(known$cov)) 0 else
    max(jitter_share * errors$small_variance - known$noise[1], 0)
}

# Each error is a draw of the joint_fields(), less that draw's own prediction.
draw_by_fields <- function(known, parameters, targets, count, how) {
  size <- nrow(targets$points)
  errors <- known$errors
  known$errors <- NULL
  n <- nrow(known$points)
  blur <- blurring_variance(known, errors)
  known$noise <- known$noise + blur
  known$rows <- seq_len(n)
  if (size <= how$piece) known <- narrowed_known(known, targets$points, how$k, how$settings)
  old <- seq_along(known$rows)
  fields <- joint_fields(known, old, targets$points, how$field_k, how$settings,
                         errors$small_variance)
  seen_levels <- sum(nrow(known$effects))
  unseen <- unseen_levels(targets$groups, seen_levels, parameters$groups)
  draws <- list(mean = numeric(size), errors = matrix(0, size, count))
  for (columns in tiles(count, max(2e7 %/% (size + if (is.null(errors)) length(old) else n), 4))) {
    width <- length(columns)
    prior <- draw_fields(fields, width)
    seen <- prior[old, , drop = FALSE] +
      sqrt(known$noise + blur + known$cov$nugget) * normal_matrix(length(old), width)
    if (!is.null(errors)) {
      seen <- rbind(seen, matrix(0, seen_levels, width)) +
        take_rows(errors$draw(width), c(known$rows, n + seq_len(seen_levels)))
    }
    both <- with_more_columns(known, seen)
    krige_at <- local_kriger(how$k, how$settings)(both)
    mean_errors <- normal_matrix(ncol(targets$covariates), width)
    for (rows in tiles(size, how$piece)) {
      prediction <- predict_from(both, parameters, slice_targets(targets, rows), krige_at)
      draws$mean[rows] <- prediction$mean
      draws$errors[rows, columns] <- prediction$exposure %*% mean_errors +
        prior[length(old) + rows, ] - prediction$values[, -seq_len(ncol(known$columns))]
    }
    if (!is.null(unseen)) {
      draws$errors[, columns] <- draws$errors[, columns] +
        at_levels(unseen, normal_matrix(unseen$count, width))
    }
  }
  draws
}
