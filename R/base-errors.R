# Signals an error of class graphgp_error_<cause>. Unnamed arguments make up the message and named
# ones become fields of the condition.
abort <- function(cause, ...) {
  stop(new_error(cause, ...))
}

new_error <- function(cause, ...) {
  parts <- list(...)
  is_field <- if (is.null(names(parts))) logical(length(parts)) else nzchar(names(parts))
  message <- paste(unlist(parts[!is_field]), collapse = "")
  structure(
    c(list(message = message, call = NULL), parts[is_field]),
    class = c(paste0("graphgp_error_", cause), "graphgp_error", "error", "condition")
  )
}

# Further arguments are as for abort().
warn <- function(cause, ...) {
  condition <- new_error(cause, ...)
  class(condition) <- c(paste0("graphgp_warning_", cause), "graphgp_warning", "warning",
                        "condition")
  warning(condition)
}

# Evaluates work that is done in pieces, and lets through the first warning of each kind.
warning_once <- function(code) {
  seen <- character()
  withCallingHandlers(code, warning = function(warning) {
    kind <- if (inherits(warning, "graphgp_warning")) {
      paste(c(class(warning)[1], warning$column), collapse = " ")
    } else {
      conditionMessage(warning)
    }
    if (kind %in% seen) invokeRestart("muffleWarning")
    seen <<- c(seen, kind)
  })
}

abort_argument <- function(name, ...) {
  abort("argument", "`", name, "` ", ..., argument = name)
}

format_count <- function(x) {
  formatC(x, format = "f", digits = 0, big.mark = ",")
}

format_rows <- function(rows, most = 5, noun = "row") {
  shown <- paste(formatC(utils::head(rows, most), format = "f", digits = 0), collapse = ", ")
  if (length(rows) > most) {
    shown <- paste0(shown, " and ", format_count(length(rows) - most), " more")
  }
  paste0(noun, if (length(rows) != 1) "s", " ", shown)
}

format_names <- function(names, most = 8) {
  shown <- paste0("`", utils::head(names, most), "`", collapse = ", ")
  if (length(names) > most) paste0(shown, ", ...") else shown
}

describe_value <- function(x) {
  if (is.null(x)) {
    "NULL"
  } else if (is.atomic(x) && length(x) == 1 && !is.object(x)) {
    if (is.character(x)) encodeString(x, quote = "\"") else format(x)
  } else {
    sprintf("%s of length %s", if (is.matrix(x)) paste(mode(x), "matrix") else class(x)[1],
            format_count(length(x)))
  }
}

# Gives an error from R's own functions the class and the argument that it lacks.
in_argument <- function(name, code) {
  tryCatch(code, error = function(error) {
    if (inherits(error, "graphgp_error")) stop(error)
    abort_argument(name, "cannot be used: ", conditionMessage(error))
  })
}

abort_overflow <- function() {
  abort("overflow", "The result is too large for a double. Rescale the data or the covariance.")
}

# Failures that are the parameters' fault, so that a search may go on with others.
recoverable_errors <- paste0("graphgp_error_",
                             c("not_positive_definite", "overflow", "covariance_function",
                               "unstable"))

# The value of `code` or, after a recoverable error, that of `handler(error)`.
or_else <- function(code, handler) {
  tryCatch(code, graphgp_error = function(error) {
    if (inherits(error, recoverable_errors)) handler(error) else stop(error)
  })
}

or_null <- function(code) {
  or_else(code, function(error) NULL)
}

require_package <- function(package, purpose) {
  if (!requireNamespace(package, quietly = TRUE)) {
    abort("unavailable", "The ", package, " package is needed ", purpose, ". Install it.")
  }
}

# The value of `code` with no warnings, or NULL if it fails.
quietly <- function(code) {
  tryCatch(suppressWarnings(code), error = function(error) NULL)
}

# As or_null(), for optional work: also NULL if it would need too much memory or time.
if_possible <- function(code) {
  refused <- function(error) NULL
  tryCatch(or_null(code), graphgp_error_memory = refused, graphgp_error_time = refused)
}
