# The known variances of gp_fit()'s `noise`.

noise_variables <- function(noise, frame, scope, learn) {
  if (is.null(noise)) {
    return(list())
  }
  if (!is.numeric(noise)) {
    formula <- as_column_formula(noise, "noise", "~ se^2")
    expression <- single_expression(formula, "noise", frame)
    constant <- if (!uses_columns(expression, frame)) {
      quietly(eval(expression, environment(formula)))
    }
    if (!is_number(constant)) {
      return(learn(list(expression), formula, "noise"))
    }
    noise <- constant
  }
  if (!length(noise) %in% c(1, nrow(frame))) {
    abort_argument("noise", "has ", length(noise), " values, but `data` has ", nrow(frame),
                   " rows.")
  }
  list(new_variable("noise",
                    take_column(scope, "(noise)", noise[rep_len(seq_along(noise), nrow(frame))])))
}

# In the square of the response's units, where both have some.
noise_values <- function(values, response, rows) {
  if (length(values) == 0) {
    return(NULL)
  }
  noise <- values[[1]]
  if (inherits(noise, "units") && inherits(response, "units")) {
    noise <- in_units_of(noise, response[1]^2)
    if (is.null(noise)) {
      abort_argument("noise", "is in ", format(units(values[[1]])), ", but must be a variance, in ",
                     "the square of the response's ", format(units(response)), ".")
    }
  }
  if (NCOL(noise) != 1) abort_argument("noise", "must be one column.")
  c(check_numbers(noise, names(values), "noise variance", "data", rows))
}

check_noise <- function(noise, rows) {
  check_not_infinite(noise, "noise", "noise variance", "data", rows)
  if (any(noise < 0)) {
    abort_argument("noise", "is negative in ", format_rows(rows[noise < 0]), ". It is a variance.",
                   rows = rows[noise < 0])
  }
  noise
}
