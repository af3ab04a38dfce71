# The model matrix of a fit's mean, and the columns of it that the data determine.

frame_offset <- function(frame) {
  offsets <- frame[attr(attr(frame, "terms"), "offset")]
  Reduce(function(sum, offset) sum + c(bare_values(offset)), offsets, 0)
}

# With a column for every coefficient.
frame_matrix <- function(fit, frame) {
  covariates <- stats::model.matrix(attr(frame, "terms"), frame, fit$contrasts)
  dimnames(covariates) <- attr(covariates, "assign") <- attr(covariates, "contrasts") <- NULL
  covariates
}

# Those that have an estimate, without a copy if all do.
estimated_columns <- function(fit, covariates) {
  if (anyNA(fit$coefficients)) covariates[, !is.na(fit$coefficients), drop = FALSE] else covariates
}

frame_covariates <- function(fit, frame) {
  estimated_columns(fit, frame_matrix(fit, frame))
}

# list(y, offset, covariates). A Gaussian y has the offset taken from it.
fitted_design <- function(fit, covariates = frame_covariates(fit, fit$model)) {
  offset <- frame_offset(fit$model)
  taken <- is_gaussian(fit$family)
  list(y = fit$model[[1]] - taken * offset, offset = if (taken) 0 else offset,
       covariates = covariates)
}

# The `fit` with coefficients that are 0, or NA for the columns that the others determine; and its
# frame_covariates(), which for a factor of many levels are dear to make again.
mean_structure <- function(fit) {
  covariates <- in_argument("formula", stats::model.matrix(fit$terms, fit$model))
  labels <- colnames(covariates)
  parts <- list(contrasts = attr(covariates, "contrasts"), assign = attr(covariates, "assign"))
  attributes(covariates) <- list(dim = dim(covariates))
  kept <- independent_columns(check_result(covariates), labels)
  fit <- c(fit, list(coefficients = stats::setNames(ifelse(kept, 0, NA_real_), labels)), parts)
  list(fit = fit, covariates = estimated_columns(fit, covariates))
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
  qr.coef(qr(x[, kept, drop = FALSE], tol = 0), x[, !kept, drop = FALSE])
}

# A function that says which rows of a new model matrix the fit cannot determine: those that break a
# dependence which held among the fitted columns.
undetermined_finder <- function(fit) {
  kept <- !is.na(fit$coefficients)
  if (all(kept)) {
    return(function(x) logical(nrow(x)))
  }
  fitted <- frame_matrix(fit, fit$model)
  aliases <- alias_matrix(fitted, kept)
  gap <- function(x) abs(x[, !kept, drop = FALSE] - x[, kept, drop = FALSE] %*% aliases)
  greatest <- function(x) apply(abs(x), 2, max)
  slack <- 10 * greatest(gap(fitted)) + 1e-9 * greatest(fitted[, !kept, drop = FALSE])
  function(x) {
    rounding <- 1e-9 * abs(x[, kept, drop = FALSE]) %*% abs(aliases)
    rowSums(gap(x) > rounding + rep(slack, each = nrow(x))) > 0
  }
}
