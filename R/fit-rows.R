# The arguments of gp_fit() that have a number for each row: `noise` and `weights`.

# As in lm(), `code` may name columns. Otherwise it is the argument's `value`.
in_columns <- function(code, value, frame, caller) {
  named <- frame[names(frame) %in% all.vars(code)]
  if (length(named) == 0 || is_call_to(code, "~")) {
    return(in_argument("weights", value))
  }
  in_argument("weights", eval(code, lapply(named, standard_column), caller))
}

# No variable or one, from numbers, a formula like the `example`, or the name of a column.
row_variables <- function(x, argument, example, frame, scope, learn) {
  if (is.null(x)) {
    return(list())
  }
  if (!is.numeric(x) && !(argument == "weights" && is.atomic(x) && length(x) == nrow(frame))) {
    formula <- as_column_formula(x, argument, example)
    expression <- single_expression(formula, argument, frame)
    x <- if (!uses_columns(expression, frame)) quietly(eval(expression, environment(formula)))
    if (!is_number(x)) {
      return(learn(list(expression), formula, argument))
    }
  }
  if (!length(x) %in% c(1, nrow(frame))) {
    abort_argument(argument, "has ", length(x), " values, but `data` has ", nrow(frame), " rows.")
  }
  list(new_variable(argument, take_column(scope, paste0("(", argument, ")"),
                                          x[rep_len(seq_along(x), nrow(frame))])))
}

# The numbers of such a variable, or NULL.
row_values <- function(values, argument, role, rows) {
  if (length(values) == 0) {
    return(NULL)
  }
  x <- values[[1]]
  if (NCOL(x) != 1) abort_argument(argument, "must be one column.")
  if (argument == "weights" && is.logical(x)) x <- x + 0
  c(check_numbers(x, names(values), role, "data", rows))
}

# In the square of the response's units, where both have some.
noise_values <- function(values, response, rows) {
  if (length(values) > 0 && inherits(values[[1]], "units") && inherits(response, "units")) {
    noise <- in_units_of(values[[1]], response[1]^2)
    if (is.null(noise)) {
      abort_argument("noise", "is in ", format(units(values[[1]])), ", but must be a variance, in ",
                     "the square of the response's ", format(units(response)), ".")
    }
    values[[1]] <- noise
  }
  row_values(values, "noise", "noise variance", rows)
}

check_row_values <- function(x, argument, role, rows) {
  check_not_infinite(x, argument, role, "data", rows)
  if (any(x < 0)) {
    abort_argument(argument, "is negative in ", format_rows(rows[x < 0]), ".",
                   if (argument == "noise") " It is a variance.", rows = rows[x < 0])
  }
  x
}

row_noise <- function(fit) {
  if (is.null(fit$noise)) numeric(nrow(fit$model)) else fit$noise
}
