# The model matrix of a fit's mean, and the columns of it that the data determine.

frame_offset <- function(frame) {
  offsets <- frame[attr(attr(frame, "terms"), "offset")]
  Reduce(function(sum, offset) sum + c(bare_values(offset)), offsets, 0)
}

# The numbers of the rows that the likelihood has: those with any weight, but in a fit of an earlier
# format all.
likelihood_rows <- function(fit) {
  if (is.null(fit[["counted"]])) seq_len(nrow(fit$model)) else fit$counted
}

# Those rows of a column that has one for each of the fit's, or is stacked.
in_likelihood <- function(x, fit) {
  n <- nrow(fit$model)
  if (is.null(fit[["counted"]]) || is.null(x)) x else
    slice_column(x, stacked_rows(fit$counted, n, max(NROW(x) / n, 1)))
}

# The inverse of that for a column that is not stacked, with NA in the other rows.
from_likelihood <- function(x, fit) {
  rows <- likelihood_rows(fit)
  slice_column(if (is.matrix(x)) x else as.double(rep_len(x, length(rows))),
               match(seq_len(nrow(fit$model)), rows))
}

# With a column for every coefficient of the frame's terms.
frame_matrix <- function(fit, frame) {
  covariates <- stats::model.matrix(attr(frame, "terms"), frame, fit$contrasts)
  dimnames(covariates) <- attr(covariates, "assign") <- attr(covariates, "contrasts") <- NULL
  covariates
}

# At the fitted rows, stacked, with a column for every coefficient.
fitted_matrix <- function(fit) {
  do.call(diagonal_blocks, by_part(fit, function(part) {
    with_fixed_columns(frame_matrix(part, part$model), effect_parts(part$effects))
  }))
}

# Those that have an estimate, without a copy if all do.
estimated_columns <- function(fit, covariates = fitted_matrix(fit)) {
  if (anyNA(fit$coefficients)) covariates[, !is.na(fit$coefficients), drop = FALSE] else covariates
}

# For each coefficient, the label of its term, or the name of its effect.
coefficient_terms <- function(fit) {
  unlist(Map(function(part, suffix) {
    c(paste0(c("(Intercept)", attr(part$terms, "term.labels")), suffix)[part$assign + 1],
      column_effects(part$effects)$fixed)
  }, by_part(fit, identity), part_suffixes[seq_len(count_predictors(fit))]))
}

# What is taken from a Gaussian response, in place of being added to its predictor.
taken_offset <- function(fit) {
  if (is_quadratic(fit$family)) frame_offset(fit$model) else 0
}

# Those that lm() keeps, and those that it drops only because they vary little about a large mean,
# as the square of a UTM northing does, while enough of their digits are left.
independent_columns <- function(x, labels) {
  pivots <- function(x, tolerance) {
    decomposition <- qr(x, tol = tolerance)
    seq_len(ncol(x)) %in% decomposition$pivot[seq_len(decomposition$rank)]
  }
  if (is_wide(x) && !is.null(sound_factor(column_products(x, sparse_entries(x))))) {
    return(rep(TRUE, ncol(x)))
  }
  kept <- pivots(x, 1e-7)
  if (all(kept)) {
    return(kept)
  }
  means <- colMeans(x)
  centred <- sweep(x, 2, means)
  sd <- sqrt(colMeans(centred^2))
  varies <- sd > 1e-14 * abs(means)
  distinct <- !kept & varies & pivots(cbind(1, centred), 1e-7)[-1]
  if (any(distinct)) kept[kept | distinct] <- pivots(x[, kept | distinct, drop = FALSE], 1e-10)
  lost <- !kept & varies & (any(distinct) | sd < 1e-4 * abs(means))
  if (any(lost)) {
    warn("design", "No coefficient is estimated for ", format_names(labels[lost]),
         ". The cause may be rounding and not collinearity: the values vary little for their ",
         "size. Centre the variables, or use poly() or scale().", column = labels[lost])
  }
  kept
}

# The columns of x that are not `kept`, as combinations of those that are.
alias_matrix <- function(x, kept) {
  if (!any(kept)) {
    return(matrix(0, 0, ncol(x)))
  }
  qr.coef(qr(x[, kept, drop = FALSE], tol = 0), x[, !kept, drop = FALSE])
}

# A function that says which rows of a new model matrix a fit cannot determine: those that break a
# dependence which held among the `fitted` columns, of which some were `kept`.
undetermined_finder <- function(fitted, kept) {
  if (all(kept)) {
    return(function(x) logical(nrow(x)))
  }
  aliases <- alias_matrix(fitted, kept)
  gap <- function(x) abs(x[, !kept, drop = FALSE] - x[, kept, drop = FALSE] %*% aliases)
  greatest <- function(x) apply(abs(x), 2, max)
  slack <- 10 * greatest(gap(fitted)) + 1e-9 * greatest(fitted[, !kept, drop = FALSE])
  function(x) {
    rounding <- 1e-9 * abs(x[, kept, drop = FALSE]) %*% abs(aliases)
    rowSums(gap(x) > rounding + rep(slack, each = nrow(x))) > 0
  }
}

undetermined_mean <- function(fit) {
  undetermined_finder(in_likelihood(fitted_matrix(fit), fit), !is.na(fit$coefficients))
}
