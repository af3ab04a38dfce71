# Kriging of independent fields that targets see through loadings. They are known at the same
# points, and share each target's neighbours, so that their errors there can be added up.
#
# The `fields` of a new_known() each have a `cov` and a `noise`. Its columns are stacked by field,
# and its own `cov` is the fields' sum, which chooses the neighbours.

count_known_fields <- function(known) {
  max(length(known[["fields"]]), 1)
}

# The places in the columns of some `rows` of the points.
known_unknowns <- function(known, rows) {
  stacked_rows(rows, nrow(known$points), count_known_fields(known))
}

# What is known of one field, with no errors.
known_field <- function(known, field) {
  own <- known[["fields"]][[field]]
  if (is.null(own)) {
    return(known)
  }
  n <- nrow(known$points)
  changes <- new_known(known$points, take_rows(known$columns, n * (field - 1) + seq_len(n)),
                       rep(own$noise, n), known$space, own$cov, known$exact)
  replace(known, c(names(changes), "effects"), c(changes, list(NULL)))
}

# The fields that any row of a design sees.
seen_fields <- function(design) {
  if (is.null(design$loadings)) 1L else which(colSums(design$loadings != 0) > 0)
}

# For a stacked x, each target's sum over its predictors of x times their loadings of one field.
field_weights <- function(design, field, x) {
  x <- times_loadings(design, field, x)
  sum_parts(x, design$predictors)
}

# As krige(), for the predictors of a `design`. The `values` are stacked and the `variance` is
# blocks. `gather()` takes stacked weights, and its `rows` are places in the columns.
krige_fields <- function(known, targets, design, k, settings, means_only = FALSE) {
  predictors <- known$predictors
  places <- if (!is.null(design$outcome) && !isTRUE(known$sums) && is.null(predictors)) {
    distinct_points(targets)
  }
  fields <- count_fields(design)
  # The errors take a solve for each target, or one for each pair of fields at each place.
  per_place <- if (means_only) 1 else choose(fields + 1, 2)
  if (!is.null(places) && nrow(targets) > nrow(places$points) * per_place) {
    return(krige_by_place(known, places, design$loadings, k, settings, means_only))
  }
  if (is.null(predictors)) {
    predictors <- choose_predictors(known, targets, k, kriging_model(known, targets, settings),
                                    settings)
  }
  n <- nrow(targets)
  side <- design$predictors
  weighted <- !means_only && !is.null(known$errors)
  seen <- seen_fields(design)
  # Where every point is used, a piece bounds the matrix of their weights.
  pieces <- tiles(n, if (is.null(predictors) && weighted) max(2e6 %/% nrow(known$points), 1) else n)
  parts <- lapply(pieces, function(rows) {
    loadings <- take_rows(design$loadings, stacked_rows(rows, n, side))
    kriged <- lapply(seen, function(field) {
      own <- replace(known_field(known, field), c("predictors", "weighted"),
                     list(predictors, weighted))
      krige(own, take_rows(targets, rows), k, settings, means_only = means_only)
    })
    total <- function(term) Reduce(`+`, Map(term, kriged, asplit(loadings, 2)[seen]))
    variance <- total(function(own, z) own$variance * outer_blocks(side, cbind(c(z))))
    if (weighted) {
      weights <- replace(vector("list", ncol(loadings)), seen, lapply(kriged, `[[`, "coefficients"))
      variance <- variance + loaded_errors(known, predictors, weights, loadings, variance)
    }
    list(variance = variance, gathers = lapply(kriged, `[[`, "gather"), values = total(
      function(own, z) c(z) * take_rows(own$values, rep(seq_along(rows), side))
    ))
  })
  all <- function(name) stack_parts(lapply(parts, `[[`, name))
  list(values = take_rows(all("values"), order(unlist(lapply(pieces, stacked_rows, n, side)))),
       variance = all("variance"), gather = function(weights, sum, count) {
         merge_gathered(count, unlist(recursive = FALSE, Map(function(part, rows) {
           Map(function(gather, field) {
             own <- gather(field_weights(design, field, weights)[rows], sum[rows], count)
             replace(own, "rows", list(own$rows + nrow(known$points) * (field - 1)))
           }, part$gathers, seen)
         }, parts, pieces)))
       })
}

# The same for targets of one predictor that share a few `places`, as many outcomes do. Each field
# is kriged there as a predictor of its own.
krige_by_place <- function(known, places, loadings, k, settings, means_only) {
  n <- nrow(places$points)
  fields <- ncol(loadings)
  design <- new_design(kronecker(diag(fields), rep(1, n)), predictors = fields)
  kriged <- krige_fields(known, places$points, design, k, settings, means_only)
  values <- lapply(seq_len(fields), function(field) {
    loadings[, field] * take_rows(kriged$values, n * (field - 1) + places$index)
  })
  list(values = Reduce(`+`, values), variance = pmax(block_traces(
    slice_column(kriged$variance, places$index), outer_blocks(fields, cbind(c(loadings)))
  ), 0))
}

# Blocks of what the known values' errors add to the kriging `variance` of some predictors with
# these `loadings`. `weights` has the coefficients of each field that they see. A covariance comes
# from the variance of a sum.
loaded_errors <- function(known, predictors, weights, loadings, variance) {
  side <- block_side(variance)
  entries <- if (is.null(predictors)) seq_len(NROW(variance)) else predictors$targets
  size <- nrow(Find(Negate(is.null), weights))
  of_sum <- function(own) {
    z <- Reduce(`+`, lapply(own, stacked_part, x = loadings, parts = side))[entries, , drop = FALSE]
    if (all(z == 0)) {
      return(numeric(NROW(variance)))
    }
    stacked <- do.call(rbind, lapply(seq_along(weights), function(field) {
      if (is.null(weights[[field]])) matrix(0, size, nrow(z)) else
        weights[[field]] * rep(z[, field], each = size)
    }))
    scale <- sqrt(do.call(pmin, lapply(own, function(a) block_entry(variance, a, a))))[entries]
    errors <- known$errors$variances(predictors, stacked, scale, isTRUE(known$hurried), z)
    if (is.null(predictors)) errors else
      group_sums(predictors$shares * errors, entries, NROW(variance))
  }
  own <- lapply(seq_len(side), of_sum)
  upper <- new_blocks(side, function(a, b) {
    if (a >= b) own[[a]] else (of_sum(c(a, b)) - own[[a]] - own[[b]]) / 2
  })
  new_blocks(side, function(a, b) {
    bound <- sqrt(own[[a]] * own[[b]])
    pmin(pmax(block_entry(upper, min(a, b), max(a, b)), -bound), bound)
  })
}

# The sum of several results of a gather(), for so many sums.
merge_gathered <- function(count, parts) {
  rows <- sort(unique(unlist(lapply(parts, `[[`, "rows"))))
  weights <- matrix(0, length(rows), count)
  for (part in parts) {
    own <- match(part$rows, rows)
    weights[own, ] <- weights[own, ] + part$weights
  }
  list(rows = rows, weights = weights)
}
