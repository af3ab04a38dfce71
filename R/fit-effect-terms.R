# Finds the terms of effects in a formula, and learns the effects from their variables.

# list(terms, codes, plans): the terms of the mean; the others, as they are to be written; and the
# plans of each kind of effect.
split_formula <- function(formula, columns) {
  terms <- in_argument("formula", stats::terms(formula, data = columns))
  variables <- terms_variables(terms)
  kinds <- claiming_kinds(variables, columns, environment(formula))
  kinds[!variables_in_use(terms) | seq_along(kinds) == 1] <- ""
  plans <- lapply(stats::setNames(nm = effect_kinds), function(kind) {
    effect_entry(kind)$parse(variables[kinds == kind], environment(formula))
  })
  codes <- lapply(variables[kinds != ""], function(code) {
    if (is_call_to(code, c("|", "||"))) call("(", code) else code
  })
  list(terms = if (length(codes) > 0) terms_without(terms, kinds != "", formula) else terms,
       codes = codes, plans = plans)
}

# For each of some terms, the kind of effect that it is, or "".
claiming_kinds <- function(codes, columns, environment) {
  vapply(codes, function(code) {
    claims <- function(kind) effect_entry(kind)$claims(code, columns, environment)
    c(Filter(claims, effect_kinds), "")[1]
  }, "")
}

# The `terms`, less those of the variables that are `taken`.
terms_without <- function(terms, taken, formula) {
  variables <- terms_variables(terms)
  factors <- attr(terms, "factors")
  for (code in variables[taken & rowSums(factors[, attr(terms, "order") > 1, drop = FALSE]) > 0]) {
    abort_argument("formula", "has `", deparse1(code), "` in an interaction. Write each term of ",
                   "groups apart, give a smooth its `by`, and put a product inside varying(I()).",
                   column = deparse1(code))
  }
  own <- which(colSums(factors[taken, , drop = FALSE]) == 0)
  kept <- c(lapply(own, function(term) {
    Reduce(function(a, b) call(":", a, b), variables[factors[, term] > 0])
  }), variables[attr(terms, "offset")])
  plain <- attr(terms, "intercept") == 1 && length(kept) > 0
  formula[[3]] <- sum_of_terms(c(if (!plain) as.double(attr(terms, "intercept")), kept))
  stats::terms(formula)
}

sum_of_terms <- function(codes) {
  Reduce(function(a, b) call("+", a, b), codes)
}

# Those that the plans of some kinds need.
planned_expressions <- function(plans) {
  unique(unlist(lapply(unlist(unname(plans), recursive = FALSE), `[[`, "expressions")))
}

# The labels of the variables of which a fit need not keep every level.
open_variables <- function(plans) {
  open <- vapply(names(plans), function(kind) effect_entry(kind)$open, NA)
  labels <- function(plans) vapply(planned_expressions(plans), variable_label, "")
  setdiff(labels(plans[open]), labels(plans[!open]))
}

# Those of one `predictor`. The rest is as for an entry's learn().
learn_effects <- function(plans, values, data, predictor) {
  effects <- unlist(recursive = FALSE, lapply(effect_kinds, function(kind) {
    if (length(plans[[kind]]) > 0) unname(effect_entry(kind)$learn(plans[[kind]], values, data))
  }))
  lapply(effects, function(effect) {
    main <- effect$kind == "field" && !is_coefficient(effect)
    in_predictor(if (main && predictor > 1) c(effect, data["cov"]) else effect, predictor)
  })
}

# A list of effects, named and in the order of a design's unknowns.
ordered_effects <- function(effects) {
  effects <- as.list(unname(effects))
  named_effects(effects[order(match(vapply(effects, `[[`, "", "kind"), effect_kinds),
                              vapply(effects, effect_predictor, 0L))])
}
