# The terms of group effects in a formula.

# list(terms, bars): the terms of the mean, and the calls such as `1 | g` that were among them.
split_bars <- function(formula, columns) {
  terms <- in_argument("formula", stats::terms(formula, data = columns))
  variables <- terms_variables(terms)
  barred <- vapply(variables, is_bar, NA, columns, environment(formula)) & variables_in_use(terms)
  barred[1] <- FALSE
  if (!any(barred)) {
    return(list(terms = terms, bars = list()))
  }
  factors <- attr(terms, "factors")
  for (index in which(barred & rowSums(factors[, attr(terms, "order") > 1, drop = FALSE]) > 0)) {
    abort_bar(variables[[index]], "in an interaction. Write each term of groups apart.")
  }
  sum_of <- function(parts, first) Reduce(function(a, b) call("+", a, b), parts, first)
  own <- which(colSums(factors[barred, , drop = FALSE]) == 0)
  kept <- c(lapply(own, function(term) {
    Reduce(function(a, b) call(":", a, b), variables[factors[, term] > 0])
  }), variables[attr(terms, "offset")])
  plain <- attr(terms, "intercept") == 1 && length(kept) > 0
  formula[[3]] <- if (plain) sum_of(kept[-1], kept[[1]]) else
    sum_of(kept, as.double(attr(terms, "intercept")))
  list(terms = stats::terms(formula), bars = variables[barred])
}

abort_bar <- function(bar, ...) {
  abort_argument("formula", "has the random effect `(", deparse1(bar), ")` ", ...,
                 column = deparse1(bar))
}

# A list of the terms that some bars stand for, each with its `label`, the expressions of its
# `factors`, and that of any `slope`.
group_terms <- function(bars) {
  terms <- unlist(recursive = FALSE, lapply(bars, function(bar) {
    slope <- bar_slope(bar)
    lapply(grouping_factors(bar[[3]], bar), function(factors) {
      list(label = paste(vapply(factors, variable_label, ""), collapse = ":"), factors = factors,
           slope = slope)
    })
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

# NULL for an intercept.
bar_slope <- function(bar) {
  left <- quietly(stats::terms(stats::as.formula(call("~", bar[[2]]))))
  variables <- if (!is.null(left)) terms_variables(left)
  if (is.null(left) || length(variables) + attr(left, "intercept") != 1 ||
        length(attr(left, "term.labels")) != length(variables)) {
    group <- deparse1(bar[[3]])
    abort_bar(bar,
              "which gp_fit() does not fit. Each term has one variance and no correlation, so ",
              "write intercepts and slopes apart: (1 | ", group, ") + (0 + x | ", group, ").")
  }
  if (length(variables) == 1) variables[[1]]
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

group_expressions <- function(terms) {
  unique(unlist(lapply(terms, function(term) c(term$factors, term$slope))))
}
