# Group effects: normal effects for each level of some factors. A level has one, or several that are
# correlated: see R/fit-effect-slopes.R.

effect_levels <- function() {
  new_effect_kind(
    "groups", claims = is_bar, parse = function(codes, environment) group_terms(codes), open = TRUE,
    learn = function(plans, values, data) {
      check_distinct_terms(lapply(plans, learn_levels, values, data), data$counted)
    },
    read = read_levels, designer = level_designer,
    inputs = function(effect) {
      Filter(length, list(keys = fitted_keys(effect)[effect$index], values = effect$values))
    },
    fitted_part = function(effect) level_part(effect, effect$index, effect$values),
    penalties = function(effect) {
      width <- max(ncol(effect$values), 1)
      diag(width)[rep(seq_len(width), nrow(effect$levels)), , drop = FALSE]
    },
    numbers = function(effect) setdiff(effect$slope, names(effect[["categories"]])),
    recognises = recognises_levels,
    is_sound = function(effect, n) {
      is.character(effect$levels) && has_shape(effect$index, "integer", n) &&
        setequal(effect$index, seq_len(NROW(effect$levels))) &&
        if (is_correlated(effect)) has_sound_columns(effect, n) else
          is.null(effect$values) || has_shape(effect$values, "double", n)
    }
  )
}

# It has the `label` of its grouping and those of its `factors` and of any variables of its `slope`;
# its `levels`, with a column for each factor; and each row's `index` among those and any `values`.
new_levels <- function(name, label, factors, slope, levels, index, values,
                       intercept = is.null(slope), variance_names = name) {
  term <- sprintf("(%s | %s)", paste(c(as.integer(intercept), slope), collapse = " + "), label)
  new_effect("levels", name, term, unique(c(factors, slope)), variance_names, label = label,
             factors = factors, slope = slope, levels = levels, index = index, values = values)
}

# One string for each row of the texts of a term's factors.
level_keys <- function(texts) {
  do.call(paste, c(lapply(unname(texts), function(text) {
    distinct <- unique(c(text))
    comparable_text(distinct)[match(text, distinct)]
  }), sep = "\037"))
}

fitted_keys <- function(effect) {
  level_keys(asplit(effect$levels, 2))
}

learn_levels <- function(plan, values, data) {
  factors <- values[variable_labels_of(plan$factors)]
  texts <- Map(checked_levels, factors, names(factors), list(data$rows))
  sortable <- function(x, text) if (is.character(x)) text else c(unclass(x))
  sorted <- do.call(order, c(unname(Map(sortable, factors, texts)), method = "radix"))
  keys <- level_keys(texts)
  first <- sorted[!duplicated(keys[sorted])]
  slope <- if (length(plan$slopes) > 0) variable_labels_of(plan$slopes)
  refuse <- function(...) {
    abort_argument("data", ..., ". Take it out of the formula.", column = plan$label)
  }
  count <- length(unique(keys[data$counted]))
  if (count == 1) refuse("has one level of `", plan$label, "`, too few for a variance")
  correlated <- plan$correlated && has_several_columns(plan$intercept, values[slope])
  if (is.na(data$cov$nugget) && (plan$intercept || correlated) && count == length(data$counted)) {
    refuse("has a new level of `", plan$label, "` in each row, so its effects cannot be told from ",
           "the nugget")
  }
  with_values <- function(...) {
    new_levels(plan$name, plan$label, names(factors), slope,
               do.call(cbind, lapply(texts, `[`, first)), match(keys, keys[first]), ...)
  }
  if (correlated) learn_correlated(with_values, plan, values[slope], data) else
    with_values(if (!is.null(slope)) single_slope(values[[slope]], slope, "data", data$rows))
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

single_slope <- function(x, label, name, rows) {
  if (NCOL(x) != 1 || is.factor(x) || is.logical(x)) {
    abort_argument(name, "has `", label, "` as an independent slope for groups, which must be one ",
                   "column of numbers. For an effect of each level within a group, write (1 | g:",
                   label, "), or for correlated ones (0 + ", label, " | g).", column = label)
  }
  x <- c(slope_numbers(x, label, name, rows))
  if (name == "data" && all(x == 0)) {
    abort_argument(name, "has a slope `", label, "` that is 0 in every row.", column = label)
  }
  x
}

slope_numbers <- function(x, label, name, rows) {
  x <- check_numbers(x, label, "covariate", name, rows)
  check_not_infinite(x, label, "covariate", name, rows)
  x
}

read_levels <- function(effect, values, rows) {
  keys <- level_keys(lapply(values[effect$factors], function(x) {
    if (isTRUE(effect[["printed"]]) && inherits(x, "POSIXct")) as.character(x) else level_text(x)
  }))
  fitted <- fitted_keys(effect)
  warn_of_misspelt_levels(setdiff(keys, fitted), fitted, effect$label)
  c(list(keys = keys), if (is_correlated(effect)) {
    list(values = slope_columns(effect, values[effect$slope], "newdata", rows))
  } else if (!is.null(effect$slope)) {
    list(values = single_slope(values[[effect$slope]], effect$slope, "newdata", rows))
  })
}

# New combinations of known values, as of new plots at known sites, show that they match.
recognises_levels <- function(effect, inputs) {
  keys <- unique(inputs$keys)
  if (length(effect$factors) == 1) {
    return(any(keys %in% fitted_keys(effect)))
  }
  parts <- do.call(rbind, strsplit(paste0(keys, "\037"), "\037", fixed = TRUE))
  all(vapply(seq_along(effect$factors), function(index) {
    any(parts[, index] %in% comparable_text(effect$levels[, index]))
  }, NA))
}

level_part <- function(effect, index, values) {
  if (is_correlated(effect)) {
    return(correlated_part(effect, index, values))
  }
  list(index = index, values = if (is.null(values)) rep(1, length(index)) else values)
}

level_designer <- function(effect) {
  keys <- fitted_keys(effect)
  function(inputs) {
    keys <<- union(keys, inputs$keys)
    level_part(effect, match(inputs$keys, keys), inputs$values)
  }
}

warn_of_misspelt_levels <- function(unseen, fitted, label) {
  plain <- function(x) {
    number <- suppressWarnings(as.double(x))
    ifelse(is.na(number), plain_spelling(x), level_text(number))
  }
  alike <- if (length(unseen) > 0) unseen[plain(unseen) %in% plain(fitted)]
  if (length(alike) > 0) {
    warn("data", "`newdata` has levels of `", label,
         "` that differ from fitted ones only by case, accents, ",
         "spaces or zeros, and are predicted as new: ", format_names(gsub("\037", ":", alike)), ".",
         column = label)
  }
}
