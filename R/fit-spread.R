# The `spread` of gp_fit(): its formula, and the residuals that "local" learns from.

check_spread <- function(spread, cluster) {
  if (is.null(spread) || identical(spread, "local")) {
    return(spread)
  }
  if (!inherits(spread, "formula") || length(spread) != 2) {
    abort_argument("spread", "must be NULL, \"local\" or a formula such as ~ elevation, not ",
                   describe_value(spread), ".")
  }
  if (!is.null(cluster)) abort_argument("cluster", "cannot share a `spread` formula. Leave it out.")
  spread
}

# The terms of a formula, or NULL if there are none.
spread_terms <- function(spread, columns) {
  if (!inherits(spread, "formula")) {
    return(NULL)
  }
  terms <- in_argument("spread", stats::terms(spread, data = columns))
  if (!is.null(attr(terms, "offset")) || "." %in% all.vars(spread) ||
        any(nzchar(claiming_kinds(terms_variables(terms), columns, environment(spread))))) {
    abort_argument("spread", "must name its covariates, with no `.`, offset or groups. For a ",
                   "smooth, use splines::ns().")
  }
  attr(terms, "intercept") <- 1L # the covariance has the overall level
  if (length(attr(terms, "term.labels")) > 0) mean_terms(terms, columns)
}

# As much of a fit as frame_matrix() and new_frame() need, from the `values` of the spread's
# variables. Its `coefficients` are NA for the columns that the others determine. The rest, less
# their `centre` and times the `basis`, are orthogonal in the rows that are `used`.
fitted_spread <- function(terms, values, used) {
  environment(terms) <- baseenv()
  spread <- list(terms = terms, model = as_model_frame(values, terms, .set_row_names(length(used))))
  need_memory(48 * design_width(spread$model) * length(used), "The `spread`", "Use fewer terms.")
  columns <- in_argument("spread", stats::model.matrix(terms, spread$model))
  kept <- independent_columns(check_result(unname(columns[used, , drop = FALSE])),
                              colnames(columns))[-1]
  if (!any(kept)) abort_argument("spread", "is the same in every row. Leave it out.")
  own <- columns[used, -1, drop = FALSE][, kept, drop = FALSE]
  centre <- colMeans(own)
  c(spread, list(
    contrasts = attr(columns, "contrasts"), centre = unname(centre),
    coefficients = stats::setNames(ifelse(kept, 0, NA_real_), colnames(columns)[-1]),
    basis = backsolve(qr.R(qr(sweep(own, 2, centre), tol = 0)), diag(sqrt(nrow(own)), ncol(own)))
  ))
}

# The centred columns that have a coefficient, in a model `frame`.
spread_columns <- function(spread, frame = spread$model) {
  columns <- frame_matrix(spread, frame)[, c(FALSE, !is.na(spread$coefficients)), drop = FALSE]
  sweep(columns, 2, spread$centre)
}

# The orthogonal columns there, or NULL for a fit with no formula.
orthogonal_spread <- function(spread, frame = spread$model) {
  if (!is.null(spread)) unname(spread_columns(spread, frame) %*% spread$basis)
}

# s at some `count` rows that have those `columns`.
spread_of <- function(fit, columns, count) {
  if (is.null(columns)) rep(1, count) else exp(c(columns %*% spread_parameters(fit$spread)))
}

# s at each fitted row, by any formula.
row_spread <- function(fit) {
  spread_of(fit, orthogonal_spread(fit[["spread"]]), nrow(fit$model))
}

# Its parameters on the orthogonal columns.
spread_parameters <- function(spread) {
  if (is.null(spread)) numeric() else backsolve(spread$basis, estimated_coefficients(spread))
}

# Adds the estimates from those `parameters`.
with_spread_estimates <- function(spread, parameters) {
  kept <- !is.na(spread$coefficients)
  if (any(kept)) spread$coefficients[kept] <- spread$basis %*% parameters
  spread
}

# As undetermined_finder(), for a model frame of the spread.
undetermined_spread <- function(fit) {
  spread <- fit[["spread"]]
  if (!anyNA(spread$coefficients)) {
    return(function(frame) FALSE)
  }
  find <- undetermined_finder(take_rows(frame_matrix(spread, spread$model), row_weights(fit) > 0),
                              c(TRUE, !is.na(spread$coefficients)))
  function(frame) find(frame_matrix(spread, frame))
}
