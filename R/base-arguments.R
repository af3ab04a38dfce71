# Checks of arguments. Each returns the value in the form that the rest of the package uses.

check_supplied <- function(x, name) {
  if (missing(x)) abort_argument(name, "is missing.")
}

check_flag <- function(x, name) {
  if (!isTRUE(x) && !isFALSE(x)) {
    abort_argument(name, "must be TRUE or FALSE, not ", describe_value(x), ".")
  }
  isTRUE(x)
}

is_number <- function(x) {
  is.numeric(x) && length(x) == 1 && !is.na(x)
}

# Inf is allowed, since every count is lowered to what the data or the machine allow.
check_count <- function(x, name, least) {
  if (!is_number(x) || x < least || x != floor(x)) {
    abort_argument(name, "must be a whole number of at least ", least, ", not ",
                   describe_value(x), ".")
  }
  as.vector(x)
}

check_choice <- function(x, name, choices) {
  if (!is.character(x) || length(x) != 1 || !x %in% choices) {
    abort_argument(name, "must be one of ", paste0("\"", choices, "\"", collapse = ", "), ", not ",
                   describe_value(x), ".")
  }
  x
}

# As check_choice(), where users of lm() expect to be able to shorten the word.
check_abbreviation <- function(x, name, choices) {
  full <- if (is.character(x) && length(x) == 1) choices[pmatch(x, choices)] else NA
  check_choice(if (is.na(full)) x else full, name, choices)
}

check_level <- function(level) {
  if (!is_number(level) || level <= 0 || level >= 1) {
    abort_argument("level", "must be a number between 0 and 1, not ", describe_value(level), ".")
  }
  as.vector(level)
}

check_no_dots <- function(...) {
  if (...length() == 0) {
    return(invisible())
  }
  named <- setdiff(...names(), c("", NA))
  abort_argument("...", "must be empty, but has ",
                 if (length(named) > 0) format_names(named) else "an argument without a name",
                 ". Check the names of the arguments.")
}

check_finite <- function(x, name, settings = NULL) {
  if (!is.double(x)) storage.mode(x) <- "double"
  if ((!is.null(settings) && is.finite(summarise_numbers(x, settings)$sizes)) ||
        .Call(C_all_finite, x)) {
    return(x)
  }
  rows <- sort(unique((which(!is.finite(x)) - 1) %% NROW(x) + 1))
  abort_argument(name, "has NA, NaN or infinite values in ", format_rows(rows),
                 ". Remove or replace them.", rows = rows)
}

# A numeric vector or matrix; a data frame becomes a matrix.
check_numeric <- function(x, name) {
  check_supplied(x, name)
  if (is.data.frame(x)) {
    numeric <- vapply(x, is.numeric, logical(1))
    if (!all(numeric)) {
      abort_argument(name, "has columns that are not numeric: ", format_names(names(x)[!numeric]),
                     ". Convert or drop them.")
    }
    return(data.matrix(x, rownames.force = FALSE))
  }
  if (!is.numeric(x) || length(dim(x)) > 2) {
    abort_argument(name, "must be a numeric vector, matrix or data frame, not ", describe_value(x),
                   ".")
  }
  if (inherits(x, "integer64")) as.double(x) else if (is.object(x)) unclass(x) else x
}

# One finite number, or row of numbers, for each of n points.
check_point_values <- function(x, name, n, one_column = FALSE, settings = NULL) {
  x <- check_numeric(x, name)
  if (NROW(x) != n) {
    abort_argument(name, "has ", format_count(NROW(x)), if (is.matrix(x)) " rows" else " values",
                   ", but needs ", format_count(n), ": one for each point.")
  }
  if (one_column && NCOL(x) != 1) {
    abort_argument(name, "must be a vector or have one column, not ", NCOL(x), ".")
  }
  check_finite(x, name, settings)
}

# A parameter that is left out is kept as NA.
check_positive <- function(x, name, zero_allowed = FALSE) {
  if (is.null(x)) {
    return(NA_real_)
  }
  if (!is_number(x) || !is.finite(x) || x < 0 || (x == 0 && !zero_allowed)) {
    abort_argument(name, "must be a finite number ",
                   if (zero_allowed) "of 0 or more" else "above 0", ", not ", describe_value(x),
                   ". Leave it out to estimate it.")
  }
  as.double(x)
}

# Recycles one number to `count`, or checks that there are `count`, and returns the `kept` ones.
recycled_numbers <- function(x, name, count, things, kept = seq_len(count)) {
  x <- check_numeric(x, name)
  if (!length(x) %in% c(1, count)) {
    abort_argument(name, "must be one number or one for each of ", things, ", not ",
                   describe_value(x), ".")
  }
  check_finite(replace(rep_len(c(x), count), -kept, 0), name)[kept]
}
