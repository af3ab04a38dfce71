# The latent engine's predictions of rows from the others.

# A likelihood's leave_out(), in the engine's order. Rows whose fold is NA are never left out.
leave_latent_out <- function(engine, parameters, folds) {
  current_system(engine)
  if (is.null(folds)) folds <- seq_along(engine$site)
  folds <- match(folds, unique(folds[!is.na(folds)]))
  count <- max(folds, na.rm = TRUE)
  each <- replace(folds, is.na(folds), count + seq_len(sum(is.na(folds))))
  remove <- if (folds_are_alike(engine$given, each)) remove_from_sites else
    if (count > few_folds && length(folds) <= most_divided_rows) remove_folds
  if (!is.null(remove)) {
    return(by_noisy_outcome(engine, folds, function() {
      as_given_rows(engine, remove(engine, parameters, each))
    }))
  }
  side <- engine$data$design$predictors
  groups <- split(seq_along(folds), (folds - 1) %% most_refits(engine$system))
  in_row_order(groups, count = length(folds), lapply(groups, function(held) {
    without_rows(engine, held, {
      mode <- posterior_mode(engine, parameters)
      stacked <- stacked_rows(held, length(folds), side)
      rest <- absorbed_errors(engine, mode, parameters$mean)$rest[stacked, , drop = FALSE]
      as_given_rows(engine, rows = held, list(
        mean = unstacked((mode$eta + at_rows(engine, mode$shift))[stacked], side),
        variance = row_variances(engine, mode, held) + outer_blocks(side, rest)
      ))
    })
  }))
}

# The moments of `count` rows, from the `parts` of some `groups` of them.
in_row_order <- function(groups, parts, count = sum(lengths(groups))) {
  slice_columns(join_moments(unname(parts)), match(seq_len(count), unlist(groups, FALSE, FALSE)))
}

# The `moments` of some of the engine's `rows`, as those of the given rows with their own `nugget`,
# if it has several outcomes.
as_given_rows <- function(engine, moments, rows = TRUE) {
  force(moments)
  if (is.null(engine$data$design$sills)) moments else
    list(mean = moments$mean + (engine$given$y - engine$data$y)[rows], variance = moments$variance,
         nugget = engine$data$nugget[rows])
}

# A row can be divided out with its fold only if its noise is conditioned on the rest of its sample
# that is outside that fold. So `remove()` is run for each outcome whose noise is correlated.
by_noisy_outcome <- function(engine, folds, remove) {
  places <- engine$given$places
  if (is.null(places)) {
    return(remove())
  }
  on.exit(engine$stages <- NULL)
  counted <- counted_places(engine$given)
  folds <- matrix(folds[c(places)], nrow(places))
  moments <- NULL
  for (own in union(which(colSums(!is.na(folds)) > 0), if (all(is.na(folds))) 1)) {
    outside <- !(folds == folds[, own]) %in% TRUE
    engine$stages <- list(counted & outside & col(places) != own, counted & col(places) == own,
                          counted)
    found <- remove()
    rows <- stats::na.omit(places[, own])
    moments <- if (is.null(moments)) found else
      Map(replace, moments, list(rows), slice_columns(found, rows))
  }
  moments
}

# Whether the rows of each fold of some `data` share one linear predictor, but for the mean.
folds_are_alike <- function(data, folds) {
  if (max(folds) == length(folds) || !is.null(data$places)) {
    return(max(folds) == length(folds))
  }
  own <- setdiff(design_columns, "sample")
  columns <- lapply(Filter(length, data$design[own]), matrix, length(folds))
  seen <- do.call(cbind, c(list(data$site), columns))
  all(seen == seen[match(folds, folds), ])
}

# Each fold needs a new mode. If there are more than this, several are left out at a time.
most_refits <- function(system) {
  if (!is.null(system$border)) few_folds else min(max(2e5 %/% length(system$places), 20), 200)
}

# Divides each fold out of the joint normal posterior of its rows, as remove_from_sites() does for
# one. With C their covariance and W their curvature, that takes the inverse of I - C W. C costs a
# solve for each row, however many folds there are.
remove_folds <- function(engine, parameters, folds) {
  mode <- posterior_mode(engine, parameters)
  n <- length(folds)
  side <- engine$data$design$predictors
  curvature <- counted_rows(mode, mode$rows$curvature)
  pull <- mode$rows$score + mode$tilt
  shift <- at_rows(engine, mode$shift)
  of_mean <- absorbed_errors(engine, mode, parameters$mean)$rest
  members <- split(seq_len(n), folds)
  covariance_of <- inverse_products(mode$system)
  batches <- split(members, cumsum(lengths(members)) %/% 256)
  in_row_order(members, unlist(recursive = FALSE, lapply(batches, function(batch) {
    rows <- stacked_rows(unlist(batch, use.names = FALSE), n, side)
    picks <- matrix(0, n * side, length(rows))
    picks[cbind(rows, seq_along(rows))] <- 1
    covariances <- covariance_of(unknown_sums(engine, picks))
    lapply(batch, function(held) {
      own <- stacked_rows(held, n, side)
      size <- length(own)
      covariance <- covariances[match(own, rows), match(own, rows), drop = FALSE]
      parts <- solve(diag(size) - t(times_blocks(slice_column(curvature, held), covariance)),
                     cbind(covariance, shift[own] - covariance %*% pull[own],
                           take_rows(of_mean, own)), tol = 0)
      given_mean <- outer_blocks(side, parts[, seq_len(size), drop = FALSE], diag(size))
      list(mean = unstacked(mode$eta[own] + parts[, size + 1], side),
           variance = positive_blocks(given_mean) +
             outer_blocks(side, parts[, -seq_len(size + 1), drop = FALSE]))
    })
  })))
}

# A function that gives t(x) solve(A, x). For as many columns in all as there are unknowns, a dense
# factor of A is faster than conjugate gradients.
inverse_products <- function(system) {
  count <- length(system$places)
  upper <- if (!is_dense(system) && count <= 1.25 * most_divided_rows) {
    tiled_cholesky(times_system(system, diag(count)), 0)
  }
  function(x) {
    if (is.matrix(upper)) {
      return(crossprod(dense_whiten(upper, x)))
    }
    solved <- solve_system(system, x, 1e-14)
    if (is.null(solved)) abort_overflow()
    crossprod(x, solved)
  }
}

# Blocks of the posterior variances of what some `rows` see of the unknowns. They come from solves,
# since the reverse sweep's are right on average, but for a smooth field not one by one.
row_variances <- function(engine, mode, rows = seq_along(engine$site)) {
  none <- 0 * identity_blocks(engine$data$design$predictors, length(engine$site))
  of_effects <- slice_column(none + mode$sweep$rows, rows)
  if (mode$system$size == 0) {
    return(of_effects)
  }
  # Each field at each point is a predictor of its own.
  points <- sort(unique(engine$site[rows]))
  fields <- length(mode$system$priors)
  at_points <- loaded_errors(
    list(errors = list(variances = sum_variances(mode))), separate_predictors(rbind(points - 1L)),
    rep(list(matrix(1, 1, length(points))), fields),
    take_rows(diag(fields), rep(seq_len(fields), each = length(points))),
    0 * identity_blocks(fields, length(points))
  )
  at_sites <- slice_column(at_points, match(seq_len(mode$system$n), points))
  slice_column(row_blocks(engine, at_sites), rows) + of_effects
}

# A fold whose rows are alike is divided out of their normal posterior, in which the mean's
# coefficients are estimated again if it is one row.
remove_from_sites <- function(engine, parameters, folds) {
  mode <- posterior_mode(engine, parameters)
  n <- length(folds)
  side <- engine$data$design$predictors
  total <- function(x) slice_column(group_sums(x, folds), folds)
  stacked_total <- function(x) c(total(unstacked(rep_len(x, n * side), side)))
  curvature <- total(counted_rows(mode, mode$rows$curvature))
  of_unknowns <- row_variances(engine, mode)
  if (!is.null(mode$border$scales)) {
    # A variance from probes is noisy, so it is held to what the fold's own rows would leave.
    border <- mode$system$border
    prior <- at_effects(squared_design(border), border$variances) +
      if (mode$system$size == 0) 0 else
        c(stacked_loadings(engine)^2 %*% vapply(field_models(mode$system), total_variance, 0))
    most <- 1 / (1 / prior + pmax(block_diagonal(curvature), 0))
    shrink <- sqrt(pmin(most / block_diagonal(of_unknowns), 1, na.rm = TRUE))
    of_unknowns <- of_unknowns * outer_blocks(side, cbind(shrink))
  }
  of_mean <- outer_blocks(side, absorbed_errors(engine, mode, parameters$mean)$rest)
  single <- max(folds) == length(folds)
  variance <- of_unknowns + single * of_mean
  # The inverse of the share of the precision that is not the fold's.
  gain_of <- function(x) invert_blocks(identity_blocks(side, n) - multiply_blocks(x, curvature))
  gain <- gain_of(variance)
  left <- attr(gain, "determinant") > 1e-6 * abs(attr(gain_of(of_unknowns), "determinant"))
  gain <- `attr<-`(gain, "determinant", NULL) * ifelse(left %in% TRUE, 1, NA)
  pull <- times_blocks(variance, stacked_total(mode$rows$score)) +
    times_blocks(of_unknowns, stacked_total(mode$tilt))
  list(mean = unstacked(mode$eta + times_blocks(gain, at_rows(engine, mode$shift) - pull), side),
       variance = multiply_blocks(gain, variance) + (!single) * of_mean)
}

# The value of `code` while some rows, in the engine's order, have no weight. The mode without them
# is no start for later ones: it may be far from those rows, where their likelihood is not concave.
without_rows <- function(engine, rows, code) {
  data <- engine$given
  kept <- list(given = data, data = engine$data, last = engine$last, stand_ins = engine$stand_ins)
  if (length(rows) > 0) {
    on.exit(list2env(kept, engine))
    engine$given$weights <- replace(if (is.null(data$weights)) 1 + 0 * data$y else data$weights,
                                    rows, 0)
  }
  code
}
