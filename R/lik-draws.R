# Joint draws from a posterior, at a cost that follows the targets.

# The draws() of kriging_posterior(), which supplies `how`. Few targets are drawn from their
# covariance matrix: a column of it costs less than one draw of the fields, or about three draws
# with the latent engine's solve.
#
# A `sketch` is wanted only for its correlations, and many may be asked for. So it takes fewer
# neighbours, and the same errors of the latent engine every time.
draw_posterior <- function(known, parameters, targets, count, how, sketch = FALSE) {
  size <- nrow(targets$covariates)
  latent <- !is.null(known$errors)
  held <- min(nrow(known$columns) + NROW(known$effects), if (!latent) 3 * size * how$k)
  few <- (1 + 2 * latent) * size <= count && (held + size) * size <= 2e7 && size <= 1000
  if (sketch && !is_very_smooth(known$cov)) {
    few <- few && (held <= most_dense_observations / 4 || (size >= 200 && count >= 8 * size))
    how[c("k", "normals", "widest")] <- list(min(how$k, 40), quick_normal_matrix, 2 * sketch_width)
    known[c("hurried", "sketched")] <- TRUE
    if (latent) known$errors$draw <- how$kept_errors()
  }
  draw <- if (few) draw_by_covariance else draw_by_fields
  draws <- draw(known, parameters, targets, count, how)
  draws$mean <- unstacked(draws$mean, targets$design$predictors)
  c(lapply(draws, check_result), list(nugget = parameters$response[["nugget"]]))
}

# The most draws of a sketch, whose errors are kept for each of n known points.
most_sketches <- function(n) {
  min(max(3e7 / max(n, 1), sketch_width), 16384)
}

# A function that gives one like `draw(count, rows)`, which starts again at the first of the same
# draws. Each block has a seed of its own, so it does not matter who asked first.
kept_draws <- function(draw) {
  blocks <- list()
  function() {
    given <- 0
    function(count, rows) {
      columns <- given + seq_len(count)
      given <<- given + count
      do.call(cbind, lapply(split(columns - 1, (columns - 1) %/% sketch_width), function(own) {
        block <- own[1] %/% sketch_width + 1
        if (block > length(blocks)) {
          blocks[[block]] <<- with_seed(1 + block, draw(sketch_width, TRUE))
        }
        blocks[[block]][rows, own %% sketch_width + 1, drop = FALSE]
      }))
    }
  }
}

# Draws from a Cholesky factor of the targets' covariance. Pivoting allows that to be singular, so a
# repeated target gets equal draws.
draw_by_covariance <- function(known, parameters, targets, count, how) {
  targets <- with_flat_predictors(targets)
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

# Each error is a draw of the joint_fields(), less that draw's own prediction.
#
# The latent engine's errors at the sites are usually drawn apart from the field. But a very smooth
# field is kriged with huge weights, which magnify their correlation with it, so there they come
# from fitting data that are simulated from the field at every site.
draw_by_fields <- function(known, parameters, targets, count, how) {
  size <- nrow(targets$points)
  errors <- known$errors
  known$errors <- NULL
  known$rows <- seq_len(nrow(known$points))
  refitted <- !is.null(errors) && is_very_smooth(known$cov)
  prepare <- function() {
    near <- if (size > how$piece) known else
      narrowed_known(known, targets$points, how$k, how$settings)
    list(near = near, draw_prior = prior_drawer(if (refitted) known else near, if (refitted) errors,
                                                targets, how))
  }
  prepared <- if (isTRUE(known$sketched)) how$kept_sketch(targets, prepare) else prepare()
  near <- prepared$near
  sites <- if (refitted) known else near
  effects <- sum(nrow(known$effects))
  unknowns <- c(known_unknowns(known, near$rows), nrow(known$columns) + seq_len(effects))
  noise <- if (is.null(known[["fields"]])) near$noise + known$cov$nugget else
    rep(vapply(known$fields, `[[`, 0, "noise"), each = length(near$rows))
  seen_of <- function(field) {
    if (refitted) {
      return(take_rows(errors$refit(field), unknowns))
    }
    seen <- field + sqrt(noise) * how$normals(nrow(field), ncol(field))
    if (effects > 0) seen <- rbind(seen, matrix(0, effects, ncol(field)))
    if (is.null(errors)) seen else seen + errors$draw(ncol(field), unknowns)
  }
  side <- targets$design$predictors
  draws <- list(mean = numeric(size * side), errors = matrix(0, size * side, count))
  held <- size * side + nrow((if (is.null(errors)) sites else known)$columns)
  for (columns in tiles(count, min(max(2e7 %/% held, 4), how$widest))) {
    width <- length(columns)
    prior <- prepared$draw_prior(width)
    both <- with_more_columns(near, seen_of(prior$sites))
    krige_at <- local_kriger(how$k, how$settings)(both)
    mean_errors <- normal_matrix(ncol(targets$covariates), width)
    for (rows in tiles(size, how$piece)) {
      prediction <- predict_from(both, parameters, slice_targets(targets, rows), krige_at)
      rows <- stacked_rows(rows, size, side)
      draws$mean[rows] <- prediction$mean
      draws$errors[rows, columns] <- prediction$exposure %*% mean_errors +
        prior$targets[rows, ] - prediction$values[, -seq_len(ncol(known$columns))]
    }
    draws$errors[, columns] <- draws$errors[, columns] +
      unseen_errors(targets$design, parameters, width)
  }
  draws
}

# A function of a count, which gives so many draws of the fields at the known `sites`, stacked by
# field, and of what the `targets` see of them. With `errors`, the sites are as_noisy_as_data().
prior_drawer <- function(known, errors, targets, how) {
  old <- seq_len(nrow(known$points))
  new <- length(old) + rep(seq_len(nrow(targets$points)), targets$design$predictors)
  fields <- lapply(seq_len(count_known_fields(known)), function(field) {
    own <- known_field(known, field)
    if (!is.null(errors)) own <- as_noisy_as_data(own, errors, field)
    joint_fields(own, old, targets$points, how$field_k, how$settings)
  })
  function(count) {
    draws <- lapply(fields, draw_fields, count, how$normals)
    list(sites = stack_parts(lapply(draws, take_rows, old)),
         targets = Reduce(`+`, lapply(seq_along(draws), function(field) {
           times_loadings(targets$design, field, take_rows(draws[[field]], new))
         })))
  }
}
