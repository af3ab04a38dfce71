# The latent engine's part in estimating the matrices of several outcomes: see R/op-sills.R.
#
# The engine's rows are M times the given ones. So a weight of each of its rows is t(M) times that
# for the given rows, where the derivatives in the roots and in the nugget's matrix are simple.

# Sums over the columns of some `weights` of the rows, with a row for each outcome. The first
# columns are for the fields, whose values are in the `unknowns`; the others are for the outcomes
# that share the noise, which has the `others` as weights. With no sills it is 0.
sill_sums <- function(engine, weights, unknowns, others) {
  if (is.null(engine$data$design$sills)) {
    return(0)
  }
  weights <- as.matrix(take_steps(engine$data$steps, weights, TRUE))
  seen <- vapply(seq_along(engine$system$priors), function(field) {
    rowSums(weights * take_rows(unknowns, engine$system$n * (field - 1L) + engine$site))
  }, weights[, 1])
  cbind(outcome_sums(engine, seen), noise_sums(engine, weights, others))
}

# For each outcome and field, the sum of x times the given loadings.
outcome_sums <- function(engine, x) {
  design <- engine$given$design
  if (length(x) == 0) matrix(0, length(design$scales), 0) else
    group_sums(design$loadings * x, design$outcome, length(design$scales))
}

# For each pair of outcomes, the sum over the samples of `given` weights times the engine's
# `others`.
noise_sums <- function(engine, given, others) {
  data <- engine$data
  sums <- diag(0, length(data$design$scales))
  if (!is.null(data$places)) {
    by_outcome <- function(x) {
      x <- rbind(data$gains * x, 0)
      apply(replace(data$places, is.na(data$places), nrow(x)), 2, function(rows) x[rows, ])
    }
    joint <- noisy_together(data$design)
    others <- as.matrix(take_steps(data$steps, others, TRUE))
    sums[joint, joint] <- crossprod(rbind(by_outcome(given)), rbind(by_outcome(others)))
  }
  sums
}

# The derivatives of the log-likelihood in every entry of each root, as a list. `pull` is as in
# latent_slopes(), and `nuggets` are the derivatives in each row's own noise.
sill_slopes <- function(engine, mode, pull, nuggets, restricted) {
  data <- engine$data
  sills <- data$design$sills
  curvature <- counted_rows(mode, mode$rows$curvature)
  score <- mode$rows$score
  sums <- sill_sums(engine, pull, mode$unknowns, score / 2) + mode$sweep$sills
  if (any(mode$shift != 0)) {
    sums <- sums + sill_sums(engine, score, mode$shift, -curvature * mode$row_shift / 2)
  }
  if (restricted) {
    weighted <- mode$absorbed$weighted %*% mode$inner_root
    sums <- sums + sill_sums(engine, weighted, mode$absorbed$taken %*% mode$inner_root,
                             weighted / 2)
  }
  fields <- seq_along(mode$system$priors)
  noise <- sums[, length(fields) + seq_len(nrow(sums))]
  if (length(fields) > 0) { # each row's covariance with the fields at its site
    shared <- curvature * at_fields(engine, matrix(mode$sweep$variances, ncol = length(fields)))
    shared <- take_steps(data$steps, shared, TRUE)
    sums[, fields] <- sums[, fields] - outcome_sums(engine, shared)
    noise <- noise + noise_sums(engine, shared, curvature * data$design$loadings / 2)
  }
  if (!is.null(data$places)) { # the noise's own determinant
    roots <- sqrt(abs(curvature)) * outer(data$design$outcome, noisy_together(data$design), "==")
    noise <- noise - noise_sums(engine, take_steps(data$steps, roots, TRUE), roots / 2)
  }
  alone <- nugget_sills(data$design)$alone
  if (length(nuggets) > 0) {
    diag(noise)[alone] <- group_sums(nuggets * data$gains^2, data$design$outcome, nrow(sums))[alone]
  }
  axes <- rep(seq_along(sills), vapply(sills, count_axes, 0))[fields]
  c(lapply(seq_len(length(sills) - 1), function(own) sums[, which(axes == own), drop = FALSE]),
    list((noise + t(noise)) %*% sill_root(nugget_sills(data$design))))
}

# For all the slots of a design's sills: the `matrix` that each is in, its `outcome` and its `axis`.
slot_places <- function(design) {
  entries <- lapply(design$sills, sill_entries)
  cbind(matrix = rep(seq_along(entries), vapply(entries, nrow, 0L)), do.call(rbind, entries))
}

# A column for each slot that is `wanted`, for the average information: the derivative of the rows'
# covariance, times their scores.
sill_changes <- function(engine, mode, wanted) {
  data <- engine$data
  design <- engine$given$design
  slots <- take_rows(slot_places(design), wanted)
  score <- take_steps(data$steps, mode$rows$score, TRUE)
  sites <- mode$system$n
  fields <- c(0, cumsum(vapply(design$sills, count_axes, 0)))[slots[, "matrix"]] + slots[, "axis"]
  of_fields <- slots[, "matrix"] < length(design$sills)
  root <- sill_root(nugget_sills(data$design))
  members <- split(seq_along(score), factor(design$outcome, seq_len(nrow(root))))
  changes <- matrix(0, length(score), nrow(slots))
  pulls <- matrix(0, mode$system$size, sum(of_fields))
  for (slot in seq_len(nrow(slots))) {
    rows <- members[[slots[slot, "outcome"]]]
    if (of_fields[slot]) {
      loadings <- design$loadings[rows, fields[slot]]
      own <- sites * (fields[slot] - 1)
      changes[rows, slot] <- loadings * mode$unknowns[own + engine$site[rows]]
      pulls[own + seq_len(sites), slot] <- group_sums(loadings * score[rows],
                                                      engine$site[rows], sites)
    } else {
      entries <- data$gains * root[design$outcome, slots[slot, "axis"]]
      in_sample <- function(x, from) group_sums(x[from], design$sample[from], max(design$sample))
      changes[, slot] <- entries * in_sample(data$gains * score, rows)[design$sample]
      changes[rows, slot] <- changes[rows, slot] +
        data$gains[rows] * in_sample(entries * score, TRUE)[design$sample[rows]]
    }
  }
  changes <- take_steps(data$steps, changes)
  if (any(of_fields)) {
    changes[, of_fields] <- changes[, of_fields] +
      at_fields(engine, times_covariance(without_border(mode$system), pulls))
  }
  changes
}

# What the average information of the slots lacks, from the sill_slopes(). A matrix is quadratic in
# its root R, which adds -2 times the gradient G in the matrix; and the slopes are 2 G R. G is 0 at
# a maximum unless that is singular, where nothing else would hold the root.
sill_bend <- function(design, slopes) {
  do.call(diagonal_blocks, Map(function(sills, slopes) {
    root <- sill_root(sills) / sills$unit
    slopes <- slopes * sills$unit
    bend <- diag(0, nrow(root))
    blocks <- c(list(sills$joint), sills$alone)
    for (own in blocks[lengths(blocks) > 0]) {
      axes <- if (own[1] %in% sills$alone) sills$rank + match(own, sills$alone) else
        seq_len(sills$rank)
      parts <- svd(root[own, axes, drop = FALSE])
      half <- slopes[own, axes, drop = FALSE] %*% parts$v %*% (t(parts$u) / pmax(parts$d, 1e-9))
      whole <- half + t(half) - tcrossprod(parts$u) %*% half
      parts <- eigen(-(whole + t(whole)) / 2, symmetric = TRUE)
      bend[own, own] <- parts$vectors %*% (pmax(parts$values, 0) * t(parts$vectors))
    }
    entries <- sill_entries(sills)
    same <- outer(entries[, "axis"], entries[, "axis"], "==") %in% TRUE
    (bend / tcrossprod(sills$unit))[entries[, "outcome"], entries[, "outcome"], drop = FALSE] * same
  }, design$sills, slopes))
}
