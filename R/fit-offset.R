# gp_fit()'s argument `offset`, which becomes a term of its formula.

# The term for the argument's `code` and `value()`, in a call from `caller`. Returns the `formula`
# with it, and that `term`, which is NULL if there is none or the formula had it.
with_offset_term <- function(formula, code, value, data, caller) {
  columns <- colnames(if (inherits(data, "SpatVector")) as.data.frame(data) else data)
  if (is.null(columns)) columns <- names(data)
  if (!any(all.vars(code) %in% columns) || is_call_to(code, "~")) {
    given <- in_argument("offset", value())
    if (is.null(given)) {
      return(list(formula = formula))
    }
    if (inherits(given, "formula") || is.character(given)) {
      given <- as_column_formula(given, "offset", "~ log(area)")
      code <- given[[2]]
      if (!identical(environment(given), emptyenv())) caller <- environment(given)
    } else if (!is.language(code)) {
      code <- as.name(utils::tail(make.unique(c(columns, "offset")), 1))
      caller <- list2env(stats::setNames(list(given), as.character(code)), parent = emptyenv())
    }
  }
  # What the caller sees by its names, where the formula would see something else.
  seen <- function(name, where) get0(name, where, ifnotfound = NULL)
  own <- Filter(function(name) {
    !is.null(seen(name, caller)) && !identical(seen(name, caller), seen(name, environment(formula)))
  }, setdiff(all.vars(code), columns))
  if (length(own) > 0) {
    environment(formula) <- list2env(mget(own, caller, inherits = TRUE),
                                     parent = environment(formula))
  }
  term <- call("offset", code)
  if (any(vapply(summed_terms(formula[[3]]), identical, NA, term))) {
    return(list(formula = formula))
  }
  formula[[3]] <- call("+", formula[[3]], term)
  list(formula = formula, term = term)
}

summed_terms <- function(code) {
  if (is_call_to(code, "+") && length(code) == 3) c(summed_terms(code[[2]]), code[[3]]) else
    list(code)
}

# The formula of a fit's terms, as it was before that.
without_offset_term <- function(fit) {
  formula <- stats::formula(fit$terms)
  if (!is.null(fit[["offset_term"]])) {
    kept <- Filter(function(term) !identical(term, fit$offset_term), summed_terms(formula[[3]]))
    formula[[3]] <- sum_of_terms(if (length(kept) > 0) kept else list(1))
  }
  formula
}

# As check_not_infinite() for a covariate. Through a link, an offset of -Inf is no exposure.
check_finite_term <- function(x, label, name, rows, family) {
  if (startsWith(label, "offset(") && NCOL(x) > 1) {
    abort_argument(name, "has `", label, "` in several columns. For an offset of each response, ",
                   "give a row for each and `outcome`.", column = label)
  }
  if (startsWith(label, "offset(") && !is.null(family) && family$link != "identity") {
    x <- pmax(unclass(x), 0)
  }
  check_not_infinite(x, label, "covariate", name, rows)
}
