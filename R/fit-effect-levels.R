# Group effects: an independent normal effect for each level of some factors.

effect_levels <- function() {
  new_effect_kind(
    "groups", claims = is_bar, parse = function(codes, environment) group_terms(codes), open = TRUE,
    learn = function(plans, values, data) lapply(plans, learn_levels, values, data),
    read = read_levels, designer = level_designer,
    inputs = function(effect) {
      Filter(length, list(keys = fitted_keys(effect)[effect$index], values = effect$values))
    },
    fitted_part = function(effect) level_part(effect$index, effect$values),
    penalties = function(effect) matrix(1, nrow(effect$levels)),
    numbers = function(effect) effect$slope,
    is_sound = function(effect, n) {
      is.character(effect$levels) && has_shape(effect$index, "integer", n) &&
        setequal(effect$index, seq_len(NROW(effect$levels))) &&
        (is.null(effect$values) || has_shape(effect$values, "double", n))
    }
  )
}

# It has the `label` of its grouping and those of its `factors` and any `slope`; its `levels`, with
# a column for each factor; and each row's `index` among those and any `values`.
new_levels <- function(name, label, factors, slope, levels, index, values) {
  term <- sprintf("(%s | %s)", if (is.null(slope)) "1" else paste("0 +", slope), label)
  new_effect("levels", name, term, c(factors, slope), name, label = label, factors = factors,
             slope = slope, levels = levels, index = index, values = values)
}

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

fitted_keys <- function(effect) {
  level_keys(asplit(effect$levels, 2))
}

learn_levels <- function(plan, values, data) {
  factors <- values[vapply(plan$factors, variable_label, "")]
  texts <- Map(checked_levels, factors, names(factors), list(data$rows))
  sorted <- do.call(order, c(unname(lapply(factors, function(x) c(unclass(x)))), method = "radix"))
  keys <- level_keys(texts)
  first <- sorted[!duplicated(keys[sorted])]
  slope <- if (!is.null(plan$slope)) variable_label(plan$slope)
  refuse <- function(...) {
    abort_argument("data", ..., ". Take it out of the formula.", column = plan$label)
  }
  count <- length(unique(keys[data$counted]))
  if (count == 1) refuse("has one level of `", plan$label, "`, too few for a variance")
  if (is.na(data$cov$nugget) && is.null(slope) && count == length(data$counted)) {
    refuse("has a new level of `", plan$label, "` in each row, so its effects cannot be told from ",
           "the nugget")
  }
  new_levels(plan$name, plan$label, names(factors), slope,
             do.call(cbind, lapply(texts, `[`, first)),
             match(keys, keys[first]),
             if (!is.null(slope)) slope_values(values[[slope]], slope, "data", data$rows))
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

read_levels <- function(effect, values, rows) {
  keys <- level_keys(lapply(values[effect$factors], level_text))
  fitted <- fitted_keys(effect)
  warn_of_misspelt_levels(setdiff(keys, fitted), fitted, effect$label)
  c(list(keys = keys), if (!is.null(effect$slope)) {
    list(values = slope_values(values[[effect$slope]], effect$slope, "newdata", rows))
  })
}

level_part <- function(index, values) {
  list(index = index, values = if (is.null(values)) rep(1, length(index)) else values)
}

level_designer <- function(effect) {
  keys <- fitted_keys(effect)
  function(inputs) {
    keys <<- union(keys, inputs$keys)
    level_part(match(inputs$keys, keys), inputs$values)
  }
}

warn_of_misspelt_levels <- function(unseen, fitted, label) {
  plain <- function(x) {
    number <- suppressWarnings(as.double(x))
    ifelse(is.na(number), plain_spelling(x), level_text(number))
  }
  unseen <- unseen[validEnc(unseen)]
  alike <- if (length(unseen) > 0) unseen[plain(unseen) %in% plain(fitted[validEnc(fitted)])]
  if (length(alike) > 0) {
    warn("data", "`newdata` has levels of `", label,
         "` that differ from fitted ones only by case, ",
         "spaces or zeros, and are predicted as new: ", format_names(gsub("\037", ":", alike)), ".",
         column = label)
  }
}
