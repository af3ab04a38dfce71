# A design says what each row's linear predictors see of a model's unknowns. Those are the fields at
# the sites, one field after another, and then the effects: first the coefficients of dense columns,
# and then the levels of groups.

# These have a row for each row and predictor, stacked as in R/base-blocks.R, or are NULL:
#   loadings         a column for each field; NULL is one field with loadings of 1
#   dense            a column for each of the first effects
#   indices, values  in each column, a row sees the effect of that number times that value. A number
#                    beyond the last effect is a level that the fit has not seen
#   outcome, sample  with several outcomes: which the row is of, and a number that it shares with
#   the
#                    rows whose noise may be correlated with its own
# The effects are independent and normal. Their precisions are `penalties` times the reciprocals of
# some variances, whose names are its columns'. `level_variances` says which of those each column of
# `indices` has. `components` lists the covariance's that each field has, if there are several.
# `mixing` says which columns of `values` parameters add to others: see R/op-mixing.R. Outcomes have
# `sills`, as in R/op-sills.R, and each a typical deviation among the `scales`.
new_design <- function(loadings = NULL, dense = NULL, indices = NULL, values = NULL,
                       penalties = diag(0), level_variances = integer(), components = NULL,
                       predictors = 1L, mixing = NULL, outcome = NULL, sample = NULL, sills = NULL,
                       scales = NULL) {
  mget(names(formals(new_design)))
}

design_columns <- c("loadings", "dense", "indices", "values", "outcome", "sample")

slice_design <- function(design, rows) {
  replace(design, design_columns, slice_columns(design[design_columns], rows))
}

# The rows of several, in turn.
join_designs <- function(designs) {
  replace(designs[[1]], design_columns, lapply(design_columns, function(name) {
    join_stacked(lapply(designs, `[[`, name), designs[[1]]$predictors)
  }))
}

without_effects <- function(design) {
  do.call(new_design, design[c("loadings", "components", "predictors", "outcome", "sample", "sills",
                               "scales")])
}

count_fields <- function(design) {
  if (is.null(design$loadings)) 1L else ncol(design$loadings)
}

count_effects <- function(design) {
  nrow(design$penalties)
}

count_dense <- function(design) {
  sum(ncol(design$dense))
}

# Whether one predictor of any row sees several fields.
shares_rows <- function(design) {
  count_fields(design) > 1 && any(rowSums(design$loadings != 0) > 1)
}

sees_field <- function(design) {
  is.null(design$loadings) || any(design$loadings != 0)
}

# For each field, the numbers of its components in the covariance `cov`.
field_components <- function(design, cov) {
  if (count_fields(design) > 1) design$components else
    rep(list(seq_along(cov$components)), count_fields(design))
}

with_components <- function(cov, own) {
  structure(replace(cov, "components", list(cov$components[own])),
            suffixes = attr(cov, "suffixes")[own])
}

# x times the rows' loadings of one field.
times_loadings <- function(design, field, x) {
  if (is.null(design$loadings)) x else design$loadings[, field] * x
}

# What each row sees of the `effects` in a vector or in each column, after the first `skipped`.
at_effects <- function(design, effects, skipped = 0) {
  total <- 0
  if (!is.null(design$dense)) {
    total <- design$dense %*% slice_column(effects, skipped + seq_len(ncol(design$dense)))
    if (!is.matrix(effects)) total <- c(total)
  }
  for (term in seq_len(sum(ncol(design$indices)))) {
    rows <- skipped + design$indices[, term]
    known <- rows <= NROW(effects)
    total <- total + design$values[, term] * known * slice_column(effects, replace(rows, !known, 1))
  }
  total
}

# The transpose of that, for a design with no unseen levels.
effect_sums <- function(design, x, count = count_effects(design)) {
  sums <- matrix(0, count, NCOL(x))
  for (term in seq_len(sum(ncol(design$indices)))) {
    sums <- sums + group_sums(design$values[, term] * x, design$indices[, term], count)
  }
  if (!is.null(design$dense)) sums[seq_len(ncol(design$dense)), ] <- crossprod(design$dense, x)
  if (is.matrix(x)) sums else c(sums)
}

# With each row's effects, and any `further` columns, times its `factor`.
scaled_design <- function(design, factor, further = NULL) {
  for (name in c("dense", "values", further)) {
    if (!is.null(design[[name]])) design[[name]] <- design[[name]] * factor
  }
  design
}

# With the square of what each row sees of each effect.
squared_design <- function(design) {
  for (name in c("dense", "values")) {
    if (!is.null(design[[name]])) design[[name]] <- design[[name]]^2
  }
  design
}

# Each effect's, from the `variances` that are parameters.
effect_variances <- function(design, variances) {
  1 / c(design$penalties %*% (1 / variances))
}

# The derivatives of the effects' precisions, with a column for each of those.
effect_precision_slopes <- function(design, variances) {
  -unname(design$penalties) * rep(1 / variances^2, each = count_effects(design))
}

# The prior variance that the levels add to each row, or that those which are `picked` do.
row_level_variances <- function(design, variances, picked = TRUE) {
  if (is.null(design$values)) 0 else
    c((picked * design$values^2) %*% variances[design$level_variances])
}

# A design of the levels that the fit has not seen, numbered from 1, with the standard deviations of
# their effects in its `values`, and their `count`; or NULL if there are none.
unseen_levels <- function(design, variances) {
  unseen <- design$indices > count_effects(design)
  if (any(unseen)) {
    levels <- unique(design$indices[unseen])
    deviations <- rep(sqrt(variances[design$level_variances]), each = nrow(unseen))
    list(indices = array(match(design$indices, levels, 1L), dim(unseen)), count = length(levels),
         values = unseen * design$values * deviations)
  }
}

# For `count` effects, a column for each of the weighted sums that the rows are in.
summed_effects <- function(design, weights, sum, count = count_effects(design)) {
  sums <- matrix(0, count, max(sum))
  if (!is.null(design$indices)) {
    levels <- list(indices = pmin(design$indices, count) + count * (sum - 1),
                   values = design$values * (design$indices <= count))
    sums[] <- effect_sums(levels, weights, length(sums))
  }
  if (!is.null(design$dense)) {
    sums[seq_len(ncol(design$dense)), ] <- t(group_sums(weights * design$dense, sum))
  }
  sums
}
