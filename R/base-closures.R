# Copies of functions and formulas that carry only what their code names.

# A copy of a formula's or function's environment that holds only what `code` names, so that a fit
# does not carry its caller's other variables. Those named in `columns` come from the data.
lean_environment <- function(code, environment, columns = character(), seen = list()) {
  top <- topenv(environment)
  lean <- new.env(parent = top)
  names <- setdiff(all.names(code, unique = TRUE), "...")
  called <- setdiff(names, all.vars(code))
  while (!identical(environment, top) && !identical(environment, emptyenv())) {
    for (name in intersect(setdiff(names, setdiff(columns, called)), names(environment))) {
      value <- tryCatch(get(name, environment), error = function(error) NULL)
      if (!exists(name, lean, inherits = FALSE)) lean[[name]] <- lean_function(value, seen)
    }
    environment <- parent.env(environment)
  }
  if (length(lean) == 0) top else lean
}

# `seen` holds the functions that are being copied, which ends a recursion.
lean_function <- function(fun, seen = list()) {
  if (typeof(fun) != "closure" || any(vapply(seen, identical, logical(1), fun))) {
    return(fun)
  }
  code <- as.call(c(as.name("{"), Filter(is.language, as.list(formals(fun))), body(fun)))
  environment(fun) <- lean_environment(code, environment(fun), names(formals(fun)), c(seen, fun))
  utils::removeSource(fun)
}

lean_formula <- function(formula, columns) {
  if (is.null(formula)) {
    return(NULL)
  }
  environment(formula) <- lean_environment(formula, environment(formula), columns)
  formula
}
