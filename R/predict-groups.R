# The levels of new data, among a fit's group effects.

# The fit, with only the terms that `groups` asks for marked as `used`, and a recipe that reads no
# others.
with_used_groups <- function(fit, groups) {
  labels <- vapply(fit$groups, `[[`, "", "label")
  known <- union(labels, names(labels))
  if (!isTRUE(groups) && !isFALSE(groups) && !(is.character(groups) && all(groups %in% known))) {
    abort_argument("groups", "must be TRUE, FALSE or some of the fit's grouping factors (",
                   if (length(known) > 0) format_names(known) else "it has none", "), not ",
                   describe_value(groups), ".")
  }
  fit$used <- isTRUE(groups) | labels %in% groups | names(labels) %in% groups
  recipe <- fit$recipe
  needed <- unlist(lapply(fit$groups[fit$used], `[`, c("factors", "slope")))
  all <- input_columns(recipe$groups, recipe$columns)
  recipe$groups <- Filter(function(variable) variable$label %in% needed, recipe$groups)
  recipe$columns[setdiff(all, input_columns(recipe_variables(recipe), recipe$columns))] <- NULL
  replace(fit, "recipe", list(recipe))
}

# The fitted rows' design, in which a term that is not used has no effect.
used_design <- function(fit) {
  design <- group_design(fit$groups)
  if (!is.null(design)) design$values[, !fit$used] <- 0
  design
}

# A function from the complete `values` of the groups' variables, in some `rows`, to their design.
# A level that the fit has not seen keeps its number from one call to the next.
level_reader <- function(fit) {
  keys <- lapply(fit$groups, function(term) level_keys(asplit(term$levels, 2)))
  function(values, rows) {
    group_design(fit$groups, lapply(seq_along(keys), function(index) {
      term <- fit$groups[[index]]
      if (!fit$used[index]) {
        return(list(index = rep(1L, length(rows)), values = 0))
      }
      own <- level_keys(lapply(values[term$factors], level_text))
      unseen <- setdiff(own, keys[[index]])
      warn_of_misspelt_levels(unseen, keys[[index]][seq_len(nrow(term$levels))], term$label)
      keys[[index]] <<- c(keys[[index]], unseen)
      list(index = match(own, keys[[index]]), values = if (!is.null(term$slope)) {
        slope_values(values[[term$slope]], term$slope, "newdata", rows)
      })
    }))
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
