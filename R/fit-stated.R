# Parameters as users see them, from the numbers that a search varies.

# For rows of par, the parameters as coef() states them, with a column for each row of the table.
stated_values <- function(fit, effects, at, par) {
  table <- at$table
  values <- matrix(table$value, nrow(table), nrow(par), dimnames = list(table$name, NULL))
  if (ncol(par) > 0) values[table$free, ] <- at$scale$natural_columns(t(par))
  values <- values / c(covariance_scales(fit, table_covariance(table)),
                       rep(1, nrow(table)))[seq_len(nrow(table))]
  # Angles repeat, and are taken to be within a right angle of the fit's.
  for (own in which(table$role == "angle" & table$free)) {
    centre <- flat_values(at$scale$parameters(at$par))[[own]]
    values[own, ] <- centre + (values[own, ] - centre + 90) %% 180 - 90
  }
  spread <- table$owner == "spread"
  if (any(spread)) values[spread, ] <- fit$spread$basis %*% values[spread, , drop = FALSE]
  for (effect in Filter(is_correlated, effects)) {
    own <- stated_names(effect)
    values[own, ] <- stated_columns(effect, values[own, , drop = FALSE])
  }
  t(with_stated_slots(values, table, fit_sills(fit)))
}

# The effect_estimates() of a correlated term, for columns of its variances and then its mixing.
stated_columns <- function(effect, searched) {
  width <- ncol(effect$axes)
  entries <- lower_entries(width)
  roots <- lapply(seq_len(width), function(axis) {
    below <- which(entries[, "to"] == axis)
    (effect$axes[, axis] + effect$axes[, entries[below, "from"], drop = FALSE] %*%
       searched[width + below, , drop = FALSE]) * rep(sqrt(searched[axis, ]), each = width)
  })
  products <- function(a, b) {
    Reduce(`+`, lapply(roots, function(root) take_rows(root, a) * take_rows(root, b)))
  }
  variances <- products(seq_len(width), seq_len(width))
  rbind(variances, products(entries[, "from"], entries[, "to"]) /
          sqrt(take_rows(variances, entries[, "from"]) * take_rows(variances, entries[, "to"])))
}
