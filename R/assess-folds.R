# Which rows can be predicted from the other folds.

# For each row of a fit, whether it needs a coefficient that only its own fold determines. With Q an
# orthonormal basis of the model matrix, that is a direction which has all its length in the fold.
rests_on_own_fold <- function(fit, folds) {
  covariates <- in_likelihood(estimated_columns(fit), fit)
  folds <- in_likelihood(folds, fit)
  alone <- logical(length(folds))
  if (ncol(covariates) > 0) {
    basis <- qr.Q(qr(covariates, tol = 0))
    index <- match(folds, unique(folds))
    heavy <- group_sums(rowSums(basis^2), index) > 1 - 1e-6
    for (rows in split(which(heavy[index]), index[heavy[index]])) {
      own <- take_rows(basis, rows)
      parts <- svd(own, nv = 0)
      alone[rows] <- rowSums(parts$u[, parts$d^2 > 1 - 1e-9, drop = FALSE]^2) > 1e-9
    }
  }
  from_likelihood(alone, fit) %in% 1
}

# Says which rows of a fit are not scored, since they rest `alone` on their own fold; and stops if
# none is `left`.
report_unscored <- function(fit, alone, left) {
  if (!any(alone)) {
    return()
  }
  rows <- fit$rows[alone]
  covariates <- in_likelihood(estimated_columns(fit), fit)
  own <- colSums(take_rows(covariates, !in_likelihood(alone, fit)) != 0) == 0
  terms <- unique(coefficient_terms(fit)[!is.na(fit$coefficients)][own])
  terms <- if (length(terms) > 1) setdiff(terms, "(Intercept)") else terms
  words <- paste0(" a coefficient", if (length(terms) > 0) paste(" of", format_names(terms)),
                  " that only its own fold determines")
  if (!left) {
    abort_argument("folds", "leave no row to score: each needs", words, ". Use other folds, or ",
                   "make the term a group.", column = terms, rows = rows)
  }
  warn("design", "The scores leave out ", format_rows(rows), ", each of which needs", words, ".",
       column = terms, rows = rows)
}
