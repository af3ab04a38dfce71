# A variable is one expression of a formula, as code whose value for a row depends on that row
# alone.

# `label` names it in a model frame. One that is `collective` cannot be made row by row, as
# `rank(x)` cannot, so its code is a column of its own name.
new_variable <- function(label, code, collective = FALSE) {
  list(label = label, code = code, collective = collective)
}

variable_label <- function(expression) {
  deparse1(expression, backtick = is.call(expression))
}

variable_labels <- function(variables) {
  vapply(variables, `[[`, "", "label")
}

input_columns <- function(variables, columns) {
  unique(as.character(unlist(lapply(variables, function(own) columns_in(own$code, columns)))))
}

# `sample` says which rows count: list(chosen, complete), those of `subset` and, for each of them,
# whether it has no NA. The code is tried as it is and then in other versions, until one gives the
# same values row by row.
learn_variable <- function(expression, environment, scope, sample, argument) {
  label <- variable_label(expression)
  scope$unknown <- character()
  resolve <- function(inline) {
    resolve_code(expression, scope, list(environment = environment, inline = inline))
  }
  code <- in_argument(argument, resolve(0))
  if (is.name(code) && uses_columns(code, scope$columns)) {
    return(new_variable(label, code))
  }
  first <- NULL
  for (version in 1:3) {
    tried <- switch(version, code, on_plain_numbers(code, scope$columns),
                    quietly(on_plain_numbers(resolve(5), scope$columns)))
    frozen <- best_freeze(tried, scope, sample)
    if (is.null(frozen)) next
    if (is.null(first) || frozen$lost < first$lost) first <- frozen
    if (!same_values(frozen$value, first$value) || (frozen$lost > 0 && version == 1)) next
    if (is_rowwise(frozen$code, slice_columns(scope$columns, sample$chosen), frozen$value)) {
      return(new_variable(label, frozen$code))
    }
  }
  variable_as_it_is(label, code, first, scope, sample, argument)
}

# For code that no version has improved on. `frozen` is its best_freeze(), if it has one.
variable_as_it_is <- function(label, code, frozen, scope, sample, argument) {
  chosen <- slice_columns(scope$columns, sample$chosen)
  count <- length(sample$chosen)
  as_given <- list(code = code, value = quietly(evaluate_code(code, chosen, count)))
  usable <- Filter(function(tried) is.atomic(tried$value) && NROW(tried$value) == count,
                   list(frozen, as_given))
  if (length(usable) == 0) abort_variable(label, code, scope, argument)
  rowwise <- Find(function(tried) is_rowwise(tried$code, chosen, tried$value), usable)
  if (!is.null(rowwise)) {
    return(new_variable(label, rowwise$code))
  }
  value <- in_argument(argument, evaluate_code(usable[[1]]$code, scope$columns, scope$n))
  new_variable(label, take_column(scope, label, value), collective = TRUE)
}

# Some functions fail on units, labels or a matrix of one column, and integers can overflow.
on_plain_numbers <- function(code, columns) {
  if (is.call(code)) {
    return(as.call(c(code[[1]], lapply(as.list(code)[-1], on_plain_numbers, columns))))
  }
  x <- if (is.name(code) && nzchar(code)) columns[[as.character(code)]]
  plain <- is.numeric(unclass(x)) && !is.factor(x) && !is_clock(x) && NCOL(x) == 1
  if (plain) call("as.double", code) else code
}

abort_variable <- function(label, code, scope, argument) {
  if (length(scope$unknown) > 0) abort_no_column("data", scope$unknown, names(scope$raw))
  value <- in_argument(argument, suppressWarnings(evaluate_code(code, scope$columns, scope$n)))
  abort_argument(argument, "has the term `", label, "`, which is ", describe_value(value),
                 " and not a value for each of the ", format_count(scope$n), " rows.",
                 if (is.character(value)) " To pick a column by its name, use get().",
                 column = label)
}

abort_no_column <- function(name, absent, present, ...) {
  abort_argument(name, "has no column ", format_names(absent), ". It has ",
                 if (length(present) > 0) format_names(present) else "none", ".", ...,
                 column = absent)
}

abort_collective <- function(label,
                             remedy = "Make it a column of both data frames, and fit again.") {
  abort_argument("newdata", "cannot be given the term `", label, "`, whose value for a row ",
                 "depends on the other rows. ", remedy, column = label)
}
