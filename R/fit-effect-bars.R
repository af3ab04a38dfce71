# The terms of group effects in a formula.

abort_bar <- function(bar, ...) {
  abort_argument("formula", "has the random effect `(", deparse1(bar), ")` ", ...,
                 column = deparse1(bar))
}

# A plan for each term that some bars such as `1 | g` stand for, with its `name` and `label`, the
# expressions of its `factors`, and the rest as from bar_parts().
group_terms <- function(bars) {
  terms <- unlist(recursive = FALSE, lapply(bars, function(bar) {
    unlist(recursive = FALSE, lapply(bar_parts(bar), function(part) {
      lapply(grouping_factors(bar[[3]], bar), function(factors) {
        c(part, list(label = paste(variable_labels_of(factors), collapse = ":"), factors = factors,
                     expressions = c(factors, part$slopes)))
      })
    }))
  }))
  terms <- terms[!duplicated(lapply(terms, function(term) {
    list(sort(variable_labels_of(term$factors)), term$intercept,
         sort(variable_labels_of(term$slopes)))
  }))]
  labels <- vapply(terms, `[[`, "", "label")
  lapply(terms, function(term) {
    shared <- !term$intercept && sum(labels == term$label) > 1
    c(term, name = paste(c(term$label, if (shared) variable_labels_of(term$slopes)),
                         collapse = "."))
  })
}

variable_labels_of <- function(expressions) {
  vapply(expressions, variable_label, "", USE.NAMES = FALSE)
}

# The independent parts of a bar: one, or for a double bar one for each term on its left. Each has
# the expressions of its `slopes`, and says whether it has an `intercept` and whether its effects
# may be `correlated`.
bar_parts <- function(bar) {
  left <- quietly(stats::terms(stats::as.formula(call("~", bar[[2]]))))
  slopes <- if (!is.null(left)) terms_variables(left)
  intercept <- identical(attr(left, "intercept"), 1L)
  if (intercept + length(slopes) == 0 || any(attr(left, "order") > 1) ||
        length(attr(left, "term.labels")) != length(slopes)) {
    abort_bar(bar, "which gp_fit() does not fit. Left of the bar, write a sum of an intercept and ",
              "variables, as in (1 + x | ", deparse1(bar[[3]]), "), and a product as I(x * z).")
  }
  single <- !is_call_to(bar, "||")
  part <- function(intercept, slopes) {
    list(intercept = intercept, slopes = slopes, correlated = single)
  }
  if (single) list(part(intercept, slopes)) else
    c(if (intercept) list(part(TRUE, list())), lapply(slopes, function(x) part(FALSE, list(x))))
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
