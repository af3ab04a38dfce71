# A zero part that has run to a limit, which no level of a factor shows beforehand.

# The fit, with the directions of its coefficients in which the zero part has run to a limit as its
# `saturated` projection. Their errors are huge, and the likelihood is flat on one side only, so a
# mean over them would give both limits the same chance.
with_saturation <- function(fit, warns) {
  fit$saturated <- NULL
  if (is.null(fit[["parts"]]) || ncol(fit$beta_root) == 0) {
    return(fit)
  }
  rows <- likelihood_rows(part_fit(fit, 2))
  columns <- take_rows(estimated_columns(fit), nrow(fit$model) + rows)
  errors <- columns %*% fit$beta_root
  chance <- named_link(zero_kinds[[fit$family$zeros]]$link)$inverse(
    c(columns %*% estimated_coefficients(fit)) + settled_offset(fit)[nrow(fit$model) + rows]
  )
  limited <- which(pmin(chance, 1 - chance) < least_chance & rowSums(errors^2) > most_zero_error^2)
  if (length(limited) == 0) {
    return(fit)
  }
  parts <- svd(take_rows(errors, limited), 0)
  reach <- apply(abs(take_rows(errors, limited) %*% parts$v), 2, max)
  fit$saturated <- parts$v[, reach > most_zero_error / 2, drop = FALSE]
  note <- paste0(
    "The zero part is at its limit in ", format_rows(fit$rows[rows[limited]]), ": ",
    if (fit$family$zeros == "inflated" && all(chance[limited] < 0.5)) {
      "they have no more zeros than the family explains"
    } else {
      "the data leave no doubt of presence or absence there"
    }, ". Its coefficients and their errors mean little, and predictions take that limit as known."
  )
  if (warns) warn("design", note, rows = fit$rows[rows[limited]])
  replace(fit, "notes", list(c(fit$notes, note)))
}

# A root of the covariance of the coefficients that predictions allow for.
predicting_root <- function(fit) {
  held <- fit[["saturated"]]
  if (is.null(held)) fit$beta_root else fit$beta_root - fit$beta_root %*% tcrossprod(held)
}
