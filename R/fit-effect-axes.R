# The search for the covariance of correlated effects: where it starts, and what its end says of the
# stated variances and correlations. It varies the variances along a term's axes, and mixes the axes
# as in R/op-mixing.R. See R/fit-effect-slopes.R for the terms.

# The term, with the principal axes of the covariance that has this `root`, the largest first. No
# variance is below a `least` share of that, or of a `typical` one.
with_principal_axes <- function(effect, root, least, typical = 0) {
  parts <- svd(backsolve(effect$whitener, root))
  effect$axes <- effect$whitener %*% parts$u
  effect$variances[] <- pmax(parts$d^2, least * max(parts$d[1]^2, typical))
  effect
}

# list(effects, start, from) for a search, from a user's `start` and the parameters `from` an
# earlier fit. What those state of a correlated term becomes its axes, and variances in `from`.
starting_axes <- function(effects, start, from) {
  for (name in names(Filter(is_correlated, effects))) {
    effect <- effects[[name]]
    labels <- stated_names(effect)
    own <- labels[seq_along(effect$variances)]
    given <- if (!inherits(start, "gp_cov")) read_start(start)
    given <- given[names(given) %in% labels]
    if (length(given) > 0) {
      check_stated_start(given, own, effect)
      start <- read_start(start)[!names(read_start(start)) %in% labels]
    } else if (all(own %in% names(from$effects))) {
      given <- from$effects
    }
    from$effects <- from$effects[!names(from$effects) %in% labels]
    effect$axes <- effect$whitener
    if (length(given) > 0) {
      parts <- eigen(stated_correlations(given, effect), symmetric = TRUE)
      root <- sqrt(given[own]) * parts$vectors %*% diag(sqrt(abs(parts$values)))
      effect <- with_principal_axes(effect, root, effect_limits[1])
      from$effects <- c(from$effects, variances_of_effects(list(effect)))
    }
    effects[[name]] <- effect
  }
  list(effects = effects, start = start, from = from)
}

# The matrix of those among some named `values`. The others are 0.
stated_correlations <- function(values, effect) {
  width <- length(effect$variances)
  below <- values[stated_names(effect)[-seq_len(width)]]
  triangle <- mixing_matrix(lower_entries(width), replace(below, is.na(below), 0), width)
  triangle + t(triangle) - diag(width)
}

check_stated_start <- function(given, variances, effect) {
  if (!isTRUE(all(given[variances] > 0))) {
    abort_argument("start", "needs a value above 0 for every variance of `", term_title(effect),
                   "`, or none for that term: ", format_names(variances), ".")
  }
  if (min(eigen(stated_correlations(given, effect), symmetric = TRUE)$values) < -1e-8) {
    abort_argument("start", "has correlations for `", term_title(effect), "` that no effects ",
                   "can have. Make them nearer to 0.")
  }
}

# The `effects`, with the parameters' `mixing` taken into their axes.
with_mixing <- function(effects, mixing) {
  lapply(effects, function(effect) {
    if (is_correlated(effect)) {
      width <- ncol(effect$axes)
      effect$axes <- effect$axes %*%
        mixing_matrix(lower_entries(width), mixing[stated_names(effect)[-seq_len(width)]], width)
    }
    effect
  })
}

# For each of a correlated term's rows in the table of `at`, a result of maximise_by(): whether it
# is the variance of an axis that the data cannot tell from 0, or mixes into one and has no effect.
collapsed_rows <- function(effect, at) {
  width <- ncol(effect$axes)
  own <- match(stated_names(effect)[seq_len(width)], at$table$name[at$table$free])
  axes <- diag(at$state$information)[own] < least_axis_information |
    at$par[own] <= at$limits$lower[own]
  stats::setNames(c(axes, axes[lower_entries(width)[, "to"]]), stated_names(effect))
}

# The names of all such rows.
collapsed_names <- function(effects, at) {
  names(which(c(logical(), unlist(lapply(unname(Filter(is_correlated, effects)), collapsed_rows,
                                         at)))))
}

# A triangle cannot turn an axis through a right angle, and stalls if the first axis is the small
# one; and the logarithm of a variance stalls near 0, though the likelihood rises with it. Returns
# list(effects, from) to go on with, from principal axes that are not small, or NULL for no need.
better_axes <- function(effects, at) {
  from <- replace(at$scale$parameters(at$par), "mean", list(at$state$result$mean))
  is_awkward <- function(effect) {
    own <- match(stated_names(effect), at$table$name[at$table$free])
    axes <- at$limits$roles[own] == "axis"
    collapsed <- collapsed_rows(effect, at)
    rising <- -at$state$gradient[own] > 0.01 * sqrt(diag(at$state$information)[own])
    max(abs(at$par[own[!axes]])) > most_mixing / 2 || is.unsorted(collapsed[axes]) ||
      any(axes & collapsed & rising)
  }
  correlated <- names(Filter(is_correlated, effects))
  if (!any(vapply(effects[correlated], is_awkward, NA))) {
    return(NULL)
  }
  for (name in correlated) {
    own <- names(variances_of_effects(effects[name]))
    effects[[name]]$variances[] <- from$effects[own]
    root <- stated_root(with_mixing(effects[name], from$mixing)[[1]])
    effects[[name]] <- with_principal_axes(effects[[name]], root, 0.01,
                                           at$table$guess[match(own, at$table$name)])
    from$effects[own] <- effects[[name]]$variances
  }
  from$mixing[] <- 0
  list(effects = effects, from = from)
}

# The derivatives of a term's effect_estimates() in its variances and then its mixing, a column for
# each. With B its axes and A = B L, its covariance is A D t(A).
stated_jacobian <- function(effect, mixing) {
  mixed <- with_mixing(list(effect), mixing)[[1]]
  deviations <- sqrt(rowSums(stated_root(mixed)^2))
  correlations <- tcrossprod(stated_root(mixed) / deviations)
  entries <- lower_entries(length(deviations))
  halves <- c(lapply(seq_along(deviations), function(axis) tcrossprod(mixed$axes[, axis]) / 2),
              Map(function(from, to) {
                effect$variances[[to]] * outer(effect$axes[, from], mixed$axes[, to])
              }, entries[, "from"], entries[, "to"]))
  vapply(halves, function(half) {
    change <- (half + t(half)) / tcrossprod(deviations)
    c(2 * diag(half), (change - correlations * outer(diag(change), diag(change), "+") / 2)[entries])
  }, numeric(length(halves)))
}

# A parameter_uncertainty(), for what is stated of the correlated `effects` in place of what was
# searched for. Their variances are the estimates, and their mixing is still that of `at`.
with_stated_uncertainty <- function(uncertainty, effects, at) {
  vcov <- uncertainty$vcov
  for (effect in Filter(is_correlated, effects)) {
    own <- match(stated_names(effect), at$table$name)
    collapsed <- collapsed_rows(effect, at)
    stated <- seq_along(own) <= ncol(effect$axes)
    rank <- sum(!collapsed[stated])
    open <- anyNA(diag(vcov)[own[!collapsed]])
    jacobian <- stated_jacobian(effect, at$scale$parameters(at$par)$mixing)
    jacobian <- jacobian[, !collapsed, drop = FALSE]
    vcov[own, ] <- jacobian %*% vcov[own[!collapsed], , drop = FALSE]
    vcov[, own] <- tcrossprod(vcov[, own[!collapsed], drop = FALSE], jacobian)
    # With one axis, every correlation is 1 or -1.
    unknown <- own[open | rank == 0 | (rank == 1 & !stated)]
    vcov[unknown, ] <- vcov[, unknown] <- NA
    uncertainty$notes <- c(uncertainty$notes, rank_note(effect, rank), if (open) {
      paste0("The data do not determine the variances and correlations of `", term_title(effect),
             "`.")
    })
  }
  replace(uncertainty, "vcov", list(vcov))
}

rank_note <- function(effect, rank) {
  if (rank == 0) {
    paste0("The variances of `", term_title(effect), "` are at their lower limit: the data show ",
           "no such component.")
  } else if (rank < ncol(effect$axes)) {
    paste0("The covariance of `", term_title(effect), "` is at its limit, ",
           if (rank == 1) "a correlation of 1 or -1" else paste("a rank of", rank),
           ": the data show fewer effects for each level than the term has.")
  }
}
