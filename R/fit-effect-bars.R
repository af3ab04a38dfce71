# The terms of group effects in a formula.

abort_bar <- function(bar, ...) {
  abort_argument("formula", "has the random effect `(", deparse1(bar), ")` ", ...,
                 column = deparse1(bar))
}

# A plan for each term that some bars such as `1 | g` stand for, with its `name` and `label`, the
# expressions of its `factors`, and that of any `slope`.
group_terms <- function(bars) {
  terms <- unlist(recursive = FALSE, lapply(bars, function(bar) {
    unlist(recursive = FALSE, lapply(bar_slopes(bar), function(slope) {
      lapply(grouping_factors(bar[[3]], bar), function(factors) {
        list(label = paste(vapply(factors, variable_label, ""), collapse = ":"), factors = factors,
             slope = slope, expressions = c(factors, slope))
      })
    }))
  }))
  terms <- terms[!duplicated(lapply(terms, function(term) {
    list(sort(vapply(term$factors, variable_label, "")), term$slope)
  }))]
  labels <- vapply(terms, `[[`, "", "label")
  lapply(terms, function(term) {
    shared <- !is.null(term$slope) && sum(labels == term$label) > 1
    c(term, name = paste(c(term$label, if (shared) variable_label(term$slope)), collapse = "."))
  })
}

# A list, with NULL for an intercept. Those of a double bar are independent, so it may have several.
bar_slopes <- function(bar) {
  left <- quietly(stats::terms(stats::as.formula(call("~", bar[[2]]))))
  slopes <- if (!is.null(left)) c(list(NULL)[attr(left, "intercept")], terms_variables(left))
  plain <- length(slopes) > 0 && all(attr(left, "order") == 1) &&
    length(attr(left, "term.labels")) == length(terms_variables(left))
  if (!plain || (length(slopes) > 1 && !is_call_to(bar, "||"))) {
    group <- deparse1(bar[[3]])
    abort_bar(bar,
              "which gp_fit() does not fit. Each term has one variance and no correlation, so ",
              "write intercepts and slopes apart: (1 | ", group, ") + (0 + x | ", group, "), or ",
              "(x || ", group, ").")
  }
  slopes
}

# `a/b` is `a` and `a:b`. Every value of a factor is a level, so factor() changes nothing.
grouping_factors <- function(code, bar) {
  parts <- function() lapply(as.list(code)[-1], grouping_factors, bar)
  plain <- is.null(names(code))
  if (is_call_to(code, c("(", "factor", "as.factor")) && length(code) == 2 && plain) {
    return(parts()[[1]])
  }
  if (is_call_to(code, "/")) {
    outer <- parts()[[1]]
    return(c(outer, lapply(parts()[[2]], function(inner) c(outer[[length(outer)]], inner))))
  }
  if (is_call_to(code, c(":", "interaction")) && plain && all(lengths(parts()) == 1)) {
    return(list(do.call(c, lapply(parts(), `[[`, 1))))
  }
  if (is_call_to(code, c("+", "-", "*", ":", "^", "|", "||", "%in%")) || !is.language(code)) {
    abort_bar(bar, "whose groups are not a factor, `a:b` or `a/b`. Write crossed groups apart: ",
              "(1 | a) + (1 | b).")
  }
  list(list(code))
}
