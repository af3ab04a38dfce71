# The levels of group effects in the fitted data.

# Text for each value of a grouping factor. A number has all its digits, and no exponent below 1e15.
level_text <- function(x) {
  if (is.factor(x) || inherits(x, "integer64") || is_clock(x) || !is.numeric(unclass(x))) {
    return(enc2utf8(as.character(if (inherits(x, "haven_labelled")) bare_values(x) else x)))
  }
  x <- as.double(bare_values(x)) + 0
  distinct <- unique(x)
  text <- sprintf("%.15g", distinct)
  rounded <- which(suppressWarnings(as.double(text)) != distinct)
  replace(text, rounded, sprintf("%.17g", distinct[rounded]))[match(x, distinct)]
}

# One string for each row of the texts of a term's factors. R 4.2 writes midnight's time of day
# where later versions do not, and a fit may come from either.
level_keys <- function(texts) {
  texts <- lapply(texts, function(text) {
    midnight <- which(endsWith(text, " 00:00:00"))
    replace(text, midnight, sub("^([0-9]{4}-[0-9]{2}-[0-9]{2}) 00:00:00$", "\\1", text[midnight]))
  })
  do.call(paste, c(unname(texts), sep = "\037"))
}

# A fit's terms, from the `values` of their expressions at the fitted `rows`. Each has the labels of
# its `factors` and any `slope`; its `levels`, with a column for each factor; and each row's `index`
# among those and any `values`.
fitted_groups <- function(terms, values, rows) {
  stats::setNames(lapply(terms, function(term) {
    factors <- values[vapply(term$factors, variable_label, "")]
    texts <- Map(checked_levels, factors, names(factors), list(rows))
    sorted <- do.call(order,
                      c(unname(lapply(factors, function(x) c(unclass(x)))), method = "radix"))
    keys <- level_keys(texts)
    first <- sorted[!duplicated(keys[sorted])]
    if (length(first) == 1) {
      abort_argument("data", "has one level of `", term$label,
                     "`, too few for a variance. Take it ",
                     "out of the formula.", column = term$label)
    }
    slope <- if (!is.null(term$slope)) variable_label(term$slope)
    list(label = term$label, factors = names(factors), slope = slope,
         levels = do.call(cbind, lapply(texts, `[`, first)), index = match(keys, keys[first]),
         values = if (!is.null(slope)) slope_values(values[[slope]], slope, "data", rows))
  }), vapply(terms, `[[`, "", "name"))
}

checked_levels <- function(x, label, rows) {
  if (NCOL(x) != 1) abort_argument("data", "has the groups `", label, "` in several columns.")
  text <- level_text(x)
  warn_of_near_levels(unique(text), label)
  blank <- rows[text %in% c("", " ")]
  if (length(blank) > 0) {
    warn("data", "The groups `", label, "` are blank in ", format_rows(blank),
         ", which are fitted ",
         "as one level. If they are unknown, make them NA.", column = label, rows = blank)
  }
  text
}

slope_values <- function(x, label, name, rows) {
  if (NCOL(x) != 1 || is.factor(x) || is.logical(x)) {
    abort_argument(name, "has `", label, "` as a slope for groups, which must be one column of ",
                   "numbers. For an effect of each level within a group, write (1 | g:", label,
                   ").",
                   column = label)
  }
  x <- c(check_numbers(x, label, "covariate", name, rows))
  check_not_infinite(x, label, "covariate", name, rows)
  if (name == "data" && all(x == 0)) {
    abort_argument(name, "has a slope `", label, "` that is 0 in every row.", column = label)
  }
  x
}

# A new_groups(), or NULL, from each term's `index` among its own levels and its `values`. Beyond
# the fitted levels, an index stays beyond those of every term.
group_design <- function(groups, parts = groups) {
  if (length(groups) == 0) {
    return(NULL)
  }
  counts <- vapply(groups, function(term) nrow(term$levels), 0L)
  indices <- Map(function(part, count, before, term) {
    as.integer(ifelse(part$index <= count, before + part$index,
                      sum(counts) + (part$index - count - 1L) * length(counts) + term))
  }, parts, counts, cumsum(counts) - counts, seq_along(counts))
  values <- lapply(parts, function(part) {
    rep_len(if (is.null(part$values)) 1 else part$values, length(part$index))
  })
  new_groups(do.call(cbind, unname(indices)), do.call(cbind, unname(values)),
             rep(seq_along(counts), counts), names(groups))
}

# The covariance that the groups add among some fitted `rows`.
group_covariance <- function(fit, rows) {
  design <- slice_groups(group_design(fit$groups), rows)
  Reduce(`+`, lapply(seq_along(fit$groups), function(term) {
    fit$group_variances[[term]] * outer(design$indices[, term], design$indices[, term], "==") *
      tcrossprod(design$values[, term])
  }), 0)
}

# A level for each row would be a second nugget.
check_groups_estimable <- function(fit, cov) {
  for (term in if (is.na(cov$nugget)) fit$groups) {
    if (is.null(term$slope) && nrow(term$levels) == nrow(fit$model)) {
      abort_argument("data", "has a new level of `", term$label, "` in each row, so its effects ",
                     "cannot be told from the nugget. Take it out of the formula.",
                     column = term$label)
    }
  }
}
