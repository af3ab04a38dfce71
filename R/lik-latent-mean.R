# The mean of the latent likelihood: its best coefficients given the rest, and their errors.

# By Newton's method on the mode's height. Where the rows' curvature is fixed, one step finds it.
with_best_mean <- function(engine, mode, tolerance) {
  quadratic <- is_quadratic(engine$data$family) || uses_stand_ins(engine$data)
  height <- function(mode) if (!is.null(mode)) mode$height + mean_prior(engine, mode)$value
  for (iteration in 1:50) {
    mode <- with_mean_root(engine, mode, TRUE)
    pull <- crossprod(mode$inner_root, mean_score(engine, mode))
    if (!quadratic && sum(pull^2) < max(100 * tolerance * length(mode$eta), 1e-9)) break
    for (share in 2^-(0:20)) {
      trial <- mode
      trial$mean$coefficients <- mode$mean$coefficients + share * c(mode$mean$root %*% pull)
      # The factor serves until a trial has overwritten it.
      moved <- or_null(follow(engine, trial, mode$terms, tolerance,
                              if (share == 1) counted_rows(mode, mode$rows$curvature)))
      if (quadratic || isTRUE(height(moved) > height(mode) - 1e-9 * abs(mode$height))) break
    }
    if (is.null(moved)) abort_overflow()
    moved$mean$root <- mode$mean$root
    mode[names(moved)] <- moved
    if (quadratic) break
  }
  mode
}

# The log density of the engine's `mean_prior`, if it has one, as its `value` and its `score` in the
# mean's columns.
mean_prior <- function(engine, mode) {
  prior <- engine$mean_prior
  if (length(prior$centre) == 0) {
    return(list(value = 0, score = 0))
  }
  gap <- backsolve(engine$data$basis, mode$mean$coefficients - prior$centre)
  list(value = -prior$precision * sum(gap^2) / 2, score = -prior$precision * gap)
}

mean_score <- function(engine, mode) {
  crossprod(engine$data$columns, mode$rows$score) + mean_prior(engine, mode)$score
}

# Adds the mean's `root`, and the `absorbed` columns with their `information`. If it is `profiled`,
# they are part of the likelihood, and do not only guide a search.
with_mean_root <- function(engine, mode, profiled = FALSE) {
  data <- engine$data
  count <- ncol(data$columns)
  final <- profiled && !engine$rough
  exact <- is_dense(mode$system)
  mode$absorbed <- absorb(engine, mode, data$columns,
                          if (!final) 1e-3 else if (exact) 1e-10 else 1e-6)
  mode$mean_information <- absorbed_products(mode$absorbed) +
    diag(sum(engine$mean_prior$precision), count)
  mode$inner_root <- diag(0)
  if (count > 0) {
    upper <- tiled_cholesky(mode$mean_information, 0)
    if (!is.matrix(upper) && !all(is_positive(mode$rows$curvature))) {
      # Away from its maximum, such a likelihood need not be concave in the mean.
      mode$mean_information <- positive_part(mode$mean_information)
      upper <- tiled_cholesky(mode$mean_information, 0)
    }
    if (!is.matrix(upper)) {
      abort("not_positive_definite", "The covariates cannot be told from such a field.")
    }
    mode$inner_root <- backsolve(upper, diag(count))
    shifts <- mode$absorbed$taken %*% backsolve(data$basis, diag(count))
    engine$last$shifts <- shifts[order(mode$system$places), , drop = FALSE]
  }
  mode$mean$root <- data$basis %*% mode$inner_root
  mode
}
