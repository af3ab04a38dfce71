# Makes a formula's code independent of the workspace: what is left names only columns of the data.

# What code is resolved against. `raw` are the data's columns and `n` their length. The `columns`
# that code names are gathered as they are met, among them vectors from the workspace that have a
# value for each row. `spare(name)` may supply one that is nowhere else. Names that are no column
# and no value are `unknown`.
new_scope <- function(raw, n, spare = function(name) NULL) {
  list2env(list(raw = raw, n = n, spare = spare, columns = list(), unknown = character()),
           parent = emptyenv())
}

take_column <- function(scope, name,
                        value = scope$raw[[find_columns(name, names(scope$raw), "data")]]) {
  if (is.null(scope$columns[[name]])) scope$columns[[name]] <- standard_column(value)
  as.name(name)
}

columns_in <- function(code, columns) {
  intersect(all.vars(call("list", code)), names(columns))
}

# Whether code names a column anywhere, even within the function that it calls.
uses_columns <- function(code, columns) {
  is.language(code) && any(all.names(code) %in% names(columns))
}

has_row_values <- function(value, n) {
  !is.function(value) && !is.environment(value) && NROW(value) == n
}

constant_code <- function(value) {
  if (is.language(value)) call("quote", value) else lean_function(value)
}

# `context` has the `environment` of the code, and whether to `inline` the user's functions. Within
# one of those it has the code of their arguments as `bindings`, and no columns are in sight.
resolve_code <- function(code, scope, context) {
  if (is.name(code)) {
    return(resolve_name(code, scope, context))
  }
  if (!is.call(code) || is_call_to(code, c("::", ":::", "quote"))) {
    return(code)
  }
  picked <- picked_column(code, scope, context)
  if (!is.null(picked)) {
    return(picked)
  }
  resolved <- if (is_call_to(code, c("function", "with", "local", "{"))) {
    enclose_code(code, scope, context)
  } else {
    resolve_call(code, scope, context)
  }
  if (uses_columns(resolved, scope$columns)) {
    return(resolved)
  }
  value <- quietly(list(eval(resolved, baseenv())))
  if (is.null(value)) {
    resolved
  } else if (is.null(context$bindings) && has_row_values(value[[1]], scope$n)) {
    take_column(scope, deparse1(code), value[[1]])
  } else {
    constant_code(value[[1]])
  }
}

resolve_name <- function(code, scope, context) {
  name <- as.character(code)
  if (!nzchar(name)) {
    return(code)
  }
  if (name %in% names(context$bindings)) {
    return(context$bindings[[name]])
  }
  if (is.null(context$bindings) && name %in% c(names(scope$raw), names(scope$columns))) {
    return(take_column(scope, name))
  }
  found <- exists(name, context$environment)
  value <- if (found) get(name, context$environment)
  if (is.null(context$bindings)) {
    single <- found && !is.function(value) && length(value) == 1
    column <- if (has_row_values(value, scope$n)) value else if (!single) scope$spare(name)
    if (!is.null(column)) {
      return(take_column(scope, name, column))
    }
    if (!found || is.function(value)) scope$unknown <- union(scope$unknown, name)
  }
  # A name that is nowhere may be one that its function does not evaluate.
  if (found) c(exported_name(value, name), list(constant_code(value)))[[1]] else code
}

resolve_call <- function(code, scope, context) {
  parts <- as.list(code)
  arguments <- if (is_call_to(code, c("$", "@"))) 2 else seq_along(parts)[-1]
  parts[arguments] <- lapply(parts[arguments], resolve_code, scope, context)
  name <- if (is.name(parts[[1]])) as.character(parts[[1]])
  if (is.null(name) || name %in% names(context$bindings)) {
    parts[[1]] <- resolve_code(parts[[1]], scope, context)
    return(as.call(parts))
  }
  fun <- get0(name, context$environment, mode = "function")
  exported <- exported_name(fun, name)
  inlined <- if (context$inline > 0 && is.null(exported)) {
    inline_call(fun, as.call(parts), scope, context$inline - 1)
  }
  parts[[1]] <- c(exported, lean_function(fun), parts[[1]])[[1]]
  if (is.null(inlined)) as.call(parts) else inlined
}

# The column that code such as `d$x`, `d[[name]]` or `get(name)` picks, or NULL.
picked_column <- function(code, scope, context) {
  extracts <- is_call_to(code, c("$", "[[", "[", "getElement")) && is.name(code[[2]]) &&
    !uses_columns(code[[2]], scope$raw)
  if (!is.null(context$bindings) || !(extracts || is_call_to(code, c("get", "eval")))) {
    return(NULL)
  }
  visible <- c(if (!extracts) scope$raw, list(.data = scope$raw))
  evaluate <- function(code) quietly(eval(code, visible, context$environment))
  value <- if (!extracts || is.list(evaluate(code[[2]]))) evaluate(code)
  if (!has_row_values(value, scope$n)) {
    return(NULL)
  }
  if (is.data.frame(value)) {
    columns <- Map(column_holding, list(scope), value, names(value),
                   paste0(deparse1(code), names(value)))
    return(as.call(c(quote(data.frame), stats::setNames(columns, names(value)),
                     check.names = FALSE)))
  }
  index <- code[[length(code)]]
  index <- if (is_call_to(code, "$")) as.character(index) else evaluate(index)
  column_holding(scope, value, if (has_shape(index, "character", 1)) index, deparse1(code))
}

# The data's column that holds `value`, or a new one called `name` or, if that is taken, `label`.
column_holding <- function(scope, value, name, label) {
  same <- names(Filter(function(column) identical(column, value), scope$raw))
  take_column(scope, c(intersect(name, same), same, setdiff(name, names(scope$raw)), label)[1],
              value)
}

# Code that evaluates its parts in its own way becomes a function of the columns that it names.
enclose_code <- function(code, scope, context) {
  visible <- names(if (is.null(context$bindings)) scope$raw else context$bindings)
  names <- setdiff(intersect(all.vars(code), visible),
                   if (is_call_to(code, "function")) names(code[[2]]))
  fun <- as.function(c(lapply(stats::setNames(nm = names), function(name) NULL), list(code)),
                     context$environment)
  as.call(c(lean_function(fun), lapply(lapply(names, as.name), resolve_name, scope, context)))
}

# A call to a user's function as that function's own code, so that what it draws from the data can
# be seen. NULL unless its body is assignments and then a result.
inline_call <- function(fun, code, scope, depth) {
  if (typeof(fun) != "closure" || "..." %in% names(formals(fun))) {
    return(NULL)
  }
  steps <- if (is_call_to(body(fun), "{")) as.list(body(fun))[-1] else list(body(fun))
  context <- list(environment = environment(fun), inline = depth,
                  bindings = as.list(match.call(fun, code))[-1])
  bind <- function(name, code) context$bindings[name] <<- list(resolve_code(code, scope, context))
  for (name in setdiff(names(formals(fun)), names(context$bindings))) {
    bind(name, formals(fun)[[name]])
  }
  for (step in utils::head(steps, -1)) {
    if (!is_call_to(step, c("<-", "=")) || !is.name(step[[2]])) {
      return(NULL)
    }
    bind(as.character(step[[2]]), step[[3]])
  }
  result <- steps[[length(steps)]]
  resolve_code(if (is_call_to(result, "return")) result[[2]] else result, scope, context)
}

# Its value at the n rows of `columns`. Functions such as poly() refuse NA, so if need be the
# incomplete rows are left out and are NA in the result.
evaluate_code <- function(code, columns, n) {
  if (is.name(code) && as.character(code) %in% names(columns)) {
    return(columns[[as.character(code)]])
  }
  columns <- columns[columns_in(code, columns)]
  at <- function(rows) {
    # A second row keeps poly(x, y) from taking a single y for its degree.
    value <- eval(code, slice_columns(columns, if (length(rows) == 1) c(rows, rows) else rows),
                  baseenv())
    if (length(rows) == 1 && NROW(value) == 2) slice_column(value, 1) else value
  }
  standard_column(tryCatch(at(seq_len(n)), error = function(error) {
    complete <- which(complete_rows(columns, n))
    if (length(complete) == n) stop(error)
    if (length(complete) == 0) {
      rep(NA, n)
    } else {
      slice_column(at(complete), match(seq_len(n), complete))
    }
  }))
}
