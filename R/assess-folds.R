# Which rows can be predicted from the other folds.

# list(rows, terms): for each row of a fit, whether it needs a coefficient that only its own fold
# determines; and the terms of those. With Q an orthonormal basis of the model matrix, that is a
# direction which has all its length in the fold. With no `folds`, left_out() finds such rows.
rests_on_own_fold <- function(fit, folds) {
  if (!is.null(fit[["parts"]])) {
    return(in_any_part(fit, rests_on_own_fold, folds))
  }
  own <- alone_in_levels(fit, if (is.null(folds)) seq_len(nrow(fit$model)) else folds)
  covariates <- in_likelihood(estimated_columns(fit), fit)
  if (is.null(folds) || ncol(covariates) == 0) {
    return(own)
  }
  # With several predictors, the columns have each row once for each.
  folds <- rep_len(in_likelihood(folds, fit), nrow(covariates))
  fit_rows <- rep_len(likelihood_rows(fit), nrow(covariates))
  decomposition <- qr(covariates, tol = 0)
  basis <- qr.Q(decomposition)
  index <- match(folds, unique(folds))
  heavy <- group_sums(rowSums(basis^2), index) > 1 - 1e-6
  directions <- matrix(0, ncol(basis), 0)
  for (rows in split(which(heavy[index]), index[heavy[index]])) {
    parts <- svd(take_rows(basis, rows))
    whole <- parts$d^2 > 1 - 1e-9
    own$rows[fit_rows[rows][rowSums(parts$u[, whole, drop = FALSE]^2) > 1e-9]] <- TRUE
    directions <- cbind(directions, parts$v[, whole, drop = FALSE])
  }
  list(rows = own$rows, terms = terms_along(fit, directions, decomposition, covariates, own$terms))
}

# The `rows` and `terms` that `find(part, ...)` gives for either part.
in_any_part <- function(fit, find, ...) {
  parts <- by_part(fit, find, ...)
  list(rows = parts[[1]]$rows | parts[[2]]$rows, terms = union(parts[[1]]$terms, parts[[2]]$terms))
}

# Some `others`, and the terms whose coefficients change along some `directions` in the orthonormal
# basis of the `decomposition` of the `covariates`.
terms_along <- function(fit, directions, decomposition, covariates, others = NULL) {
  shares <- rowSums(backsolve(qr.R(decomposition), directions)^2) * colSums(covariates^2)
  terms <- unique(c(others, coefficient_terms(fit)[!is.na(fit$coefficients)][shares > 1e-9]))
  if (length(terms) > 1) setdiff(terms, "(Intercept)") else terms
}

# As rests_on_own_fold(), for the separated levels, whose limits rest on their own rows.
alone_in_levels <- function(fit, folds) {
  if (is.null(fit[["separated"]])) {
    return(list(rows = logical(length(folds))))
  }
  level <- abs(separated_level(fit, fitted_matrix(fit))) *
    (has_weight(fit) & is.finite(frame_offset(fit$model)))
  rows <- level > 0 & !level %in% level[folds != folds[match(level, level)]]
  list(rows = rows, terms = unique(fit$separated$terms[level[rows]]))
}

# Says which rows of a fit are not scored, since they rest `alone` on their own fold for some
# `terms`; and stops if none is `left`. `source` says which rows determine those.
report_unscored <- function(fit, alone, left, terms = NULL, source = "only its own fold") {
  if (!any(alone)) {
    return()
  }
  rows <- fit$rows[alone]
  words <- paste0(" a coefficient", if (length(terms) > 0) paste(" of", format_names(terms)),
                  " that ", source, " determines")
  if (!left) {
    abort_argument("folds", "leave no row to score: each needs", words, ". Use other folds, or ",
                   "make the term a group.", column = terms, rows = rows)
  }
  warn("design", "The scores leave out ", format_rows(rows), ", each of which needs", words, ".",
       column = terms, rows = rows)
}
