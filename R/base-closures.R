# Copies of functions and formulas that carry only what their code names.

# A copy of an environment that holds only what `code` names, other than `columns`. With `workspace`
# it has what the global environment holds now; otherwise that is looked up when it is needed.
lean_environment <- function(code, environment, columns = character(), seen = list(),
                             workspace = TRUE) {
  top <- topenv(environment)
  last <- if (workspace && identical(top, globalenv())) parent.env(top) else top
  lean <- new.env(parent = top)
  names <- setdiff(all.names(code, unique = TRUE), "...")
  called <- setdiff(names, all.vars(code))
  while (!identical(environment, last) && !identical(environment, emptyenv())) {
    for (name in intersect(setdiff(names, setdiff(columns, called)), names(environment))) {
      value <- quietly(get(name, environment))
      if (!exists(name, lean, inherits = FALSE)) lean[[name]] <- lean_function(value, seen)
    }
    environment <- parent.env(environment)
  }
  if (length(lean) == 0) top else lean
}

# A function that gives the same whatever becomes of the workspace and the search path. `seen` holds
# the functions that are being copied, which ends a recursion.
lean_function <- function(fun, seen = list()) {
  if (typeof(fun) != "closure" || isNamespace(environment(fun)) || isS4(fun) ||
        any(vapply(seen, identical, logical(1), fun))) {
    return(fun)
  }
  code <- as.call(c(as.name("{"), Filter(is.language, as.list(formals(fun))), body(fun)))
  lean <- utils::removeSource(fun)
  body <- qualify_calls(body(lean), environment(fun), c(names(formals(fun)), all.vars(code)))
  environment <- lean_environment(code, environment(fun), names(formals(fun)), c(seen, fun))
  `attributes<-`(as.function(c(formals(lean), list(body)), environment), attributes(lean))
}

lean_formula <- function(formula, columns) {
  environment(formula) <- lean_environment(formula, environment(formula), columns,
                                           workspace = FALSE)
  formula
}

is_call_to <- function(code, names) {
  is.call(code) && is.name(code[[1]]) && as.character(code[[1]]) %in% names
}

# `package::name` if the function `value` is what a package exports by that name; otherwise NULL.
exported_name <- function(value, name) {
  if (!is.function(value)) {
    return(NULL)
  }
  if (identical(value, baseenv()[[name]])) {
    return(as.name(name))
  }
  home <- if (isNamespace(environment(value))) getNamespaceName(environment(value))
  exports <- function(package) identical(quietly(getExportedValue(package, name)), value)
  package <- Find(exports, c(home, if (isS4(value)) .packages()))
  if (!is.null(package)) call("::", as.name(package), as.name(name))
}

# `code` with the functions of packages called by `::`, but for those whose names are `local`.
qualify_calls <- function(code, environment, local) {
  if (!is.call(code) || is_call_to(code, c("quote", "substitute", "~"))) {
    return(code)
  }
  parts <- lapply(code, qualify_calls, environment, local)
  if (is.name(code[[1]]) && !is_call_to(code, local)) {
    name <- as.character(code[[1]])
    parts[[1]] <- c(exported_name(get0(name, environment, mode = "function"), name), code[[1]])[[1]]
  }
  as.call(parts)
}

# A function of a `key` that gives `compute()`, and keeps it for as long as the key is the same.
last_value_keeper <- function() {
  kept <- NULL
  function(key, compute) {
    if (is.null(kept) || !identical(key, kept$key)) {
      kept <<- NULL
      kept <<- list(key = key, value = compute())
    }
    kept$value
  }
}
