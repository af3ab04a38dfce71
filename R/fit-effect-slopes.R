# Correlated effects of groups, as in (1 + x | g).
#
# A term's `values` are a matrix of named columns, and its stated effects are their coefficients.
# Its unknowns are independent, with its `variances`, and a level's stated effects are its `axes`
# times those. The `whitener` is axes whose columns are orthogonal with a mean square of 1, which
# frees the search from the units and the origin of the slopes. The term also says whether it has an
# `intercept`, and has the `categories` of those slopes that are factors.

is_correlated <- function(effect) {
  !is.null(effect[["axes"]])
}

# Text that is all numbers was hardly meant as a factor, and is refused as any such covariate is.
is_categorical <- function(x) {
  is.factor(x) || is.logical(x) ||
    (is.character(x) && anyNA(suppressWarnings(as.double(unique(x)))))
}

has_several_columns <- function(intercept, slopes) {
  intercept + sum(vapply(slopes, function(x) NCOL(x) + is_categorical(x), 0)) > 1
}

# `with_values(values, intercept, variance_names)` gives the new_levels().
learn_correlated <- function(with_values, plan, slopes, data) {
  refuse <- function(...) {
    abort_argument("data", "cannot fit `", with_values(NULL, plan$intercept)$term, "`: ", ...,
                   column = names(slopes))
  }
  factors <- Filter(function(x) is_categorical(x) && NCOL(x) == 1, slopes)
  own <- list(intercept = plan$intercept, categories = lapply(factors, function(x) {
    text <- level_text(x)
    unique(text[order(if (is.factor(x)) as.integer(x) else text, method = "radix")])
  }))
  counts <- lengths(own$categories)
  if (any(counts == 1)) {
    refuse("`", names(which(counts == 1))[1], "` has one level. Take it out of the term.")
  }
  width <- sum(vapply(slopes, NCOL, 0L), counts - 2, plan$intercept || length(counts) > 0)
  if (width > most_slope_columns) {
    refuse("it has ", width, " columns, and at most ", most_slope_columns, " can be correlated. ",
           "Use `||` for numbers, or (1 | ", plan$label, ":f) for a factor f.")
  }
  values <- slope_columns(own, slopes, "data", data$rows)
  parts <- independent_parts(values[data$counted, , drop = FALSE])
  if (parts$rank < width) {
    refuse("its column ", format_names(colnames(values)[parts$pivot[parts$rank + 1]]),
           " is constant or follows from the others. Take it out of the term.")
  }
  upper <- qr.R(parts) / sqrt(length(data$counted))
  whitener <- backsolve(upper * sign(diag(upper)), diag(width))
  names <- paste(plan$label, colnames(values), sep = ".")
  if (plan$intercept) names[1] <- plan$label
  c(with_values(values, plan$intercept, names), own, list(whitener = whitener, axes = whitener))
}

# The tolerance lets a slope be far from its origin, as a time in seconds is.
independent_parts <- function(columns) {
  qr(columns, tol = 1e-10)
}

# A term's `values`, from its `slopes` in the `rows` of the argument `name`. As in model.matrix(), a
# factor leaves out its first level, unless it is the first factor of a term with no intercept.
slope_columns <- function(term, slopes, name, rows) {
  whole <- if (!term$intercept) names(term$categories)[1]
  columns <- Map(function(x, label) {
    levels <- term$categories[[label]]
    if (is.null(levels)) {
      x <- matrix(slope_numbers(x, label, name, rows), length(rows))
      return(`colnames<-`(x, paste0(label, if (ncol(x) > 1) seq_len(ncol(x)))))
    }
    text <- level_text(x)
    place <- match(comparable_text(text), comparable_text(levels))
    if (anyNA(place)) {
      abort_argument(name, "has levels of the slope `", label, "` that the fit has not seen, in ",
                     format_rows(rows[is.na(place)]), ": ",
                     format_names(unique(text[is.na(place)])),
                     ". Drop those rows, or use `groups = FALSE`.", column = label,
                     rows = rows[is.na(place)])
    }
    indicators <- `colnames<-`(diag(length(levels)), paste0(label, levels))
    indicators[place, seq_along(levels) > 1 | identical(label, whole), drop = FALSE]
  }, slopes, names(slopes))
  values <- do.call(cbind, c(if (term$intercept) list(`(Intercept)` = 1), unname(columns)))
  `colnames<-`(values, make.unique(colnames(values)))
}

# The `effects`, unless one that is correlated overlaps another term of the same groups, or shares
# the name of a variance with any.
check_distinct_terms <- function(effects, counted) {
  groupings <- lapply(effects, function(effect) sort(effect$factors))
  for (own in split(effects, match(groupings, unique(groupings)))) {
    if (length(own) == 1 || !any(vapply(own, is_correlated, NA))) next
    columns <- do.call(cbind, lapply(own, function(term) {
      if (is.null(term$values)) 1 else term$values
    }))
    if (independent_parts(columns[counted, , drop = FALSE])$rank < ncol(columns)) {
      abort_argument("formula", "has the terms ", format_names(vapply(own, `[[`, "", "term")),
                     ", which give the same groups an effect twice. Keep each intercept and ",
                     "slope in one of them.", column = own[[1]]$label)
    }
  }
  labels <- function(effects) unlist(lapply(effects, function(term) names(term$variances)))
  twice <- intersect(labels(effects)[duplicated(labels(effects))],
                     labels(Filter(is_correlated, effects)))
  if (length(twice) > 0) {
    abort_argument("formula", "has two variances of groups that would both be called ",
                   format_names(twice), ". Rename a column.")
  }
  effects
}

has_sound_columns <- function(effect, n) {
  width <- length(effect$variances)
  is_matrix <- function(x, rows) {
    is.double(x) && identical(dim(x), as.integer(c(rows, width))) && .Call(C_all_finite, x)
  }
  is_matrix(effect$values, n) && is_matrix(effect$axes, width) && is_matrix(effect$whitener, width)
}

# A level's unknowns are side by side. The `values` may come from a fit to other rows, whose factors
# have other levels.
correlated_part <- function(effect, index, values) {
  width <- ncol(effect$axes)
  axes <- effect$axes[match(colnames(values), colnames(effect$values)), , drop = FALSE]
  list(index = outer((index - 1L) * width, seq_len(width), "+"),
       values = values %*% replace(axes, is.na(axes), 0))
}

# A term's stated effects, with a row for each level, from its `unknowns`. If those have several
# columns, the results are one below another.
stated_modes <- function(effect, unknowns) {
  if (!is_correlated(effect)) {
    return(matrix(unknowns, dimnames = list(NULL, c(effect$slope, "(Intercept)")[1])))
  }
  `colnames<-`(t(effect$axes %*% matrix(unknowns, ncol(effect$axes))), colnames(effect$values))
}

correlation_names <- function(effect) {
  names <- names(effect$variances)
  entries <- lower_entries(length(names))
  sprintf("cor(%s, %s)", names[entries[, "to"]], names[entries[, "from"]])
}

# For each of a correlated term's variances and then its correlations, the name that `start` knows.
stated_names <- function(effect) {
  effect$variances[correlation_names(effect)] <- NA
  names(variances_of_effects(list(effect)))
}

# A design's `mixing`, from the `effects` that have its columns of values. Each parameter goes by
# the name of the correlation in its place.
mixing_entries <- function(effects) {
  widths <- lengths(lapply(effects, `[[`, "variances"))
  do.call(rbind, unname(Map(function(effect, width, before) {
    if (is_correlated(effect)) {
      `rownames<-`(before + lower_entries(width), stated_names(effect)[-seq_len(width)])
    }
  }, effects, widths, cumsum(widths) - widths)))
}

# A root of the covariance of a correlated term's stated effects.
stated_root <- function(effect) {
  effect$axes %*% diag(sqrt(effect$variances))
}

# What coef() gives for some `effects`: all their variances, and then any correlations.
effect_estimates <- function(effects) {
  own <- lapply(unname(effects), function(effect) {
    if (!is_correlated(effect)) {
      return(list(variances = effect$variances))
    }
    covariance <- tcrossprod(stated_root(effect))
    correlations <- (covariance / tcrossprod(sqrt(diag(covariance))))[lower.tri(covariance)]
    list(variances = replace(effect$variances, TRUE, diag(covariance)),
         correlations = stats::setNames(pmin(pmax(correlations, -1), 1), correlation_names(effect)))
  })
  c(unlist(lapply(own, `[[`, "variances")), unlist(lapply(own, `[[`, "correlations")), numeric())
}

# The same by the names that `start` knows.
stated_effects <- function(effects) {
  values <- variances_of_effects(effects)
  for (effect in Filter(is_correlated, effects)) {
    values[stated_names(effect)] <- effect_estimates(list(effect))
  }
  values
}
