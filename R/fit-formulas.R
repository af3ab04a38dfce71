# The expressions in the formulas of gp_fit().

# A one-sided formula, from one or from the names of columns.
as_column_formula <- function(x, name, example) {
  if (is.character(x) && length(x) > 0 && !anyNA(x) && all(nzchar(x))) {
    sum <- Reduce(function(a, b) call("+", a, b), lapply(x, as.name))
    return(stats::as.formula(call("~", sum), env = emptyenv()))
  }
  if (!inherits(x, "formula") || length(x) != 2 || length(all.vars(x)) == 0) {
    abort_argument(name, "must be a formula such as ", example, " or name columns, not ",
                   describe_value(x), ".")
  }
  x
}

terms_variables <- function(terms) {
  as.list(attr(terms, "variables"))[-1]
}

# Which of the variables are in some term, or are the response or an offset.
variables_in_use <- function(terms) {
  factors <- attr(terms, "factors")
  all <- seq_along(terms_variables(terms))
  all %in% c(attr(terms, "response"), attr(terms, "offset"),
             if (length(factors) > 0) which(rowSums(factors) > 0))
}

# The terms without the variables that `-` has removed, which no data then need to have.
without_unused_variables <- function(terms) {
  used <- variables_in_use(terms)
  for (name in intersect(c("variables", "predvars"), names(attributes(terms)))) {
    attr(terms, name) <- attr(terms, name)[c(TRUE, used)]
  }
  factors <- attr(terms, "factors")
  if (length(factors) > 0) attr(terms, "factors") <- factors[used, , drop = FALSE]
  if (!is.null(attr(terms, "offset"))) attr(terms, "offset") <- cumsum(used)[attr(terms, "offset")]
  terms
}

# From the `terms` of a formula, less those of its effects.
mean_terms <- function(terms, columns) {
  terms <- without_unused_variables(terms)
  for (expression in terms_variables(terms)) refuse_other_syntax(expression, terms, columns)
  terms
}

foreign_smooths <- c("s", "te", "ti", "t2", "lo", "gp", "f", "pspline")

# Other packages give these a meaning of their own, and R would evaluate them as something else.
refuse_other_syntax <- function(expression, formula, columns) {
  refuse <- function(...) {
    abort_argument("formula", "has the term `", deparse1(expression), "`, ", ...,
                   column = deparse1(expression))
  }
  is_group <- function(code) {
    is_bar(code, columns, environment(formula)) &&
      !all(vapply(as.list(code)[-1], is.name, NA) | is_call_to(expression, "I"))
  }
  if (is_call_to(expression, "Error") ||
        (is.call(expression) && any(vapply(as.list(expression)[-1], is_group, NA)))) {
    refuse("a random effect of a form that gp_fit() does not fit. Write groups as (1 | g) or ",
           "(0 + x | g). The spatial field needs no term: it comes from `coords`.")
  }
  called <- if (is.call(expression)) expression[[1]]
  if (is_call_to(called, "::")) called <- called[[3]]
  if (is.name(called) && as.character(called) %in% foreign_smooths) {
    fun <- get0(as.character(called), environment(formula), mode = "function")
    if (is.null(fun) || is.call(expression[[1]]) || isNamespace(environment(fun))) {
      refuse("a smooth of a kind that gp_fit() does not fit. Use mgcv's s() or t2() for a ",
             "covariate. The spatial field needs no term: it comes from `coords`.")
    }
  }
}

# A `.` stands for the columns that are not `taken`.
coordinate_expressions <- function(coords, columns, taken) {
  terms <- tryCatch(stats::terms(coords, data = columns[!names(columns) %in% taken]),
                    error = function(error) {
                      abort_argument("coords", "cannot be used: ", conditionMessage(error),
                                     ". Put arithmetic inside I(), as in ~ I(x / 1000).")
                    })
  expressions <- terms_variables(terms)
  used <- variables_in_use(terms)
  # A variable that is named only where it is taken away was meant as arithmetic.
  mentions <- table(all.vars(coords, unique = FALSE))
  stray <- Filter(function(code) all(mentions[all.vars(code)] == 1), expressions[!used])
  if (!any(used) || (length(stray) > 0 && !"." %in% all.vars(coords))) {
    abort_argument("coords", "has a `-`, which in a formula takes a coordinate away. Put ",
                   "arithmetic inside I(), as in ~ x + y + I(-depth).")
  }
  expressions[used]
}

# The time and the noise are one column each, so their formulas are plain arithmetic.
single_expression <- function(formula, name, columns) {
  expression <- formula[[2]]
  if ("." %in% all.vars(expression)) {
    expressions <- coordinate_expressions(formula, columns, character())
    if (length(expressions) == 1) return(expressions[[1]])
  }
  lists_columns <- is_call_to(expression, "+") && name == "time" && length(expression) == 3 &&
    all(as.character(expression)[-1] %in% names(columns))
  if (lists_columns || "." %in% all.vars(expression)) {
    abort_argument(name, "must be one column. Put a sum inside I().")
  }
  expression
}

# Otherwise it is an "or" of two conditions.
is_bar <- function(code, columns, environment) {
  value <- function(side) quietly(eval(code[[side]], columns, environment))
  is_grouping <- function(x) is.factor(x) || is.character(x) || (is.numeric(x) && !0 %in% x)
  # Arithmetic on a factor gives NA, which is logical.
  is_call_to(code, c("|", "||")) && (is_call_to(code[[2]], c("+", "-", "*", "/")) ||
                                       !is.logical(value(2)) || is_grouping(value(3)))
}
